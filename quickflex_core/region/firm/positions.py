"""The few layers that between them cover what the controls can reach.

The last interval's layers are followed. Where they leave much of the hull uncovered, the grid is
asked for the positions that come nearest to the middle of each large gap, and their layers are
added. A layer that adds next to nothing is dropped, unless it holds points that are cheap.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import shapely

from quickflex_core.base.arrays import Floats
from quickflex_core.geometry import polygon
from quickflex_core.geometry.cover import middles
from quickflex_core.region import goals
from quickflex_core.region.firm.layer import Layer, is_slender
from quickflex_core.region.hull.search import HullSearch, WarmStart
from quickflex_core.region.interval import Interval, Reached
from quickflex_core.region.multistart.starts import Multistart
from quickflex_core.solver.newton import NEIGHBOUR_MU

Key = tuple[int, ...]  # a whole position for each control

MOST_LAYERS = 48
# Most of a layer's boundary lies inside other layers, so it is found less finely than the hull.
_LAYER_TOLERANCE, _DOUBT_SHARE = 0.008, 0.01
# Shares of the area: the gaps that may stay, and the least that a layer must add to the others.
_GAP_SHARE, _GAIN_SHARE = 0.012, 0.002
# A curve or a point counts as this wide on each side, as a share of the hull's longest chord.
NEAR_SHARE = 0.004
# Gaps that no position filled are tried again after so many intervals, or once they have grown.
# The layers take turns to be searched for local optima, each as often.
_REVIEW_EVERY = 12
_DRIFT = 2.5  # between its turns, a layer's tolerance is this many times as loose
_GROWN_BY, _SHRUNK_BY = 0.01, 0.03  # as the gaps close, layers become needless
_PULL = 30.0  # toward a gap, per size of the hull
_FINER = 0.4
_MOST_CHEAP = 4
_AT_ONCE = 8  # positions or gaps that one round takes on


class LayerStarts(NamedTuple):
    """What one interval's layers leave for the next."""

    starts: Mapping[Key, tuple[WarmStart | None, Reached | None]]
    gap_share: float  # of the hull, after the last search for more layers
    age: int


class Cover(NamedTuple):
    layer: Layer
    outline: shapely.Geometry
    footprint: shapely.Geometry  # the outline; for a slender layer, with its trace widened
    is_thorough: bool

    def next_start(self) -> WarmStart | None:
        search = self.layer.search
        start = search.next_start()
        # At the looser tolerance it would drop directions that the next review needs again.
        return start if self.is_thorough or not start else start._replace(support=search.support)


