"""A net's generators, loads and storage, with their limits and costs."""

from __future__ import annotations

import json
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from quickflex_core.base.arrays import Floats
from quickflex_core.base.tables import concatenate, take
from quickflex_core.devices.control import DEFAULT_COST_PER_STEP
from quickflex_core.grid.model import Cost, Elements
from quickflex_core.io.costs import convex, segments_through
from quickflex_core.io.draft import UnusableCost
from quickflex_core.io.pandapower.curves import with_curves
from quickflex_core.io.pandapower.network import Network
from quickflex_core.io.pandapower.tables import Net, flags, numbers, row_ids

KINDS = {
    "ext_grid": "generator",
    "gen": "generator",
    "sgen": "generator",
    "storage": "storage",
    "load": "load",
    "motor": "load",
    "ward": "load",
    "xward": "load",
    "asymmetric_load": "load",
    "asymmetric_sgen": "generator",
}
SHARE_COLUMNS = {
    f"const_{part}_share": f"const_{part}_percent" for part in ("i_p", "z_p", "i_q", "z_q")
}
# Our own columns for stores, with their defaults.
STORE_COLUMNS = dict.fromkeys(
    ("loss_per_h", "drain_mw", "heat_demand_mw", "max_delay_hours", "arrival_s", "departure_s"), 0.0
) | {"cop": 1.0}
# The last three are our own: pandapower has no such terms.
COST_COLUMNS = {
    "fixed_per_h": "cp0_eur",
    "per_mwh": "cp1_eur_per_mw",
    "per_mw2h": "cp2_eur_per_mw2",
    "per_mvarh": "cq1_eur_per_mvar",
    "per_mvar2h": "cq2_eur_per_mvar2",
    "curtailment_per_mwh": "curtailment_per_mwh",
    "shift_per_mwh": "shift_per_mwh",
    "reactive_per_mvarh": "reactive_per_mvarh",
}


def read_elements(net: Net, network: Network) -> Elements:
    """Every element in service, slacks included."""
    shares = _voltage_shares(net, network)
    parts = []
    for name in KINDS:
        table = net[name]
        table = table[flags(table, "in_service") & (network.node[table.bus.to_numpy(int)] >= 0)]
        part = with_curves(net, table, _table_elements(name, table, network))
        if name not in ("ext_grid", "gen"):
            voltage: dict[str, Any] = {key: share[part.bus] for key, share in shares.items()}
            part = replace(part, **voltage)
        parts.append(part)
    elements = concatenate([*parts, _xward_sources(net, network)])
    costs = _costs(net)
    return replace(elements, cost=np.array([costs.get(name, 0) for name in elements.ids], object))


def _table_elements(name: str, table: pd.DataFrame, network: Network) -> Elements:
    p_mw, q_mvar = _powers(name, table)
    min_p_mw, max_p_mw = numbers(table, "min_p_mw"), numbers(table, "max_p_mw")
    # pandapower's OPF moves a gen unless it is told not to.
    unmarked = np.isfinite(max_p_mw) if name == "gen" else False
    max_energy_mwh = numbers(table, "max_e_mwh", np.inf)
    charge = numbers(table, "soc_percent") / 100
    of_stores: dict[str, Any] = {key: numbers(table, key, x) for key, x in STORE_COLUMNS.items()}
    return Elements(
        ids=row_ids(name, table),
        kind=_kinds(name, table),
        bus=network.node[table.bus.to_numpy(int)],
        p_mw=p_mw,
        q_mvar=q_mvar,
        flexible=flags(table, "controllable", unmarked),
        min_p_mw=min_p_mw,
        max_p_mw=max_p_mw,
        min_q_mvar=numbers(table, "min_q_mvar"),
        max_q_mvar=numbers(table, "max_q_mvar"),
        rating_mva=numbers(table, "rating_mva", np.inf),
        min_power_factor=numbers(table, "min_power_factor", 0.0),
        fixed_q_per_p=numbers(table, "fixed_q_per_p"),
        is_machine=flags(table, "is_machine"),
        vm_pu=numbers(table, "vm_pu") if name in ("ext_grid", "gen") else np.array(np.nan),
        energy_mwh=np.where(np.isfinite(max_energy_mwh), charge * max_energy_mwh, np.nan),
        min_energy_mwh=numbers(table, "min_e_mwh", 0.0),
        max_energy_mwh=max_energy_mwh,
        efficiency=numbers(table, "efficiency", 1.0),
        on_off=flags(table, "on_off"),
        cost_per_step=numbers(table, "cost_per_step", DEFAULT_COST_PER_STEP),
        ramp_mw_per_min=numbers(table, "ramp_mw_per_min", np.inf),
        **of_stores,
    )


