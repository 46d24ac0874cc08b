"""QuickFlex's three rivals, as its paper defines them. Each spends a given number of solves."""

from __future__ import annotations

import time

from quickflex_core.errors import InputError
from quickflex_core.formulations import Formulation
from quickflex_core.geometry import polygon
from quickflex_core.geometry.corners import corners
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.region import goals
from quickflex_core.region.conflicts import diagnose
from quickflex_core.region.hull.search import AXES
from quickflex_core.region.interval import Interval
from quickflex_core.region.methods.epsilon import epsilon_constraint
from quickflex_core.region.methods.monte_carlo import monte_carlo
from quickflex_core.region.methods.radial import radial_reconstruction
from quickflex_core.region.result import Region, Status
from quickflex_core.region.tracker import RegionTracker

RIVALS = ("monte-carlo", "epsilon-constraint", "radial")
MOST_SOLVES = {"monte-carlo": 1_000_000, "epsilon-constraint": 5000, "radial": 5000}
_SAMPLES = 1000
_OTHER_NAMES = {
    "mc": "monte-carlo",
    "montecarlo": "monte-carlo",
    "ec": "epsilon-constraint",
    "epsilon": "epsilon-constraint",
    "rr": "radial",
    "radial-reconstruction": "radial",
}


def rival_region(
    grid: Grid | RegionTracker,
    method: str,
    formulation: str | Formulation | None = None,
    *,
    solves: int | None = None,
    seed: int = 0,
    conditions: Conditions | None = None,
) -> Region:
    """The region that "monte-carlo", "epsilon-constraint" or "radial" finds.

    By default Monte Carlo draws 1000 samples, and the others get as many solves as QuickFlex takes.
    A tracker in place of the grid lends its compiled model and its tolerance. Monte Carlo's
    `area_bound` is infinite: it proves none.
    """
    method = _checked(method, solves, seed)
    if isinstance(grid, RegionTracker) and formulation is not None:
        raise InputError(
            "a tracker has its formulation: give either it, or a grid and a formulation"
        )
    tracker = grid if isinstance(grid, RegionTracker) else RegionTracker(grid, formulation)
    if solves is None and method == "monte-carlo":
        solves = _SAMPLES
    if solves is None:
        own = tracker.fork().update(conditions, cold=True)
        if not len(own.vertices):
            return own
        solves = min(own.solves, MOST_SOLVES[method])
    started, interval = time.perf_counter(), Interval(tracker.problem, conditions)
    if method == "monte-carlo":
        found = monte_carlo(interval, solves, seed, exact=tracker.exact)
    else:
        found = (radial_reconstruction if method == "radial" else epsilon_constraint)(
            interval, solves
        )
    rows: list[int] = []
    if len(found.points):
        rows = corners(found.points, float(10 * interval.resolution_mva)).tolist()
    status, message = _outcome(interval, len(found.points), found.solves)
    area = polygon.area(found.points[rows])
    return Region(
        status=status,
        message=message,
        formulation=tracker.formulation,
        vertices=found.points[rows],
        area=area,
        area_bound=max(found.area_bound, area),
        solves=found.solves,
        seconds=time.perf_counter() - started,
        setpoints=[found.setpoints[row] for row in rows],
        positions=[found.positions[row] for row in rows],
        binding=[found.binding[row] for row in rows],
        fallbacks=interval.ipopt_retries,
    )


def _checked(method: str, solves: int | None, seed: int) -> str:
    name = method.lower().replace("_", "-")
    name = _OTHER_NAMES.get(name, name)
    if name not in RIVALS:
        raise InputError(f"unknown method {method!r}: QuickFlex's rivals are {', '.join(RIVALS)}")
    if solves is not None and not 1 <= solves <= MOST_SOLVES[name]:
        raise InputError(f"{name} takes 1 to {MOST_SOLVES[name]:,} solves, not {solves:,}")
    if seed < 0:
        raise InputError(f"a seed must not be negative, as {seed} is")
    return name


def _outcome(interval: Interval, points: int, solves: int) -> tuple[Status, str]:
    if points and interval.failures:
        return "inexact", f"{interval.failures} of {solves} solves failed from every start"
    if points:
        return "ok", f"{points} of the {solves} samples kept the limits" if points < solves else ""
    if not interval.failures and interval.solve(goals.farthest(AXES[:1])).ok[0]:
        name = interval.problem.grid.name
        return "failed", f"{name}: none of the {solves} samples kept the limits"
    return diagnose(interval)
