"""New elements: where they go and what they are called."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import MISSING, fields, replace
from itertools import count
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from quickflex_core.base.arrays import Bools, Floats, Ints
from quickflex_core.base.names import did_you_mean, fold, listing
from quickflex_core.devices.elements import KINDS
from quickflex_core.errors import InputError
from quickflex_core.grid.model import Elements, Grid
from quickflex_core.grid.topology import corridors

LOW_VOLTAGE_KV = 1
_UNRATED_SERVICE_MVA = 0.1  # about the most that a house's connection carries


def find_bus(grid: Grid, bus: str | int) -> int:
    """The node of a bus, by its number or name in the grid's file, or by its id."""
    name = str(bus).strip()
    if name in grid.node_of_bus:
        return grid.node_of_bus[name]
    known = {**grid.buses.row_of, **grid.node_of_bus}
    for wanted in (fold(name), fold(name).removeprefix("bus:").removesuffix(".0")):
        nodes = {node for other, node in known.items() if fold(other) == wanted}
        if len(nodes) == 1:
            return nodes.pop()
    names = list(grid.node_of_bus)
    hint = "" if name.isdigit() else did_you_mean(name, names)
    hint = hint or f" Its buses are {listing(names)}."
    raise InputError(f"{grid.name} has no supplied bus {name!r}.{hint}")


def _shortest_paths(grid: Grid) -> tuple[Floats, Ints]:
    """Each node's least sum of impedances from the nearest infeed, and the node before it."""
    # A zero would be no edge at all.
    impedance = np.maximum(np.hypot(grid.branches.r_pu, grid.branches.x_pu), 1e-12)
    between = corridors(grid)
    lengths = [1 / np.sum(1 / impedance[parallel]) for parallel in between.values()]
    ends = np.array(list(between), dtype=np.int32).reshape(-1, 2).T
    graph = coo_array((lengths, tuple(ends)), shape=(len(grid.buses),) * 2)
    infeeds = {"indices": grid.infeed_buses, "min_only": True}
    return dijkstra(graph.tocsr(), directed=False, return_predecessors=True, **infeeds)[:2]


def place_generators(
    grid: Grid,
    number: int,
    share_of_demand: float,
    *,
    power_factor: float = 0.9,
    at_primary: bool = False,
) -> Grid:
    """The grid with equal flexible generators at the buses electrically farthest from the PCC.

    Together they can make `share_of_demand` times the active demand. Each is off in the base case,
    and its reactive range is what `power_factor` allows at full output. `at_primary` leaves out
    the low-voltage buses.
    """
    distance, is_low = _shortest_paths(grid)[0], _is_low_voltage(grid)
    # Rounded, so that buses at one distance come in the file's order on every machine.
    farthest = np.argsort(-np.round(distance / (distance.max() or 1), 9), kind="stable")
    buses = farthest[
        ~grid.buses.auxiliary[farthest] & ~np.isin(farthest, grid.infeed_buses)
    ].tolist()
    primary = [bus for bus in buses if not is_low[bus]]
    buses, which = (primary, f"buses above {LOW_VOLTAGE_KV} kV") if at_primary else (buses, "buses")
    if not 0 < number <= len(buses):
        raise InputError(f"{grid.name}: cannot place {number} generators on {len(buses)} {which}")
    demand_mw, notices = _demand_mw(grid)
    max_p_mw = share_of_demand * demand_mw / number
    max_q_mvar = max_p_mw * math.tan(math.acos(power_factor))
    box = {"min_p_mw": 0, "max_p_mw": max_p_mw, "min_q_mvar": -max_q_mvar, "max_q_mvar": max_q_mvar}
    rows = [
        {"id": name, "kind": "generator", "bus": bus, "flexible": True, **box}
        for bus, name in zip(buses[:number], free_ids(grid, "generator"), strict=False)
    ]
    elements = from_rows([*to_rows(grid.elements), *rows])
    notices.append(
        f"Placed {number} generators of {max_p_mw:.4g} MW and ±{max_q_mvar:.4g} Mvar at "
        f"{listing([grid.buses.ids[bus] for bus in buses[:number]])}."
    )
    ratings = _services_mva(grid, [bus for bus in buses[:number] if is_low[bus]])
    if weak := [grid.buses.ids[bus] for bus, mva in ratings.items() if mva < max_p_mw]:
        remedy = "--generators-at-primary (generators_at_primary = true), or " * (
            len(primary) >= number
        )
        notices.append(
            f"Generators of {max_p_mw:.4g} MW are too large for the low-voltage services at "
            f"{listing(weak)}, so those services limit them, and not the feeder. "
            f"Use {remedy}a smaller generator_share."
        )
    return replace(grid, elements=elements, notices=(*grid.notices, *notices))


