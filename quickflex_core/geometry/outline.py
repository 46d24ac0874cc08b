"""The union of a region's pieces, in the parts that a picture draws."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from quickflex_core.base.arrays import Floats
from quickflex_core.geometry.polygon import to_shape

# A part whose P and Q both span less than this share of the region's would hardly be seen.
_SPECK = 0.01


class Outline(NamedTuple):
    """Each part is rows of [p, q]."""

    rings: list[Floats]  # counter-clockwise around an area, and clockwise around a hole in it
    curves: list[Floats]  # segments, joined where they meet
    dots: list[Floats]  # a single row each: a point, or a part that is as good as one


def outline(pieces: Sequence[Floats]) -> Outline:
    """What these convex polygons, segments and points cover together."""
    parts = Outline([], [], [])
    if not (pieces := [piece for piece in pieces if len(piece)]):
        return parts
    shapes = np.array([to_shape(piece) for piece in pieces])
    points, segments, areas = (shapes[shapely.get_dimensions(shapes) == n] for n in range(3))
    speck = _SPECK * np.ptp(np.concatenate(pieces), axis=0)
    joined = shapely.line_merge(shapely.MultiLineString(list(segments)))
    for part in shapely.get_parts([shapely.union_all(areas), joined, *points]):
        vertices = shapely.get_coordinates(part)
        if (np.ptp(vertices, axis=0) <= speck).all():
            parts.dots.append(vertices.mean(axis=0, keepdims=True))
        elif isinstance(part, shapely.Polygon):
            rings = shapely.get_rings(shapely.geometry.polygon.orient(part))
            parts.rings.extend(shapely.get_coordinates(ring)[:-1] for ring in rings)
        else:
            parts.curves.append(vertices)
    return parts
