"""IPOPT, in process, on a compiled model.

It finds the same KKT points as `kernel`. Its line search and its pivoting make it slower, and let
it converge from starts where plain Newton steps do not.

A. Wächter and L. T. Biegler, "On the implementation of an interior-point filter line-search
algorithm for large-scale nonlinear programming", Mathematical Programming 106, 25-57, 2006.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import casadi
import numpy as np

from quickflex_core.arrays import Floats
from quickflex_core.solver.compiled import Bounds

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


class Programme(Protocol):
    """What IPOPT needs of a model; a `CompiledModel` has it."""

    x: casadi.SX
    p: casadi.SX
    g: casadi.SX
    objective: casadi.SX
    x0: Floats

    def bounds(self, p: Floats) -> Bounds: ...


class Solution(NamedTuple):
    """A primal-dual point. A multiplier is positive at an upper bound, negative at a lower one."""

    x: Floats
    lam_g: Floats
    lam_x: Floats
    objective: float
    ok: bool
    status: str


class Ipopt:
    """Solves one compiled model for any parameter values. `options` are IPOPT's own."""

    def __init__(self, model: Programme, **options: Any) -> None:
        self._model = model
        self._options = _OPTIONS | options
        self._solvers: dict[bool, casadi.Function] = {}

    def _solver(self, warm: bool) -> casadi.Function:
        if warm not in self._solvers:
            model = self._model
            problem = {"x": model.x, "p": model.p, "f": model.objective, "g": model.g}
            settings = {
                "ipopt": self._options | (_WARM_OPTIONS if warm else {}),
                "print_time": False,
                "show_eval_warnings": False,
                "calc_lam_p": False,
            }
            self._solvers[warm] = casadi.nlpsol("ipopt", "ipopt", problem, settings)
        return self._solvers[warm]

    def solve(
        self, p: Floats, start: Floats | Solution | None = None, bounds: Bounds | None = None
    ) -> Solution:
        """Solve from the model's own start, from a primal point, or warm from a solution."""
        model = self._model
        bounds = bounds or model.bounds(p)
        if np.any(bounds.lbx > bounds.ubx) or np.any(bounds.lbg > bounds.ubg):
            lam_g, lam_x = np.zeros_like(bounds.lbg), np.zeros_like(bounds.lbx)
            return Solution(model.x0, lam_g, lam_x, np.nan, False, "Infeasible_Bounds")
        if isinstance(start, Solution):
            initial = {"x0": start.x, "lam_g0": start.lam_g, "lam_x0": start.lam_x}
        else:
            initial = {"x0": model.x0 if start is None else start}
        solver = self._solver(warm=isinstance(start, Solution))
        result = solver(p=p, **initial, **bounds._asdict())
        x, lam_g, lam_x = (result[name].full().ravel() for name in ("x", "lam_g", "lam_x"))
        stats = solver.stats()
        return Solution(
            x, lam_g, lam_x, float(result["f"]), stats["success"], stats["return_status"]
        )
