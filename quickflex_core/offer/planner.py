"""A DSO's offers for the present interval and for those of a look-ahead."""

from __future__ import annotations

import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from quickflex_core.contract.offer import StorageOffer
from quickflex_core.grid.conditions import Conditions
from quickflex_core.offer.band import ErrorBand
from quickflex_core.offer.coarse import for_a_plan
from quickflex_core.offer.horizon import Horizon
from quickflex_core.offer.margin import MarginTracker, region_key
from quickflex_core.offer.storage import Storage
from quickflex_core.region.result import Region
from quickflex_core.region.tracker import RegionTracker

_FEW_GROUPS = 4


@dataclass(frozen=True)
class OfferStep:
    """One interval's offer, for all of a DSO's feeders together."""

    region: Region
    storage: StorageOffer | None = None


class _Tracked(NamedTuple):
    region: Region
    tracker: RegionTracker


class Planner:
    """Computes the regions, and keeps each for as long as its conditions are still ahead."""

    def __init__(
        self, tracker: RegionTracker, storage: Storage, band: ErrorBand | None, copies: int
    ) -> None:
        self._storage, self._copies, storage.margin = storage, copies, band
        # Each follows its own sequence of conditions, so each keeps its own warm start.
        self._now, self._later, self._idle = (MarginTracker(tracker, band) for _ in range(3))
        self._kept: dict[Hashable, _Tracked] = {}
        # The tracker as it stood after the present region: the best start for a disaggregation.
        self.present = tracker
        # The last plan's, if it offered the storage.
        self.horizon: Horizon | None = None

    def plan(self, forecasts: Sequence[Conditions], deadline: float | None) -> list[OfferStep]:
        """An offer for each forecast, as far as there is time and a feasible region.

        The first region's `solves` and `seconds` cover the work for all of them.
        """
        started = time.perf_counter()
        earlier, self._kept = self._kept, {}
        computed: list[Region] = []

        def track(lane: MarginTracker, cases: list[Conditions]) -> _Tracked:
            key = tuple(map(region_key, cases))
            found = self._kept.get(key) or earlier.get(key)
            if found is None:
                computed.append(scaled(lane.update(cases, deadline), self._copies))
                found = _Tracked(computed[-1], lane.tracker.fork())
            if found.region.status == "ok" and len(forecasts) > 1:
                self._kept[key] = found
            return found

        # The forecast's, and one for each corner of the band.
        outlooks = zip(*map(self._now.cases, forecasts), strict=True)
        horizons = [Horizon(self._storage, each) for each in outlooks]
        horizon, steps, self.horizon = horizons[0], [], None
        for ahead in range(len(forecasts)):
            if ahead and deadline is not None and time.monotonic() >= deadline:
                break
            cases = [each.conditions[ahead] for each in horizons]
            if ahead:
                region = track(self._later, cases).region
            else:
                region, self.present = track(self._now, cases)
            # A plan of many groups is large enough without every corner of the later regions.
            is_coarse = ahead > 0 and horizon.links_intervals and len(horizon.groups) > _FEW_GROUPS
            step = OfferStep(for_a_plan(region, is_coarse) if ahead else region)
            if len(step.region.offered) and horizon.links_intervals:
                idle = track(self._idle, [each.idle(ahead) for each in horizons]).region
                if len(idle.offered) == 0:
                    # The grid cannot do without its storage, so the TSO cannot plan around it.
                    steps += [] if ahead else [step]
                    break
                idle = for_a_plan(idle, is_coarse) if ahead else idle
                step = replace(step, storage=horizon.offer(ahead, idle, self._copies))
                self.horizon = horizon
            steps.append(step)
            if len(step.region.offered) == 0:
                break
        first = replace(
            steps[0].region,
            solves=sum(region.solves for region in computed),
            fallbacks=sum(region.fallbacks for region in computed),
            seconds=time.perf_counter() - started,
        )
        return [replace(steps[0], region=first), *steps[1:]]


def scaled(region: Region, copies: int) -> Region:
    """The region of so many identical feeders. Its `setpoints` stay those of one."""
    if copies == 1:
        return region
    return replace(
        region,
        vertices=copies * region.vertices,
        firm=None if region.firm is None else copies * region.firm,
        pieces=region.pieces and [copies * piece for piece in region.pieces],
        area=copies**2 * region.area,
        area_bound=copies**2 * region.area_bound,
        price=region.price and region.price.scaled(copies),
        split=region.split and region.split.scaled(copies),
    )
