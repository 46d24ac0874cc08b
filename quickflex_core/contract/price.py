"""What it costs a DSO an hour to hold a point of its region."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import shapely

from quickflex_core.base.arrays import Floats
from quickflex_core.geometry import polygon

_ON_A_PIECE = 1e-5  # of the region's extent: a dispatch's accuracy


class LayerPrice(NamedTuple):
    """The convex pieces that one set of the controls' positions reaches, and their planes."""

    pieces: Sequence[Floats]
    planes: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Price:
    """A convex cost, and where controls move, the cost at each set of their positions.

    Then `planes` are a lower bound, and a point costs the least of the `layers` that hold it.
    """

    # The DSO's own least-cost operating point.
    p_mw: float
    q_mvar: float
    cost_per_h: float
    # Rows [a, b, c]: the cost at (p, q) is the largest a*p + b*q + c.
    planes: Floats
    layers: Sequence[LayerPrice] = ()

    def cost_at(self, p_mw: float, q_mvar: float) -> float:
        """The cost an hour at a point of the region."""
        candidates = [self.planes]
        if self.layers:
            pieces = [piece for layer in self.layers for piece in layer.pieces]
            planes = [layer.planes for layer in self.layers for _ in layer.pieces]
            away_mva = shapely.distance(shapely.points(p_mw, q_mvar), polygon.to_shapes(pieces))
            near_mva = away_mva.min() + _ON_A_PIECE * np.ptp(np.concatenate(pieces), axis=0).max()
            candidates = [planes[k] for k in np.flatnonzero(away_mva <= near_mva)]
        return min(float(np.max(each @ [p_mw, q_mvar, 1.0])) for each in candidates)

    def convex(self) -> Price:
        """Without the layers."""
        return replace(self, layers=())

    def scaled(self, copies: int) -> Price:
        """That of so many identical grids."""
        return self._mapped(lambda x: copies * x, lambda x: x * [1, 1, copies], copies)

    def moved(self, p_mw: float, per_h: float) -> Price:
        """With so much more power, and so much more cost, at every point."""
        moved = self._mapped(
            lambda x: x + np.array([p_mw, 0.0]),
            lambda x: x + np.outer(per_h - x[:, 0] * p_mw, [0.0, 0.0, 1.0]),
        )
        return replace(moved, cost_per_h=self.cost_per_h + per_h)

    def _mapped(
        self, points: Callable[[Floats], Floats], planes: Callable[[Floats], Floats], times: int = 1
    ) -> Price:
        p_mw, q_mvar = points(np.array([self.p_mw, self.q_mvar])).tolist()
        return Price(
            p_mw=p_mw,
            q_mvar=q_mvar,
            cost_per_h=times * self.cost_per_h,
            planes=planes(self.planes),
            layers=[LayerPrice([*map(points, x.pieces)], planes(x.planes)) for x in self.layers],
        )

    def to_dict(self) -> dict[str, Any]:
        """The price as JSON values."""
        values: dict[str, Any] = {"p_mw": self.p_mw, "q_mvar": self.q_mvar}
        values |= {"cost_per_h": self.cost_per_h, "planes": self.planes.tolist()}
        if self.layers:
            values["layers"] = [
                {"pieces": [piece.tolist() for piece in pieces], "planes": planes.tolist()}
                for pieces, planes in self.layers
            ]
        return values

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Price:
        """The inverse of `to_dict`."""
        layers = [
            LayerPrice([*map(np.array, each["pieces"])], np.array(each["planes"]))
            for each in values.get("layers") or ()
        ]
        own = {key: values[key] for key in ("p_mw", "q_mvar", "cost_per_h")}
        return cls(**own, planes=np.array(values["planes"]), layers=layers)
