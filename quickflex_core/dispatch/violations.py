"""The transmission limits that break when the grid does not get what the TSO scheduled."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from quickflex_core.contract.split import powers_in
from quickflex_core.dispatch.result import Dispatch
from quickflex_core.dispatch.transmission import Buses
from quickflex_core.errors import SolveError
from quickflex_core.formulations.dc import dc_flows, dc_limits
from quickflex_core.grid.model import Elements, Grid
from quickflex_core.powerflow.balanced import PowerFlowSolver, Violation

# A dispatch sits on its limits, so anything finer would report the rounding of a delivery.
_TOLERANCE = 1e-4


def violations_before_redispatch(
    grid: Grid, connections: Mapping[str, Buses], actual: Dispatch
) -> tuple[str, ...]:
    """The broken limits, with the generators on schedule and the exchanges of `actual`."""
    loaded = _as_operated(grid, connections, actual)
    if actual.formulation == "dc":
        return tuple(map(str, _dc_overloads(loaded)))
    try:
        flow = PowerFlowSolver(loaded).solve()
    except SolveError:
        return ("the transmission grid's power flow has no solution",)
    return tuple(map(str, flow.violations(grid, _TOLERANCE)))


def demands_of(
    dispatch: Dispatch, connections: Mapping[str, Buses]
) -> Iterator[tuple[int, float, float]]:
    """The DSOs as loads: (bus, p_mw, q_mvar)."""
    for name, buses in connections.items():
        exchange = dispatch.exchanges[name]
        if isinstance(buses, Mapping):
            powers = powers_in(exchange.infeeds)
            yield from ((bus, *powers[infeed]) for infeed, bus in buses.items())
        else:
            yield buses, exchange.p_mw, exchange.q_mvar


def _as_operated(grid: Grid, connections: Mapping[str, Buses], actual: Dispatch) -> Grid:
    """The grid with each DSO as a load, and each voltage controller at its dispatched voltage."""
    elements, conditions = grid.elements, actual.conditions
    powers = np.column_stack([conditions.p_mw, conditions.q_mvar])
    for name, (p_mw, q_mvar) in actual.generators.items():
        row = elements.row_of[name]
        available_mw = np.clip(p_mw, conditions.min_p_mw[row], conditions.max_p_mw[row])
        powers[row] = available_mw, q_mvar
    exchanges = list(demands_of(actual, connections))
    powers = np.vstack([powers, *(each[1:] for each in exchanges)])
    held_pu = np.where(np.isfinite(elements.vm_pu), actual.vm_pu[elements.bus], np.nan)
    shares = (f"const_{kind}_{axis}_share" for kind in "iz" for axis in "pq")
    operated = Elements(
        ids=(*elements.ids, *(f"dso:{k}" for k in range(len(exchanges)))),
        kind=np.array([*elements.kind, *["load"] * len(exchanges)]),
        bus=np.array([*elements.bus, *(each[0] for each in exchanges)]),
        p_mw=powers[:, 0],
        q_mvar=powers[:, 1],
        vm_pu=np.pad(held_pu, (0, len(exchanges)), constant_values=np.nan),
        **{name: np.pad(getattr(elements, name), (0, len(exchanges))) for name in shares},
    )
    infeeds = tuple(x._replace(vm_pu=float(actual.vm_pu[x.bus])) for x in grid.infeeds)
    vm_pcc_pu = float(actual.vm_pu[grid.pcc])
    return replace(grid, elements=operated, vm_pcc_pu=vm_pcc_pu, infeeds=infeeds)


def _dc_overloads(grid: Grid) -> list[Violation]:
    elements, count = grid.elements, len(grid.buses)
    injection_mw = np.bincount(elements.bus, elements.injection_sign * elements.p_mw, count)
    loading = np.abs(dc_flows(grid, injection_mw / grid.base_mva)) / dc_limits(grid)
    return [
        Violation(grid.branches.ids[k], "loading", float(loading[k]), 1.0)
        for k in np.argsort(-loading)
        if loading[k] > 1 + _TOLERANCE
    ]
