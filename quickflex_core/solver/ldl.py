"""Solves K u = r for a sparse symmetric K, on all lanes at once, by factorising K = L D L'.

K is made of 2x2 blocks, and a node is one variable with the equation that `ordering` paired it
with. Eliminating node j takes its diagonal block as the pivot D_j, and for the nodes i >= k > j

    L_ij = K_ij inverse(D_j),    K_ik -= L_ij K_kj'.

A pivot [[a, b], [b, c]] has the determinant ac - b^2. An equation's own entry c starts at zero, so
1x1 pivots would break down, while this one is sound as long as b is not small. Bunch and Kaufman
search for such pivots as they go. Here the order is fixed, so that all lanes do the same work, and
nothing guards against a poor pivot: a singular K gives a step that is huge or not finite, and
`kernel` accepts no point on the strength of a step.

K has as many negative eigenvalues as D, by Sylvester's law of inertia. At a minimum there is one
for each equation, so one for each node. Any more are directions of negative curvature.

J. R. Bunch and L. Kaufman, "Some stable methods for calculating inertia and solving symmetric
linear systems", Mathematics of Computation 31, 163-179, 1977.
"""

from __future__ import annotations

from typing import Any

from quickflex_core.base.arrays import Floats
from quickflex_core.jit import inner
from quickflex_core.solver.lanes import absolute, get, if_less, put, spread
from quickflex_core.solver.ordering import Pattern

# Taken off each equation's diagonal, so that an equation that repeats another leaves a pivot.
_DUAL_REGULARISATION = 1e-14


@inner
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


@inner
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
