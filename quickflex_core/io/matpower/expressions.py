"""The value of a MATLAB expression, by recursive descent."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from quickflex_core.io.matpower import matrices
from quickflex_core.io.matpower.matrices import Matrix, operate, scalar
from quickflex_core.io.matpower.tokens import ScriptError, Token


@dataclass(frozen=True)
class Unknown:
    """The value of what was not understood. That matters only once it is used."""

    error: ScriptError


_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
# From the loosest binding to the tightest.
_LEVELS = (
    ("|",),
    ("&",),
    ("==", "~=", "<", "<=", ">", ">="),
    (":",),
    ("+", "-"),
    ("*", "/", ".*", "./"),
)


class Parser:
    """Evaluates one statement's tokens from left to right."""

    def __init__(self, tokens: list[Token], variables: Mapping[str, Matrix | Unknown]) -> None:
        self._tokens = [*tokens, *[Token("stop", "", tokens[-1].line, True)] * 2]
        self._variables = variables
        self._position = 0
        self._in_matrix = False
        self._end: int | None = None  # what `end` means in the index being read

    @property
    def next(self) -> Token:
        return self._tokens[self._position]

    @property
    def line(self) -> int:
        """The line of the last token that was passed."""
        return self._tokens[max(self._position - 1, 0)].line

    def accept(self, *texts: str) -> str:
        """Pass over the next token if it is one of these, and return its text."""
        text = self.next.text
        if text not in texts:
            return ""
        self._position += 1
        return text

    def expect(self, text: str) -> None:
        if self.next.text != text:
            raise self._unexpected()
        self._position += 1

    def _unexpected(self) -> ValueError:
        if self.next.kind == "stop":
            return ValueError("the statement ends too early")
        return ValueError(f"{self.next.text[:40]!r} is not understood here")

    def name(self) -> str:
        """A variable with its fields, such as `mpc.bus`."""
        parts: list[str] = []
        while not parts or self.accept("."):
            if self.next.kind != "name":
                raise self._unexpected()
            parts.append(self.accept(self.next.text))
        return ".".join(parts)

    def variable(self, name: str) -> Matrix:
        value = self._variables.get(name)
        if isinstance(value, Unknown):
            raise value.error
        if value is None and name not in _CONSTANTS:
            raise ValueError(f"{name!r} is not a variable or function that is understood")
        return scalar(_CONSTANTS[name]) if value is None else value

    def expression(self, level: int = 0) -> Matrix:
        if level == len(_LEVELS):
            return self._signed(with_powers=True)
        value = self.expression(level + 1)
        while not self._starts_cell() and (symbol := self.accept(*_LEVELS[level])):
            other = self.expression(level + 1)
            if symbol != ":":
                value = operate(symbol, value, other)
            elif self.accept(":"):
                value = matrices.span(value, other, self.expression(level + 1))
            else:
                value = matrices.span(value, scalar(1), other)
        return value

    def _starts_cell(self) -> bool:
        """`[1 -2]` has two cells, while `[1 - 2]` and `[1-2]` have one."""
        token, after = self._tokens[self._position : self._position + 2]
        return self._in_matrix and token.text in ("+", "-") and token.spaced and not after.spaced

    def _signed(self, *, with_powers: bool) -> Matrix:
        sign = 1.0
        while symbol := self.accept("+", "-"):
            sign = -sign if symbol == "-" else sign
        value = self._operand()
        while with_powers and (symbol := self.accept("^", ".^", "'", ".'")):
            if symbol.endswith("'"):
                value = value.T
            else:
                value = operate(symbol, value, self._signed(with_powers=False))
        return value if sign > 0 else sign * value

    def _operand(self) -> Matrix:
        token = self.next
        if token.kind in ("number", "numbers"):
            cells = self.accept(token.text).lower().replace("d", "e").replace(",", " ").split()
            return np.array([cells], dtype=float)
        if self.accept("["):
            return self._matrix()
        if self.accept("("):
            return self._enclosed(None, only_one=True)[0]
        if self._end is not None and self.accept("end"):
            return scalar(self._end)
        name = self.name()
        called = not (self._in_matrix and self.next.spaced) and self.accept("(")
        if called and name in matrices.FUNCTIONS and name not in self._variables:
            try:
                return matrices.FUNCTIONS[name](*self._enclosed(None))
            except TypeError:
                raise ValueError(f"these arguments of {name} are not understood") from None
        value = self.variable(name)
        return matrices.select(value, self.indices(value)) if called else value

    def indices(self, matrix: Matrix) -> list[Matrix]:
        """What stands between an opening bracket, already passed, and its closing one."""
        start, depth, several = self._position, 0, False
        for position in range(start, len(self._tokens)):
            text = self._tokens[position].text
            depth += (text in ("(", "[")) - (text in (")", "]"))
            several |= text == "," and depth == 0
            if several or depth < 0:
                break
        if not several and self._tokens[start].text == ":":
            raise ValueError("a matrix needs a row and a column index")
        return self._enclosed(matrix.shape if several else (matrix.size,))

    def _enclosed(self, shape: tuple[int, ...] | None, *, only_one: bool = False) -> list[Matrix]:
        outside = self._in_matrix, self._end
        self._in_matrix = False
        values: list[Matrix] = []
        while not values or (not only_one and self.accept(",")):
            if shape is not None:
                self._end = shape[len(values)] if len(values) < len(shape) else 1
            if shape is not None and self.accept(":"):
                values.append(np.arange(1.0, (self._end or 0) + 1)[None, :])
            else:
                values.append(self.expression())
        self.expect(")")
        self._in_matrix, self._end = outside
        return values

    def _matrix(self) -> Matrix:
        outside, self._in_matrix = self._in_matrix, True
        rows: list[tuple[int, Matrix]] = []
        total = 0
        while not self.accept("]"):
            line, cells = self.next.line, []
            while not self.accept(";") and self.next.text != "]":
                cells.append(self.expression())
                total += cells[-1].size
                matrices.check_cells(total)
                if not (self.accept(",") or self.next.spaced or self.next.text in (";", "]")):
                    raise self._unexpected()
            if cells := [cell for cell in cells if cell.size]:
                rows.append((line, cells[0] if len(cells) == 1 else np.hstack(cells)))
        self._in_matrix = outside
        if not rows:
            return np.zeros((0, 0))
        usual = Counter(row.shape[1] for _, row in rows).most_common(1)[0][0]
        for line, row in rows:
            if row.shape[1] != usual:
                raise ScriptError(line, f"this row has {row.shape[1]} cells, the others {usual}")
        return np.vstack([row for _, row in rows])
