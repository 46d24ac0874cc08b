"""The largest convex function under some samples [p, q, height], as planes [a, b, c]."""

from __future__ import annotations

import numpy as np
import scipy  # it loads `spatial` at the first use, which a region without a price never comes to

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.geometry import polygon
from quickflex_core.geometry.corners import corners

# Samples that differ by less than this share of their spread are one, or noise would make facets.
_SAME_SAMPLE = 1e-5
_SAME_PLANE = 1e-6


def lower_envelope(samples: Floats, steepest: float, resolution: float) -> tuple[Floats, Ints]:
    """The planes, and the three samples that each rests on; none if the samples lie on a line.

    No slope is beyond `steepest`. A steeper facet is a sliver on the rim, and is tilted down.
    """
    no_facets, points = np.empty((0, 3), dtype=np.int64), samples[:, :2]
    if len(corners(points, resolution)) < 3:
        return _along_a_line(samples, resolution), no_facets
    spread = np.maximum(np.ptp(samples, axis=0), 1e-9)
    scaled = (samples - samples.mean(axis=0)) / spread
    distinct = np.unique(np.round(scaled / _SAME_SAMPLE), axis=0, return_index=True)[1]
    try:
        # The lid keeps the hull solid when the samples lie in one plane.
        hull = scipy.spatial.ConvexHull(np.concatenate([scaled[distinct], [[0.0, 0.0, 10.0]]]))
    except scipy.spatial.QhullError:
        return _along_a_line(samples, resolution), no_facets
    below = (hull.equations[:, 2] < -1e-9) & (hull.simplices < len(distinct)).all(axis=1)
    normals, facets = hull.equations[below, :3] / spread, distinct[hull.simplices[below]]
    slopes = np.clip(-normals[:, :2] / normals[:, 2:], -steepest, steepest)
    rises = np.round(slopes * spread[:2] / spread[2] / _SAME_PLANE)
    apart = np.sort(np.unique(rises, axis=0, return_index=True)[1])
    slopes, facets = slopes[apart], facets[apart]
    return np.column_stack([slopes, np.min(samples[:, 2] - slopes @ points.T, axis=1)]), facets


def _along_a_line(samples: Floats, resolution: float) -> Floats:
    start, end = polygon.longest_chord(samples[:, :2])
    if (length := np.hypot(*(end - start))) <= resolution:
        return np.empty((0, 3))
    axis = (end - start) / length**2
    curve = np.column_stack([samples[:, :2] @ axis, samples[:, 2]])
    lines = polygon.halfplanes(polygon.convex_hull(curve))
    a, b, c = lines[lines[:, 1] < -1e-9].T
    return np.column_stack([np.outer(-a / b, axis), c / b])
