"""Radial reconstruction: the farthest point along each of some evenly spaced directions."""

from __future__ import annotations

import numpy as np

from quickflex_core.region import goals
from quickflex_core.region.interval import Interval
from quickflex_core.region.methods.found import Found, found_by
from quickflex_core.region.support_points import SupportPoints


def radial_reconstruction(interval: Interval, solves: int) -> Found:
    """The directions are 360° / `solves` apart, and the first is that of most P."""
    angles = 2 * np.pi * np.arange(solves) / solves
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    solved = interval.solve(goals.farthest(directions))
    area_bound = np.inf
    if solved.ok.sum() > 2:
        support = SupportPoints(directions, solved.points, solved.states).take(solved.ok)
        # Where a solve was local, another one's point supports its direction.
        best = (support.directions @ support.points.T).argmax(axis=1)
        support = SupportPoints(support.directions, support.points[best], support.states[best])
        area_bound = support.area + float(support.gaps()[0].sum())
    return found_by(interval, [solved], area_bound)
