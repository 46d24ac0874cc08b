"""A split among infeeds that suits the resources that the TSO is likely to call on.

The fit over the whole region mixes all resources, so a DSO that keeps to it must run dear ones
beside the cheap. A TSO mostly asks for what it asked for last time.
"""

from __future__ import annotations

from dataclasses import replace

from quickflex_core.errors import SolveError
from quickflex_core.grid.conditions import Conditions
from quickflex_core.region.result import Region
from quickflex_core.region.tracker import RegionTracker

# A move of less than this share of the root of the area says nothing of its resources.
_LEAST_MOVE_SHARE = 0.01


class LikelySplit:
    """`move_mw` is how far from its own point the DSO was last asked to go, in all its `copies`."""

    def __init__(self, copies: int) -> None:
        self._copies = copies
        self._last: Region | None = None
        self.move_mw: float | None = None

    def observe(self, p_mw: float | None) -> None:
        """Take note of what is delivered within the last region."""
        if p_mw is not None and (move_mw := self._move_mw(p_mw)):
            self.move_mw = move_mw

    def fitted(self, region: Region, tracker: RegionTracker, conditions: Conditions) -> Region:
        """The region, with a split whose P is exact after the last move too."""
        self._last, own, copies = region, region.price, self._copies
        if region.split is None or own is None or self.move_mw is None:
            return region
        try:
            p_mw, q_mvar = (own.p_mw + self.move_mw) / copies, own.q_mvar / copies
            likely = tracker.disaggregate(p_mw, q_mvar, conditions)
        except SolveError:
            return region  # the plain fit holds as well, within its published error
        if not self._move_mw(copies * likely.p_mw):
            return region
        powers = {name: [copies * x for x in power] for name, power in likely.infeeds.items()}
        return replace(region, split=region.split.also_at(complex(own.p_mw, own.q_mvar), powers))

    def _move_mw(self, p_mw: float) -> float:
        if self._last is None or self._last.price is None:
            return 0.0
        move_mw = p_mw - self._last.price.p_mw
        return move_mw if abs(move_mw) > _LEAST_MOVE_SHARE * self._last.area**0.5 else 0.0
