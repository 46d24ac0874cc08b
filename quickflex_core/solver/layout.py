"""Where each number of a KKT system stands, and the recording that works them out.

CasADi differentiates L = f + y'c + z'h, which gives the parts of the system that `kernel` derives:
grad L, the Jacobians A and G, and H + G'WG. Each entry is assigned its place in the factors. Only
the pairing of the pivots depends on a model's numbers. So the rest is done once for all the
models of one shape that are in use.

J. A. E. Andersson, J. Gillis, G. Horn, J. B. Rawlings and M. Diehl, "CasADi: a software framework
for nonlinear optimization and optimal control", Mathematical Programming Computation 11, 1-36,
2019.
"""

from __future__ import annotations

from functools import cache, partial
from typing import NamedTuple
from weakref import WeakValueDictionary

import casadi
import numpy as np
from scipy import sparse

from quickflex_core.base.arrays import Bools, Floats, Ints
from quickflex_core.solver import tape
from quickflex_core.solver.compiled import NumpyFunction, Programme
from quickflex_core.solver.kernel import Structure, Workspace
from quickflex_core.solver.ordering import Ordering, pair


class Rows(NamedTuple):
    """A model's constraints, sorted into equations c = b and inequalities h <= d."""

    equations: Ints
    # Each inequality's body, counting the variables and then the constraints, and its sign.
    body: Ints
    sign: Floats
    is_control: Bools  # by variable: whether its bounds may come to meet


def _pattern(matrix: casadi.SX) -> sparse.coo_array:
    rows, columns = (np.array(index, dtype=np.int64) for index in matrix.sparsity().get_triplet())
    return sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=matrix.shape)


def _entries(matrix: casadi.SX) -> casadi.SX:
    return casadi.sparsity_cast(matrix, casadi.Sparsity.dense(matrix.nnz(), 1))


class _Symbols:
    """The expressions, which take much memory. They are made if needed, and are not kept."""

    def __init__(self, model: Programme, rows: Rows) -> None:
        self.shape = shape = model.shape()
        self.inputs = [shape.x, shape.p, shape.numbers]
        self.c = shape.g[rows.equations.tolist(), 0]
        self.h = casadi.vertcat(shape.x, shape.g)[rows.body.tolist(), 0] * rows.sign
        self.jc = casadi.jacobian(self.c, shape.x)


