"""A transmission grid and offers that are small enough to dispatch on paper."""

from dataclasses import replace

import numpy as np

from quickflex_core.contract.price import Price
from quickflex_core.dispatch import Offer, StorageOffer
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Branches, Buses, Cost, Elements, Grid

CITY = {"dso": 1}


def plant_and_city(limit_mw=np.inf, prices=(20.0, 50.0), ramp_mw_per_min=np.inf, r_pu=0.0):
    """100 MW at a plant, a line, and a city with 100 MW of dearer generation and 60 MW of load."""
    buses = Buses(ids=("bus:plant", "bus:city"), vn_kv=220, vm_min_pu=0.95, vm_max_pu=1.05)
    limits = {"limit_from_pu": limit_mw / 100, "limit_to_pu": limit_mw / 100}
    line = Branches(
        ids=("line:0",), from_bus=0, to_bus=1, r_pu=r_pu, x_pu=0.05, limits_current=False, **limits
    )
    elements = Elements(
        ids=("gen:plant", "gen:city", "load:city"),
        kind=["generator", "generator", "load"],
        bus=[0, 1, 1],
        p_mw=[0, 0, 60],
        flexible=[True, True, False],
        min_p_mw=0,
        max_p_mw=100,
        min_q_mvar=-50,
        max_q_mvar=50,
        vm_pu=[1.0, 1.0, np.nan],
        ramp_mw_per_min=[ramp_mw_per_min, np.inf, np.inf],
        cost=[Cost(per_mwh=prices[0]), Cost(per_mwh=prices[1]), 0],
    )
    return Grid(name="two", base_mva=100, buses=buses, branches=line, elements=elements, pcc=0)


def with_load(grid, p_mw, **changes):
    return replace(Conditions.of(grid), p_mw=np.array([0.0, 0.0, p_mw]), **changes)


def box(min_p, max_p, min_q, max_q):
    return np.array([[min_p, min_q], [max_p, min_q], [max_p, max_q], [min_p, max_q]], dtype=float)


def price_of_moving(p_mw, q_mvar, per_mwh):
    """It costs `per_mwh` to move P either way from the DSO's own point."""
    planes = np.array([[per_mwh, 0, -per_mwh * p_mw], [-per_mwh, 0, per_mwh * p_mw]])
    return Price(p_mw=p_mw, q_mvar=q_mvar, cost_per_h=0.0, planes=planes)


def battery(vertices=None, **changes):
    """A DSO with nothing but a battery of 10 MW, empty, with room for 5 MWh."""
    values = {
        "idle_vertices": np.zeros((1, 2)),
        "min_p_mw": -10.0,
        "max_p_mw": 10.0,
        "min_energy_mwh": 0.0,
        "max_energy_mwh": 5.0,
        "charge_efficiency": 0.9,
        "discharge_efficiency": 0.9,
    }
    vertices = [[-10.0, 0.0], [10.0, 0.0]] if vertices is None else vertices
    return Offer(vertices=vertices, storage=StorageOffer(**values | changes))
