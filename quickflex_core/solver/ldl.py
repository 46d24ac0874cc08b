"""Sparse LDL^T with 2x2 pivots in a fixed order, on all lanes at once."""

from __future__ import annotations

from typing import Any

from numba import njit

from quickflex_core.arrays import Floats
from quickflex_core.solver.lanes import absolute, get, if_less, put, spread
from quickflex_core.solver.ordering import Pattern

_DUAL_REGULARISATION = 1e-14


@njit(cache=True, error_model="numpy")
def factorise(pattern: Pattern, matrix: Floats, damping: Any, convexify: Any) -> Any:
    """Replace the matrix, with `damping` added to its variables' diagonal, by L and D's inverse.

    Maxima and saddle points satisfy the same equations as minima. In the lanes where `convexify` is
    1, a pivot's negative curvature is turned positive, so that the step leads downhill. Returns the
    number of directions in which the curvature is still negative.
    """
    start, _, targets = pattern
    update, negative = 0, spread(0.0)
    for node in range(len(start) - 1):
        a = get(matrix, 4 * node) + damping
        b = get(matrix, 4 * node + 2)
        c = get(matrix, 4 * node + 3) - _DUAL_REGULARISATION
        a = if_less(0.5 * b * b, convexify * a * c, absolute(a) + damping, a)
        negative += if_less(b * b, a * c, if_less(a, 0.0, 1.0, -1.0), 0.0)
        scale = 1.0 / (a * c - b * b)
        d00, d10, d11 = c * scale, (0.0 - b) * scale, a * scale
        put(matrix, 4 * node, d00)
        put(matrix, 4 * node + 2, d10)
        put(matrix, 4 * node + 3, d11)
        # From the bottom up, so that the blocks above still hold the matrix's own values.
        for block in range(start[node + 1] - 1, start[node] - 1, -1):
            i = 4 * block
            a00, a01 = get(matrix, i), get(matrix, i + 1)
            a10, a11 = get(matrix, i + 2), get(matrix, i + 3)
            l00, l01 = a00 * d00 + a01 * d10, a00 * d10 + a01 * d11
            l10, l11 = a10 * d00 + a11 * d10, a10 * d10 + a11 * d11
            for above in range(start[node], block + 1):
                k, t = 4 * above, 4 * targets[update]
                update += 1
                a00, a01 = get(matrix, k), get(matrix, k + 1)
                a10, a11 = get(matrix, k + 2), get(matrix, k + 3)
                put(matrix, t, get(matrix, t) - l00 * a00 - l01 * a01)
                put(matrix, t + 1, get(matrix, t + 1) - l00 * a10 - l01 * a11)
                put(matrix, t + 2, get(matrix, t + 2) - l10 * a00 - l11 * a01)
                put(matrix, t + 3, get(matrix, t + 3) - l10 * a10 - l11 * a11)
            put(matrix, i, l00)
            put(matrix, i + 1, l01)
            put(matrix, i + 2, l10)
            put(matrix, i + 3, l11)
    return negative


@njit(cache=True, error_model="numpy")
def substitute(pattern: Pattern, factors: Floats, vector: Floats) -> None:
    """Replace a right-hand side by the solution."""
    start, row, _ = pattern
    nodes = len(start) - 1
    for node in range(nodes):
        u, v = get(vector, 2 * node), get(vector, 2 * node + 1)
        for block in range(start[node], start[node + 1]):
            i, k = 2 * row[block], 4 * block
            put(vector, i, get(vector, i) - get(factors, k) * u - get(factors, k + 1) * v)
            i, k = i + 1, k + 2
            put(vector, i, get(vector, i) - get(factors, k) * u - get(factors, k + 1) * v)
        k = 4 * node
        put(vector, 2 * node, get(factors, k) * u + get(factors, k + 2) * v)
        put(vector, 2 * node + 1, get(factors, k + 2) * u + get(factors, k + 3) * v)
    for node in range(nodes - 1, -1, -1):
        u, v = get(vector, 2 * node), get(vector, 2 * node + 1)
        for block in range(start[node], start[node + 1]):
            k = 4 * block
            first, second = get(vector, 2 * row[block]), get(vector, 2 * row[block] + 1)
            u -= get(factors, k) * first + get(factors, k + 2) * second
            v -= get(factors, k + 1) * first + get(factors, k + 3) * second
        put(vector, 2 * node, u)
        put(vector, 2 * node + 1, v)