class Layout:
    """`recording` is None if the model uses a function that the kernel lacks."""

    def __init__(self, of: _Symbols, partner: Ints, is_waiting: Bools) -> None:
        x, rows = of.shape.x, of.h.numel()
        y, z, weight = (casadi.SX.sym("dual", count) for count in (of.c.numel(), rows, rows))
        lagrangian = of.shape.objective + casadi.dot(y, of.c) + casadi.dot(z, of.h)
        hessian, gradient = casadi.hessian(lagrangian, x)
        jh = casadi.jacobian(of.h, x).T
        hessian = casadi.tril(hessian + jh @ casadi.diag(weight) @ jh.T)
        in_hessian, in_jc, in_jh = _pattern(hessian), _pattern(of.jc), _pattern(jh)
        ordering = Ordering(in_hessian, in_jc, partner, is_waiting)
        self.x_position = at_x = ordering.variable_position
        self.y_position = at_y = ordering.equation_position
        self.size = size = 2 * (len(ordering.pattern.start) - 1)

        cells = 4 * len(ordering.column)
        lengths = [size, rows, rows, of.shape.p.numel(), size, rows, jh.nnz(), cells]
        self.edges: list[int] = np.cumsum([0, *lengths, rows, size, rows, rows]).tolist()
        first = dict(zip(Workspace._fields, self.edges, strict=True))
        padding = np.setdiff1d(np.arange(size), np.r_[at_x, at_y])
        row_start = np.array(jh.sparsity().colind(), dtype=np.int64)
        self.structure = Structure(ordering.pattern, row_start, at_x[in_jh.row], padding)

        written = np.r_[
            ordering.entry(at_y[in_jc.row], at_x[in_jc.col]),
            ordering.entry(at_x[in_hessian.row], at_x[in_hessian.col]),
        ]
        row_node = np.zeros(rows, dtype=np.int64)
        row_node[in_jh.col] = at_x[in_jh.row] // 2
        # Values, their slots, their nodes, and the inequality that alone needs them, or -1.
        values, slots, nodes, owners = zip(
            (casadi.densify(gradient), first["residual"] + at_x, at_x // 2, -np.ones_like(at_x)),
            (casadi.densify(of.c), first["residual"] + at_y, at_y // 2, -np.ones_like(at_y)),
            (casadi.densify(of.h), first["h"] + np.arange(rows), row_node, np.arange(rows)),
            (jh, first["jacobian"] + np.arange(jh.nnz()), row_node[in_jh.col], in_jh.col),
            (
                casadi.vertcat(_entries(of.jc), _entries(hessian)),
                first["matrix"] + written,
                ordering.column[written // 4],
                -np.ones_like(written),
            ),
            strict=True,
        )
        # Going node by node keeps the tape's work in cache.
        order = np.argsort(np.concatenate(nodes), kind="stable")
        unknowns = casadi.vertcat(x, y, casadi.SX.sym("padding", len(padding)))
        point = unknowns[np.argsort(np.r_[at_x, at_y, padding]).tolist(), 0]
        inputs = casadi.vertcat(point, z, weight, of.shape.p, of.shape.numbers)
        self.recording: tape.Recording | None
        try:
            outputs = casadi.vertcat(*map(_entries, values))[order.tolist(), 0]
            self.recording = tape.record(inputs, outputs)
        except tape.UnsupportedOperationError:
            self.recording = None
            return
        # The factorisation fills in the matrix's other cells, so they are zeroed each time.
        empty = first["matrix"] + np.flatnonzero(np.bincount(written, minlength=cells) == 0)
        empty = np.r_[empty, first["residual"] + padding]
        found = np.r_[self.recording.outputs, np.full(len(empty), inputs.numel())]
        slot = np.r_[np.concatenate(slots)[order], empty]
        by_slot = slot.argsort()
        self.recording = self.recording._replace(outputs=found[by_slot])
        self._slot = slot[by_slot]
        self._owner = np.r_[np.concatenate(owners)[order], -np.ones_like(empty)][by_slot]
        self._is_h = (first["h"] <= self._slot) & (self._slot < first["jacobian"])

    def newton_tape(self, numbers: Floats, rows: Ints) -> tape.Tape:
        """A tape that fills the system, of which only these inequalities are part."""
        multipliers = np.zeros(self.edges[2] - self.edges[1])
        multipliers[rows] = np.nan
        is_needed = np.r_[np.isnan(multipliers), True][self._owner]
        return self._tape(numbers, multipliers, np.flatnonzero(is_needed))

    def limits_tape(self, numbers: Floats) -> tape.Tape:
        """A tape that works out h alone, for every inequality."""
        none = np.zeros(self.edges[2] - self.edges[1])
        return self._tape(numbers, none, np.flatnonzero(self._is_h))

    def _tape(self, numbers: Floats, multipliers: Floats, outputs: Ints) -> tape.Tape:
        assert self.recording is not None
        numbers = np.where(np.isnan(numbers), np.inf, numbers)  # to a tape, NaN means unknown
        inputs = np.concatenate([np.full(self.edges[4], np.nan), numbers])
        inputs[self.edges[1] : self.edges[3]] = np.tile(multipliers, 2)
        return tape.specialise(self.recording, inputs, outputs, self._slot[outputs], self.edges[-1])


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
    symbols = cache(partial(_Symbols, model, rows))
    key = (model.digest, model.controls_last, *(each.tobytes() for each in rows))
    family = _FAMILIES[key] = _FAMILIES.get(key) or Family(symbols())
    entries = family.jc_at(model.x0, model.p0, model.numbers)
    partner = pair(sparse.coo_array((entries, family.jc.coords), family.jc.shape), rows.is_control)
    layout = family.layouts.get(partner.tobytes())
    layout = layout or Layout(symbols(), partner, rows.is_control & model.controls_last)
    family.layouts[partner.tobytes()] = layout
    return family, layout
