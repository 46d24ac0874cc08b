"""The epsilon-constraint method: fix P and find the range of Q there, and the other way round."""

from __future__ import annotations

import math

import numpy as np

from quickflex_core.region import goals
from quickflex_core.region.hull.search import AXES
from quickflex_core.region.interval import Interval
from quickflex_core.region.methods.found import Found, found_by
from quickflex_core.solver.newton import NEIGHBOUR_MU

# A spring holds the fixed power, so the compiled model serves as it is. The soft one finds the way,
# and the stiff one leaves an error of about a hundred-thousandth of the region's size.
_SOFT, _STIFF = 1e2, 1e5


def epsilon_constraint(interval: Interval, solves: int) -> Found:
    """Four solves find the ranges of P and Q, and each is cut into ⌈`solves` / 4⌉ equal parts."""
    extremes = interval.solve(goals.farthest(AXES))
    if not extremes.ok.all():
        return found_by(interval, [extremes], np.inf)
    low, high = extremes.points.min(axis=0), extremes.points.max(axis=0)
    cuts = np.linspace(low, high, math.ceil(solves / 4) + 1)[1:-1]
    if not len(cuts):
        return found_by(interval, [extremes], float(np.prod(high - low)))
    # Each cut is a point on the box's diagonal: the lines through it fix its P, or its Q.
    points, directions = np.repeat(cuts, 4, axis=0), np.tile(AXES, (len(cuts), 1))
    soft, stiff = (
        goals.farthest_on_line(
            points, directions, np.full(len(points), stiffness / interval.unit_mva)
        )
        for stiffness in (_SOFT, _STIFF)
    )
    near = interval.solve(soft, insist=False)
    starts = np.where(near.ok[:, None], near.states, interval.setting.fresh_state)
    found = found_by(interval, [extremes, interval.solve(stiff, starts, NEIGHBOUR_MU)], np.inf)
    return found._replace(area_bound=float(np.prod(np.ptp(found.points, axis=0))))
