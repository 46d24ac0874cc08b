"""Regions that hold at every corner of a forecast band."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quickflex_core.geometry import polygon
from quickflex_core.grid.conditions import Conditions
from quickflex_core.offer.band import ErrorBand
from quickflex_core.region.result import Region
from quickflex_core.region.tracker import RegionTracker


class MarginTracker:
    """Tracks the forecast's region, and the region at each corner of the band if there is one."""

    def __init__(self, tracker: RegionTracker, band: ErrorBand | None) -> None:
        self.tracker, self._band = tracker, band
        corners = band.corners if band else []
        self._corners = {corner: tracker.fork(priced=False) for corner in corners}

    def update(self, conditions: Conditions, deadline: float | None) -> Region:
        """The forecast's region, whose firm polygon is cut down to what all the corners share."""
        region = self.tracker.update(conditions, deadline=deadline)
        if self._band is None or len(region.vertices) == 0:
            return region
        regions = [region] + [
            tracker.update(self._band.apply(conditions, *corner), deadline=deadline)
            for corner, tracker in self._corners.items()
        ]
        worst = next((each for each in regions if each.status != "ok"), region)
        status, message = worst.status, worst.message
        shared = polygon.intersection([each.offered for each in regions])
        if len(shared) == 0:
            # Some point must be planned with, and the DSO's own is the likeliest.
            own = region.price
            point = [own.p_mw, own.q_mvar] if own else region.vertices.mean(axis=0)
            shared, status = np.array([point]), "inexact"
            message = "no point holds over the whole band, so one that holds as forecast is offered"
        return replace(
            region,
            firm=shared,
            status=status,
            message=message,
            solves=sum(each.solves for each in regions),
            fallbacks=sum(each.fallbacks for each in regions),
        )
