"""A compiled model's KKT system, laid out for the Newton kernel.

The model's constraints are sorted into equations c(x) = b and inequalities h(x) <= d. CasADi then
differentiates L = f + y'c + z'h, which gives the parts of the system that `kernel` derives: grad L,
the Jacobians A and G, and H + G'WG. Each entry is assigned its place in the factors once.

J. A. E. Andersson, J. Gillis, G. Horn, J. B. Rawlings and M. Diehl, "CasADi: a software framework
for nonlinear optimization and optimal control", Mathematical Programming Computation 11, 1-36,
2019.
"""

from __future__ import annotations

import casadi
import numpy as np
from scipy import sparse

from quickflex_core.arrays import Floats, Ints
from quickflex_core.solver import tape
from quickflex_core.solver.compiled import Bounds, CompiledModel, NumpyFunction
from quickflex_core.solver.ipopt import Solution
from quickflex_core.solver.kernel import Limits, Structure, Workspace
from quickflex_core.solver.lanes import WIDTH
from quickflex_core.solver.ordering import Ordering


def _pattern(matrix: casadi.SX, values: Floats | None = None) -> sparse.coo_array:
    rows, columns = (np.array(index, dtype=np.int64) for index in matrix.sparsity().get_triplet())
    data = np.ones(len(rows)) if values is None else values
    return sparse.coo_array((data, (rows, columns)), shape=matrix.shape)


def _entries(matrix: casadi.SX) -> casadi.SX:
    return casadi.sparsity_cast(matrix, casadi.Sparsity.dense(matrix.nnz(), 1))


class KktSystem:
    """Every bound, on a variable or a constraint, becomes a row `sign * body <= sign * bound`.

    A state is one vector: x and y in pivot order, then s - z for each row. It is negative in the
    rows that bind.
    """

    def __init__(self, model: CompiledModel) -> None:
        self._model = model
        lbx, ubx, lbg, ubg = model.constant_bounds
        self._equations = np.flatnonzero(model.is_equality)
        may_bind = np.r_[np.ones(len(lbx), dtype=bool), ~model.is_equality]
        lower = np.flatnonzero(may_bind & (np.r_[lbx, lbg] != -np.inf))
        upper = np.flatnonzero(may_bind & (np.r_[ubx, ubg] != np.inf))
        # Each row's body, counting the variables and then the constraints.
        self.row_body: Ints = np.r_[lower, upper]
        self.row_sign: Floats = np.r_[-np.ones(len(lower)), np.ones(len(upper))]
        self._c = model.g[self._equations.tolist(), 0]
        self._h = casadi.vertcat(model.x, model.g)[self.row_body.tolist(), 0] * self.row_sign
        self._h_at = NumpyFunction([model.x, model.p], self._h)

        x, rows = model.x, len(self.row_body)
        self._y = casadi.SX.sym("y", len(self._equations))
        self._z, self._weight = casadi.SX.sym("z", rows), casadi.SX.sym("weight", rows)
        lagrangian = model.objective + casadi.dot(self._y, self._c) + casadi.dot(self._z, self._h)
        hessian, self._gradient = casadi.hessian(lagrangian, x)
        self._jc, self._jh = casadi.jacobian(self._c, x), casadi.jacobian(self._h, x)
        self._hessian = casadi.tril(hessian + self._jh.T @ casadi.diag(self._weight) @ self._jh)
        jc_values = NumpyFunction([x, model.p], _entries(self._jc))(model.x0, model.p0)
        is_control = np.isnan(lbx) | np.isnan(ubx) | (lbx == ubx)
        patterns = _pattern(self._hessian), _pattern(self._jc, jc_values)
        self._ordering = Ordering(*patterns, is_control, controls_last=model.controls_last)
        self.x_position = self._ordering.variable_position
        self._y_position = self._ordering.equation_position
        self.size: int = 2 * (len(self._ordering.pattern.start) - 1)
        self.state_length = self.size + rows

    def assemble(self) -> tuple[Structure, Workspace]:
        """Record the tape that fills the system, and make the memory that it runs on."""
        ordering, rows, size = self._ordering, len(self.row_body), self.size
        at_x, at_y = self.x_position, self._y_position
        lengths = [size, rows, rows, len(self._model.p0)]
        lengths += [
            size,
            rows,
            self._jh.nnz(),
            4 * len(ordering.pattern.row),
            rows,
            size,
            rows,
            rows,
        ]
        edges = np.cumsum([0, *lengths])
        first = dict(zip(Workspace._fields, edges.tolist(), strict=True))

        padding = np.setdiff1d(np.arange(size), np.r_[at_x, at_y])
        unknowns = casadi.vertcat(self._model.x, self._y, casadi.SX.sym("padding", len(padding)))
        point = unknowns[np.argsort(np.r_[at_x, at_y, padding]).tolist(), 0]
        hessian, jc, jh = _pattern(self._hessian), _pattern(self._jc), _pattern(self._jh.T)
        written = np.r_[
            ordering.entry(at_y[jc.row], at_x[jc.col]),
            ordering.entry(at_x[hessian.row], at_x[hessian.col]),
        ]
        in_matrix = np.r_[written, np.setdiff1d(np.arange(4 * len(ordering.column)), written)]
        fill = casadi.SX.zeros(len(in_matrix) - len(written))
        matrix = casadi.vertcat(_entries(self._jc), _entries(self._hessian), fill)
        row_node = np.zeros(rows, dtype=np.int64)
        row_node[jh.col] = at_x[jh.row] // 2
        # Values, their slots and their nodes. Going node by node keeps the tape's work in cache.
        values, slots, nodes = zip(
            (casadi.densify(self._gradient), first["residual"] + at_x, at_x // 2),
            (casadi.densify(self._c), first["residual"] + at_y, at_y // 2),
            (casadi.densify(self._h), first["h"] + np.arange(rows), row_node),
            (self._jh.T, first["jacobian"] + np.arange(jh.nnz), row_node[jh.col]),
            (matrix, first["matrix"] + in_matrix, ordering.column[in_matrix // 4]),
            strict=True,
        )
        order = np.argsort(np.concatenate(nodes), kind="stable")
        recorded = tape.record(
            casadi.vertcat(point, self._z, self._weight, self._model.p),
            casadi.vertcat(*map(_entries, values))[order.tolist(), 0],
            np.concatenate(slots)[order],
            first["memory"],
        )
        memory = _aligned_zeros(recorded.slots)
        memory[recorded.constant_slots] = recorded.constants[:, None]
        row_start = np.array(self._jh.T.sparsity().colind(), dtype=np.int64)
        structure = Structure(
            recorded.instructions, ordering.pattern, row_start, at_x[jh.row], padding
        )
        return structure, Workspace._make([*np.split(memory, edges[1:])[:-1], memory])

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
        slack = np.maximum(limits.d - self._h_at(x, p), least_slack)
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
        multipliers = np.zeros(variables + len(self._model.constraints))
        np.add.at(multipliers, self.row_body, self.row_sign * np.maximum(-state[self.size :], 0.0))
        multipliers[variables + self._equations] = state[self._y_position]
        lam_x, lam_g = np.split(multipliers, [variables])
        return Solution(state[self.x_position], lam_g, lam_x, np.nan, True, "Solve_Succeeded")


def _aligned_zeros(slots: int) -> Floats:
    """Memory in which no slot straddles two cache lines."""
    raw = np.zeros((slots + 1) * WIDTH)
    offset = -raw.ctypes.data // raw.itemsize % WIDTH
    return raw[offset : offset + slots * WIDTH].reshape(slots, WIDTH)
