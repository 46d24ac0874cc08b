"""How time and memory grow with the grid's size, and with the length of a run."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from grids import DATA, day_of, open_grid, repeated
from harness import apart, peak_memory_mb, print_table

from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.io.prepare import prepare_grid
from quickflex_core.region.result import Region
from quickflex_core.region.tracker import RegionTracker

INTERVALS = 5000
PAIR = ("ieee123", "10 x ieee123")


def _grid(name: str) -> Grid:
    if name == "ieee8500" and DATA:
        # It breaks the usual voltage limits as published.
        options = {"generators": 50, "generator_share": 1.0, "rating_scale": 2.0}
        options |= {"vm_min_pu": 0.85, "vm_max_pu": 1.15}
        return prepare_grid(DATA / "opendss/ieee8500/Master.dss", options)
    return repeated(open_grid("ieee123"), 10) if name == "10 x ieee123" else open_grid(name)


def _cold_then_warm(tracker: RegionTracker, stretch: list[Conditions]) -> list[Region]:
    return [tracker.update(at, cold=step == 0) for step, at in enumerate(stretch)]


def measure_size(name: str) -> dict[str, Any]:
    grid = _grid(name)
    noon, started = day_of(grid)[48:53], time.perf_counter()
    tracker = RegionTracker(grid)
    compile_s = time.perf_counter() - started
    cold, *warm = _cold_then_warm(tracker, noon)
    return {
        "grid": name,
        "buses": len(grid.buses),
        "resources": len(grid.elements.resources),
        "compile s": f"{compile_s:.1f}",
        "cold ms": round(1e3 * cold.seconds),
        "warm ms": round(1e3 * np.median([region.seconds for region in warm])),
        "not ok": sum(region.status != "ok" for region in (cold, *warm)),
        "peak MB": round(peak_memory_mb()),
    }


def measure_tenfold() -> str:
    """The two grids by turns, so that a machine whose speed drifts slows both alike."""
    trackers = [RegionTracker(_grid(name)) for name in PAIR]
    days, ratios = [day_of(tracker.grid) for tracker in trackers], []
    for row in range(0, 96, 8):
        one, ten = (
            np.array([region.seconds for region in _cold_then_warm(tracker, day[row : row + 5])])
            for tracker, day in zip(trackers, days, strict=True)
        )
        ratios.append(ten / one)
    cold, warm = np.hsplit(np.array(ratios), [1])
    return f"median time x {np.median(cold):.1f} cold and x {np.median(warm):.1f} warm"


def measure_long_run() -> list[dict[str, Any]]:
    grid = open_grid("ieee13")
    day, tracker = day_of(grid), RegionTracker(grid, firm=True, priced=True)
    rows, unused = [], tracker.fork()
    for count in range(0, INTERVALS, len(day)):
        if count % (10 * len(day)) and count + len(day) < INTERVALS:
            for conditions in day:
                tracker.update(conditions)
            continue
        fresh = unused.fork()
        old, new = zip(*((tracker.update(at), fresh.update(at)) for at in day), strict=True)
        ratios = [ours.seconds / other.seconds for ours, other in zip(old, new, strict=True)]
        rows.append(
            {
                "intervals": count + len(day),
                "time : a new tracker's": f"{np.median(ratios):.2f}",
                "solves": f"{np.mean([region.solves for region in old]):.1f}",
                "peak MB": f"{peak_memory_mb():.1f}",
            }
        )
    return rows


def main() -> None:
    names = [*PAIR, *(["ieee8500"] if DATA else [])]
    one, ten, *_ = print_table("Size, at noon", (apart(measure_size, name) for name in names))
    memory = ten["peak MB"] / one["peak MB"]
    print(f"\nTen times the grid, over the day: {apart(measure_tenfold)}, memory x {memory:.1f}")
    print_table("A long run: ieee13, firm and priced", apart(measure_long_run))


if __name__ == "__main__":
    main()
