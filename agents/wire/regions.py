"""The region message, and its way from and to the core's types."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from quickflex_agents.wire.base import Message, Name, NonNegative, Number, Part, Time
from quickflex_agents.wire.infeeds import Shares, ThroughFlowFields
from quickflex_core.base.arrays import Floats
from quickflex_core.contract.offer import GroupOffer, Offer, StorageOffer
from quickflex_core.contract.price import Price
from quickflex_core.contract.split import Split
from quickflex_core.geometry import polygon
from quickflex_core.region.result import Region, Status

MAX_VERTICES = 4096
MAX_PIECES = 1024
MAX_GROUPS = 64
MAX_LAYERS = 256
MAX_VERTICES_OF_PIECES = 16_384  # of all of them together
Points = list[tuple[float, float]]


def _array(points: Points) -> Floats:
    return np.array(points, dtype=float).reshape(-1, 2)


def _rounding_mva(vertices: Floats) -> float:
    """How far another program's rounding may have moved a point."""
    return 1e-6 * max(float(np.abs(vertices).max()), 1.0)


def _convex(points: Points) -> Points:
    if len(set(points)) < len(points):
        raise ValueError("a vertex is repeated")
    if len(points) >= 3:
        vertices = _array(points)
        hull = polygon.to_shape(vertices)
        if abs(polygon.area(vertices) - hull.area) > _rounding_mva(vertices) * hull.length:
            raise ValueError("the polygon is not convex and counter-clockwise")
    return points


def _few_vertices(pieces: list[Points]) -> list[Points]:
    if (count := sum(map(len, pieces))) > MAX_VERTICES_OF_PIECES:
        raise ValueError(
            f"they have {count} vertices in all; the limit is {MAX_VERTICES_OF_PIECES}"
        )
    return pieces


def _arrays(pieces: list[Points] | None) -> list[Floats] | None:
    return [_array(piece) for piece in pieces] if pieces else None


Polygon = Annotated[
    list[tuple[Number, Number]], Field(max_length=MAX_VERTICES), AfterValidator(_convex)
]
Piece = Annotated[
    list[tuple[Number, Number]],
    Field(min_length=1, max_length=MAX_VERTICES),
    AfterValidator(_convex),
]
Pieces = Annotated[
    list[Piece], Field(max_length=MAX_PIECES, fail_fast=True), AfterValidator(_few_vertices)
]
Planes = Annotated[list[tuple[Number, Number, Number]], Field(max_length=MAX_VERTICES)]
Lines = Annotated[list[tuple[Number, Number]], Field(min_length=1, max_length=256)]
Efficiency = Annotated[float, Field(gt=0, le=1)]


def _check_halfplanes(planes: Floats, vertices: Floats) -> None:
    """Every line must touch the polygon from outside, and every edge must have its line."""
    lengths = np.hypot(planes[:, 0], planes[:, 1])
    if len(planes) < max(len(vertices), 3) or lengths.min() < 1e-12:
        raise ValueError("halfplanes: too few to enclose the polygon")
    slack = (planes[:, 2:] - planes[:, :2] @ vertices.T) / lengths[:, None]
    at_midpoints = (slack + np.roll(slack, 1, axis=1)) / 2
    error = max(np.abs(slack.min(axis=1)).max(), at_midpoints.min(axis=0).max())
    if error > 10 * _rounding_mva(vertices):
        raise ValueError("halfplanes: they do not describe the offered polygon")


class LayerFields(Part):
    """The pieces that one set of the controls' positions reaches, and the planes of their cost."""

    pieces: Pieces = Field(min_length=1)
    planes: Planes = Field(min_length=1)


class PriceFields(Part):
    """The DSO's own operating point. A point (p, q) costs the largest a*p + b*q + c an hour."""

    p_mw: Number
    q_mvar: Number
    cost_per_h: Number
    planes: Planes = Field(min_length=1)
    layers: list[LayerFields] | None = Field(default=None, max_length=MAX_LAYERS, fail_fast=True)

    def to_price(self) -> Price:
        """The price as the dispatch takes it."""
        return Price.from_dict(self.model_dump())


class GroupFields(Part):
    """Loads that need their energy on time, and move together between the levels 0 and 1."""

    p_mw: tuple[Number, Number]
    halfplanes: list[tuple[Number, Number, NonNegative]] = Field(max_length=16)
    cost_lines: Lines


class StorageFields(Part):
    """The DSO's storage as one battery, whose power is positive while it charges."""

    idle_vertices: Polygon = Field(min_length=1)
    idle_pieces: Pieces | None = None
    idle_price: PriceFields | None = None
    min_p_mw: Number
    max_p_mw: Number
    min_energy_mwh: Number
    max_energy_mwh: Number
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    wear_per_mwh: NonNegative = 0.0
    stored_value_per_mwh: Number = 0.0
    cost_lines: Lines | None = None
    groups: list[GroupFields] | None = Field(default=None, max_length=MAX_GROUPS)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if max(self.min_p_mw - self.max_p_mw, self.min_energy_mwh - self.max_energy_mwh) > 1e-9:
            raise ValueError("a minimum is above its maximum")
        return self

    def to_offer(self) -> StorageOffer:
        """The storage as the dispatch takes it."""
        values = dict(self)
        values["idle_vertices"] = _array(self.idle_vertices)
        values["idle_pieces"] = _arrays(self.idle_pieces)
        values["idle_price"] = self.idle_price and self.idle_price.to_price()
        values["groups"] = [GroupOffer(**dict(group)) for group in self.groups or ()]
        return StorageOffer(**values)


