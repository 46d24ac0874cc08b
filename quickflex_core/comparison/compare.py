"""The paper's two comparisons, on any grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from quickflex_core.comparison.explain import explain
from quickflex_core.comparison.result import Comparison, Entry, Vertex
from quickflex_core.errors import InfeasibleError, SolveError
from quickflex_core.formulations import (
    Formulation,
    default_formulation,
    fitting_formulations,
    formulation_name,
)
from quickflex_core.geometry import polygon
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.topology import is_radial
from quickflex_core.io.load import load_grid
from quickflex_core.region.hull.search import HullSearch, Stopping
from quickflex_core.region.interval import Interval
from quickflex_core.region.methods import MOST_SOLVES, RIVALS, rival_region
from quickflex_core.region.result import Region
from quickflex_core.region.tracker import RegionTracker


def compare(
    grid: Any,
    formulations: Sequence[str | Formulation] | None = None,
    *,
    tol: float = 1e-3,
    stopping: Stopping = "bound",
    seed: int = 0,
    conditions: Conditions | None = None,
) -> Comparison:
    """Set formulations beside the exact one, and QuickFlex's rivals beside it at equal solves.

    `grid` is anything that `load_grid` opens. By default the formulations are all the built-in ones
    that fit it. Raises `InfeasibleError` if the exact model has no operating point.
    """
    grid, notices = load_grid(grid), []
    if formulations is None:
        formulations = fitting_formulations(grid)
        if not is_radial(grid):
            which = "built-in" if grid.three_phase is None else "balanced"
            notices.append(
                f"{grid.name} is meshed, so of the {which} formulations only ac fits it."
            )
    elif isinstance(formulations, str):
        formulations = [formulations]
    choices = {
        formulation_name(each): each for each in (default_formulation(grid), *(formulations or ()))
    }
    trackers = [RegionTracker(grid, each, tol=tol, stopping=stopping) for each in choices.values()]
    regions = [tracker.update(conditions) for tracker in trackers]
    exact = regions[0]
    if not len(exact.vertices):
        raise (InfeasibleError if exact.status == "infeasible" else SolveError)(exact.message)

    entries, vertices = [], list[Vertex]()
    for tracker, region in zip(trackers, regions, strict=True):
        if len(region.vertices):
            # The same search again: keeping its steps would have spoilt the time that it took.
            interval = Interval(tracker.problem, conditions)
            search = recorded_search(tracker, interval, tol, stopping)
            vertices += explain(grid, interval, search.hull(), region.formulation, exact)
            region = replace(region, history=search.history)
        entries.append(_measured("quickflex", region, exact))
    rivals = []
    for name in RIVALS:
        solves = min(exact.solves, MOST_SOLVES[name])
        region = rival_region(trackers[0], name, solves=solves, seed=seed, conditions=conditions)
        rivals.append(_measured(name, region, exact))
    for entry in entries + rivals:
        if entry.region.message:
            notices.append(f"{entry.region.formulation}, {entry.method}: {entry.region.message}")
    firm = trackers[0].fork(firm=True).update(conditions)
    if firm.status == "ok" and firm.message:
        notices.append(f"The areas are those of hulls, and {firm.message}.")
    return Comparison(
        grid=grid.name,
        tol=tol,
        stopping=stopping,
        seed=seed,
        formulations=tuple(entries),
        methods=(entries[0], *rivals),
        vertices=tuple(vertices),
        notices=tuple(notices),
        pieces=firm.offered_pieces,
    )


def recorded_search(
    tracker: RegionTracker, interval: Interval, tol: float, stopping: Stopping
) -> HullSearch:
    """A finished cold search that has kept its polygon after each solve."""
    search = HullSearch(interval, tol, stopping, tracker.multistart, record=True)
    search.run(None)
    return search


def area_gains(region: Region) -> list[tuple[int, float]]:
    """The number of each solve that added area, and what it added as a share of the new area."""
    gains = (
        (after.solves, 1 - before.area / after.area)
        for before, after in pairwise(region.history)
        if after.area > 0
    )
    return [(solves, gain) for solves, gain in gains if gain > 1e-8]


def _measured(method: str, region: Region, exact: Region) -> Entry:
    shared = polygon.area(polygon.intersection([region.vertices, exact.vertices]))
    gains = area_gains(region)
    return Entry(
        method=method,
        region=region,
        last_gain=gains[-1][1] if gains else None,
        area_ratio=region.area / exact.area if exact.area else None,
        outside_share=_share_beyond(shared, region.area),
        missed_share=_share_beyond(shared, exact.area),
    )


def _share_beyond(part: float, whole: float) -> float | None:
    return max(round(1 - part / whole, 12), 0.0) if whole else None
