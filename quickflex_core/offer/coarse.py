"""A region with few corners and planes, for an interval that is only planned."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quickflex_core.arrays import Floats
from quickflex_core.geometry import polygon
from quickflex_core.region.result import Region

_MOST_VERTICES, _MOST_PLANES = 16, 12
_SAMPLES = 400


def coarse(region: Region) -> Region:
    """It lies within the region, and its price is nowhere higher."""
    if not len(region.offered):
        return region
    pieces, price = [_fewer_vertices(piece) for piece in region.offered_pieces], region.price
    if price is not None and len(price.planes) > _MOST_PLANES:
        price = replace(price, planes=_fewer_planes(price.planes, np.concatenate(pieces)))
    if region.firm is None:
        return replace(region, vertices=pieces[0], area=polygon.area(pieces[0]), price=price)
    return replace(region, firm=pieces[0], pieces=region.pieces and pieces, price=price)


def _fewer_vertices(vertices: Floats) -> Floats:
    while len(vertices) > _MOST_VERTICES:
        back, on = (np.roll(vertices, shift, axis=0) - vertices for shift in (1, -1))
        lost = np.abs(back[:, 0] * on[:, 1] - back[:, 1] * on[:, 0])
        # A plan may need all of the range of P.
        lost[[vertices[:, 0].argmin(), vertices[:, 0].argmax()]] = np.inf
        vertices = np.delete(vertices, lost.argmin(), axis=0)
    return vertices


def _fewer_planes(planes: Floats, vertices: Floats) -> Floats:
    """Add the plane that raises the price most, until there are enough."""
    shares = np.random.default_rng(0).dirichlet(np.full(len(vertices), 0.1), _SAMPLES)
    costs = np.r_[vertices, shares @ vertices] @ planes[:, :2].T + planes[:, 2]
    kept = [0]
    while len(kept) < _MOST_PLANES:
        gains = np.maximum(costs - costs[:, kept].max(axis=1, keepdims=True), 0.0).sum(axis=0)
        if not gains.any():
            break
        kept.append(int(gains.argmax()))
    return planes[kept]
