"""Whole commands from their start: a small grid, a first use, and SimBench's 5,479 buses."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time

import numpy as np
from baselines import IpoptBaseline
from grids import day_of, open_grid
from harness import apart, print_table

from quickflex_core.region.tracker import RegionTracker

QUICKFLEX = (sys.executable, "-m", "quickflex_scenarios")
SMALL = (*QUICKFLEX, "region", "ieee123", "--firm")
LARGE = (*QUICKFLEX, "region", "1-MVLV-rural-all-0-sw", "--flexible", "sgen:*", "--json")
IMPORT = (sys.executable, "-c", "import pandapower")
TURNS = 7


def _timed(command: tuple[str, ...], **environment: str) -> tuple[float, str]:
    started = time.perf_counter()
    done = subprocess.run(
        command, capture_output=True, text=True, check=True, env=os.environ | environment
    )
    return time.perf_counter() - started, done.stdout


def _cold_ipopt_seconds(name: str) -> list[float]:
    """A region's time at eight hours of the day."""
    day, seconds = day_of(grid := open_grid(name)), []
    baseline = IpoptBaseline(RegionTracker(grid).problem, 1e-3, day[-1])
    for conditions in day[::12]:
        baseline.move_to(conditions)
        seconds.append(baseline.cold().seconds)
    return seconds


def main() -> None:
    _timed(SMALL)  # the solver is compiled, and the files are in the system's cache
    ours, theirs = np.median([(_timed(SMALL)[0], _timed(IMPORT)[0]) for _ in range(TURNS)], axis=0)
    with tempfile.TemporaryDirectory() as empty:
        first_s = _timed(SMALL, NUMBA_CACHE_DIR=empty)[0]
    row = {"command s": f"{ours:.2f}", "import pandapower s": f"{theirs:.2f}"}
    row |= {"ratio": f"{ours / theirs:.2f}", "first use s": f"{first_s:.0f}"}
    print_table("quickflex region ieee123 --firm", [row])

    # The baselines run before and after, so that a drift in the machine's speed meets both sides.
    names = ("ieee123", "oberrhein_a", "simbench_mv_rural")
    before = {name: apart(_cold_ipopt_seconds, name) for name in names}
    large_s, text = _timed(LARGE)
    region = json.loads(text)
    row = {key: region[key] for key in ("status", "solves", "fallbacks")}
    row |= {"command s": f"{large_s:.1f}", "region s": f"{region['seconds']:.1f}"}
    for name in names:
        cold_s = np.median(before[name] + apart(_cold_ipopt_seconds, name))
        row[f"in cold IPOPT regions of {name}"] = f"{large_s / cold_s:.0f}"
    print_table("1-MVLV-rural-all-0-sw", [row])


if __name__ == "__main__":
    main()
