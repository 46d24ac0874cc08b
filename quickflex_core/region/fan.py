"""Directions around the circle, each with the farthest point of the region along it.

The points span the inner polygon. Their supporting lines enclose the outer one. Between two
neighbours the polygons differ by a triangle, the gap.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quickflex_core.grid.model import Floats
from quickflex_core.region import polygon

# The outer polygon is open where neighbours are half a turn apart; stay well short of that.
_LEAST_COSINE = -0.2


def following(rows: np.ndarray, steps: int = 1) -> np.ndarray:
    """Each row's neighbour, counter-clockwise."""
    return np.concatenate([rows[steps:], rows[:steps]])


@dataclass(frozen=True, eq=False)
class Fan:
    """Rows in counter-clockwise order of their unit `directions`."""

    directions: Floats
    points: Floats
    states: Floats

    def __len__(self) -> int:
        return len(self.directions)

    def take(self, rows: np.ndarray) -> Fan:
        """Only these rows."""
        return Fan(self.directions[rows], self.points[rows], self.states[rows])

    def sorted(self) -> Fan:
        """The rows put in order."""
        return self.take(np.argsort(np.arctan2(self.directions[:, 1], self.directions[:, 0])))

    def joined(self, other: Fan) -> Fan:
        """The rows of both, in order."""
        return Fan(
            np.concatenate([self.directions, other.directions]),
            np.concatenate([self.points, other.points]),
            np.concatenate([self.states, other.states]),
        ).sorted()

    @property
    def area(self) -> float:
        """The inner polygon's area."""
        return max(polygon.area(self.points), 0.0)

    def gaps(self, steps: int = 1) -> tuple[Floats, Floats]:
        """The area and the height of the gap between each row and the one `steps` after it."""
        first, second = self.directions, following(self.directions, steps)
        chords = following(self.points, steps) - self.points
        drop = np.maximum(-np.einsum("ij,ij->i", first, chords), 0.0)
        rise = np.maximum(np.einsum("ij,ij->i", second, chords), 0.0)
        sine = first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
        areas = drop * rise / (2 * np.maximum(sine, 1e-12))
        is_open = (sine <= 1e-12) & (np.einsum("ij,ij->i", first, second) < 0.5)
        areas[is_open] = np.inf
        return areas, 2 * areas / np.maximum(np.hypot(chords[:, 0], chords[:, 1]), 1e-300)

    def exposure(self) -> Floats:
        """The length of the two edges at each row: what a move of its point would sweep."""
        lengths = np.hypot(*(following(self.points) - self.points).T)
        return np.maximum(lengths + following(lengths, -1), lengths.sum() / 10)

    def closest_rivals(self, rivals: Fan, most: int, resolution_mva: float) -> Fan:
        """The distinct rivals that are nearest to overtaking, turned to this fan's directions."""
        rows = (rivals.directions @ self.directions.T).argmax(axis=1)
        reach = (rivals.directions @ self.points.T).max(axis=1)
        behind = reach - np.einsum("ij,ij->i", rivals.directions, rivals.points)
        order = np.argsort(behind / (self.exposure()[rows] + resolution_mva))
        order = order[behind[order] > resolution_mva]
        points = rivals.points[order]
        repeats = np.triu(np.hypot(*(points[:, None] - points).T) < 100 * resolution_mva, 1)
        order = order[~repeats.any(axis=0)][:most]
        return Fan(self.directions[rows[order]], rivals.points[order], rivals.states[order])

    def pruned(self, allowed_gap: float) -> Fan:
        """Without the directions that matter least, as long as the gaps stay within the allowance."""
        if len(self) <= 4:
            return self
        gaps = self.gaps()[0]
        chords = following(self.points) - self.points
        after = following(chords)
        corner = np.abs(chords[:, 0] * after[:, 1] - chords[:, 1] * after[:, 0]) / 2
        # Entry k is about dropping row k + 1.
        growth = np.maximum(self.gaps(2)[0] - gaps - following(gaps), corner)
        spread = np.einsum("ij,ij->i", self.directions, following(self.directions, 2))
        growth[spread < _LEAST_COSINE] = np.inf
        # What adds next to nothing goes even when the allowance is used up.
        spare, trifle = allowed_gap - gaps.sum(), 0.1 * allowed_gap / len(self)
        keep = [True] * len(self)
        for k in np.argsort(growth).tolist():
            if growth[k] > max(spare, trifle):
                break
            if keep[k] and keep[(k + 2) % len(self)]:
                keep[(k + 1) % len(self)] = False
                spare -= growth[k]
        return self.take(np.array(keep))
