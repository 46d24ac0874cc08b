"""Cutting a dent out of a convex polygon with one straight line."""

from __future__ import annotations

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.jit import kernel


@kernel
def clip(vertices: Floats, a: float, b: float, c: float) -> Floats:
    """The part of the polygon where a*p + b*q <= c."""
    kept, count = np.empty((2 * len(vertices), 2)), 0
    for k in range(len(vertices)):
        p0, q0, p1, q1 = vertices[k - 1, 0], vertices[k - 1, 1], vertices[k, 0], vertices[k, 1]
        before, after = a * p0 + b * q0 - c, a * p1 + b * q1 - c
        if (before > 0) != (after > 0):
            share = before / (before - after)
            kept[count, 0], kept[count, 1] = p0 + share * (p1 - p0), q0 + share * (q1 - q0)
            count += 1
        if after <= 0:
            kept[count, 0], kept[count, 1] = p1, q1
            count += 1
    return kept[:count]


@kernel
def best_cut(vertices: Floats, dent: Floats, a: float, b: float) -> tuple[float, float, float]:
    """The half-plane that leaves out every point of the dent and keeps most of the polygon.

    The dent's first and last points are the ends of the edge whose outward normal is (a, b).
    """
    best, best_area, best_tilt = (a, b, 0.0), -1.0, 0.0
    length = np.hypot(dent[-1, 0] - dent[0, 0], dent[-1, 1] - dent[0, 1])
    depth = 0.0
    for k in range(len(dent)):
        depth = max(depth, a * (dent[0, 0] - dent[k, 0]) + b * (dent[0, 1] - dent[k, 1]))
    for spacing in (0.5, 0.06, 0.008):
        centre = best_tilt
        for step in range(17):
            # From the middle outward, so that a tie goes to the lesser tilt.
            tilt = centre + (step + 1) // 2 * (-1) ** step * spacing * depth / length
            norm = np.hypot(1.0, tilt)
            u, v, c = (a - tilt * b) / norm, (b + tilt * a) / norm, np.inf
            for k in range(len(dent)):
                c = min(c, u * dent[k, 0] + v * dent[k, 1])
            rest, area = clip(vertices, u, v, c), 0.0
            for k in range(len(rest)):
                area += (rest[k - 1, 0] - rest[k, 0]) * (rest[k - 1, 1] + rest[k, 1])
            if area > best_area:
                best, best_area, best_tilt = (u, v, c), area, tilt
    return best
