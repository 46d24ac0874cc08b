"""The vertices among a set of solved points, whose last digits are noise."""

from __future__ import annotations

import numpy as np

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.jit import inner, kernel


def corners(points: Floats, resolution: float) -> Ints:
    """The rows that are the hull's vertices, counter-clockwise; `resolution` counts as no length.

    A segment keeps its two ends, and a point one row.
    """
    return _corners(np.ascontiguousarray(points), np.lexsort(points.T[::-1]), resolution)


@inner
def _turn(points: Floats, i: int, j: int, k: int) -> tuple[float, float]:
    """The cross and the dot product of the steps from row i to j and from j to k."""
    dp, dq = points[j, 0] - points[i, 0], points[j, 1] - points[i, 1]
    ep, eq = points[k, 0] - points[j, 0], points[k, 1] - points[j, 1]
    return dp * eq - dq * ep, dp * ep + dq * eq


@inner
def _distance(points: Floats, i: int, j: int) -> float:
    return np.hypot(points[j, 0] - points[i, 0], points[j, 1] - points[i, 1])


@kernel
def _corners(points: Floats, by_p: Ints, resolution: float) -> Ints:
    # Andrew's monotone chain: out along the lower side, and back along the upper.
    rows, floor = [by_p[0]], 1
    for step in range(1, 2 * len(by_p) - 1):
        row = by_p[min(step, 2 * len(by_p) - 2 - step)]
        floor = len(rows) if step == len(by_p) else floor
        while len(rows) > floor and _turn(points, rows[-2], rows[-1], row)[0] <= 0:
            rows.pop()
        rows.append(row)
    k = settled = 0
    while len(rows) > 1 and settled < len(rows):
        k %= len(rows)
        before, here, after = rows[k - 1], rows[k], rows[(k + 1) % len(rows)]
        cross, dot = _turn(points, before, here, after)
        is_on_edge = dot > 0 and cross <= 0.1 * resolution * _distance(points, before, after)
        if is_on_edge or _distance(points, here, after) <= resolution:
            rows.pop(k)
            settled = 0
        else:
            k, settled = k + 1, settled + 1
    return np.array(rows)
