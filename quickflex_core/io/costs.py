"""Cost curves as files give them, turned into convex `Cost`s."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple
from itertools import pairwise

import numpy as np

from quickflex_core.grid.model import Cost
from quickflex_core.io.draft import UnusableCost


def convex(cost: Cost) -> Cost | UnusableCost:
    """The cost, if it can be minimised."""
    if not np.isfinite(astuple(cost)[:-1]).all() or not np.isfinite(cost.segments).all():
        return UnusableCost("the cost is not a number")
    slopes = [slope for slope, _ in cost.segments]
    # Published points are rounded, so a straight stretch may dip a little.
    falls = any(later < earlier - 1e-4 * abs(earlier) for earlier, later in pairwise(slopes))
    if falls or cost.per_mw2h < 0 or cost.per_mvar2h < 0:
        return UnusableCost("the cost is not convex")
    return cost


def segments_through(points: Sequence[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    """The slope and intercept between each two (power, cost) points."""
    segments = []
    for (p_mw, cost), (next_p_mw, next_cost) in pairwise(sorted(points)):
        if next_p_mw != p_mw:
            slope = (next_cost - cost) / (next_p_mw - p_mw)
            segments.append((float(slope), float(cost - slope * p_mw)))
    return tuple(segments)
