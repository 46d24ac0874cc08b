"""Radial reconstruction: the farthest point along each of some evenly spaced directions."""

from __future__ import annotations

import numpy as np

from quickflex_core.region import goals
from quickflex_core.region.methods.found import Found, found_by
from quickflex_core.region.problem import Interval
from quickflex_core.region.support_points import Fan


def radial_reconstruction(interval: Interval, solves: int) -> Found:
    """The directions are 360° / `solves` apart, and the first is that of most P."""
    angles = 2 * np.pi * np.arange(solves) / solves
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    solved = interval.solve(goals.farthest(directions))
    area_bound = np.inf
    if solved.ok.sum() > 2:
        fan = Fan(directions, solved.points, solved.states).take(solved.ok)
        # Where a solve was local, another one's point supports its direction.
        best = (fan.directions @ fan.points.T).argmax(axis=1)
        fan = Fan(fan.directions, fan.points[best], fan.states[best])
        area_bound = fan.area + float(fan.gaps()[0].sum())
    return found_by(interval, [solved], area_bound)
