"""A grid's elements and costs, written into a net that has its buses."""

from __future__ import annotations

from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from quickflex_core.base.arrays import Ints
from quickflex_core.base.tables import take
from quickflex_core.devices.control import DEFAULT_COST_PER_STEP
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.infeeds import held_voltages
from quickflex_core.grid.model import Cost, Elements, Grid, Infeed
from quickflex_core.grid.placement import from_rows
from quickflex_core.io.pandapower.elements import COST_COLUMNS, KINDS, SHARE_COLUMNS, STORE_COLUMNS
from quickflex_core.io.pandapower.export.rows import (
    LEAST_IMPEDANCE_PU,
    indices,
    own_index,
    set_columns,
)
from quickflex_core.io.pandapower.tables import Net, flags, row_ids

_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
# Our own columns are written only where they say something.
_OWN_DEFAULTS = {
    "rating_mva": np.inf,
    "min_power_factor": 0.0,
    "fixed_q_per_p": np.nan,
    "is_machine": False,
    "q_curve": "",
    "q_at_night": True,
    "efficiency": 1.0,
    **STORE_COLUMNS,
    "on_off": False,
    "cost_per_step": DEFAULT_COST_PER_STEP,
    "ramp_mw_per_min": np.inf,
}
_CREATE = {
    "load": pp.create_loads,
    "sgen": pp.create_sgens,
    "gen": pp.create_gens,
    "storage": lambda net, bus, p_mw, index: pp.create_storages(net, bus, p_mw, 0.0, index=index),
}


def write_elements(net: Net, grid: Grid, *, dispatched: bool) -> None:
    elements = grid.elements
    tables = _tables(net, grid, dispatched)
    _retire_rows(net, grid, tables)
    bus = _buses(net, grid, tables)
    net.poly_cost, net.pwl_cost = net.poly_cost.iloc[:0].copy(), net.pwl_cost.iloc[:0].copy()
    for table in ("ext_grid", *_CREATE):
        part = take(elements, tables == table, bus=bus)
        index = indices(part.ids, table, net[table].index)
        new = ~np.isin(index, net[table].index)
        if new.any():
            _CREATE[table](net, part.bus[new], part.p_mw[new], index=np.array(index)[new])
            set_columns(net[table], np.array(index)[new].tolist(), name=np.array(part.ids)[new])
        net[table]["quickflex_id"] = None
        set_columns(net[table], index, quickflex_id=np.array(part.ids, object))
        set_columns(net[table], index, **_columns(net, table, part))
        _write_costs(net, table, index, part)
    _write_slacks(net, grid)


def _tables(net: Net, grid: Grid, dispatched: bool) -> np.ndarray:
    """Each element's table; none for an xward's inner source, which the xward stands for."""
    elements = grid.elements
    holds = np.isfinite(elements.vm_pu) & ~(
        dispatched & elements.flexible & ~np.isin(elements.bus, grid.infeed_buses)
    )
    generators = np.where(holds, "gen", "sgen")
    tables = np.where(elements.kind == "generator", generators, elements.kind).astype(object)
    tables[elements.of_kind("is_store")] = "storage"
    for row, name in enumerate(elements.ids):
        if own_index(name, "xward_source") in net.xward.index:
            tables[row] = ""
        elif own_index(name, "ext_grid") in net.ext_grid.index and elements.flexible[row]:
            tables[row] = "ext_grid"
    return tables


def _retire_rows(net: Net, grid: Grid, tables: np.ndarray) -> None:
    """Switch off the source's rows that the grid has lost, or that move to another table."""
    table_of = dict(zip(grid.elements.ids, tables, strict=True))
    for table in KINDS:
        rows = net[table]
        node = net.bus.quickflex_node[rows.bus].to_numpy()
        stays = np.array([table_of.get(name) == table for name in row_ids(table, rows)], bool)
        is_pcc = np.isin(node, grid.infeed_buses) & (flags(rows, "slack") | (table == "ext_grid"))
        retired = (node >= 0) & ~stays & ~is_pcc
        if table.endswith("ward"):
            rows.loc[retired, ["ps_mw", "qs_mvar"]] = 0.0
        else:
            rows.loc[retired, "in_service"] = False


def _buses(net: Net, grid: Grid, tables: np.ndarray) -> Ints:
    """Each element's bus.

    pandapower gives everything at a node one voltage dependence, so elements that differ from the
    node's first load move to a bus of their own, behind a negligible impedance. So do those that
    depend on the voltage at an infeed, where pandapower would ignore that.
    """
    elements, node_of = grid.elements, net.bus.quickflex_node.to_dict()
    first_bus = {node: bus for bus, node in reversed(node_of.items())}
    buses = np.array([first_bus.get(node, -1) for node in elements.bus.tolist()], int)
    shares = np.column_stack([getattr(elements, field) for field in SHARE_COLUMNS]).tolist()
    groups: dict[int, dict[tuple[float, ...], list[int]]] = defaultdict(lambda: defaultdict(list))
    source_bus = {table: net[table].bus.to_dict() for table in KINDS}
    for row in np.argsort(tables != "load", kind="stable").tolist():
        name, node = elements.ids[row], int(elements.bus[row])
        table = name.partition(":")[0]
        if node_of.get(bus := source_bus.get(table, {}).get(own_index(name, table))) == node:
            buses[row] = bus
        if tables[row] in ("load", "sgen", "storage"):
            groups[node][tuple(shares[row])].append(row)
    for node, by_shares in groups.items():
        for place, (group_shares, rows) in enumerate(by_shares.items()):
            if place or (node in grid.infeed_buses and any(group_shares)):
                buses[rows] = _side_bus(net, int(buses[rows[0]]))
            if any(group_shares) and tables[rows[0]] != "load":
                percents = dict(zip(SHARE_COLUMNS.values(), group_shares, strict=True))
                percents = {column: 100 * share for column, share in percents.items()}
                index = indices([*elements.ids, ""], "load", net.load.index)[-1]
                pp.create_load(net, buses[rows[0]], 0.0, index=index, **percents)
    net.user_pf_options.pop("voltage_depend_loads", None)
    return buses