class LayerSearch:
    """One interval's search. `layers` are its result, and `is_full` if more were wanted.

    `answers` are a price's, the DSO's own point first. The `cheap` layers are that point's, the
    present one, and those with most answers. A search that `is_exacting` reviews every layer in
    every interval, and more finely, so that its result hardly depends on the intervals before.
    """

    def __init__(
        self,
        interval: Interval,
        hull: Reached,
        multistart: Multistart | None,
        answers: Reached | None,
        *,
        is_exacting: bool,
    ) -> None:
        self._review_every, self._fineness = (1, _FINER) if is_exacting else (_REVIEW_EVERY, 1.0)
        self._interval, self._hull, self._multistart = interval, hull, multistart
        self._present = _key(np.clip(interval.present_positions, *interval.reach))
        self._answers = by_positions(interval, answers) if answers else {}
        by_count = sorted(self._answers, key=lambda key: -len(self._answers[key]))
        wanted = [next(iter(self._answers)), self._present, *by_count] if answers else []
        self.cheap = list(dict.fromkeys(wanted))[:_MOST_CHEAP]
        self.is_slender = is_slender(hull.points)
        self._chord_mva = polygon.diameter(hull.points)
        self.near_mva = max(NEAR_SHARE * self._chord_mva, 100 * interval.resolution_mva)
        self._whole = polygon.to_shape(hull.points)
        if self.is_slender:
            self._whole = self._widened(self._whole)
        self.layers: dict[Key, Cover] = {}
        self._tried: set[Key] = set()
        self.is_full = False
        self.shortfall = ""

    def run(self, previous: LayerStarts | None) -> LayerStarts:
        """Follow the earlier layers, and look for more where that is due."""
        low, high = self._interval.reach
        age, settled = (previous.age + 1, previous.gap_share) if previous else (0, 0.0)
        for turn, (key, own) in enumerate(previous.starts.items() if previous else (), age):
            if np.all((low <= key) & (key <= high)):
                self._add(key, *own, thorough=turn % self._review_every == 0)
        for key in self.cheap:
            if key not in self._tried:
                self._add(key, self._start_near(key))
        if not self.layers and self._present not in self._tried:
            self._add(self._present)
        gap_share = 1 - self._union().area / self._whole.area
        if age % self._review_every == 0 or gap_share > max(settled + _GROWN_BY, _GAP_SHARE):
            gap_share = settled = self._fill_gaps(patience=1 if previous else 2)
        elif gap_share < settled - _SHRUNK_BY:
            self._drop_needless()
            settled = gap_share
        starts = {key: (each.next_start(), each.layer.probes) for key, each in self.layers.items()}
        return LayerStarts(starts, settled, age)

    def _widened(self, shape: shapely.Geometry) -> shapely.Geometry:
        return shape.buffer(self.near_mva, quad_segs=1)

    def _union(self, without: Key | None = None) -> shapely.Geometry:
        return shapely.union_all([x.footprint for key, x in self.layers.items() if key != without])

    def _add(
        self,
        key: Key,
        hull: WarmStart | None = None,
        probes: Reached | None = None,
        *,
        thorough: bool = True,
    ) -> None:
        if self.layers and self._interval.is_late:
            self.shortfall = "the deadline came"
            return
        self._tried.add(key)
        pinned = self._interval.pinned(np.array(key, dtype=float))
        # In a slender region, losses make the width, and with them come other local optima.
        guard = self._multistart if self.is_slender and thorough else None
        tol = _LAYER_TOLERANCE * (self._fineness if thorough else _DRIFT)
        search = HullSearch(pinned, tol, "bound", guard)
        search.run(hull)
        if len(search.support):
            if key in self._answers:
                search.include(self._answers[key])
            layer = Layer(pinned, search, self._multistart, probes, polygon.area(self._hull.points))
            footprint = outline = layer.outline(self._fineness * _DOUBT_SHARE, thorough=thorough)
            if layer.is_curve or (self.is_slender and layer.is_slender):
                footprint = outline.union(self._widened(layer.trace()))
            self.layers[key] = Cover(layer, outline, footprint, thorough)
        self._interval.count_work_of(pinned)

    def _start_near(self, key: Key) -> WarmStart | None:
        """A new layer starts from the one that is fewest steps away."""
        if not self.layers:
            return None
        nearest = min(self.layers, key=lambda other: np.abs(np.subtract(other, key)).sum())
        return self.layers[nearest].next_start()

    def _fill_gaps(self, patience: int) -> float:
        """Add layers until so many rounds in a row gain nothing, and drop the needless ones.

        Returns the share of the hull that stays uncovered.
        """
        fruitless = 0
        while fruitless < patience and not self._interval.is_late:
            covered = self._union()
            gaps = self._whole.difference(covered) if self.layers else self._whole
            if gaps.area <= self._fineness * _GAP_SHARE * self._whole.area:
                break
            if len(self.layers) >= MOST_LAYERS:
                self.is_full = True
                break
            if not (keys := self._keys_for(gaps)):
                break
            # The first few gaps are the large ones, and one layer often fills several.
            for key in keys[: 2 if self._whole.area < 3 * covered.area else _AT_ONCE]:
                self._add(key, self._start_near(key))
            has_gained = self._union().area > (1 + self._fineness * _GAIN_SHARE) * covered.area
            fruitless = 0 if has_gained else fruitless + 1
        self._close_breaks()
        self._drop_needless()
        return 1 - self._union().area / self._whole.area

    def _keys_for(self, gaps: shapely.Geometry) -> list[Key]:
        """Untried positions that come near to the gaps, those for the largest first."""
        hull = self._hull
        best, others = self._states_near(middles(gaps, _AT_ONCE))
        is_exposed = shapely.dwithin(gaps, shapely.points(hull.points), self.near_mva / 10)
        apart = shapely.distance(self._union(), shapely.points(hull.points))
        outer = [k for k in np.argsort(-apart) if is_exposed[k] and not apart[k] < self.near_mva]
        return self._untried([*best, *hull.states[outer], *others])

    def _states_near(self, targets: Floats) -> tuple[Floats, Floats]:
        """States at whole positions: the nearest to each target, and the runners-up."""
        interval, hull = self._interval, self._hull
        nearest = np.hypot(*(hull.points[:, None] - targets).T).argmin(axis=1)
        wanted = goals.nearest(targets, _PULL / max(self._chord_mva, self.near_mva), 0.0)
        free = interval.relax(wanted, hull.states[nearest], NEIGHBOUR_MU, insist=False)
        found = interval.whole(wanted[free.ok], free.states[free.ok], 2)
        rank = np.arange(len(found.goal)) - np.searchsorted(found.goal, found.goal)
        return found.states[rank == 0], found.states[rank > 0]

    def _untried(self, states: list[Floats]) -> list[Key]:
        keys = dict.fromkeys(_key(x[self._interval.problem.control_slots]) for x in states)
        return [key for key in keys if key not in self._tried]

    def _close_breaks(self) -> None:
        """Add layers for the stretches of a slender region's length that none has.

        Its worth is its length, and such a break has too little area to be taken for a gap.
        """
        while len(self.layers) < MOST_LAYERS and not self._interval.is_late:
            if not len(targets := self._breaks().mean(axis=1)[:_AT_ONCE]):
                return
            if not (keys := self._untried(list(np.concatenate(self._states_near(targets))))):
                return
            for key in keys[: len(targets)]:
                self._add(key, self._start_near(key))

    def _breaks(self, without: Key | None = None) -> Floats:
        """The two ends of each break. A region that is not slender has none."""
        if not self.is_slender:
            return np.empty((0, 2, 2))
        start, end = polygon.longest_chord(self._hull.points)
        along = (end - start) / max(self._chord_mva, self.near_mva)
        hulls = [each.layer.hull.points for key, each in self.layers.items() if key != without]
        ends = [x[[np.argmin(x @ along), np.argmax(x @ along)]] for x in hulls]
        reached, found = start, []
        for first, last in sorted([*ends, np.array([end, end])], key=lambda x: x[0] @ along):
            if (first - reached) @ along > self.near_mva:
                found.append((reached, first))
            reached = max(reached, last, key=lambda x: x @ along)
        return np.reshape(found, (-1, 2, 2))

    def _drop_needless(self) -> None:
        least = self._fineness * _GAIN_SHARE * self._union().area

        def own_area(key: Key) -> float:
            return self.layers[key].footprint.difference(self._union(without=key)).area

        def is_needless(key: Key) -> bool:
            return own_area(key) < least and np.array_equal(self._breaks(key), self._breaks())

        if len(self.layers) > 1:
            # Dropping a layer only adds to what the others have of their own.
            for area, key in sorted(
                (own_area(key), key) for key in self.layers.keys() - self.cheap
            ):
                if area < least and len(self.layers) > 1 and is_needless(key):
                    del self.layers[key]


def by_positions(interval: Interval, reached: Reached) -> dict[Key, Reached]:
    """The operating points at each set of positions, in the order in which those first appear."""
    rows: dict[Key, list[int]] = {}
    for row, positions in enumerate(reached.states[:, interval.problem.control_slots]):
        rows.setdefault(_key(positions), []).append(row)
    return {key: reached.take(np.array(each)) for key, each in rows.items()}


def _key(positions: Floats) -> Key:
    return tuple(round(position) for position in positions.tolist())
