"""Regions that hold at every corner of a forecast band."""

from __future__ import annotations

import logging
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from quickflex_core.base.arrays import Floats
from quickflex_core.base.combinations import Where, given_keys, judge
from quickflex_core.base.settings import validated
from quickflex_core.geometry import polygon
from quickflex_core.geometry.cover import convex_cover
from quickflex_core.grid.conditions import Conditions, StoreNeeds, key_of
from quickflex_core.grid.model import Grid
from quickflex_core.offer.band import ErrorBand
from quickflex_core.offer.options import OfferOptions
from quickflex_core.region.firm.pieces import MOST_PIECES, most_useful
from quickflex_core.region.result import Region
from quickflex_core.region.tracker import RegionTracker

# Of the region's extent: far less than the 0.05% within which a segment is delivered.
_SAME_SHARE = 5e-5
_COVERED_SHARE = 0.995
# Where nothing holds, points may be missed by this many times as much as the DSO's own may...
_MISS_RATIO = 1.25
# ...provided that they span this many times the miss in Q.
_LEAST_SPAN_RATIO = 3.0


class MarginTracker:
    """Tracks the forecast's region, and the region at each corner of the band if there is one."""

    def __init__(self, tracker: RegionTracker, band: ErrorBand | None) -> None:
        self.tracker, self.band = tracker.fork(outlined=band is not None), band
        corners = band.corners if band else []
        self._corners = [tracker.fork(priced=False, outlined=True) for _ in corners]

    @classmethod
    def of(
        cls, grid: Grid, formulation: Any, margin: Any = None, *where: Where, **options: Any
    ) -> MarginTracker:
        """From a user's margin, which implies `firm`, and a `RegionTracker`'s options.

        What has no effect there is logged.
        """
        offer = validated({"margin": margin}, OfferOptions, grid.name)
        options |= {"firm": True} if offer.margin else {}
        tracker, given = RegionTracker(grid, formulation, **options), given_keys(offer)
        if grid.phase_limits.max_unbalance_percent is not None:
            given.add("max_unbalance_percent")
        is_balanced = not tracker.problem.traits.three_phase
        for notice in judge(given, is_balanced and Where.BALANCED_MODEL, *where).values():
            logging.getLogger(__name__).warning(notice)
        return cls(tracker, ErrorBand(grid, offer.margin) if offer.margin else None)

    def cases(self, forecast: Conditions) -> list[Conditions]:
        """The forecast, and then each corner. The stores' limits on power follow from each."""
        return [forecast, *(self.band.at_corners(forecast) if self.band else ())]

    def update(
        self, cases: Sequence[Conditions], deadline: float | None = None, *, cold: bool = False
    ) -> Region:
        """The forecast's region, whose pieces are cut down to what all the `cases` share."""
        region = self.tracker.update(cases[0], cold=cold, deadline=deadline)
        if self.band is None or len(region.vertices) == 0:
            return region
        regions, outlines, seen = [region], [self.tracker.outline], {region_key(cases[0])}
        for tracker, erring in zip(self._corners, cases[1:], strict=True):
            if (key := region_key(erring)) not in seen:
                seen.add(key)
                regions.append(tracker.update(erring, cold=cold, deadline=deadline))
                outlines.append(tracker.outline)
        worst = next((each for each in regions if each.status != "ok"), region)
        status, message = worst.status, worst.message
        pieces = _shared(regions, outlines) if len(regions) > 1 else list(region.offered_pieces)
        if not pieces:
            pieces, status = _least_missed(regions), "inexact"
            kept = "one that holds" if len(pieces[0]) == 1 else "a part that holds"
            message = f"no point holds over the whole band, so {kept} as forecast is offered"
        return replace(
            region,
            firm=pieces[0],
            pieces=pieces,
            status=status,
            message=message,
            solves=sum(each.solves for each in regions),
            fallbacks=sum(each.fallbacks for each in regions),
            seconds=sum(each.seconds for each in regions),
        )


def region_key(conditions: Conditions) -> Hashable:
    """The same where the region is. The stores' energy is already in their limits on power."""
    return key_of(replace(conditions, stores=StoreNeeds()))


def _shared(regions: list[Region], outlines: list[shapely.Geometry]) -> list[Floats]:
    """The pieces of what every region holds.

    They are grown in the outlines: what each region's own pieces leave out would add up, and it
    depends on where the search began.
    """
    offers = [region.offered_pieces for region in regions]
    if not all(offers):
        return []
    pieces = convex_cover(shapely.intersection_all(outlines), [], MOST_PIECES, _COVERED_SHARE)
    if not pieces and all(len(each) == 1 for each in offers):
        shared = polygon.intersection([region.offered for region in regions])
        return [shared] if len(shared) else []
    # A segment or a point holds only where the errors do not move it, as with no sun to be wrong.
    scale_mva = np.ptp(regions[0].vertices, axis=0).max()
    others = [_union(region) for region in regions[1:]]
    for thin in (piece for piece in offers[0] if len(piece) < 3):
        along = shapely.points(np.linspace(thin[0], thin[-1], 5))[:, None]
        if shapely.dwithin(along, others, _SAME_SHARE * scale_mva).all():
            pieces.append(thin)
    return most_useful(pieces)


def _least_missed(regions: list[Region]) -> list[Floats]:
    """What to offer of the first region when the others share nothing with it.

    Some point must be planned with, and the DSO's own is the likeliest. At night nothing makes up
    for an error in P, but the reactive range is still there, and is missed by little more.
    """
    forecast, price = regions[0], regions[0].price
    own = np.array([[price.p_mw, price.q_mvar] if price else forecast.offered.mean(axis=0)])
    corners = [_union(region) for region in regions[1:]]
    if not corners or shapely.is_empty(corners).any():
        return [own]
    miss_mva = _MISS_RATIO * shapely.distance(shapely.points(own), corners).max()
    near = shapely.intersection_all(shapely.buffer(corners, miss_mva))
    parts = shapely.get_parts([polygon.to_shape(x) & near for x in forecast.offered_pieces])
    pieces = [polygon.from_shape(part) for part in parts if not part.is_empty]
    if not pieces or np.ptp(np.concatenate(pieces)[:, 1]) < _LEAST_SPAN_RATIO * miss_mva:
        return [own]
    return most_useful(pieces)


def _union(region: Region) -> shapely.Geometry:
    return shapely.union_all([polygon.to_shape(piece) for piece in region.offered_pieces])
