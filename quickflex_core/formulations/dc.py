"""The DC power flow as PGLib-OPF defines it: 1 pu everywhere, no losses and no reactive power."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import spsolve

from quickflex_core.base.arrays import Floats
from quickflex_core.base.modelling import pyo
from quickflex_core.formulations.network import rating, switched
from quickflex_core.grid.model import Grid

# Stands in for no reactance at all, so that a loop of switches still has one flow.
_SWITCH_REACTANCE_PU = 1e-7


def dc_reactance(grid: Grid) -> Floats:
    """The angle across each branch for a unit of flow: the inverse of its series susceptance."""
    r, x = grid.branches.r_pu, grid.branches.x_pu
    resistive = np.maximum(np.abs(r), _SWITCH_REACTANCE_PU)
    return np.divide(r**2 + x**2, x, out=resistive, where=x != 0)


def dc_limits(grid: Grid) -> Floats:
    """The limit on each branch's flow."""
    return np.minimum(grid.branches.limit_from_pu, grid.branches.limit_to_pu)


def dc(model: pyo.Block, grid: Grid) -> None:
    """Add the angles, the flows within their limits, and the balance of active power."""
    model.w.fix(1.0, skip_validation=True)
    model.q_holding.fix(0.0, skip_validation=True)
    model.held_voltage.deactivate()
    data, branches = grid.branches, range(len(grid.branches))
    limits = [limit * rating(model, k) for k, limit in enumerate(dc_limits(grid).tolist())]
    reactance = dc_reactance(grid).tolist()
    flow = model.p_series = pyo.Var(branches, bounds=lambda _, k: (-limits[k], limits[k]))
    model.va = pyo.Var(range(len(grid.buses)), initialize=0.0)
    model.va[grid.pcc].fix(0.0)
    model.ohms_law, model.angle_limit = pyo.ConstraintList(), pyo.ConstraintList()
    p_out = grid.buses.g_shunt_pu.tolist()
    for k, (start, end) in enumerate(
        zip(data.from_bus.tolist(), data.to_bus.tolist(), strict=True)
    ):
        across = model.va[start] - model.va[end]
        mismatch = across - reactance[k] * flow[k] - float(data.shift_rad[k])
        model.ohms_law.add(switched(model, k, mismatch, flow[k]) == 0)
        low, high = float(data.angle_min_rad[k]), float(data.angle_max_rad[k])
        if np.isfinite([low, high]).any():
            model.angle_limit.add((low, switched(model, k, across, min(max(0.0, low), high)), high))
        p_out[start] += switched(model, k, float(data.g_from_pu[k])) + flow[k]
        p_out[end] += switched(model, k, float(data.g_to_pu[k])) - flow[k]
    model.p_balance = pyo.Constraint(
        range(len(p_out)), rule=lambda _, bus: p_out[bus] - model.p_injection[bus] == 0
    )


def dc_squared_loadings(model: pyo.Block, grid: Grid) -> list[Any]:
    """The squared share of its limit that each branch carries: from ends, then to ends."""
    shares = (1 / dc_limits(grid)).tolist()
    return [(model.p_series[k] * x / rating(model, k)) ** 2 for k, x in enumerate(shares)] * 2


def _shunt_demand(grid: Grid) -> Floats:
    data, demand = grid.branches, grid.buses.g_shunt_pu.copy()
    np.add.at(demand, data.from_bus, data.g_from_pu)
    np.add.at(demand, data.to_bus, data.g_to_pu)
    return demand


def dc_flows(grid: Grid, injection_pu: Floats) -> Floats:
    """Each branch's flow for these injections at the buses. The references take the imbalance."""
    data, count = grid.branches, len(grid.branches)
    ends = (np.tile(np.arange(count), 2), np.concatenate([data.from_bus, data.to_bus]))
    shape = (count, len(grid.buses))
    others = ~np.isin(np.arange(len(grid.buses)), grid.infeed_buses)
    incidence = coo_array((np.repeat([1.0, -1.0], count), ends), shape=shape).tocsc()[:, others]
    susceptance = 1 / dc_reactance(grid)
    balance = (injection_pu - _shunt_demand(grid))[others]
    balance = balance + incidence.T @ (susceptance * data.shift_rad)
    va_rad = spsolve((incidence.T * susceptance @ incidence).tocsc(), balance)
    return susceptance * (incidence @ va_rad - data.shift_rad)
