"""A model whose chosen bounds may be broken at a price: it shows why a problem is infeasible."""

from __future__ import annotations

import casadi
import numpy as np

from quickflex_core.arrays import Floats, Ints
from quickflex_core.solver.compiled import Bounds, CompiledModel


class ElasticModel:
    """Minimise the total excess over the bounds `sign * body <= sign * bound`.

    Bodies count the model's variables and then its constraints. The excesses come last in `x`, and
    their constraints last in `g`.
    """

    def __init__(self, model: CompiledModel, bodies: Ints, signs: Floats) -> None:
        self._model, self._bodies, self._signs = model, bodies, signs
        excess = casadi.SX.sym("excess", len(bodies))
        eased = casadi.vertcat(model.x, model.g)[bodies.tolist(), 0] * signs - excess
        self.x, self.p = casadi.vertcat(model.x, excess), model.p
        self.g = casadi.vertcat(model.g, eased)
        self.objective = casadi.densify(casadi.sum1(excess))
        self.x0 = np.r_[model.x0, np.zeros(len(bodies))]

    def bounds(self, p: Floats) -> Bounds:
        """The bounds at these parameter values."""
        lbx, ubx, lbg, ubg = self._model.bounds(p)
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
