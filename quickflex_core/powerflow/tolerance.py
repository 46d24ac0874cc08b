"""Limits that the base case breaks, widened so that the DSO only has to make nothing worse."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quickflex_core.base.names import listing
from quickflex_core.errors import SolveError
from quickflex_core.grid.model import Grid, PowerLimits, as_stated
from quickflex_core.powerflow.balanced import PowerFlow, Violation
from quickflex_core.powerflow.flow import power_flow

TOLERATED = "These limits are widened to what the base case has"
HOW_TO_TOLERATE = (
    "--tolerate-base-violations, or in a scenario tolerate_base_violations = true, widens each "
    "limit that the base case breaks to its value there"
)
# As a share of the value. An interior-point solver needs some room where no resource has a say.
_HEADROOM = 1e-5


def base_violations(grid: Grid) -> list[Violation]:
    """The limits that the base case breaks. Raises `SolveError` if it has no solution."""
    return power_flow(grid).violations(grid)


def advice_to_tolerate(grid: Grid) -> str:
    """An ending for an infeasible grid's message, if the option would change anything."""
    try:
        return f". The base case breaks limits too: {HOW_TO_TOLERATE}" * bool(base_violations(grid))
    except SolveError:
        return ""


def with_base_tolerated(grid: Grid) -> Grid:
    """The grid with those limits widened, and a notice. Without a base case, the grid as it is."""
    grid = as_stated(grid)
    try:
        flow = power_flow(grid)
    except SolveError:
        return grid
    broken = flow.violations(grid, 0.0)
    said = [str(each) for each in broken] + _beyond_pcc_limits(grid, flow)
    if grid.three_phase is None:
        grid = _widened(grid, flow)
    else:
        grid = _widened_by_phase(_with_pcc_room(grid, flow), broken)
    notices = [text for text in grid.notices if not (said and text.startswith(TOLERATED))]
    notices += [f"{TOLERATED}: {listing(said, 4, '; ')}."] if said else []
    return replace(grid, notices=tuple(notices))


def _with_room(violation: Violation) -> float:
    return violation.value * (1 + _HEADROOM * np.sign(violation.value - violation.limit))


def _widened(grid: Grid, flow: PowerFlow) -> Grid:
    low, high = grid.buses.vm_min_pu.copy(), grid.buses.vm_max_pu.copy()
    factor = np.ones(len(grid.branches))
    for each in flow.violations(grid, 0.0):
        if each.quantity == "loading":
            factor[grid.branches.row_of[each.id]] = _with_room(each)
        else:
            limits = low if each.value < each.limit else high
            limits[grid.buses.row_of[each.id]] = _with_room(each)
    branches = replace(
        grid.branches,
        limit_from_pu=factor * grid.branches.limit_from_pu,
        limit_to_pu=factor * grid.branches.limit_to_pu,
    )
    buses = replace(grid.buses, vm_min_pu=low, vm_max_pu=high)
    return _with_pcc_room(replace(grid, buses=buses, branches=branches), flow)


def _widened_by_phase(grid: Grid, broken: list[Violation]) -> Grid:
    """The phases and the balanced equivalent each get room for their own base case."""
    tolerated = {**grid.phase_limits.tolerated, **{each.id: _with_room(each) for each in broken}}
    stated = {
        "vm_min_pu": grid.buses.vm_min_pu,
        "vm_max_pu": grid.buses.vm_max_pu,
        "limit_from_mva": grid.branches.limit_from_pu * grid.base_mva,
        "limit_to_mva": grid.branches.limit_to_pu * grid.base_mva,
    }
    grid = replace(
        grid, phase_limits=replace(grid.phase_limits, tolerated=tolerated, stated=stated)
    )
    try:
        return _widened(grid, power_flow(grid, balanced=True))
    except SolveError:
        return grid


def _beyond_pcc_limits(grid: Grid, flow: PowerFlow) -> list[str]:
    roomy = _with_pcc_room(grid, flow)
    beyond = {x.id: flow.infeeds[x.id] for x in grid.infeeds if x not in roomy.infeeds}
    if roomy.pcc_limits != grid.pcc_limits:
        beyond["the PCC"] = flow.p_mw, flow.q_mvar
    return [f"{name} takes {p:.4g} MW and {q:.4g} Mvar" for name, (p, q) in beyond.items()]


def _with_pcc_room(grid: Grid, flow: PowerFlow) -> Grid:
    infeeds = tuple(
        x._replace(limits=_around(x.limits, *flow.infeeds[x.id])) if x.limits_apply else x
        for x in grid.infeeds
    )
    pcc_limits = _around(grid.pcc_limits, flow.p_mw, flow.q_mvar)
    return replace(grid, infeeds=infeeds, pcc_limits=pcc_limits)


def _around(limits: PowerLimits | None, p_mw: float, q_mvar: float) -> PowerLimits | None:
    def around(value: float, low: float, high: float) -> tuple[float, float]:
        room = _HEADROOM * abs(value)
        return value - room if value < low else low, value + room if value > high else high

    return limits and (*around(p_mw, *limits[:2]), *around(q_mvar, *limits[2:]))
