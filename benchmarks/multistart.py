"""What each guard against local optima buys in area, and costs in solves and CPU time.

python benchmarks/multistart.py [--cold-every N] [--reactive-only] [GRID ...]

Each grid's day is tracked once with every guard, and once more with each guard switched off. Every
vertex is feasible, so the largest area that any run finds for an interval is the best one known. A
run misses an interval if its area falls short of that by more than the tolerance.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np
from grids import day_of, open_grid
from harness import apart, print_table

from quickflex_core.base.arrays import Floats
from quickflex_core.grid.conditions import Conditions
from quickflex_core.region.hull import cross_check, search
from quickflex_core.region.multistart import starts
from quickflex_core.region.tracker import RegionTracker

TOL = 1e-3
GRIDS = ("ieee37", "ieee123", "baran33", "oberrhein_a", "simbench_mv_rural")
_NO_STARTS = patch.object(starts.Multistart, "propose", lambda *_, **__: None)
_NO_RUNNERS_UP = patch.object(search, "_MOST_RUNNERS_UP", 0)
# The guards have no switches of their own, so these patches stand in for them.
WITHOUT: dict[str, list[Any]] = {
    "nothing": [],
    "every guard": [
        _NO_STARTS,
        _NO_RUNNERS_UP,
        patch.object(cross_check.CrossCheck, "_cross_check", lambda _: False),
    ],
    "solving again after a cross-check": [patch.object(cross_check, "_CROSS_CHECKS", 1)],
    "the multistart search": [_NO_STARTS],
    "its repeats after a win": [patch.object(search, "_MULTISTART_PASSES", 1)],
    "its close look": [
        patch.object(search, name, search.CLOSE._replace(directions=1, batches=0, solves=0))
        for name in ("CLOSE", "WARM_CLOSE")
    ],
    "runners-up and past winners": [_NO_RUNNERS_UP],
    "past winners": [patch.object(search, "_MOST_PAST_WINNERS", 0)],
}


# These act on one kind of start only.
_IDLE: dict[str, list[str]] = {
    "warm": [],
    "cold": ["runners-up and past winners", "past winners"],
}
GUARDS = {start: [guard for guard in WITHOUT if guard not in _IDLE[start]] for start in _IDLE}


def update(tracker: RegionTracker, guard: str, conditions: Conditions) -> tuple[float, int, float]:
    """The area, the solves and the CPU seconds of a region that is found without this guard."""
    with ExitStack() as patches:
        for each in WITHOUT[guard]:
            patches.enter_context(each)
        started = time.process_time()
        region = tracker.update(conditions)
        return region.area, region.solves, time.process_time() - started


def measure(name: str, cold_every: int, reactive_only: bool) -> dict[str, Floats]:
    """For each kind of start: [share of the area lost, solves, seconds], by interval and guard."""
    grid = open_grid(name)
    compiled, day = RegionTracker(grid, tol=TOL), day_of(grid)
    if reactive_only:
        day = [replace(at, min_p_mw=at.max_p_mw) for at in day]
    trackers = {guard: compiled.fork() for guard in GUARDS["warm"]}
    # The day is tracked twice: by quarter-hours, and by half-hours, in which the load jumps more.
    day += day[::2]
    # By turns, so that a machine whose speed drifts slows every row alike.
    warm = np.array([[update(each, guard, at) for guard, each in trackers.items()] for at in day])
    cold = np.array(
        [
            [update(compiled.fork(), guard, at) for guard in GUARDS["cold"]]
            for at in day[::cold_every]
        ]
    )
    best = warm[:, :, 0].max(axis=1)
    best[::cold_every] = np.maximum(best[::cold_every], cold[:, :, 0].max(axis=1))
    for runs, areas in ((warm, best[:, None]), (cold, best[::cold_every, None])):
        runs[:, :, 0] = (areas - runs[:, :, 0]) / np.where(areas > 0, areas, 1.0)
    return {"warm": warm[1:], "cold": cold}


def rows(guards: list[str], by_grid: list[Floats]) -> Iterator[dict[str, Any]]:
    lost = np.concatenate(by_grid)[:, :, 0]
    work = np.mean([each[:, :, 1:].sum(axis=0) / each[:, 0, 1:].sum(axis=0) for each in by_grid], 0)
    for guard, shares, (solves, seconds) in zip(guards, lost.T, work, strict=True):
        yield {
            "without": guard,
            f"misses in {len(shares)}": np.sum(shares > TOL),
            "worst loss %": f"{100 * shares.max():.2f}",
            "solves": f"{solves:.2f}",
            "CPU time": f"{seconds:.2f}",
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*", default=GRIDS)
    parser.add_argument("--cold-every", type=int, default=8, help="start cold every Nth interval")
    parser.add_argument("--reactive-only", action="store_true", help="hold each P at its most")
    options = parser.parse_args()
    measured = [
        apart(measure, name, options.cold_every, options.reactive_only) for name in options.grids
    ]
    for start, guards in GUARDS.items():
        title = f"From {start} starts. Work is a share of the first row's, averaged over the grids."
        print_table(title, rows(guards, [each[start] for each in measured]))


if __name__ == "__main__":
    main()
