"""Pyomo expressions as a flat graph, and that graph as CasADi expressions.

The graph keeps the expressions' numbers apart from their shape. Models of one shape can thus share
all the work that follows. A 0 or a 1 is part of the shape, since it saves an operation.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import casadi
import numpy as np

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.base.modelling import pyo
from quickflex_core.errors import InputError

nodes, native_numeric_types = pyo.expr.numeric_expr, pyo.expr.numvalue.native_numeric_types

# While a graph is built, a term is a node's index, or a float that has no node yet.
Term = int | float

_LEAF, _NUMBER = -2, -1  # CasADi's own operations count from 0
_ROOTS = {0.5: casadi.OP_SQRT, 2.0: casadi.OP_SQ}
_MOST_WHOLE_POWER = 16
# A longer sum is split in halves, since `symbolic` takes a call to CasADi for each level.
_LONGEST_CHAIN = 8


class Graph:
    """Some expressions. `symbols` numbers the variables and parameters, by their `id`."""

    def __init__(self, symbols: Mapping[int, int], expressions: Iterable[Any]) -> None:
        builder = _Builder(symbols)
        self.outputs: Ints = np.array(
            [builder.node(builder.term(each)) for each in expressions], dtype=np.int64
        )
        # A row of (operation, operand, operand) for each node.
        self.steps: Ints = np.array(builder.steps, dtype=np.int64).reshape(-1, 3)
        self.leaves: Ints = np.array(builder.leaves, dtype=np.int64)  # the symbols that occur
        self.numbers: Floats = np.array(builder.numbers, dtype=float)
        self._depth = np.array(builder.depth, dtype=np.int64)

    def symbolic(self, leaves: casadi.SX, numbers: casadi.SX | None = None) -> casadi.SX:
        """The expressions as a column, with their own numbers or with these symbols for them."""
        steps = self.steps
        order = np.lexsort((steps[:, 0], self._depth))  # first the leaves, then the numbers
        place = order.argsort()
        numbers = casadi.SX(casadi.DM(self.numbers)) if numbers is None else numbers
        unknown = casadi.SX.zeros(len(steps) - len(self.leaves) - len(self.numbers))
        found = casadi.vertcat(leaves, numbers, unknown)
        kinds = np.column_stack([self._depth[order], steps[order, 0]])
        for rows in np.split(order, np.flatnonzero(np.diff(kinds, axis=0).any(axis=1)) + 1):
            if len(rows) and (operation := int(steps[rows[0], 0])) >= 0:
                one, other = (found.nz[place[steps[rows, k]].tolist()] for k in (1, 2))
                start = int(place[rows[0]])
                found.nz[start : start + len(rows)] = casadi.SX.binary(operation, one, other)
        return casadi.vec(found.nz[place[self.outputs].tolist()])


class _Builder:
    def __init__(self, symbols: Mapping[int, int]) -> None:
        self._symbols = symbols
        self._named: dict[int, Term] = {}
        self._made: dict[tuple[int, int, int], int] = {}
        self.steps: list[int] = []
        self.numbers: list[float] = []
        self.leaves: list[int] = []
        self.depth: list[int] = []

    def term(self, node: Any) -> Term:
        if type(node) in native_numeric_types:
            return float(node)
        if (known := self._named.get(id(node))) is not None:
            return known
        if (symbol := self._symbols.get(id(node))) is not None:
            self.leaves.append(symbol)
            self._named[id(node)] = made = self._source(_LEAF)
            return made
        if (rule := _RULES.get(type(node))) is None:
            rule = _RULES[type(node)] = _rule_for(node)
        return rule(self, node)

    def node(self, term: Term) -> int:
        if type(term) is int:
            return term
        self.numbers.append(term)
        return self._source(_NUMBER)

    def _source(self, kind: int) -> int:
        self.steps += (kind, 0, 0)
        self.depth.append(0)
        return len(self.depth) - 1

    def apply(self, operation: int, one: Term, other: Term | None = None) -> Term:
        other = one if other is None else other
        if type(one) is float and type(other) is float:
            return float(casadi.DM.binary(operation, one, other))
        step = operation, self.node(one), self.node(other)
        if (made := self._made.get(step)) is None:
            made = self._made[step] = len(self.depth)
            self.steps += step
            self.depth.append(1 + max(self.depth[step[1]], self.depth[step[2]]))
        return made

    def named(self, node: Any) -> Term:
        self._named[id(node)] = found = self.term(node.expr)
        return found

    def total(self, node: Any) -> Term:
        terms = [self.term(each) for each in node.args]
        number = sum((each for each in terms if type(each) is float), 0.0)
        terms = [each for each in terms if type(each) is int]
        return self._sum([*terms, number] if number or not terms else terms)

    def _sum(self, terms: list[Term]) -> Term:
        if len(terms) > _LONGEST_CHAIN:
            terms = [self._sum(terms[: len(terms) // 2]), self._sum(terms[len(terms) // 2 :])]
        total = terms[0]
        for term in terms[1:]:
            total = self.apply(casadi.OP_ADD, total, term)
        return total

    def product(self, node: Any) -> Term:
        return self._times(*map(self.term, node.args))

    def _times(self, one: Term, other: Term) -> Term:
        if type(other) is float:
            one, other = other, one
        if type(other) is float:
            return one * other
        if type(one) is float and one in (-1.0, 0.0, 1.0):
            return self.apply(casadi.OP_NEG, other) if one < 0 else other if one else 0.0
        return self.apply(casadi.OP_MUL, one, other)

    def negation(self, node: Any) -> Term:
        return self._times(-1.0, self.term(node.args[0]))

    def quotient(self, node: Any) -> Term:
        above, below = map(self.term, node.args)
        if type(below) is float and below:
            return self._times(1 / below, above)
        return (
            0.0 if type(above) is float and not above else self.apply(casadi.OP_DIV, above, below)
        )

    def power(self, node: Any) -> Term:
        return self._power(*map(self.term, node.args))

    def _power(self, base: Term, exponent: Term) -> Term:
        if type(exponent) is not float:
            return self.apply(casadi.OP_POW, base, exponent)
        if exponent in (0.0, 1.0):
            return base if exponent else 1.0
        if exponent in _ROOTS:
            return self.apply(_ROOTS[exponent], base)
        if not (2 * exponent).is_integer() or abs(exponent) > _MOST_WHOLE_POWER:
            return self.apply(casadi.OP_CONSTPOW, base, exponent)
        if exponent < 0:
            return self.apply(casadi.OP_INV, self._power(base, -exponent))
        return self._times(base, self._power(base, exponent - 1))

    def extreme(self, node: Any) -> Term:
        operation = casadi.OP_FMAX if isinstance(node, nodes.MaxExpression) else casadi.OP_FMIN
        found, *others = map(self.term, node.args)
        for other in others:
            found = self.apply(operation, found, other)
        return found

    def function(self, node: Any) -> Term:
        name, operand = node.getname(), self.term(node.args[0])
        if name == "log10":
            return self._times(1 / math.log(10), self.apply(casadi.OP_LOG, operand))
        return self.apply(
            getattr(casadi, f"OP_{'fabs' if name == 'abs' else name}".upper()), operand
        )


_RULES: dict[type, Callable[[_Builder, Any], Term]] = {}


def _rule_for(node: Any) -> Callable[[_Builder, Any], Term]:
    if node.is_named_expression_type():
        return _Builder.named
    if not node.is_expression_type():
        return lambda _, constant: float(pyo.value(constant))
    for kind, rule in (
        (nodes.SumExpression, _Builder.total),
        (nodes.ProductExpression, _Builder.product),
        (nodes.DivisionExpression, _Builder.quotient),
        (nodes.PowExpression, _Builder.power),
        ((nodes.MaxExpression, nodes.MinExpression), _Builder.extreme),
        (nodes.NegationExpression, _Builder.negation),
        (nodes.UnaryFunctionExpression, _Builder.function),
    ):
        if isinstance(node, kind):
            return rule
    raise InputError(f"the model uses {node.getname()!r}, which is not a smooth function")