def _kinds(name: str, table: pd.DataFrame) -> Any:
    """`to_pandapower` writes heat pumps and vehicles as storage, and marks them."""
    if name != "storage" or "quickflex_kind" not in table:
        return np.array(KINDS[name])
    marks = table["quickflex_kind"]
    return marks.where(marks.isin(["heat_pump", "vehicle"]), name).to_numpy(str)


def _powers(name: str, table: pd.DataFrame) -> tuple[Floats, Floats]:
    scaling, zero = numbers(table, "scaling", 1.0), np.zeros(len(table))
    if name == "ext_grid":
        return zero, zero
    if name == "gen":
        return numbers(table, "p_mw") * scaling, zero
    if name.endswith("ward"):
        return numbers(table, "ps_mw"), numbers(table, "qs_mvar")
    if name == "motor":
        p_mw = numbers(table, "pn_mech_mw") * numbers(table, "loading_percent") * scaling
        p_mw = p_mw / numbers(table, "efficiency_percent")
        return p_mw, p_mw * np.tan(np.arccos(numbers(table, "cos_phi")))
    phases = ("_a", "_b", "_c") if name.startswith("asymmetric") else ("",)
    p_mw = sum((numbers(table, f"p{phase}_mw") for phase in phases), zero)
    q_mvar = sum((numbers(table, f"q{phase}_mvar") for phase in phases), zero)
    return p_mw * scaling, q_mvar * scaling


def _xward_sources(net: Net, network: Network) -> Elements:
    node = network.node[network.inner_buses.get("xward", np.zeros(0, int))]
    sources = Elements(
        ids=row_ids("xward_source", net.xward),
        kind=np.array("generator"),
        bus=node,
        vm_pu=numbers(net.xward, "vm_pu"),
    )
    return take(sources, node >= 0)


def _voltage_shares(net: Net, network: Network) -> dict[str, Floats]:
    """Each node's voltage dependence, as pandapower's power flow has it.

    It takes the plain mean over a bus's loads, and applies it to all the P and Q at the node, that
    of sgens and storage too. Among buses that switches join, the last in a Python set wins.
    At a slack's own node, the exchange that it reports ignores the dependence.
    """
    shares = {field: np.zeros(len(network.buses)) for field in SHARE_COLUMNS}
    if not net.user_pf_options.get("voltage_depend_loads", True):
        return shares
    loads = net.load[flags(net.load, "in_service")]
    loaded = set(loads.bus)
    buses = [bus for bus in set(net.load.bus) if bus in loaded and network.node[bus] >= 0]
    slacks = [net.ext_grid, net.gen[flags(net.gen, "slack")]]
    held = {network.node[bus] for rows in slacks for bus in rows.bus[flags(rows, "in_service")]}
    buses = [bus for bus in buses if network.node[bus] not in held]
    for field, column in SHARE_COLUMNS.items():
        means = pd.Series(numbers(loads, column, 0.0) / 100).groupby(loads.bus.to_numpy()).mean()
        shares[field][network.node[buses]] = means.loc[buses].to_numpy()
    return shares


def _costs(net: Net) -> dict[str, Cost | UnusableCost]:
    terms: dict[str, dict[str, Any]] = defaultdict(dict)
    poly = net.poly_cost
    columns = {field: numbers(poly, column, 0.0) for field, column in COST_COLUMNS.items()}
    columns["fixed_per_h"] = columns["fixed_per_h"] + numbers(poly, "cq0_eur", 0.0)
    for row, (table, index) in enumerate(zip(poly.et, poly.element, strict=True)):
        terms[f"{table}:{int(index)}"] = {key: float(value[row]) for key, value in columns.items()}
    unusable: dict[str, Cost | UnusableCost] = {}
    offsets = numbers(net.pwl_cost, "offset_eur", 0.0)
    for curve, offset in zip(net.pwl_cost.itertuples(), offsets, strict=True):
        name = f"{curve.et}:{int(curve.element)}"
        if curve.power_type == "q":
            unusable[name] = UnusableCost("a piecewise-linear cost of Q is not modelled")
            continue
        stretches = json.loads(curve.points) if isinstance(curve.points, str) else curve.points
        start_mw, _, first_slope = stretches[0]
        points = [(start_mw, start_mw * first_slope + offset)]
        for low_mw, high_mw, slope in stretches:
            if low_mw != points[-1][0]:
                unusable[name] = UnusableCost("the stretches of the cost curve do not join")
            points.append((high_mw, points[-1][1] + (high_mw - low_mw) * slope))
        try:
            terms[name]["segments"] = segments_through(points)
        except ValueError as error:
            unusable.setdefault(name, UnusableCost(str(error)))
    return {name: convex(Cost(**given)) for name, given in terms.items()} | unusable
