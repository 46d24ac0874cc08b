"""Where each number of a KKT system stands, and the recording that works them out.

CasADi differentiates L = f + y'c + z'h, which gives the parts of the system that `kernel` derives:
grad L, the Jacobians A and G, and H + G'WG. Each entry is assigned its place in the factors. Only
the pairing of the pivots depends on a model's numbers. So the rest is done once for all the
models of one shape that are in use, and once for all the parts of one shape in a joined model.

J. A. E. Andersson, J. Gillis, G. Horn, J. B. Rawlings and M. Diehl, "CasADi: a software framework
for nonlinear optimization and optimal control", Mathematical Programming Computation 11, 1-36,
2019.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple
from weakref import WeakValueDictionary

import casadi
import numpy as np
from scipy import sparse

from quickflex_core.base.arrays import Bools, Floats, Ints
from quickflex_core.solver import tape
from quickflex_core.solver.compiled import NumpyFunction, Programme
from quickflex_core.solver.joined import Part, parts_of
from quickflex_core.solver.kernel import Structure, Workspace
from quickflex_core.solver.ordering import Ordering, pair

_APART = 2.0**40  # more than any body: a key that sorts by sign first


class Rows(NamedTuple):
    """A model's constraints, sorted into equations c = b and inequalities h <= d."""

    equations: Ints
    # Each inequality's body, counting the variables and then the constraints, and its sign.
    body: Ints
    sign: Floats
    is_control: Bools  # by variable: whether its bounds may come to meet

    @classmethod
    def of(cls, model: Programme) -> Rows:
        """The lower bounds come first, and then the upper ones."""
        lbx, ubx, lbg, ubg = model.constant_bounds
        may_bind = np.r_[np.ones(len(lbx), dtype=bool), ~model.is_equality]
        lower = np.flatnonzero(may_bind & (np.r_[lbx, lbg] != -np.inf))
        upper = np.flatnonzero(may_bind & (np.r_[ubx, ubg] != np.inf))
        sign = np.r_[-np.ones(len(lower)), np.ones(len(upper))]
        is_control = np.isnan(lbx) | np.isnan(ubx) | (lbx == ubx)
        return cls(np.flatnonzero(model.is_equality), np.r_[lower, upper], sign, is_control)

    def places(self, own: Rows, part: Part) -> tuple[Ints, Ints]:
        """Where a part's `own` equations and inequalities stand among these."""
        body = np.r_[part.x, len(self.is_control) + part.g][own.body]
        rows = np.searchsorted(self.sign * _APART + self.body, own.sign * _APART + body)
        return np.searchsorted(self.equations, part.g[own.equations]), rows


def _pattern(matrix: casadi.SX) -> sparse.coo_array:
    rows, columns = (np.array(index, dtype=np.int64) for index in matrix.sparsity().get_triplet())
    return sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=matrix.shape)


def _entries(matrix: casadi.SX) -> casadi.SX:
    return casadi.sparsity_cast(matrix, casadi.Sparsity.dense(matrix.nnz(), 1))


class _Symbols:
    """The expressions, which take much memory. They are made if needed, and are not kept."""

    def __init__(self, model: Programme) -> None:
        self.shape, self.rows = shape, rows = model.shape(), Rows.of(model)
        self.inputs = [shape.x, shape.p, shape.numbers]
        self.c = shape.g[rows.equations.tolist(), 0]
        self.h = casadi.vertcat(shape.x, shape.g)[rows.body.tolist(), 0] * rows.sign
        self.jc = casadi.jacobian(self.c, shape.x)


class _Derivatives:
    """What the parts of one shape share."""

    def __init__(self, of: _Symbols) -> None:
        x, self.rows, rows = of.shape.x, of.rows, of.h.numel()
        y, z, weight = (casadi.SX.sym("dual", count) for count in (of.c.numel(), rows, rows))
        lagrangian = of.shape.objective + casadi.dot(y, of.c) + casadi.dot(z, of.h)
        hessian, gradient = casadi.hessian(lagrangian, x)
        jh = casadi.jacobian(of.h, x).T
        hessian = casadi.tril(hessian + jh @ casadi.diag(weight) @ jh.T)
        self.hessian, self.jc, self.jh = _pattern(hessian), _pattern(of.jc), _pattern(jh)
        self._inputs = casadi.vertcat(x, y, z, weight, of.shape.p, of.shape.numbers)
        values = (*map(casadi.densify, (gradient, of.c, of.h)), jh, of.jc, hessian)
        self._values = casadi.vertcat(*map(_entries, values))
        self._recording: tape.Recording | None = None

    def recording(self, nodes: Ints) -> tape.Recording:
        """Its outputs are the gradient, c, h, and the entries of G, of A and of H + G'WG."""
        if self._recording is None:
            # Going node by node keeps the tape's work in cache.
            order = np.argsort(nodes, kind="stable")
            made = tape.record(self._inputs, self._values[order.tolist(), 0])
            self._recording = made._replace(outputs=made.outputs[order.argsort()])
        return self._recording


