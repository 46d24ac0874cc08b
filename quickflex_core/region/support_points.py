"""Directions around the circle, each with the farthest point of the region along it.

The points span the inner polygon. Their supporting lines enclose the outer one. Between two
neighbours the polygons differ by a triangle, the gap.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quickflex_core.base.arrays import Bools, Floats, Ints
from quickflex_core.geometry import polygon
from quickflex_core.jit import kernel, least

# The outer polygon is open where neighbours are half a turn apart; stay well short of that.
_LEAST_COSINE = -0.2
# A point amid close neighbours can still move out far, so it counts for this share of the outline.
_LEAST_OUTLINE_SHARE = 1 / 40
# Runners-up within this many resolutions are one optimum, reached from different starts.
_SAME_OPTIMUM = 100


def following(rows: np.ndarray, steps: int = 1) -> np.ndarray:
    """Each row's neighbour, counter-clockwise."""
    return np.concatenate([rows[steps:], rows[:steps]])


@dataclass(frozen=True, eq=False)
class SupportPoints:
    """Rows in counter-clockwise order of their unit `directions`."""

    directions: Floats
    points: Floats
    states: Floats

    def __len__(self) -> int:
        return len(self.directions)

    def take(self, rows: np.ndarray) -> SupportPoints:
        """Only these rows."""
        return SupportPoints(self.directions[rows], self.points[rows], self.states[rows])

    def joined(self, other: SupportPoints) -> SupportPoints:
        """The rows of both, in order."""
        directions = np.concatenate([self.directions, other.directions])
        points = np.concatenate([self.points, other.points])
        order = np.arctan2(directions[:, 1], directions[:, 0]).argsort()
        # States are large, so each is copied only once.
        places, states = order.argsort(), np.empty((len(order), self.states.shape[1]))
        states[places[: len(self)]], states[places[len(self) :]] = self.states, other.states
        return SupportPoints(directions[order], points[order], states)

    def followed_by(self, other: SupportPoints) -> SupportPoints:
        """These rows and then the other's, whatever their directions."""
        return SupportPoints(
            np.concatenate([self.directions, other.directions]),
            np.concatenate([self.points, other.points]),
            np.concatenate([self.states, other.states]),
        )

    def nearest_rows(self, directions: Floats) -> Ints:
        """For each direction, the row whose own is closest."""
        return (directions @ self.directions.T).argmax(axis=1)

    @property
    def area(self) -> float:
        """The inner polygon's area."""
        return max(polygon.area(self.points), 0.0)

    def gaps(self, steps: int = 1) -> tuple[Floats, Floats]:
        """The area and the height of the gap between each row and the one `steps` after it."""
        return _gaps(self.directions, self.points, steps)

    def edge_lengths(self) -> Floats:
        """The length of the two edges at each row: what a move of its point would sweep."""
        lengths = np.hypot(*(following(self.points) - self.points).T)
        return np.maximum(lengths + following(lengths, -1), _LEAST_OUTLINE_SHARE * lengths.sum())

    def closest_runners_up(
        self, runners_up: SupportPoints, most: int, resolution_mva: float
    ) -> SupportPoints:
        """The distinct runners-up that are nearest to overtaking, turned to these directions."""
        if len(runners_up) == 0:
            return runners_up
        rows = self.nearest_rows(runners_up.directions)
        reach = (runners_up.directions @ self.points.T).max(axis=1)
        behind = reach - np.einsum("ij,ij->i", runners_up.directions, runners_up.points)
        order = np.argsort(behind / (self.edge_lengths()[rows] + resolution_mva))
        order = order[behind[order] > resolution_mva]
        points = runners_up.points[order]
        repeats = np.triu(
            np.hypot(*(points[:, None] - points).T) < _SAME_OPTIMUM * resolution_mva, 1
        )
        order = order[~repeats.any(axis=0)][:most]
        return SupportPoints(
            self.directions[rows[order]], runners_up.points[order], runners_up.states[order]
        )

    def pruned(self, allowed_gap: float) -> SupportPoints:
        """Without the directions that matter least, while the gaps stay within the allowance."""
        if len(self) <= 4:
            return self
        keep, gaps = np.ones(len(self), dtype=bool), (self.gaps(1)[0], self.gaps(2)[0])
        _drop_least(self.directions, self.points, *gaps, allowed_gap, keep)
        return self.take(keep)


@kernel
def _gaps(directions: Floats, points: Floats, steps: int) -> tuple[Floats, Floats]:
    areas, heights = np.empty(len(points)), np.empty(len(points))
    for k in range(len(points)):
        later = (k + steps) % len(points)
        a, b, c, d = directions[k, 0], directions[k, 1], directions[later, 0], directions[later, 1]
        dp, dq = points[later, 0] - points[k, 0], points[later, 1] - points[k, 1]
        drop, rise, sine = max(-a * dp - b * dq, 0.0), max(c * dp + d * dq, 0.0), a * d - b * c
        is_open = len(points) == 1 or (sine <= 1e-12 and a * c + b * d < 0.5)
        areas[k] = np.inf if is_open else drop * rise / (2 * max(sine, 1e-12))
        heights[k] = 2 * areas[k] / max(np.hypot(dp, dq), 1e-300)
    return areas, heights


@kernel
def _drop_least(
    directions: Floats,
    points: Floats,
    gaps: Floats,
    merged: Floats,
    allowed_gap: float,
    keep: Bools,
) -> None:
    count, spare, growth = len(points), allowed_gap, np.empty(len(points))
    for k in range(count):
        spare, growth[k] = spare - gaps[k], np.inf
        i, j = k - 1, (k + 1) % count
        if (
            directions[i, 0] * directions[j, 0] + directions[i, 1] * directions[j, 1]
            > _LEAST_COSINE
        ):
            corner = (points[k, 0] - points[i, 0]) * (points[j, 1] - points[k, 1])
            corner -= (points[k, 1] - points[i, 1]) * (points[j, 0] - points[k, 0])
            growth[k] = max(merged[i] - gaps[i] - gaps[k], abs(corner) / 2)
    # What adds next to nothing goes even when the allowance is used up.
    trifle = 0.1 * allowed_gap / count
    while True:
        k = least(growth)
        if not growth[k] <= max(spare, trifle) or growth[k] == np.inf:
            return
        keep[k], spare = False, spare - growth[k]
        growth[k - 1] = growth[k] = growth[(k + 1) % count] = np.inf
