"""Polygons and convex functions of a bounded size, which promise no more than the originals."""

from __future__ import annotations

import numpy as np

from quickflex_core.base.arrays import Floats

_SAMPLES = 400


def fewer_vertices(vertices: Floats, most: int) -> Floats:
    """A polygon inside this one, without the corners that add least area."""
    while len(vertices) > most:
        back, on = (np.roll(vertices, shift, axis=0) - vertices for shift in (1, -1))
        lost = np.abs(back[:, 0] * on[:, 1] - back[:, 1] * on[:, 0])
        # A plan may need all of the range of P.
        lost[[vertices[:, 0].argmin(), vertices[:, 0].argmax()]] = np.inf
        vertices = np.delete(vertices, lost.argmin(), axis=0)
    return vertices


def fewer_planes(planes: Floats, vertices: Floats, most: int) -> Floats:
    """The first plane, and those that raise the largest of them most within these vertices."""
    if len(planes) <= most:
        return planes
    shares = np.random.default_rng(0).dirichlet(np.full(len(vertices), 0.1), _SAMPLES)
    heights = np.r_[vertices, shares @ vertices] @ planes[:, :-1].T + planes[:, -1]
    kept, reached = [0], heights[:, :1]
    while len(kept) < most:
        gains = np.maximum(heights - reached, 0.0).sum(axis=0)
        if not gains.any():
            break
        kept.append(int(gains.argmax()))
        reached = np.maximum(reached, heights[:, kept[-1:]])
    return planes[kept]
