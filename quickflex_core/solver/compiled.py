"""A Pyomo model as a parametric nonlinear programme in CasADi."""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import casadi
import numpy as np

from quickflex_core.base.arrays import Bools, Floats, Ints
from quickflex_core.base.modelling import pyo
from quickflex_core.errors import InputError
from quickflex_core.solver.translate import Graph

Evaluator = Callable[[Floats, Floats], Floats]


class Bounds(NamedTuple):
    """The bounds on the variables and on the constraints' bodies."""

    lbx: Floats
    ubx: Floats
    lbg: Floats
    ubg: Floats


class Shape(NamedTuple):
    """A programme in which symbols stand for the numbers."""

    x: casadi.SX
    p: casadi.SX
    numbers: casadi.SX
    objective: casadi.SX
    g: casadi.SX


class Programme(Protocol):
    """What the solvers need of a model; a `CompiledModel` has it."""

    x0: Floats
    p0: Floats
    numbers: Floats
    digest: bytes
    is_equality: Bools
    controls_last: bool

    @property
    def constant_bounds(self) -> Bounds: ...

    def bounds(self, p: Floats) -> Bounds: ...

    def shape(self, *, with_numbers: bool = False) -> Shape: ...


class NumpyFunction:
    """A CasADi function of vectors, called through NumPy's memory: converting costs far more."""

    def __init__(self, inputs: list[casadi.SX], output: casadi.SX) -> None:
        self._function = casadi.Function("evaluate", inputs, [output])
        self._inputs = [np.zeros(symbols.numel()) for symbols in inputs]
        self._output = np.zeros(output.nnz())
        self._buffer, self._run = self._function.buffer()
        for position, values in enumerate(self._inputs):
            self._buffer.set_arg(position, values.data)
        self._buffer.set_res(0, self._output.data)
        self._lock = threading.Lock()

    def __call__(self, *inputs: Floats) -> Floats:
        with self._lock:
            for memory, values in zip(self._inputs, inputs, strict=True):
                memory[:] = values
            self._run()
            return self._output.copy()


class CompiledModel:
    """Minimise `objective(x, p)` with `x` and `g(x, p)` within `bounds(p)`.

    `x` holds the model's free variables and `p` its mutable parameters; `x0` and `p0` are their
    values in the model.
    """

    def __init__(self, model: pyo.Block) -> None:
        self.variables = [var for var in model.component_data_objects(pyo.Var) if not var.fixed]
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        mutable = [param for param in model.component_objects(pyo.Param) if param.mutable]
        parameters = [entry for param in mutable for entry in param.values()]
        for var in self.variables:
            if not var.is_continuous():
                raise InputError(f"variable {var.name} is discrete; models must be continuous")
        # A hint to the solver's `ordering`, which any block may give.
        blocks = model.block_data_objects()
        self.controls_last = any(getattr(block, "controls_last", False) for block in blocks)
        self._position = {
            id(entry): position
            for entries in (self.variables, parameters, self.constraints)
            for position, entry in enumerate(entries)
        }
        self._leaves = {id(each): node for node, each in enumerate(self.variables + parameters)}
        self.x0 = np.array([var.value or 0.0 for var in self.variables], dtype=float)
        self.p0 = np.array([entry.value for entry in parameters], dtype=float)

        (objective,) = model.component_data_objects(pyo.Objective, active=True)
        ranges = [constraint.to_bounded_expression() for constraint in self.constraints]
        bodies = [int(objective.sense) * objective.expr, *(body for _, body, _ in ranges)]
        self._graph = Graph(self._leaves, bodies)
        self.numbers = self._graph.numbers
        # The same for models that differ only in their numbers and their bounds.
        sizes = np.array(
            [len(self.x0), len(self.p0), len(self._graph.leaves), len(self._graph.steps)]
        )
        parts = (sizes, self._graph.leaves, self._graph.steps, self._graph.outputs)
        self.digest = hashlib.sha256(b"".join(map(np.ndarray.tobytes, parts))).digest()
        self.is_equality = np.array([each.equality for each in self.constraints], dtype=bool)
        self._compile_bounds(
            [var.lower for var in self.variables],
            [var.upper for var in self.variables],
            [lower for lower, _, _ in ranges],
            [upper for _, _, upper in ranges],
        )

    def shape(self, *, with_numbers: bool = False) -> Shape:
        """The programme in CasADi. It is large, and is made anew for whoever needs it."""
        x, p = casadi.SX.sym("x", len(self.x0)), casadi.SX.sym("p", len(self.p0))
        numbers = casadi.SX.sym("number", 0 if with_numbers else len(self.numbers))
        leaves = casadi.vec(casadi.vertcat(x, p).nz[self._graph.leaves.tolist()])
        bodies = self._graph.symbolic(leaves, None if with_numbers else numbers)
        return Shape(x, p, numbers, *casadi.vertsplit(bodies, [0, 1, bodies.numel()]))

    def _compile_bounds(self, *sides: list[Any]) -> None:
        entries = [
            absent if bound is None else bound
            for side, absent in zip(sides, [-np.inf, np.inf] * 2, strict=True)
            for bound in side
        ]
        self._sides = [slice(*ends) for ends in pairwise(np.cumsum([0, *map(len, sides)]))]
        # NaN marks the bounds that move with the parameters.
        self._constant = np.array(
            [pyo.value(each) if pyo.is_constant(each) else np.nan for each in entries], dtype=float
        )
        self._moving = np.flatnonzero(np.isnan(self._constant))
        self._moving_bounds = self.evaluator(entries[i] for i in self._moving)

    @property
    def constant_bounds(self) -> Bounds:
        """The bounds that no parameter moves; NaN for the others."""
        return Bounds._make(self._constant[side] for side in self._sides)

    def bounds(self, p: Floats) -> Bounds:
        """The bounds at these parameter values."""
        values = self._constant.copy()
        values[self._moving] = self._moving_bounds(self.x0, p)
        return Bounds._make(values[side] for side in self._sides)

    def variable_index(self, component: pyo.Component) -> Ints:
        """Where a component's entries stand in `x`, `p` or `g`, in the component's own order."""
        entries = component.values() if component.is_indexed() else [component]
        return np.array([self._position[id(entry)] for entry in entries], dtype=np.int64)

    parameter_index = constraint_index = variable_index

    def evaluator(self, expressions: Iterable[Any]) -> Evaluator:
        """A function of (x, p) that gives the values of these Pyomo expressions."""
        graph = Graph(self._leaves, expressions)
        leaves, rows = casadi.SX.sym("leaf", len(graph.leaves)), graph.leaves
        is_x = rows < len(self.x0)
        inputs = [casadi.vec(leaves.nz[np.flatnonzero(side).tolist()]) for side in (is_x, ~is_x)]
        function = NumpyFunction(inputs, graph.symbolic(leaves))
        of_x, of_p = rows[is_x], rows[~is_x] - len(self.x0)
        return lambda x, p: function(x[of_x], p[of_p])