def _side_bus(net: Net, bus: int) -> int:
    vn_kv, node = net.bus.vn_kv[bus], net.bus.quickflex_node[bus]
    side = pp.create_bus(net, vn_kv, name=f"beside bus {bus}")
    set_columns(net.bus, [side], auxiliary=[True], quickflex_node=[node])
    pp.create_switch(net, bus, side, "b", z_ohm=LEAST_IMPEDANCE_PU * vn_kv**2 / net.sn_mva)
    return side


def _columns(net: Net, table: str, part: Elements) -> dict[str, Any]:
    columns = {name: getattr(part, name) for name in ("bus", *_LIMITS)}
    columns["controllable"] = part.flexible
    for name, default in _OWN_DEFAULTS.items():
        values = getattr(part, name)
        if name in net[table] or ((values != default) & pd.notna(values)).any():
            columns[name] = values
    if table != "ext_grid":
        columns |= {"p_mw": part.p_mw, "scaling": 1.0, "in_service": True}
    voltage_or_q = "vm_pu" if table in ("ext_grid", "gen") else "q_mvar"
    columns[voltage_or_q] = getattr(part, voltage_or_q)
    if table == "gen":
        columns["slack"] = False
    if table == "load":
        columns |= {column: 100 * getattr(part, field) for field, column in SHARE_COLUMNS.items()}
    if table == "storage":
        columns |= {"min_e_mwh": part.min_energy_mwh, "max_e_mwh": part.max_energy_mwh}
        columns["soc_percent"] = 100 * part.energy_mwh / part.max_energy_mwh
        if "quickflex_kind" in net.storage or (part.kind != "storage").any():
            columns["quickflex_kind"] = part.kind.astype(object)
    return columns


def _write_slacks(net: Net, grid: Grid) -> None:
    infeeds = list(grid.infeeds) or [Infeed("", grid.pcc, grid.vm_pcc_pu)]
    if not grid.summed_infeeds:
        infeeds[0] = infeeds[0]._replace(
            bus=grid.pcc,
            limits=grid.pcc_limits or grid.slack_limits,
            limits_apply=grid.pcc_limits is not None,
            cost=grid.slack_cost,
        )
    for infeed, vm_pu in zip(infeeds, held_voltages(grid, Conditions.of(grid))[0], strict=True):
        _write_slack(net, infeed._replace(vm_pu=float(vm_pu)))


def _write_slack(net: Net, infeed: Infeed) -> None:
    def at_infeed(table: str) -> list[int]:
        node = net.bus.quickflex_node[net[table].bus].to_numpy()
        return net[table].index[(node == infeed.bus) & flags(net[table], "in_service")].tolist()

    if not (at_infeed("ext_grid") or at_infeed("gen")):
        bus = net.bus.index[net.bus.quickflex_node == infeed.bus][0]
        own = own_index(infeed.id, "ext_grid")
        free = None if own in net.ext_grid.index else own
        pp.create_ext_grid(net, bus, infeed.vm_pu, infeed.va_degree, index=free)
    table = "ext_grid" if at_infeed("ext_grid") else "gen"
    index = at_infeed(table)[:1]
    if table == "gen":
        set_columns(net.gen, index, slack=True)
    if limits := infeed.limits:
        set_columns(net[table], index, **dict(zip(_LIMITS, map(float, limits), strict=True)))
    if infeed.limits_apply or "limits_apply" in net[table]:
        set_columns(net[table], index, limits_apply=infeed.limits_apply)
    if infeed.cost:
        slack = from_rows([{"id": table, "kind": "generator", "bus": 0, "cost": infeed.cost}])
        _write_costs(net, table, index, slack)


def _write_costs(net: Net, table: str, index: list[int], part: Elements) -> None:
    costs = {index[row]: cost for row, cost in enumerate(part.cost) if isinstance(cost, Cost)}
    polynomial = {at: cost for at, cost in costs.items() if cost != Cost(segments=cost.segments)}
    polynomial |= {at: cost for at, cost in costs.items() if not cost.segments}
    if polynomial:
        rows = pp.create_poly_costs(net, list(polynomial), table, 0.0, check=False)
        for field, column in COST_COLUMNS.items():
            values = [float(getattr(cost, field)) for cost in polynomial.values()]
            set_columns(net.poly_cost, rows, **{column: values})
    for row, cost in enumerate(part.cost):
        if isinstance(cost, Cost) and cost.segments:
            lines = sorted(dict(sorted(cost.segments)).items())
            kinks = [(b - next_b) / (next_a - a) for (a, b), (next_a, next_b) in pairwise(lines)]
            span = [p_mw for p_mw in (part.min_p_mw[row], part.max_p_mw[row]) if np.isfinite(p_mw)]
            ends = [min([0.0, *span, *kinks]) - 1, *kinks, max([0.0, *span, *kinks]) + 1]
            points = [[*stretch, a] for stretch, (a, _) in zip(pairwise(ends), lines, strict=True)]
            curve = pp.create_pwl_cost(net, index[row], table, points, check=False)
            set_columns(net.pwl_cost, [curve], offset_eur=float(lines[0][1]))
