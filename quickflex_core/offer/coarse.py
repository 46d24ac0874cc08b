"""A simpler region, for an interval that is only planned."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quickflex_core.contract.offer import COARSE_EDGES, COARSE_PLANES
from quickflex_core.geometry import polygon
from quickflex_core.geometry.simplify import fewer_planes, fewer_vertices
from quickflex_core.region.result import Region


def for_a_plan(region: Region, is_coarse: bool) -> Region:
    """It lies within the region, and its price is nowhere higher."""
    if region.price and region.price.layers:  # no plan has the controls' steps
        region = replace(region, price=region.price.convex())
    if not (is_coarse and len(region.offered)):
        return region
    pieces = [fewer_vertices(piece, COARSE_EDGES) for piece in region.offered_pieces]
    if (price := region.price) is not None:
        planes = fewer_planes(price.planes, np.concatenate(pieces), COARSE_PLANES)
        price = replace(price, planes=planes)
    if region.firm is None:
        return replace(region, vertices=pieces[0], area=polygon.area(pieces[0]), price=price)
    return replace(region, firm=pieces[0], pieces=region.pieces and pieces, price=price)
