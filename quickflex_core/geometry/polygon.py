"""Convex polygons in the PQ plane, as counter-clockwise rows of [p, q].

A polygon may also be a segment (two rows), a point (one) or empty.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely

from quickflex_core.base.arrays import Floats

NO_POINTS: Floats = np.empty((0, 2))


def area(vertices: Floats) -> float:
    """The enclosed area."""
    if len(vertices) < 3:
        return 0.0
    p, q = (vertices - vertices[0]).T
    return float(p[:-1] @ q[1:] - p[1:] @ q[:-1]) / 2


def to_shape(points: Floats) -> shapely.Geometry:
    """The convex hull of some points, as a shapely geometry."""
    return shapely.convex_hull(shapely.multipoints(points))


def to_shapes(polygons: Sequence[Floats]) -> np.ndarray:
    """The same for each of several."""
    owners = np.repeat(np.arange(len(polygons)), [len(each) for each in polygons])
    return shapely.convex_hull(shapely.multipoints(np.concatenate(polygons), indices=owners))


def from_shape(shape: shapely.Geometry) -> Floats:
    """The vertices of a shapely geometry's convex hull."""
    hull = shapely.convex_hull(shape)
    points = shapely.get_coordinates(hull)
    # GEOS closes a hull's ring, and turns it clockwise.
    return points[:0:-1].copy() if isinstance(hull, shapely.Polygon) else points


def convex_hull(points: Floats) -> Floats:
    """The vertices of the points' convex hull."""
    return from_shape(shapely.multipoints(points)) if len(points) else NO_POINTS


def intersection(polygons: list[Floats]) -> Floats:
    """What all the polygons share."""
    if any(len(vertices) == 0 for vertices in polygons):
        return NO_POINTS
    return from_shape(shapely.intersection_all([to_shape(vertices) for vertices in polygons]))


def union_area(polygons: Sequence[Floats]) -> float:
    """The area that some polygons cover together."""
    if len(polygons) == 1:
        return area(polygons[0])
    return float(shapely.union_all([to_shape(each) for each in polygons if len(each) > 2]).area)


def longest_chord(points: Floats) -> Floats:
    """The two points that are farthest apart."""
    distances = np.hypot(*(points[:, None] - points).T)
    return points[list(np.unravel_index(distances.argmax(), distances.shape))]


def diameter(points: Floats) -> float:
    """The length of the longest chord."""
    return float(np.hypot(*(points[:, None] - points).T).max())


def outward_normals(vertices: Floats) -> Floats:
    """The unit normal of the edge that starts at each vertex."""
    edges = np.concatenate([vertices[1:], vertices[:1]]) - vertices
    return edges[:, ::-1] * [1.0, -1.0] / np.hypot(*edges.T)[:, None]


def halfplanes(vertices: Floats) -> Floats:
    """Rows [a, b, c], with (a, b) of unit length, that mean a*p + b*q <= c.

    A point or a segment gets four rows that pin it; an empty polygon gets none.
    """
    if len(vertices) == 0:
        return np.empty((0, 3))
    if len(vertices) >= 3:
        normals = outward_normals(vertices)
    else:
        a, b = outward_normals(vertices)[0] if len(vertices) == 2 else (1.0, 0.0)
        normals = np.array([[a, b], [-b, a], [-a, -b], [b, -a]])
    return np.column_stack([normals, (normals @ vertices.T).max(axis=1)])


def straightened(line: Floats, allowed: float) -> Floats:
    """As few of a line's points as keep all the others within `allowed` of the new line."""
    kept = [0]
    for end in range(2, len(line)):
        (a, b), between = line[end] - line[kept[-1]], line[kept[-1] : end] - line[kept[-1]]
        if np.abs(between @ [-b, a]).max() > allowed * np.hypot(a, b):
            kept.append(end - 1)
    return line[[*kept, len(line) - 1]]
