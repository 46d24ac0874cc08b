"""Regions of unbalanced feeders with ac3: their speed, and their replay in the OpenDSS engine.

python benchmarks/three_phase.py [speed | accuracy | real] [NAME ...]

All but the speed on the bundled feeder need QUICKFLEX_TEST_DATA. Times are CPU seconds.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from baselines import IpoptBaseline
from grids import DATA
from harness import apart, peak_memory_mb, print_table
from support.circuits import REAL_FEEDERS
from support.reference import reference_day
from support.replays import CASES, open_case, worst_replay

from quickflex_core.forecast.reading import apply_values
from quickflex_core.geometry import polygon
from quickflex_core.io.prepare import prepare_grid
from quickflex_core.region.tracker import RegionTracker

Result = TypeVar("Result")
TOL = 1e-3
IPOPT_EVERY = 12
EDGE_POINTS = 200
BUNDLED = Path(__file__).parents[1] / "scenarios/bundled/feeders/valley.dss"


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    started = time.process_time()
    return work(), time.process_time() - started


def speed(name: str) -> dict[str, Any]:
    """Warm regions in all 96 intervals of a day, and IPOPT's sweeps in every twelfth."""
    grid = open_case(DATA, name)[0] if name in CASES else prepare_grid(BUNDLED, {"generators": 4})
    sun = f"{grid.elements.ids[grid.elements.resources[0]].partition(':')[0]}:*.scale"
    rows = reference_day().rename(columns={"sgen:*.scale": sun}).to_dict("records")
    day = [apply_values(grid, row) for row in rows]
    tracker = RegionTracker(grid, "ac3", tol=TOL)
    baseline = IpoptBaseline(tracker.problem, TOL, day[-1])
    tracker.update(day[-1])
    ours, cold, warm, regions = [], [], [], []
    for row, conditions in enumerate(day):
        region, seconds = timed(partial(tracker.update, conditions))
        regions.append(region)
        ours.append(seconds)
        if row % IPOPT_EVERY == 0:
            baseline.move_to(day[row - 1])
            baseline.warm()
            baseline.move_to(conditions)
            warm.append(timed(baseline.warm)[1])
            cold.append(timed(baseline.cold)[1])
    same = np.median(ours[::IPOPT_EVERY])
    return {
        "feeder": name,
        "warm region ms": " / ".join(f"{1e3 * x:.0f}" for x in np.percentile(ours, [50, 95])),
        "cold IPOPT ms": f"{1e3 * np.median(cold):.0f}",
        "warm IPOPT ms": f"{1e3 * np.median(warm):.0f}",
        "over cold IPOPT": f"{np.median(cold) / same:.1f}",
        "over warm IPOPT": f"{np.median(warm) / same:.1f}",
        "fallbacks": f"{sum(x.fallbacks for x in regions)} of {sum(x.solves for x in regions)}",
        "not ok": sum(region.status != "ok" for region in regions),
    }


def replayed(worst: dict[str, float]) -> dict[str, str]:
    return {
        "miss, % of √area": f"{100 * worst['exchange']:.1g}",
        "excess pu": f"{worst['vm_pu']:.1g}",
        "excess, % of a rating": f"{100 * worst['loading']:.1g}",
    }


def accuracy(name: str) -> dict[str, Any]:
    """The hull against a separate model's, and the replay of vertices and of the firm edge."""
    grid, reference = open_case(DATA, name)
    tracker = RegionTracker(grid, "ac3", tol=TOL, firm=True)
    region = tracker.update()
    return {
        "feeder": name,
        "status": region.status,
        "hull, % of reference": f"{100 * region.area / reference['area']:.2f}",
        "firm, % of hull": f"{100 * polygon.area(region.firm) / region.area:.1f}",
    } | replayed(worst_replay(tracker, region, EDGE_POINTS))


def real(name: str) -> dict[str, Any]:
    """Ten generators on a real feeder. A name that ends in + has them at primary voltage."""
    options = {"generators": 10, "tolerate_base_violations": True}
    options["generators_at_primary"] = name.endswith("+")
    grid, reading = timed(lambda: prepare_grid(DATA / REAL_FEEDERS[name.rstrip("+")], options))
    tracker, building = timed(lambda: RegionTracker(grid, "ac3", tol=TOL))
    region, cold = timed(tracker.update)
    return {
        "feeder": name,
        "buses": len(grid.node_of_bus),
        "status": region.status,
        "area": f"{region.area:.3g}",
        "reading s": f"{reading:.1f}",
        "model s": f"{building:.1f}",
        "cold s": f"{cold:.1f}",
        "warm s": f"{timed(tracker.update)[1]:.2f}",
        "fallbacks": region.fallbacks,
        "peak MB": f"{peak_memory_mb():.0f}",
    } | replayed(worst_replay(tracker, region))


def main() -> None:
    tables = {
        "speed": (speed, ["ieee123_a" if DATA else "valley"]),
        "accuracy": (accuracy, list(CASES)),
        "real": (real, list(REAL_FEEDERS)),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", choices=list(tables), default="speed")
    parser.add_argument("names", nargs="*")
    arguments = parser.parse_args()
    measure, names = tables[arguments.table]
    names = arguments.names or names
    if not DATA and names != ["valley"]:
        parser.error("these feeders need QUICKFLEX_TEST_DATA")
    print_table(measure.__doc__ or "", (apart(measure, name) for name in names))


if __name__ == "__main__":
    main()
