"""How time and memory grow with the grid's size, and with the length of a run."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from grids import DATA, day_of, open_grid, repeated
from harness import apart, peak_memory_mb, print_table

from quickflex_core.grid.model import Grid
from quickflex_core.grid.options import prepare_grid
from quickflex_core.region.tracker import RegionTracker

INTERVALS = 5000


def _grid(name: str) -> Grid:
    if name == "ieee8500" and DATA:
        # It breaks the usual voltage limits as published.
        options = {"generators": 50, "generator_share": 1.0, "rating_scale": 2.0}
        options |= {"vm_min_pu": 0.85, "vm_max_pu": 1.15}
        return prepare_grid(DATA / "opendss/ieee8500/Master.dss", options)
    return repeated(open_grid("ieee123"), 10) if name == "10 x ieee123" else open_grid(name)


def measure_size(name: str) -> dict[str, Any]:
    grid = _grid(name)
    day, started = day_of(grid), time.perf_counter()
    tracker = RegionTracker(grid)
    compile_s, cold, warm = time.perf_counter() - started, [], []
    for row in (48,) if name == "ieee8500" else range(0, 96, 16):
        cold.append(tracker.update(day[row], cold=True))
        warm += [tracker.update(conditions) for conditions in day[row + 1 : row + 5]]
    return {
        "grid": name,
        "buses": len(grid.buses),
        "resources": len(grid.elements.resources),
        "compile s": f"{compile_s:.1f}",
        "cold ms": round(1e3 * np.median([region.seconds for region in cold])),
        "warm ms": round(1e3 * np.median([region.seconds for region in warm])),
        "not ok": sum(region.status != "ok" for region in cold + warm),
        "peak MB": round(peak_memory_mb()),
    }


def measure_long_run() -> list[dict[str, Any]]:
    grid = open_grid("ieee13")
    day, tracker = day_of(grid), RegionTracker(grid, firm=True, priced=True)
    rows, seconds, solves = [], [], []
    for count in range(1, INTERVALS + 1):
        region = tracker.update(day[count % len(day)])
        seconds.append(region.seconds)
        solves.append(region.solves)
        if count % 1000 == 0:
            # Ten whole days, so that the rows see the same profile.
            recent = {"ms": 1e3 * np.median(seconds[-960:]), "solves": np.mean(solves[-960:])}
            recent["peak MB"] = peak_memory_mb()
            rows.append({"interval": count} | {name: f"{v:.1f}" for name, v in recent.items()})
    return rows


def main() -> None:
    names = ["ieee123", "10 x ieee123", *(["ieee8500"] if DATA else [])]
    one, ten, *_ = print_table("Size", (apart(measure_size, name) for name in names))
    ratios = [f"{key} x {ten[key] / one[key]:.1f}" for key in ("cold ms", "warm ms", "peak MB")]
    print("\nTen times the grid: " + ", ".join(ratios))
    print_table("A long run: ieee13, firm and priced", apart(measure_long_run))


if __name__ == "__main__":
    main()
