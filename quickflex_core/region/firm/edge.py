"""What is known of the true boundary under one edge of the hull, and how low it may dip."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from quickflex_core.base.arrays import Floats

# The spring that holds a probe to its line, per length of its edge.
STIFFNESS = 50.0
_SAME_PLACE = 1e-6  # as a share of the edge's length
# Where two tangents fit one smooth dent, a hidden corner is less likely.
_SAG_IN_A_SMOOTH_DENT = 0.4

Place = tuple[float, float]  # along the edge, and the height above it


class Sample(NamedTuple):
    """A point of the true boundary, in the frame of an edge. The slope is NaN at a vertex."""

    along: float
    height: float
    slope: float
    state: Floats


class Span(NamedTuple):
    """The stretch between two neighbouring samples."""

    left: Sample
    right: Sample
    dips: list[Place]  # the lowest points to be expected
    floor: list[Place]  # the corners of a line that stays under all that is expected
    depth: float  # of that line, under the chord

    @property
    def width(self) -> float:
        return self.right.along - self.left.along


@dataclass(eq=False)
class Edge:
    start: Floats
    normal: Floats
    length: float
    curvature_per_mva: float  # the most that losses are expected to bend the boundary
    samples: list[Sample]

    def points(self, places: list[Place]) -> Floats:
        """Places as [p_mw, q_mvar]."""
        a, b = self.normal
        return self.start + np.array(places) @ [[-b, a], [a, b]]

    @cached_property
    def spans(self) -> list[Span]:
        return [self._span(left, right) for left, right in pairwise(self.samples)]

    def _span(self, left: Sample, right: Sample) -> Span:
        width = right.along - left.along
        if width <= _SAME_PLACE * self.length:
            return Span(left, right, [], [], 0.0)
        chord = (right.height - left.height) / width
        falls, rises = chord - left.slope, right.slope - chord
        # Behind a corner of the boundary there may be a dent that no tangent shows.
        sag, dips, depth = self.curvature_per_mva * width**2 / 8, [], 0.0
        if falls > 0 and rises > 0:
            run = width * rises / (falls + rises)
            dips, depth = [(left.along + run, left.height + run * left.slope)], falls * run
            sag = _SAG_IN_A_SMOOTH_DENT * sag if _SAG_IN_A_SMOOTH_DENT * sag > depth else 0.0
        else:
            sag = max([sag] + [bend * width / 2 for bend in (falls, rises) if bend > 0])
        if not sag > 0:
            return Span(left, right, dips, dips, depth)
        # A parabola's tangents at its ends reach its depth a quarter of the way in.
        runs = [width / 4, 3 * width / 4]
        if dips:
            runs = [min(runs[0], run), max(runs[1], run)]
        floor = [(left.along + each, left.height + each * chord - sag) for each in runs]
        middle = (left.along + width / 2, (left.height + right.height) / 2 - sag)
        return Span(left, right, [*dips, middle], floor, sag)

    def dips(self) -> list[Place]:
        """Between each pair of samples, the lowest points to be expected."""
        return [dip for span in self.spans for dip in span.dips]

    @cached_property
    def depth(self) -> float:
        """How far under the edge the boundary is known or expected to dip."""
        return -min([sample.height for sample in self.samples] + [dip[1] for dip in self.dips()])

    def overtaken(self, margin: float) -> Iterator[tuple[Sample, Sample]]:
        """Each probe that a neighbour's branch of solutions may pass over, with that neighbour.

        Within one dent a tangent runs under the other samples. A vertex has no tangent to tell.
        """
        for before, probe, after in zip(*(self.samples[k:] for k in range(3)), strict=False):
            for other in (before, after):
                expected = other.height + other.slope * (probe.along - other.along)
                if probe.height < -margin and not expected <= probe.height + margin:
                    yield probe, other

    def missing_area(self) -> float:
        """The area between the edge and the line through its samples."""
        return (
            -sum(span.width * min(span.left.height + span.right.height, 0) for span in self.spans)
            / 2
        )

    def floor(self) -> Floats:
        """A line from the edge's start to its end, under the edge and all that is expected."""
        places = [place for span in self.spans for place in (span.left[:2], *span.floor)]
        along, height = np.array([*places, (self.length, 0.0)]).T
        along = np.maximum.accumulate(np.clip(along, 0.0, self.length))
        return self.points(np.column_stack([along, np.minimum(height, 0.0)]).tolist())

    def start_between(self, along: float) -> Floats:
        """A state interpolated between the samples on either side."""
        after = min(max(sum(s.along < along for s in self.samples), 1), len(self.samples) - 1)
        left, right = self.samples[after - 1], self.samples[after]
        share = min(max((along - left.along) / max(right.along - left.along, 1e-300), 0.0), 1.0)
        return left.state + share * (right.state - left.state)

    def aim_and_reach(self, sample: Sample) -> tuple[float, float]:
        """The line that a probe was held to, and how far it got against the spring."""
        stretch = sample.slope * self.length / STIFFNESS
        return sample.along - stretch, sample.height - sample.slope * stretch / 2

    def record(self, new: Sample) -> None:
        """Add a sample. Of two that were aimed at one line, the one that got farther stays."""
        first, *inner, last = self.samples
        aim, reach = self.aim_and_reach(new)
        kept = [new]
        for old in inner:
            old_aim, old_reach = self.aim_and_reach(old)
            if abs(old_aim - aim) >= _SAME_PLACE * self.length:
                kept.append(old)
            elif old_reach >= reach:
                return
        self.samples = [first, *sorted(kept, key=lambda sample: sample.along), last]
        for outdated in ("spans", "depth"):
            vars(self).pop(outdated, None)
