"""Warm and cold regions over a day, beside a cold IPOPT solve for each direction, and runopp.

python benchmarks/regions.py [--every N] [GRID ...]
"""

from __future__ import annotations

import argparse
import time
import warnings
from typing import Any

import numpy as np
from grids import BUILT_IN, REFERENCE, day_of, open_grid
from harness import apart, peak_memory_mb, print_table

from quickflex_core.arrays import Floats
from quickflex_core.geometry import polygon
from quickflex_core.grid.conditions import Conditions
from quickflex_core.region import goals
from quickflex_core.region.hull.search import HullSearch
from quickflex_core.region.interval import Interval
from quickflex_core.region.multistart.starts import Multistart
from quickflex_core.region.problem import RegionProblem
from quickflex_core.region.result import Region
from quickflex_core.region.tracker import RegionTracker
from quickflex_core.solver.ipopt import Ipopt

TOL = 1e-3
RUNOPP_DIRECTIONS = 12


def baseline_seconds(problem: RegionProblem, ipopt: Ipopt, conditions: Conditions) -> float:
    """A cold IPOPT solve for each direction that the tolerance needs, and for nothing else."""
    interval = Interval(problem, conditions)
    search = HullSearch(interval, TOL, "bound", Multistart.if_needed(problem))
    search.run(None)
    needed = search.support.pruned(TOL * search.support.area).directions
    started = time.perf_counter()
    for parameters in interval.parameters(goals.farthest(needed)):
        ipopt.solve(parameters, bounds=interval.setting.bounds)
    return time.perf_counter() - started


def spread_ms(seconds: Floats | list[float]) -> str:
    return " / ".join(f"{1e3 * s:.{int(s < 0.1)}f}" for s in np.percentile(seconds, [50, 95, 100]))


def measure(name: str, formulation: str, every: int) -> dict[str, Any]:
    grid = open_grid(name)
    day, tracker = day_of(grid), RegionTracker(grid, formulation, tol=TOL)
    kinds = {"warm": tracker, "firm": tracker.fork(firm=True)}
    kinds |= {"priced": tracker.fork(firm=True, priced=True), "cold": tracker.fork()}
    ipopt = Ipopt(tracker.problem.compiled)
    ipopt.solve(tracker.problem.compiled.p0)  # building the solver is no part of the baseline
    for each in kinds.values():
        each.update(day[0])
    regions: dict[str, list[Region]] = {kind: [] for kind in kinds}
    baseline = []
    # By turns, so that a machine whose speed drifts slows every kind alike.
    for start in range(0, len(day), every):
        for kind, each in kinds.items():
            stretch = day[start : start + every]
            regions[kind] += [each.update(at, cold=kind == "cold") for at in stretch]
        baseline.append(baseline_seconds(tracker.problem, ipopt, day[start]))
    seconds = {kind: np.array([r.seconds for r in found]) for kind, found in regions.items()}
    warm, cold = (np.array([r.area for r in regions[kind]]) for kind in ("warm", "cold"))

    def faster(kind: str, percentile: float) -> str:
        ours = np.percentile(seconds[kind], percentile)
        return f"{np.percentile(baseline, percentile) / ours:.1f}"

    everything = [region for found in regions.values() for region in found]
    fallbacks, solves = np.sum([(r.fallbacks, r.solves) for r in everything], axis=0)
    errors = np.abs(warm - cold) / np.maximum(warm, cold)
    return {
        "grid": name,
        "model": formulation,
        "warm ms": spread_ms(seconds["warm"]),
        "cold ms": spread_ms(seconds["cold"]),
        "baseline ms": spread_ms(baseline),
        "warm gain": f"{faster('warm', 50)} / {faster('warm', 95)}",
        "cold gain": faster("cold", 50),
        "cold : warm": f"{seconds['cold'].sum() / seconds['warm'].sum():.1f}",
        "firm : warm": f"{np.median(seconds['firm']) / np.median(seconds['warm']):.2f}",
        "priced ms": f"{1e3 * np.median(seconds['priced']):.1f}",
        "fallbacks %": f"{100 * fallbacks / solves:.3f}",
        "not ok": sum(region.status != "ok" for region in everything),
        "area error %": f"{100 * errors.max():.2f}",
        "over tol": int(np.sum(errors > TOL)),
        "peak MB": f"{peak_memory_mb():.0f}",
    }


def sweep_with_runopp(name: str) -> dict[str, Any]:
    """pandapower's own OPF along evenly spaced directions, on the grid as its file has it."""
    import pandapower as pp

    from quickflex_core.io.pandapower.to_net import to_pandapower

    warnings.simplefilter("ignore")
    grid = open_grid(name)
    region, net = RegionTracker(grid).update(), to_pandapower(grid)
    net.poly_cost, net.pwl_cost = net.poly_cost[:0], net.pwl_cost[:0]
    net.ext_grid[["min_p_mw", "min_q_mvar", "max_p_mw", "max_q_mvar"]] = [-1e3, -1e3, 1e3, 1e3]
    cost = pp.create_poly_cost(net, net.ext_grid.index[0], "ext_grid", cp1_eur_per_mw=0.0)
    points, started = [], time.perf_counter()
    for angle in np.linspace(0, 2 * np.pi, RUNOPP_DIRECTIONS, endpoint=False):
        net.poly_cost.loc[cost, ["cp1_eur_per_mw", "cq1_eur_per_mvar"]] = (
            np.cos(angle),
            np.sin(angle),
        )
        try:
            # With a transformer's phase shift it seldom converges; a radial grid needs none.
            pp.runopp(net, numba=False, calculate_voltage_angles=False)
        except pp.OPFNotConverged:
            continue
        points.append(net.res_ext_grid[["p_mw", "q_mvar"]].to_numpy()[0])
    seconds = time.perf_counter() - started
    area = polygon.area(polygon.convex_hull(np.array(points)))
    return {
        "grid": name,
        "runopp s": f"{seconds:.1f}",
        "failed": f"{RUNOPP_DIRECTIONS - len(points)} of {RUNOPP_DIRECTIONS}",
        "share of our area %": f"{100 * area / region.area:.1f}",
        "our cold region s": f"{region.seconds:.3f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*", default=[*BUILT_IN, *REFERENCE])
    parser.add_argument(
        "--every", type=int, default=12, help="run the baseline in every Nth interval"
    )
    arguments = parser.parse_args()
    cases = [(name, model) for name in arguments.grids for model in ("distflow", "ac")]
    title = "Times: median / 95th percentile / worst. Gains over the baseline: median / 95th."
    print_table(title, (apart(measure, *case, arguments.every) for case in cases))
    print_table("A sweep with runopp", (apart(sweep_with_runopp, name) for name in arguments.grids))


if __name__ == "__main__":
    main()