class Layout:
    """`recording` is None if the model uses a function that the kernel lacks."""

    def __init__(
        self,
        model: Programme,
        symbols: Callable[..., _Symbols],
        jc: sparse.coo_array,
        partner: Ints,
    ) -> None:
        whole = Rows.of(model)
        derived: Callable[..., _Derivatives] = cache(lambda each: _Derivatives(symbols(each)))
        parts, rows = [], len(whole.body)
        for part in parts_of(model):
            of = derived(part.model)
            parts.append((part, of, *whole.places(of.rows, part)))
        links = np.hstack([part.x[np.array(of.hessian.coords)] for part, of, _, _ in parts])
        hessian = sparse.coo_array((np.ones(links.shape[1]), links), (len(model.x0),) * 2)
        ordering = Ordering(hessian, jc, partner, whole.is_control & model.controls_last)
        self.x_position, self.y_position = ordering.variable_position, ordering.equation_position
        self.size = size = 2 * (len(ordering.pattern.start) - 1)

        row, column = np.hstack([(at[of.jh.col], part.x[of.jh.row]) for part, of, _, at in parts])
        row_start = np.r_[0, np.bincount(row, minlength=rows).cumsum()]
        padding = np.setdiff1d(np.arange(size), np.r_[self.x_position, self.y_position])
        column = self.x_position[column[row.argsort(kind="stable")]]
        self.structure = Structure(ordering.pattern, row_start, column, padding)
        cells = 4 * len(ordering.column)
        lengths = [size, rows, rows, len(model.p0), size, rows, len(row), cells]
        self.edges: list[int] = np.cumsum([0, *lengths, rows, size, rows, rows]).tolist()
        first = dict(zip(Workspace._fields, self.edges, strict=True))
        # For each slot that the tape writes, the inequality that alone needs it, or -1.
        self._owner = np.r_[np.full(size, -1), np.arange(rows), np.sort(row), np.full(cells, -1)]

        recordings, inputs, slots = [], [], []
        self.recording: tape.Recording | None = None
        for part, of, equations, at in parts:
            at_x, at_y = self.x_position[part.x], self.y_position[equations]
            written = np.r_[
                ordering.entry(at_y[of.jc.row], at_x[of.jc.col]),
                ordering.entry(at_x[of.hessian.row], at_x[of.hessian.col]),
            ]
            point, node = np.r_[at_x, at_y], np.zeros_like(at)
            node[of.jh.col] = at_x[of.jh.row] // 2
            nodes = np.r_[point // 2, node, node[of.jh.col], ordering.column[written // 4]]
            try:
                recordings.append(of.recording(nodes))
            except tape.UnsupportedOperationError:
                return
            given = first["parameters"] + np.r_[part.p, len(model.p0) + part.numbers]
            inputs.append(np.r_[point, first["z"] + at, first["weight"] + at, given])
            in_row = np.arange(of.jh.nnz) - np.searchsorted(of.jh.col, of.jh.col)
            in_jh = first["jacobian"] + row_start[at[of.jh.col]] + in_row
            slots += [first["residual"] + point, first["h"] + at, in_jh, first["matrix"] + written]
        # The factorisation fills in the matrix's other cells, so they are zeroed each time.
        places, read = np.concatenate(slots) - first["residual"], self.edges[4] + len(model.numbers)
        self.recording = tape.summed(recordings, inputs, read, places, len(self._owner))

    def newton_tape(self, numbers: Floats, rows: Ints) -> tape.Tape:
        """A tape that fills the system, of which only these inequalities are part."""
        multipliers = np.zeros(self.edges[2] - self.edges[1])
        multipliers[rows] = np.nan
        is_needed = np.r_[np.isnan(multipliers), True][self._owner]
        return self._tape(numbers, multipliers, np.flatnonzero(is_needed))

    def limits_tape(self, numbers: Floats) -> tape.Tape:
        """A tape that works out h alone, for every inequality."""
        none = np.zeros(self.edges[2] - self.edges[1])
        return self._tape(numbers, none, self.size + np.arange(len(none)))

    def _tape(self, numbers: Floats, multipliers: Floats, outputs: Ints) -> tape.Tape:
        assert self.recording is not None
        numbers = np.where(np.isnan(numbers), np.inf, numbers)  # to a tape, NaN means unknown
        inputs = np.concatenate([np.full(self.edges[4], np.nan), numbers])
        inputs[self.edges[1] : self.edges[3]] = np.tile(multipliers, 2)
        slots = self.edges[4] + outputs
        return tape.specialise(self.recording, inputs, outputs, slots, self.edges[-1])


class Family:
    """The models of one shape. `h_at` takes x, p and a model's numbers."""

    def __init__(self, symbols: _Symbols) -> None:
        self.h_at = NumpyFunction(symbols.inputs, symbols.h)
        self.jc_at = NumpyFunction(symbols.inputs, _entries(symbols.jc))
        self.jc = _pattern(symbols.jc)
        self.layouts: WeakValueDictionary[bytes, Layout] = WeakValueDictionary()


_FAMILIES: WeakValueDictionary[tuple[object, ...], Family] = WeakValueDictionary()


def laid_out(model: Programme, rows: Rows) -> tuple[Family, Layout]:
    """The model's family and layout, which last for as long as somebody holds them."""
    if len(parts := parts_of(model)) == 1:  # or its symbols would be made twice
        model = parts[0].model
    symbols: Callable[..., _Symbols] = cache(_Symbols)
    key = (model.digest, model.controls_last, *(each.tobytes() for each in rows))
    family = _FAMILIES[key] = _FAMILIES.get(key) or Family(symbols(model))
    entries = family.jc_at(model.x0, model.p0, model.numbers)
    partner = pair(sparse.coo_array((entries, family.jc.coords), family.jc.shape), rows.is_control)
    layout = family.layouts.get(partner.tobytes())
    layout = layout or Layout(model, symbols, family.jc, partner)
    family.layouts[partner.tobytes()] = layout
    return family, layout
