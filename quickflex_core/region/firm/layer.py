"""A layer: what the grid can deliver with every control at one position.

A grid without controls has one layer. Its outline is its hull less its dents, which need not be
convex. A layer that is only a curve has no outline, and gives a chain of segments.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np
import shapely

from quickflex_core.base.arrays import Floats
from quickflex_core.geometry import polygon
from quickflex_core.region.firm.edge import Edge, Span
from quickflex_core.region.firm.probing import Probing
from quickflex_core.region.hull.search import HullSearch
from quickflex_core.region.interval import Interval, Reached
from quickflex_core.region.multistart.starts import Multistart

# Shares of the longest chord. A layer is slender if it is narrower than the first, and a curve if
# it is nowhere thicker than the second, which is also how closely a segment must be delivered.
_SLENDER, _CURVE = 0.25, 5e-4
# Of that allowance, the shares that go to the doubt between two probes, and to straightening.
_DOUBT_SHARE, _STRAIGHTENING_SHARE = 0.15, 0.6
# The hull's tolerance may cost this share of the outline, which can be far smaller than the hull.
_RIM_SHARE = 0.004
_ROUNDS = 5


def is_slender(hull: Floats) -> bool:
    """Whether a polygon is much longer than it is wide, as a region of reactive power alone is."""
    start, end = polygon.longest_chord(hull)
    a, b = end - start
    return bool(np.ptp(hull @ [-b, a]) <= _SLENDER * (a * a + b * b))


class Layer:
    """Probes the hull of a finished search. Without `multistart` the layer is convex."""

    def __init__(
        self,
        interval: Interval,
        search: HullSearch,
        multistart: Multistart | None,
        previous: Reached | None,
        region_area: float = 0.0,
    ) -> None:
        self._region_area = region_area
        self.interval, self.search, self._multistart = interval, search, multistart
        self._probe(previous)

    def _probe(self, previous: Reached | None) -> None:
        self.hull = hull = self.search.hull()
        self.probing: Probing | None = None
        if self._multistart and len(hull) > 2:
            self.probing = Probing(
                self.interval, hull, self._multistart, previous, self._region_area
            )

    @property
    def shortfall(self) -> str:
        return self.search.shortfall or (self.probing.shortfall if self.probing else "")

    @property
    def probes(self) -> Reached | None:
        return self.probing.reached() if self.probing else None

    @cached_property
    def is_slender(self) -> bool:
        return is_slender(self.hull.points)

    @cached_property
    def chord_mva(self) -> float:
        return polygon.diameter(self.hull.points)

    @cached_property
    def is_curve(self) -> bool:
        """Whether it has no area to speak of. A segment and a point are curves too."""
        if self.probing is None or not self.is_slender:
            return len(self.hull) < 3
        side = [edge for edge in self.probing.side() if len(edge.samples) > 2]
        if not side:
            return False
        points = np.concatenate([edge.points([s[:2] for s in edge.samples]) for edge in side])
        planes = polygon.halfplanes(self.hull.points)
        far = planes[planes[:, :2] @ self.probing.edges[0].normal < 0]
        thickness = (far[:, 2] - points @ far[:, :2].T).min(axis=1)
        return bool(thickness.max() < _CURVE * self.chord_mva)

    def probed_area(self) -> float:
        """The hull's area less the dents as probed so far. More probes would take some more."""
        dented = self.probing.dented if self.probing else []
        return polygon.area(self.hull.points) - sum(edge.missing_area() for edge in dented)

    def outline(self, doubt_share: float, *, thorough: bool = True) -> shapely.Geometry:
        """What can be delivered, with at most about this share of it left out as doubtful.

        If `thorough`, the probes are checked for local optima, which cost area but mislead nobody.
        """
        if self.is_curve:
            return shapely.Polygon()
        self._narrow_doubt(doubt_share, thorough)
        share = self.probed_area() / polygon.area(self.hull.points)
        if share < 0.5 and self.search.tighten(_RIM_SHARE * max(share, 0.01)):
            self._probe(self.probes)
            self._narrow_doubt(doubt_share, thorough)
        return self._without_dents()

    def _narrow_doubt(self, share: float, thorough: bool) -> None:
        if (probing := self.probing) is None:
            return
        mean_width_mva = polygon.area(self.hull.points) / self.chord_mva
        for _ in range(_ROUNDS):
            if thorough:
                probing.retry_from_neighbours(max(share * mean_width_mva, probing.negligible_mva))
            spans = [
                (edge, span, span.depth * span.width / 2)
                for edge in probing.dented
                for span in edge.spans
                if span.depth > probing.negligible_mva / 2
            ]
            allowed = share * self.probed_area()
            if not sum(doubt for *_, doubt in spans) > allowed > 0:
                return
            # Splitting a span in n leaves 1/n² of its doubt. These n are fewest in all.
            roots = np.cbrt([doubt for *_, doubt in spans])
            parts = (roots * (roots.sum() / (0.7 * allowed)) ** 0.5).tolist()
            pairs = zip(spans, parts, strict=True)
            if not probing.split((edge, span, n) for (edge, span, _), n in pairs if n > 1.2):
                return

    def _without_dents(self) -> shapely.Geometry:
        points = self.hull.points
        dented = self.probing.dented if self.probing else []
        floors = {edge.start.tobytes(): edge.floor()[:-1] for edge in dented}
        ring = np.concatenate([floors.get(point.tobytes(), point[None]) for point in points])
        if (shape := shapely.polygons(ring)).is_valid and polygon.area(ring) > 0:
            return shape
        # Some dent reaches through to the other side.
        dents = [
            np.concatenate([edge.floor(), edge.points([(edge.length / 2, edge.length / 100)])])
            for edge in dented
        ]
        holes = shapely.make_valid([shapely.polygons(dent) for dent in dents], method="structure")
        return shapely.polygons(points).difference(shapely.union_all(holes))

    def trace(self) -> shapely.Geometry:
        """A line from one end of a slender layer to the other, as probed so far."""
        if self.probing is None:
            return polygon.to_shape(self.hull.points)
        side = self.probing.side()
        return shapely.linestrings(
            np.concatenate([edge.points([s[:2] for s in edge.samples]) for edge in side])
        )

    def segments(self, offered: shapely.Geometry, near_mva: float) -> Iterator[Floats]:
        """Segments, or a point, along those stretches of `trace` that nothing offered is near."""
        if (probing := self.probing) is None:
            is_near = shapely.dwithin(offered, shapely.points(self.hull.points), near_mva)
            if self.is_curve and not is_near.all():
                yield self.hull.points
            return
        nearby = offered.buffer(near_mva, quad_segs=2)
        if not self.is_curve:
            if nearby.covers(self.trace()):
                return
            nearby = self._across(offered).buffer(near_mva, quad_segs=2)
        size_mva = self.chord_mva if self.is_curve else polygon.area(self.hull.points) ** 0.5
        allowed_mva = _CURVE * size_mva
        doubt_mva = max(_DOUBT_SHARE * allowed_mva, self.interval.resolution_mva)
        for _ in range(_ROUNDS):
            spans = _spans(probing.side(), nearby)
            if not probing.split(
                (edge, span, (span.depth / doubt_mva) ** 0.5)
                for edge, span, is_needed in spans
                if is_needed and span.depth > 2 * doubt_mva
            ):
                break
        spans = _spans(probing.side(), nearby)
        for is_offered, run in groupby(spans, lambda x: x[2] and x[1].depth <= 2 * doubt_mva):
            if is_offered:
                ends = [edge.points([span.left[:2], span.right[:2]]) for edge, span, _ in run]
                line = np.concatenate([ends[0][:1], *(pair[1:] for pair in ends)])
                kept = polygon.straightened(line, _STRAIGHTENING_SHARE * allowed_mva)
                pairs = map(np.array, pairwise(kept))
                yield from (pair for pair in pairs if np.ptp(pair, axis=0).max() > doubt_mva)

    def _across(self, offered: shapely.Geometry) -> shapely.Geometry:
        """Strips across the layer wherever some of it is offered. Segments add only length."""
        start, end = polygon.longest_chord(self.hull.points)
        sideways = (end - start)[::-1] * [-1.0, 1.0]
        within = shapely.intersection(
            shapely.get_parts(offered), shapely.polygons(self.hull.points)
        )
        parts = [shapely.get_coordinates(part) for part in within if not part.is_empty]
        strips = [polygon.to_shape(np.r_[part + sideways, part - sideways]) for part in parts]
        return shapely.GeometryCollection(strips)


def _spans(side: list[Edge], nearby: shapely.Geometry) -> list[tuple[Edge, Span, bool]]:
    """Each span in order, and whether some of it lies outside `nearby`."""
    shapely.prepare(nearby)
    found = []
    for edge in side:
        points = edge.points([sample[:2] for sample in edge.samples])
        lines = shapely.linestrings(np.stack([points[:-1], points[1:]], axis=1))
        is_near = shapely.covers(nearby, lines).tolist()
        found += [(edge, span, not near) for span, near in zip(edge.spans, is_near, strict=True)]
    return found
