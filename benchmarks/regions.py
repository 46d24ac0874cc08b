"""Warm and cold regions over a day, beside warm and cold IPOPT, and pandapower's runopp.

python benchmarks/regions.py [--formulation NAME] [--cold-every N] [GRID ...]

Warm IPOPT runs in all 96 intervals. Cold IPOPT is slow, so it runs in every Nth. A 95th percentile
is given only of 60 samples or more, as with --cold-every 1.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np
from baselines import IpoptBaseline, Sweep, sweep_with_runopp
from grids import BUILT_IN, REFERENCE, day_of, open_grid
from harness import apart, peak_memory_mb, print_table

from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.region.result import Region
from quickflex_core.region.tracker import RegionTracker

TOL = 1e-3
LEAST_SAMPLES_FOR_95TH = 60
# Long enough for each kind to find the processor's cache as it would on its own.
INTERVALS_IN_A_TURN = 12


def spread_ms(seconds: Sequence[float]) -> str:
    figures = [f"{1e3 * s:.{int(s < 0.1)}f}" for s in np.percentile(seconds, [50, 95, 100])]
    return " / ".join(figures) if len(seconds) >= LEAST_SAMPLES_FOR_95TH else figures[0]


def gain(theirs: Sequence[float], ours: Sequence[float]) -> str:
    """Their time over ours in the same intervals, at the median and the 95th percentile."""
    at = [50, 95] if len(theirs) >= LEAST_SAMPLES_FOR_95TH else [50]
    return " / ".join(f"{x:.1f}" for x in np.percentile(theirs, at) / np.percentile(ours, at))


def follow_day(
    tracker: RegionTracker, day: list[Conditions], cold_every: int
) -> tuple[dict[str, list[Region]], dict[str, list[Sweep]]]:
    """Each kind of region, and IPOPT's sweeps. They take turns, so that a drift slows all alike."""
    kinds = {"warm": tracker, "firm": tracker.fork(firm=True)}
    kinds |= {"priced": tracker.fork(firm=True, priced=True), "cold": tracker.fork()}
    # The evening before, so that no warm start is from the very same conditions.
    baseline = IpoptBaseline(tracker.problem, TOL, day[-1])
    for each in kinds.values():
        each.update(day[-1])
    regions: dict[str, list[Region]] = {kind: [] for kind in kinds}
    sweeps: dict[str, list[Sweep]] = {"warm IPOPT": [], "cold IPOPT": []}
    for start in range(0, len(day), INTERVALS_IN_A_TURN):
        stretch = day[start : start + INTERVALS_IN_A_TURN]
        for kind, each in kinds.items():
            regions[kind] += [each.update(at, cold=kind == "cold") for at in stretch]
        for row, conditions in enumerate(stretch, start):
            baseline.move_to(conditions)
            sweeps["warm IPOPT"].append(baseline.warm())
            if row % cold_every == 0:
                sweeps["cold IPOPT"].append(baseline.cold())
    return regions, sweeps


def measure(
    name: str, grid: Grid, day: list[Conditions], formulation: str | None, cold_every: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A row for the table of times, and one for the table of all else."""
    regions, sweeps = follow_day(RegionTracker(grid, formulation, tol=TOL), day, cold_every)
    found = regions | sweeps
    seconds = {kind: [each.seconds for each in found[kind]] for kind in found}
    label = {"grid": name, "model": regions["warm"][0].formulation}

    times = label | {f"{kind} ms": spread_ms(seconds[kind]) for kind in ("warm", "cold", *sweeps)}
    times |= {
        "warm over warm IPOPT": gain(seconds["warm IPOPT"], seconds["warm"]),
        "warm over cold IPOPT": gain(seconds["cold IPOPT"], seconds["warm"][::cold_every]),
        "cold over cold IPOPT": gain(seconds["cold IPOPT"], seconds["cold"][::cold_every]),
    }

    ours = [region for each in regions.values() for region in each]
    theirs = [sweep for each in sweeps.values() for sweep in each]
    warm, cold = (np.array([each.area for each in regions[kind]]) for kind in ("warm", "cold"))
    errors = np.abs(warm - cold) / np.maximum(warm, cold)
    short = [100 * sweep.shortfall for sweep in sweeps["warm IPOPT"]]
    return times, label | {
        "cold : warm": f"{sum(seconds['cold']) / sum(seconds['warm']):.1f}",
        "firm : warm": f"{np.median(seconds['firm']) / np.median(seconds['warm']):.2f}",
        "priced ms": f"{1e3 * np.median(seconds['priced']):.1f}",
        "fallbacks %": f"{100 * sum(r.fallbacks for r in ours) / sum(r.solves for r in ours):.3f}",
        "not ok": sum(region.status != "ok" for region in ours),
        "area error %": f"{100 * errors.max():.2f}",
        "over tol": int(np.sum(errors > TOL)),
        "warm IPOPT short, % of √area": f"{np.median(short):.3f} / {max(short):.3f}",
        "IPOPT failed": f"{sum(s.failures for s in theirs)} of {sum(s.solves for s in theirs)}",
        "peak MB": f"{peak_memory_mb():.0f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*", default=[*BUILT_IN, *REFERENCE])
    parser.add_argument("--formulation", help="by default, the exact one that fits each grid")
    parser.add_argument("--cold-every", type=int, default=4, metavar="N")
    arguments = parser.parse_args()
    grids, others = {name: open_grid(name) for name in arguments.grids}, []

    def times(name: str) -> dict[str, Any]:
        case = name, grids[name], day_of(grids[name])
        row, rest = apart(measure, *case, arguments.formulation, arguments.cold_every)
        others.append(rest)
        return row

    title = "Times: median / 95th percentile / worst. Gains (over): median / 95th percentile."
    print_table(title, map(times, grids))
    print_table(
        "The same runs. Warm IPOPT's largest shortfall in an interval: median / worst.", others
    )
    print_table("A sweep with runopp", (apart(sweep_with_runopp, *each) for each in grids.items()))


if __name__ == "__main__":
    main()
