"""Pyomo expressions as CasADi expressions."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import casadi
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import native_numeric_types, value

from quickflex_core.errors import InputError

_OPERATORS: tuple[tuple[type, Callable[[Any, Any], Any]], ...] = (
    (nodes.SumExpression, operator.add),
    (nodes.ProductExpression, operator.mul),
    (nodes.DivisionExpression, operator.truediv),
    (nodes.PowExpression, operator.pow),
    (nodes.MaxExpression, casadi.fmax),
    (nodes.MinExpression, casadi.fmin),
)


class Translator:
    """Translates expressions over the given variables and parameters, keyed by `id`."""

    def __init__(self, symbols: dict[int, casadi.SX]) -> None:
        self._known = symbols

    def __call__(self, node: Any) -> Any:
        if type(node) in native_numeric_types:
            return float(node)
        if id(node) in self._known:
            return self._known[id(node)]
        if node.is_named_expression_type():
            self._known[id(node)] = self(node.expr)
            return self._known[id(node)]
        if not node.is_expression_type():
            return float(value(node))
        operands = [self(operand) for operand in node.args]
        for kind, combine in _OPERATORS:
            if isinstance(node, kind):
                return reduce(combine, operands) if operands else 0.0
        if isinstance(node, nodes.NegationExpression):
            return -operands[0]
        if isinstance(node, nodes.UnaryFunctionExpression):
            return getattr(casadi, {"abs": "fabs"}.get(node.getname(), node.getname()))(*operands)
        raise InputError(f"the model uses {node.getname()!r}, which is not a smooth function")
