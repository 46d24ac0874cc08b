"""Directions around the circle, each with the farthest point of the region along it.

The points span the inner polygon. Their supporting lines enclose the outer one. Between two
neighbours the polygons differ by a triangle, the gap.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quickflex_core.grid.model import Floats, Ints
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

    def beaten(self, margin_mva: float) -> tuple[Ints, Ints]:
        """The rows whose supporting line another row's point lies beyond, and those other rows."""
        reach = self.directions @ self.points.T
        rows = np.flatnonzero(reach.max(axis=1) > reach.diagonal() + margin_mva)
        return rows, reach[rows].argmax(axis=1)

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