def _is_low_voltage(grid: Grid) -> Bools:
    return (grid.buses.vn_kv > 0) & (grid.buses.vn_kv <= LOW_VOLTAGE_KV)  # 0 is unknown


def _demand_mw(grid: Grid) -> tuple[float, list[str]]:
    """What generators are sized by, with a notice if that is not the loads' sum."""
    elements = grid.elements
    loads_mw = elements.p_mw[elements.kind == "load"]
    if loads_mw.sum() > 0:
        return float(loads_mw.sum()), []
    # Some files write rooftop PV as negative loads.
    drawn_mw = float(loads_mw[loads_mw > 0].sum())
    export_mw = float(elements.injection_sign @ elements.p_mw)
    if max(drawn_mw, export_mw) <= 0:
        raise InputError(f"{grid.name} has no demand to size generators by: use a resource table")
    what = "loads that draw power" if drawn_mw >= export_mw else "net export"
    size_mw = max(drawn_mw, export_mw)
    return size_mw, [
        f"The loads add up to {loads_mw.sum():.4g} MW, so the generators are sized by the {what}, "
        f"{size_mw:.4g} MW."
    ]


def _services_mva(grid: Grid, buses: Sequence[int]) -> dict[int, float]:
    """For each low-voltage bus, the least rating on its way to the primary, or else to the PCC."""
    before, between = _shortest_paths(grid)[1], corridors(grid)
    is_service = _is_low_voltage(grid) | grid.buses.auxiliary
    limits_mva = grid.base_mva * np.minimum(grid.branches.limit_from_pu, grid.branches.limit_to_pu)

    def least_mva(bus: int) -> float:
        least = math.inf
        while before[bus] >= 0 and is_service[bus]:
            one, bus = bus, int(before[bus])
            least = min(least, limits_mva[between[min(one, bus), max(one, bus)]].sum())
        return least if math.isfinite(least) else _UNRATED_SERVICE_MVA

    return {bus: least_mva(bus) for bus in buses}


def free_ids(grid: Grid, kind: str) -> Iterator[str]:
    """Ids for new elements, numbered on from the last that the grid's file uses."""
    table = KINDS[kind].table
    parts = (name.partition(":") for name in grid.elements.ids)
    used = [index for prefix, _, index in parts if prefix == table]
    if grid.source_net is not None and table in grid.source_net:
        used += [str(index) for index in grid.source_net[table].index]
    elif kind == "load":
        used += grid.node_of_bus  # MATPOWER's loads are numbered by their bus
    first = max((int(index) for index in used if index.isdecimal()), default=-1) + 1
    return (f"{table}:{index}" for index in count(first))


def is_in_file(grid: Grid, name: str) -> bool:
    """Whether the grid's pandapower net has an element of this id, in service or not."""
    table, _, index = fold(name).partition(":")
    if grid.source_net is None or table not in ("gen", "sgen", "load", "storage"):
        return False
    return index.isdecimal() and int(index[:20]) in grid.source_net[table].index


def to_rows(elements: Elements) -> list[dict[str, Any]]:
    """The elements as a dictionary each, to edit."""
    names = [column.name for column in fields(elements) if "dtype" in column.metadata]
    rows = zip(elements.ids, *(getattr(elements, name).tolist() for name in names), strict=True)
    return [dict(zip(["id", *names], row, strict=True)) for row in rows]


def element_defaults() -> dict[str, Any]:
    """The value of each column that a new element need not give."""
    return {item.name: item.default for item in fields(Elements) if item.default is not MISSING}


def from_rows(rows: Sequence[Mapping[str, Any]]) -> Elements:
    """Elements from dictionaries, with the defaults for what they leave out."""
    defaults = element_defaults()
    columns: dict[str, Any] = {
        name: [row.get(name, defaults.get(name)) for row in rows]
        for name in ("kind", "bus", *defaults)
    }
    return Elements(ids=tuple(row["id"] for row in rows), **columns)
