"""Getting the region's Numba code ready before the first interval, not inside it."""

from __future__ import annotations

from functools import cache

import numpy as np
import shapely

from quickflex_core.geometry.corners import corners
from quickflex_core.geometry.cover import convex_cover
from quickflex_core.geometry.cuts import best_cut, clip
from quickflex_core.region.multistart.ascent import ascend_from_corners, first_distinct
from quickflex_core.region.support_points import SupportPoints


@cache
def load_kernels(*, firm: bool) -> None:
    """Call each kernel once. Numba compiles it on its first use ever, and loads it after that."""
    square = np.array([[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0], [0.7, -0.7]])
    support = SupportPoints(square, square, square)
    support.gaps()
    support.pruned(0.0)
    corners(square, 0.0)
    if firm:
        clip(square, *best_cut(square, square[:2], 0.7, 0.7))
        convex_cover(shapely.polygons(square), [], 1)
    first_distinct(square, np.ones(5), square, 1.0, 1)
    discs = np.zeros((2, 1), dtype=complex)
    ascend_from_corners(
        np.ones(2), np.ones((1, 1)), square[:2], discs[0], discs, np.arange(2), 1, 0
    )
