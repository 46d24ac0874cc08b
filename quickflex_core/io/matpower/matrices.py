"""MATLAB's arithmetic and indexing on real matrices. A ValueError says what cannot be done."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quickflex_core.io.size_limits import MAX_MATRIX_CELLS

Matrix = NDArray[Any]  # two-dimensional: floats, or the booleans of a comparison

_ELEMENTWISE: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}


def scalar(value: float) -> Matrix:
    return np.array([[value]], dtype=float)


def check_cells(*shape: float) -> None:
    if not math.prod(max(length, 1) for length in shape) <= MAX_MATRIX_CELLS:
        raise ValueError(f"a matrix is past the limit of {MAX_MATRIX_CELLS:,} cells")


def operate(symbol: str, left: Matrix, right: Matrix) -> Matrix:
    scalars = {"*": left.size == 1 or right.size == 1, "/": right.size == 1}
    if symbol in "*/^":
        if not scalars.get(symbol, left.size == right.size == 1):
            raise ValueError(f"{symbol} between matrices is not understood; .{symbol} is")
        symbol = "." + symbol
    check_cells(*np.broadcast_shapes(left.shape, right.shape))
    return _real(_ELEMENTWISE[symbol], left.astype(float), right.astype(float))


def _real(function: Callable[..., Matrix], *arguments: Matrix) -> Matrix:
    with np.errstate(all="ignore", invalid="raise"):
        try:
            return function(*arguments)
        except FloatingPointError:
            raise ValueError("the result is not a real number") from None


def span(start: Matrix, step: Matrix, stop: Matrix) -> Matrix:
    """start:step:stop"""
    count = (stop.item() - start.item()) / step.item() + 1 + 1e-10 if step.item() else 0
    check_cells(count)
    return start + step * np.arange(math.floor(count))[None, :]


def _filled(value: float, *sizes: Matrix) -> Matrix:
    shape = np.concatenate([size.ravel() for size in sizes])
    rows, columns = shape if len(shape) > 1 else (shape[0], shape[0])
    check_cells(rows, columns)
    return np.full((int(rows), int(columns)), value)


def _size(matrix: Matrix, axis: Matrix | None = None) -> Matrix:
    shape = np.array([matrix.shape], dtype=float)
    return shape if axis is None else select(shape, [axis])


def _find(matrix: Matrix) -> Matrix:
    found = np.flatnonzero(matrix.T)[:, None] + 1.0
    return found.T if len(matrix) == 1 else found


def _each(function: Any) -> Callable[[Matrix], Matrix]:
    return lambda matrix: _real(function, matrix.astype(float))


FUNCTIONS: dict[str, Callable[..., Matrix]] = {
    **{name: _each(getattr(np, name)) for name in "sqrt sin cos tan exp log log10 abs".split()},  # noqa: SIM905
    **{f"a{name}": _each(getattr(np, f"arc{name}")) for name in ("sin", "cos", "tan")},
    "ones": lambda *sizes: _filled(1.0, *sizes),
    "zeros": lambda *sizes: _filled(0.0, *sizes),
    "size": _size,
    "length": lambda matrix: scalar(max(matrix.shape) if matrix.size else 0),
    "find": _find,
}


def _positions(index: Matrix, length: int | None) -> NDArray[np.int64]:
    values = (_find(index) if index.dtype == bool else index).ravel(order="F")
    if not ((values >= 1) & (values <= MAX_MATRIX_CELLS) & (values == np.round(values))).all():
        raise ValueError("an index is not a positive whole number in range")
    if length is not None and values.max(initial=0) > length:
        raise ValueError(f"index {values.max():.0f} is past the end, {length}")
    return values.astype(int) - 1


def select(matrix: Matrix, indices: list[Matrix]) -> Matrix:
    """matrix(rows, columns), or vector(positions)."""
    if len(indices) == 1 and 1 in matrix.shape and matrix.size > 1:
        indices = [scalar(1), *indices] if len(matrix) == 1 else [*indices, scalar(1)]
    if len(indices) != 2:
        raise ValueError("a matrix needs a row and a column index")
    rows, columns = map(_positions, indices, matrix.shape)
    check_cells(len(rows), len(columns))
    return matrix[np.ix_(rows, columns)]


def assigned(matrix: Matrix, indices: list[Matrix], value: Matrix | None) -> Matrix:
    """The matrix after `matrix(rows, columns) = value`. None stands for `[]`, which deletes."""
    if len(indices) != 2:
        raise ValueError("a matrix needs a row and a column index")
    if value is None:
        parts = list(map(_positions, indices, matrix.shape))
        for axis in (0, 1):
            if len(set(parts[1 - axis])) == matrix.shape[1 - axis]:
                return np.delete(matrix, parts[axis], axis)
        raise ValueError("only whole rows or columns can be deleted")
    rows, columns = (_positions(index, None) for index in indices)
    shape = np.maximum(matrix.shape, [rows.max(initial=-1) + 1, columns.max(initial=-1) + 1])
    check_cells(*shape)
    check_cells(len(rows), len(columns))
    place = (len(rows), len(columns))
    if value.size != 1 and [n for n in value.shape if n != 1] != [n for n in place if n != 1]:
        raise ValueError(f"a matrix of size {value.shape} does not fit a place of size {place}")
    result = np.zeros(shape)
    result[: len(matrix), : matrix.shape[1]] = matrix
    result[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(place)
    return result
