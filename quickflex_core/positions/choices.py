"""What a search may have to choose: a whole number in a range, or one of some convex pieces."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import shapely

from quickflex_core.base.arrays import Floats
from quickflex_core.geometry import polygon

Subset = tuple[int, ...]  # some of a choice's options, in rising order


class Choice(Protocol):
    """A value that must lie in one of some options. A solve lets it range over their hull."""

    options: Subset
    size: float

    def nearest(self, value: Any, subset: Subset, /) -> tuple[int, float]:
        """The nearest of these options, and the gap to it as a share of the choice's size."""

    def split(self, value: Any, subset: Subset, /) -> tuple[Subset, Subset]:
        """The options on either side of a value in a gap; the nearest one's side comes first."""


class WholeNumber:
    """A number from `low` to `high`, such as a tap's position. Its options are the numbers."""

    def __init__(self, low: float, high: float) -> None:
        self.options = tuple(range(round(low), round(high) + 1))
        self.size = float(high - low) or 1.0

    def nearest(self, value: float, subset: Subset) -> tuple[int, float]:
        """See `Choice`."""
        number = min(max(round(value), subset[0]), subset[-1])
        return number, abs(value - number) / self.size if len(subset) > 1 else 0.0

    def split(self, value: float, subset: Subset) -> tuple[Subset, Subset]:
        """See `Choice`."""
        cut = min(max(math.ceil(value) - subset[0], 1), len(subset) - 1)
        below, above = subset[:cut], subset[cut:]
        return (below, above) if round(value) <= below[-1] else (above, below)


class Pieces:
    """A point in one of some convex pieces. Its options are their rows."""

    def __init__(self, pieces: Sequence[Floats]) -> None:
        self._pieces, self._shapes = pieces, polygon.to_shapes(pieces)
        self.options = tuple(range(len(pieces)))
        self.size = float(np.hypot(*np.ptp(np.concatenate(pieces), axis=0))) or 1.0

    def nearest(self, point: Floats, subset: Subset) -> tuple[int, float]:
        """See `Choice`."""
        if len(subset) == 1:
            return subset[0], 0.0
        gaps = self._gaps(point, subset)
        return subset[gaps.argmin()], float(gaps.min())

    def split(self, point: Floats, subset: Subset) -> tuple[Subset, Subset]:
        """Across the line along which the pieces spread most."""
        centres = shapely.get_coordinates(shapely.centroid(self._shapes[list(subset)]))
        axis = np.linalg.svd(centres - centres.mean(axis=0), full_matrices=False)[2][0]
        order = np.array(subset)[np.argsort(centres @ axis)].tolist()
        cut = int(np.clip(np.sum(centres @ axis < point @ axis), 1, len(subset) - 1))
        one, other = tuple(sorted(order[:cut])), tuple(sorted(order[cut:]))
        return (one, other) if self.nearest(point, subset)[0] in one else (other, one)

    def vertices(self, subset: Subset) -> Floats:
        """Those of all these pieces."""
        return np.concatenate([self._pieces[row] for row in subset])

    def _gaps(self, point: Floats, subset: Subset) -> Floats:
        return shapely.distance(shapely.points(point), self._shapes[list(subset)]) / self.size
