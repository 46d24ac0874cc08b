"""A model whose chosen bounds may be broken at a price: it shows why a problem is infeasible."""

from __future__ import annotations

import casadi
import numpy as np

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.solver.compiled import Bounds, Programme, Shape
from quickflex_core.solver.deadline import has_time_to_set_up
from quickflex_core.solver.ipopt import Ipopt, Solution
from quickflex_core.solver.newton import FRESH_MU, NewtonSolver, Setting


class ElasticModel:
    """Minimise the total excess over the bounds `sign * body <= sign * bound`.

    Bodies count the model's variables and then its constraints. The excesses come last in `x`, and
    their constraints last in `g`.
    """

    def __init__(self, model: Programme, bodies: Ints, signs: Floats) -> None:
        self._model, self._bodies, self._signs = model, bodies, signs
        self.x0, self.p0 = np.r_[model.x0, np.zeros(len(bodies))], model.p0
        self.numbers, self.controls_last = model.numbers, model.controls_last
        self.digest = model.digest + bodies.tobytes() + signs.tobytes()
        self.is_equality = np.r_[model.is_equality, np.zeros(len(bodies), dtype=bool)]

    def shape(self, *, with_numbers: bool = False) -> Shape:
        """The programme in CasADi."""
        x, p, numbers, _, g = self._model.shape(with_numbers=with_numbers)
        excess = casadi.SX.sym("excess", len(self._bodies))
        eased = casadi.vertcat(x, g)[self._bodies.tolist(), 0] * self._signs - excess
        total = casadi.densify(casadi.sum1(excess))
        return Shape(casadi.vertcat(x, excess), p, numbers, total, casadi.vertcat(g, eased))

    @property
    def constant_bounds(self) -> Bounds:
        """The bounds that no parameter moves; NaN for the others."""
        return self._eased(self._model.constant_bounds)

    def bounds(self, p: Floats) -> Bounds:
        """The bounds at these parameter values."""
        return self._eased(self._model.bounds(p))

    def _eased(self, bounds: Bounds) -> Bounds:
        lbx, ubx, lbg, ubg = bounds
        lower, upper, is_upper = np.r_[lbx, lbg], np.r_[ubx, ubg], self._signs > 0
        eased = np.where(is_upper, upper[self._bodies], -lower[self._bodies])
        upper[self._bodies[is_upper]], lower[self._bodies[~is_upper]] = np.inf, -np.inf
        size, none = len(lbx), np.full(len(eased), np.inf)
        return Bounds(
            np.r_[lower[:size], np.zeros(len(eased))],
            np.r_[upper[:size], none],
            np.r_[lower[size:], -none],
            np.r_[upper[size:], eased],
        )


class ElasticSolver:
    """Finds the least excess under the original model's `Setting`."""

    def __init__(self, model: Programme, bodies: Ints, signs: Floats) -> None:
        self._model = ElasticModel(model, bodies, signs)
        self._ipopt = Ipopt(self._model)
        self._newton: NewtonSolver | None = None

    def by_newton(self, original: Setting) -> Solution | None:
        """None if Newton steps do not converge, or if there is no time to lay the model out."""
        if self._newton is None:
            if not has_time_to_set_up(len(self._model.is_equality), original.deadline):
                return None
            self._newton = NewtonSolver(self._model)
        setting = self._newton.setting(original.parameters, original.deadline)
        states = setting.fresh_state[None].copy()
        (ok,) = self._newton.follow(setting, original.parameters[None].copy(), states, FRESH_MU)
        return self._newton.system.solution_of(states[0]) if ok else None

    def by_ipopt(self, original: Setting) -> Solution:
        """Slower, but it also tells if the equations themselves have no solution."""
        return self._ipopt.solve(original.parameters, deadline=original.deadline)
