"""What a region is timed against: IPOPT on the same compiled model, and pandapower's own OPF."""

from __future__ import annotations

import time
import warnings
from typing import Any, NamedTuple

import numpy as np

from quickflex_core.geometry import polygon
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.region import goals
from quickflex_core.region.hull.search import HullSearch, WarmStart
from quickflex_core.region.interval import Interval
from quickflex_core.region.multistart.starts import Multistart
from quickflex_core.region.problem import RegionProblem
from quickflex_core.region.tracker import RegionTracker
from quickflex_core.solver import ipopt

RUNOPP_DIRECTIONS = 12
# QuickFlex's own options for a warm start are for rescuing a failed solve. From the last interval's
# optimum, a barrier that starts where it ended takes half the iterations, and fewer than the
# adaptive one on the larger feeders. The rest spare MUMPS work that these models do not need.
TUNED_WARM_OPTIONS = {
    "mu_init": 1e-9,
    "fast_step_computation": "yes",
    "min_refinement_steps": 0,
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
}


class Sweep(NamedTuple):
    """One interval's IPOPT solves."""

    seconds: float
    # The most that a solve ends short of our point along its direction, over the root of the area.
    shortfall: float
    solves: int
    failures: int


class IpoptBaseline:
    """One IPOPT solve for each direction that the tolerance needs, and for nothing else.

    It is told those directions by a search that is not timed, and does not look for other optima.
    """

    def __init__(self, problem: RegionProblem, tol: float, first: Conditions) -> None:
        self._problem, self._tol = problem, tol
        self._ipopt = ipopt.Ipopt(problem.compiled)
        self._search_start: WarmStart | None = None
        self.move_to(first)
        self._last = self._directions, self._solve([None] * len(self._directions))
        # The first warm solve builds IPOPT's warm solver.
        self.warm()

    def move_to(self, conditions: Conditions) -> None:
        """Begin an interval."""
        self._interval = interval = Interval(self._problem, conditions)
        search = HullSearch(interval, self._tol, "bound", Multistart.if_needed(self._problem))
        search.run(self._search_start)
        self._search_start = search.next_start()
        self._ours = search.support.pruned(self._tol * search.support.area)
        self._directions = self._ours.directions

    def cold(self) -> Sweep:
        """Every solve starts from the model's neutral point."""
        started = time.perf_counter()
        solutions = self._solve([None] * len(self._directions))
        return self._sweep(solutions, time.perf_counter() - started)

    def warm(self) -> Sweep:
        """Each starts from the last primal and dual solution in the nearest direction."""
        directions, solutions = self._last
        nearest = (self._directions @ directions.T).argmax(axis=1)
        starts = [solutions[row] if solutions[row].ok else None for row in nearest]
        started = time.perf_counter()
        self._last = self._directions, self._solve(starts)
        return self._sweep(self._last[1], time.perf_counter() - started)

    def _solve(self, starts: list[ipopt.Solution | None]) -> list[ipopt.Solution]:
        interval, solutions = self._interval, []
        bounds = interval.setting.bounds
        goal_parameters = interval.parameters(goals.farthest(self._directions))
        for parameters, start in zip(goal_parameters, starts, strict=True):
            options = {} if start is None else TUNED_WARM_OPTIONS
            solution = self._ipopt.solve(parameters, start, bounds, **options)
            if start is not None and not solution.ok:
                solution = self._ipopt.solve(parameters, None, bounds)
            solutions.append(solution)
        return solutions

    def _sweep(self, solutions: list[ipopt.Solution], seconds: float) -> Sweep:
        problem = self._problem
        at_pcc = (problem.solver.system.x_position == problem.pcc_position[:, None]).argmax(axis=1)
        points = problem.grid.base_mva * np.array([each.x[at_pcc] for each in solutions])
        ok = np.array([each.ok for each in solutions])
        behind_mva = ((self._ours.points - points) * self._directions).sum(axis=1)
        shortfall = behind_mva[ok].max(initial=0.0) / self._ours.area**0.5
        return Sweep(seconds, shortfall, len(solutions), int(np.sum(~ok)))


def sweep_with_runopp(name: str, grid: Grid) -> dict[str, Any]:
    """pandapower's own OPF along evenly spaced directions, on the grid as its file has it."""
    import pandapower as pp

    from quickflex_core.io.pandapower.to_net import to_pandapower

    warnings.simplefilter("ignore")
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
