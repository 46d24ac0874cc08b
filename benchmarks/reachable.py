"""The area that a grid can really reach, by dense probing. The hull overstates it.

Evenly spaced lines cross the hull. On each, the grid goes as far as it can both ways, from many
starts, and again from its neighbours' answers. That is done along two axes, since lines along one
may bridge a dent, and at every position of the controls.
"""

from __future__ import annotations

from itertools import product

import numpy as np
import shapely

from quickflex_core.base.arrays import Floats
from quickflex_core.geometry import polygon
from quickflex_core.grid.conditions import Conditions
from quickflex_core.region import goals
from quickflex_core.region.hull.search import HullSearch
from quickflex_core.region.interval import Interval, Reached
from quickflex_core.region.tracker import RegionTracker
from quickflex_core.solver.newton import NEAR_MU

LINES, NEAREST_VERTICES, NEIGHBOURS = 80, 3, (1, -1, 4, -4, 2, -2, 1, -1)
STIFFNESS = 300.0


def reachable(tracker: RegionTracker, conditions: Conditions) -> shapely.Geometry:
    interval, layers = Interval(tracker.problem, conditions), []
    for positions in product(*(np.arange(low, high + 1) for low, high in interval.reach.T)):
        pinned = interval.pinned(np.array(positions)) if positions else interval
        search = HullSearch(pinned, 3e-4, "bound", tracker.multistart)
        search.run(None)
        if len(search.support) and len(hull := search.hull()) > 2:
            start, end = polygon.longest_chord(hull.points)
            a, b = (end - start) / np.hypot(*(end - start))
            scans = [_scan(pinned, hull, np.array(axis)) for axis in ((a, b), (-b, a))]
            layers.append(shapely.intersection(*scans))
    return shapely.union_all(layers)


def _scan(interval: Interval, hull: Reached, axis: Floats) -> shapely.Geometry:
    """The shape between the farthest points on lines that cross this axis."""
    across = np.array([-axis[1], axis[0]])
    sides = [_side(interval, hull, axis, way * across) for way in (1, -1)]
    ring = shapely.Polygon(np.concatenate([sides[0], sides[1][::-1]]))
    return shapely.make_valid(ring, method="structure")


def _side(interval: Interval, hull: Reached, axis: Floats, outward: Floats) -> Floats:
    along, height = hull.points @ axis, hull.points @ outward
    normals = polygon.outward_normals(hull.points) @ outward
    facing = np.flatnonzero((normals > 0) | (np.roll(normals, 1) > 0))
    places = np.linspace(along.min(), along.max(), LINES + 2)[1:-1]
    stiffness = STIFFNESS * np.ptp(height) / np.ptp(along) ** 2
    wanted = goals.farthest_on_line(
        np.outer(places, axis), np.tile(outward, (LINES, 1)), np.full(LINES, stiffness)
    )
    nearest = facing[np.argsort(np.abs(places[:, None] - along[facing]), axis=1)]
    states, points = hull.states[nearest[:, 0]], hull.points[nearest[:, 0]]
    best = np.full(LINES, -np.inf)

    def try_from(starts: Floats) -> None:
        solved = interval.solve(wanted, starts, NEAR_MU, insist=False)
        score = solved.points @ outward - stiffness * (solved.points @ axis - places) ** 2 / 2
        won = solved.ok & (score > best)
        best[won], states[won], points[won] = score[won], solved.states[won], solved.points[won]

    for rows in nearest.T[:NEAREST_VERTICES]:
        try_from(hull.states[rows])
    for shift in NEIGHBOURS:
        try_from(states[np.clip(np.arange(LINES) + shift, 0, LINES - 1)])
    points = np.concatenate([points, hull.points[facing]])
    return points[np.argsort(points @ axis)]