class RegionFields(Part):
    """What a DSO offers for one interval. Positive P and Q flow into the distribution grid."""

    time: Time
    status: Status
    formulation: str = Field(max_length=500)
    vertices: Polygon
    firm: Polygon | None = None
    pieces: Pieces | None = None
    halfplanes: Planes
    area: NonNegative
    area_bound: NonNegative | None = None
    solves: int = Field(ge=0)
    fallbacks: int = Field(default=0, ge=0)
    seconds: NonNegative
    price: PriceFields | None = None
    storage: StorageFields | None = None
    infeeds: Shares | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.status in ("infeasible", "failed")) != (not self.vertices):
            raise ValueError(f"status {self.status} does not go with {len(self.vertices)} vertices")
        if self.usable:
            _check_halfplanes(np.array(self.halfplanes).reshape(-1, 3), self.offered)
        elif self.halfplanes:
            raise ValueError("halfplanes: given for an empty polygon")
        if self.pieces and not self.firm:
            raise ValueError("pieces: given without a firm polygon")
        return self

    @property
    def offered(self) -> Floats:
        """One polygon that the TSO may use: the firm one if there is one, else the hull."""
        return _array(self.vertices if self.firm is None else self.firm)

    @property
    def offered_pieces(self) -> list[Floats]:
        """All that the TSO may choose from: the pieces where there are any, else `offered`."""
        return _arrays(self.pieces) or ([self.offered] if self.usable else [])

    @property
    def usable(self) -> bool:
        """Whether the offered polygon holds a point."""
        return len(self.offered) > 0

    def to_offer(self) -> Offer:
        """The interval as the dispatch takes it."""
        return Offer(
            vertices=self.offered,
            pieces=_arrays(self.pieces),
            price=self.price.to_price() if self.price else None,
            storage=self.storage.to_offer() if self.storage else None,
            split=self._split(),
        )

    def _split(self) -> Split | None:
        keys = {"infeeds", "through_flow"}
        return Split.from_dict(self.model_dump(include=keys)) if self.infeeds else None

    @staticmethod
    def of(region: Region, time: datetime, storage: StorageOffer | None = None) -> RegionFields:
        """The public part of a region: nothing of any resource, bus or line."""
        return RegionFields(**_public_values(region, time, storage))


class RegionMessage(RegionFields, Message):
    """A DSO's offer for an interval, and for those after it if it looks ahead."""

    dso: Name
    run: str = Field(max_length=200)
    seq: int = Field(ge=0)
    step_minutes: Annotated[int, Field(gt=0, le=10**6)] | Annotated[float, Field(gt=0, le=10**6)]
    look_ahead: Annotated[list[RegionFields], Field(fail_fast=True)] | None = None
    through_flow: ThroughFlowFields | None = None  # for the look-ahead too
    # From a DSO that the wall clock paces: when the interval ends by that clock, and its length.
    closes_at: Time | None = None
    pace_seconds: float | None = Field(default=None, gt=0, le=1e9)

    @model_validator(mode="after")
    def _infeeds_agree(self) -> Self:
        ids = [each.id for each in self.infeeds or ()]
        if self.through_flow:
            self.through_flow.check_size(len(ids))
        for step in self.look_ahead or ():
            if self.usable and step.usable and [each.id for each in step.infeeds or ()] != ids:
                raise ValueError("look_ahead: every interval needs the same infeeds")
        return self

    def to_offers(self) -> list[Offer]:
        """An offer for each interval from this one on, up to the first that has no polygon."""
        offers = []
        for step in [self, *(self.look_ahead or [])]:
            if not step.usable:
                break
            offers.append(offer := step.to_offer())
            if offer.split and (first := offers[0].split):
                split = replace(offer.split, through_flow=first.through_flow)
                offers[-1] = replace(offer, split=split)
        return offers

    @classmethod
    def build(
        cls,
        region: Region,
        *,
        dso: str,
        time: datetime,
        step_minutes: float,
        storage: StorageOffer | None = None,
        look_ahead: Sequence[RegionFields] = (),
    ) -> RegionMessage:
        """A message for `Publisher.publish`, which fills in `run` and `seq`."""
        return cls(
            **_public_values(region, time, storage),
            dso=dso,
            run="",
            seq=0,
            step_minutes=int(step_minutes) if step_minutes % 1 == 0 else step_minutes,
            look_ahead=list(look_ahead) or None,
        )


def _public_values(region: Region, time: datetime, storage: StorageOffer | None) -> dict[str, Any]:
    values = region.to_dict(setpoints=False)
    values |= {"time": time, "halfplanes": region.halfplanes.tolist()}
    # Rounding can leave a sliver's area just below zero; a search cut short may have no bound.
    values["area"] = max(region.area, 0.0)
    values["area_bound"] = max(region.area_bound, 0.0) if math.isfinite(region.area_bound) else None
    if storage is not None:
        values["storage"] = vars(storage) | {
            "idle_vertices": storage.idle_vertices.tolist(),
            "idle_pieces": storage.idle_pieces and [each.tolist() for each in storage.idle_pieces],
            "idle_price": storage.idle_price and storage.idle_price.to_dict(),
            "cost_lines": None if storage.cost_lines is None else storage.cost_lines.tolist(),
            "groups": [
                {key: each.tolist() for key, each in vars(group).items()}
                for group in storage.groups
            ]
            or None,
        }
    return values
