"""What a region computation and a disaggregation return."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.contract.price import Price
from quickflex_core.contract.setpoint import Setpoints
from quickflex_core.contract.split import Split
from quickflex_core.devices.control import Positions
from quickflex_core.geometry.polygon import halfplanes, union_area
from quickflex_core.region.picture import region_svg

Status = Literal["ok", "deadline", "inexact", "infeasible", "failed"]


class Step(NamedTuple):
    """The state of a search after a number of solves."""

    solves: int
    area: float
    area_bound: float
    vertices: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Region:
    """The powers that a grid can exchange at its PCC. Positive P and Q flow into the grid.

    `status` is "ok"; "deadline" or "inexact" for a valid polygon that is smaller than the tolerance
    asks, because time ran out or a solve failed; or "infeasible" or "failed", with no vertices.
    `message` says why, and also why a firm region is far smaller than the hull.
    """

    status: Status
    formulation: str
    vertices: Floats  # [p_mw, q_mvar], counter-clockwise; two for a segment, one for a point
    area: float
    area_bound: float
    solves: int
    seconds: float
    setpoints: Sequence[Setpoints] = field(default=(), repr=False)  # one for each vertex
    # For each vertex, the grid's limits that bind there, such as "bus:17 vm_max".
    binding: Sequence[Sequence[str]] = field(default=(), repr=False)
    positions: Sequence[Positions] = field(default=(), repr=False)  # one for each vertex
    firm: Floats | None = None  # the largest of the pieces
    # Convex polygons, segments or points, which may overlap. Each can be delivered.
    pieces: Sequence[Floats] | None = field(default=None, repr=False)
    price: Price | None = None
    split: Split | None = field(default=None, repr=False)  # of a sum of several infeeds
    fallbacks: int = 0  # the solves that Newton steps could not settle, and IPOPT took
    message: str = ""
    history: Sequence[Step] = field(default=(), repr=False)

    @property
    def offered(self) -> Floats:
        """The polygon that a TSO is to use: the firm one where it was computed, else the hull."""
        return self.vertices if self.firm is None else self.firm

    @property
    def offered_pieces(self) -> Sequence[Floats]:
        """All that a TSO may choose from: the pieces where there are any, else `offered`."""
        return self.pieces or ([self.offered] if len(self.offered) else [])

    @property
    def halfplanes(self) -> Floats:
        """The offered polygon as rows [a, b, c] that mean a*p + b*q <= c."""
        return halfplanes(self.offered)

    def offered_extent(self) -> dict[str, float]:
        """The ranges and the area of `offered_pieces` together; the ranges are NaN for none."""
        points = np.concatenate(self.offered_pieces or [np.full((1, 2), np.nan)])
        (p_min, q_min), (p_max, q_max) = points.min(axis=0).tolist(), points.max(axis=0).tolist()
        ranges = {"p_min_mw": p_min, "p_max_mw": p_max, "q_min_mvar": q_min, "q_max_mvar": q_max}
        return ranges | {"offered_area": union_area(self.offered_pieces)}

    def to_dict(self, *, setpoints: bool = True) -> dict[str, Any]:
        """The region as JSON values. Without `setpoints` it holds nothing of any resource."""
        names = ("status", "formulation", "area", "area_bound", "solves", "fallbacks", "seconds")
        values: dict[str, Any] = {name: getattr(self, name) for name in names}
        values["vertices"] = self.vertices.tolist()
        if self.firm is not None:
            values["firm"] = self.firm.tolist()
            values["pieces"] = [piece.tolist() for piece in self.offered_pieces]
        if self.price is not None:
            values["price"] = self.price.to_dict()
        if self.split is not None:
            values |= self.split.to_dict()
        if setpoints:
            values["setpoints"] = list(self.setpoints)
            values["positions"] = list(self.positions)
            values["binding"] = list(self.binding)
            if self.message:
                values["message"] = self.message
        return values

    def _repr_svg_(self) -> str:
        """How a notebook shows it."""
        return region_svg(self.to_dict(setpoints=False) | {"message": self.message})


@dataclass(frozen=True, eq=False, kw_only=True)
class Disaggregation:
    """The reachable point nearest to a PCC set point, and the cheapest way to reach it."""

    p_mw: float
    q_mvar: float
    shortfall_mva: float
    cost_per_h: float
    setpoints: Setpoints
    positions: Positions = field(default_factory=dict)
    # Where the exchange is a sum: each infeed's (p_mw, q_mvar), by its id.
    infeeds: Mapping[str, Sequence[float]] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON values."""
        return {key: x for key, x in vars(self).items() if x or key != "infeeds"}
