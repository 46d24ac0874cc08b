"""IPOPT, in process, on a compiled model.

It finds the same KKT points as `kernel`. Its line search and its pivoting make it slower, and let
it converge from starts where plain Newton steps do not.

A. Wächter and L. T. Biegler, "On the implementation of an interior-point filter line-search
algorithm for large-scale nonlinear programming", Mathematical Programming 106, 25-57, 2006.
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi
import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.solver.compiled import Bounds, Programme
from quickflex_core.solver.deadline import has_time_to_set_up, seconds_allowed, seconds_left

OUT_OF_TIME = "Maximum_WallTime_Exceeded"
_SETTINGS: dict[str, Any] = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
}
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    # A point that IPOPT only finds "acceptable" is used too, so that must be nearly as tight.
    "tol": 1e-8,
    "constr_viol_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-7,
    "acceptable_tol": 1e-6,
    "max_iter": 500,  # bounds the time that an infeasible problem takes
    # IPOPT widens the bounds a little while it works. A set point must lie within the real ones.
    "honor_original_bounds": "yes",
}
# By default IPOPT pushes a start well inside its bounds, which would undo a warm one.
_WARM_OPTIONS = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-5,
    "warm_start_bound_push": 1e-6,
    "warm_start_slack_bound_push": 1e-6,
    "warm_start_mult_bound_push": 1e-6,
    "max_iter": 150,
}


class Solution(NamedTuple):
    """A primal-dual point. A multiplier is positive at an upper bound, negative at a lower one."""

    x: Floats
    lam_g: Floats
    lam_x: Floats
    objective: float
    ok: bool
    status: str


class Ipopt:
    """Solves one compiled model for any parameter values."""

    def __init__(self, model: Programme) -> None:
        self._model = model
        self._solvers: dict[tuple[tuple[str, Any], ...], casadi.Function] = {}
        self._derivatives: dict[str, casadi.Function] = {}

    def prepare(self) -> None:
        """Differentiate the model now, and not in the first solve."""
        if not self._derivatives:
            shape = self._model.shape(with_numbers=True)
            problem = {"x": shape.x, "p": shape.p, "f": shape.objective, "g": shape.g}
            first = casadi.nlpsol("ipopt", "ipopt", problem, _SETTINGS | {"ipopt": _OPTIONS})
            self._problem = first.oracle()
            self._derivatives = {name: first.get_function(name) for name in first.get_function()}
            self._solvers[()] = first

    def _solver(self, options: Mapping[str, Any], seconds: float) -> casadi.Function:
        """Given the derivatives, a solver with other options is quick to make."""
        key = tuple(options.items())
        if seconds == np.inf and key in self._solvers:
            return self._solvers[key]
        limit = {} if seconds == np.inf else {"max_wall_time": max(seconds, 1e-3)}
        settings = {"ipopt": {**_OPTIONS, **options, **limit}, "cache": self._derivatives}
        solver = casadi.nlpsol("ipopt", "ipopt", self._problem, _SETTINGS | settings)
        return solver if limit else self._solvers.setdefault(key, solver)

    def solve(
        self,
        p: Floats,
        start: Floats | Solution | None = None,
        bounds: Bounds | None = None,
        *,
        deadline: float | None = None,
        **options: Any,
    ) -> Solution:
        """Solve from the model's own start, from a primal point, or warm from a solution.

        `options` are IPOPT's own. It stops at the deadline, or after the grace if that is later.
        """
        model, ends = self._model, time.monotonic() + seconds_allowed(deadline)
        bounds = bounds or model.bounds(p)
        lam_g, lam_x = np.zeros_like(bounds.lbg), np.zeros_like(bounds.lbx)
        if np.any(bounds.lbx > bounds.ubx) or np.any(bounds.lbg > bounds.ubg):
            return Solution(model.x0, lam_g, lam_x, np.nan, False, "Infeasible_Bounds")
        if not self._derivatives and not has_time_to_set_up(len(lam_g), deadline):
            return Solution(model.x0, lam_g, lam_x, np.nan, False, OUT_OF_TIME)
        self.prepare()
        if isinstance(start, Solution):
            initial = {"x0": start.x, "lam_g0": start.lam_g, "lam_x0": start.lam_x}
        else:
            initial = {"x0": model.x0 if start is None else start}
        options = (_WARM_OPTIONS if isinstance(start, Solution) else {}) | options
        solver = self._solver(options, seconds_left(ends))
        result = solver(p=p, **initial, **bounds._asdict())
        x, lam_g, lam_x = (result[name].full().ravel() for name in ("x", "lam_g", "lam_x"))
        stats = solver.stats()
        return Solution(
            x, lam_g, lam_x, float(result["f"]), stats["success"], stats["return_status"]
        )
