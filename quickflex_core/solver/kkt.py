"""A compiled model's KKT system: its rows, and the states that the Newton kernel works on."""

from __future__ import annotations

import numpy as np

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.solver.compiled import Bounds, Programme
from quickflex_core.solver.ipopt import Solution
from quickflex_core.solver.kernel import Limits
from quickflex_core.solver.layout import Rows, laid_out


class KktSystem:
    """Every bound, on a variable or a constraint, becomes a row `sign * body <= sign * bound`.

    A state is one vector: x and y in pivot order, then s - z for each row. It is negative in the
    rows that bind.
    """

    def __init__(self, model: Programme) -> None:
        self._model = model
        self._equations, self.row_body, self.row_sign, _ = rows = Rows.of(model)
        self._family, self.layout = laid_out(model, rows)
        self.x_position, self._y_position = self.layout.x_position, self.layout.y_position
        self.size = self.layout.size
        self.state_length = self.size + len(self.row_body)

    def bound_rows(self, variables: Ints, sign: int) -> Ints:
        """The rows of these variables' lower (-1) or upper (+1) bounds."""
        rows = np.flatnonzero(self.row_sign == sign)
        return rows[np.searchsorted(self.row_body[rows], variables)]

    def limits(self, bounds: Bounds) -> Limits:
        """The right-hand sides for these bounds."""
        b = np.zeros(self.size)
        b[self._y_position] = bounds.lbg[self._equations]
        lower = np.concatenate([bounds.lbx, bounds.lbg])[self.row_body]
        upper = np.concatenate([bounds.ubx, bounds.ubg])[self.row_body]
        d = np.where(self.row_sign > 0, upper, -lower)
        is_fixed = (lower == upper) & (self.row_body < len(bounds.lbx))
        rows = np.flatnonzero(np.isfinite(d) & ~is_fixed)
        return Limits(b, d, rows, self.x_position[bounds.lbx == bounds.ubx])

    def state_at(self, x: Floats, p: Floats, limits: Limits, least_slack: float) -> Floats:
        """A state at a primal point, with no multipliers."""
        state = np.zeros(self.state_length)
        state[self.x_position] = x
        slack = np.maximum(limits.d - self._family.h_at(x, p, self._model.numbers), least_slack)
        state[self.size + limits.rows] = slack[limits.rows]
        return state

    def state_of(self, solution: Solution, p: Floats, limits: Limits) -> Floats:
        """The state at one of IPOPT's solutions."""
        state = self.state_at(solution.x, p, limits, 0.0)
        state[self._y_position] = solution.lam_g[self._equations]
        z = self.row_sign * np.r_[solution.lam_x, solution.lam_g][self.row_body]
        state[self.size + limits.rows] -= np.maximum(z, 0.0)[limits.rows]
        return state

    def solution_of(self, state: Floats) -> Solution:
        """A solved state in IPOPT's terms, without the objective's value."""
        variables = len(self.x_position)
        multipliers = np.zeros(variables + len(self._model.is_equality))
        np.add.at(multipliers, self.row_body, self.row_sign * np.maximum(-state[self.size :], 0.0))
        multipliers[variables + self._equations] = state[self._y_position]
        lam_x, lam_g = np.split(multipliers, [variables])
        return Solution(state[self.x_position], lam_g, lam_x, np.nan, True, "Solve_Succeeded")
