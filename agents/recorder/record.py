"""The record of one interval: a part for each step, filled in by the agent that takes the step.

A party leaves at its default what it cannot know, as the TSO does a feeder's voltages. The parts
hold JSON values only, because mosaik carries them between machines.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any, Self

import numpy as np
import shapely

from quickflex_agents.backends.interface import Readings
from quickflex_agents.wire import RegionMessage
from quickflex_core.base.part import Part
from quickflex_core.contract.setpoint import Setpoint
from quickflex_core.devices.control import Positions
from quickflex_core.geometry import polygon
from quickflex_core.grid.model import Grid

Powers = Mapping[str, Sequence[float]]  # a name: (p_mw, q_mvar)

# A set point counts as delivered within this share of the root of the region's area, or of its
# longest chord if it lies on a segment...
DELIVERED_SHARE = 5e-4
# ...or within the solvers' own accuracy for each feeder, where the region has no area.
DELIVERED_MVA = 1e-5
_ON_A_SEGMENT = 5e-5  # of the chord: a dispatch's accuracy


@dataclass(frozen=True, kw_only=True)
class Offered(Part):
    """The region that a DSO published."""

    status: str | None = None
    area: float | None = None
    offered_area: float | None = None
    p_min_mw: float | None = None
    q_min_mvar: float | None = None
    p_max_mw: float | None = None
    q_max_mvar: float | None = None
    p_own_mw: float | None = None
    q_own_mvar: float | None = None
    solves: int | None = None
    seconds: float | None = None
    # The pieces that stand for a curve, and then the hull's longest chord.
    segments: Sequence[Sequence[Sequence[float]]] = ()
    chord_mva: float = 0.0
    # For each of several infeeds, the error that was published with its share.
    split_errors_mva: Mapping[str, float] = field(default_factory=dict)
    late: bool = False
    text: str = ""  # the message as it was published
    # These two never leave the DSO.
    message: str = ""
    binding: Sequence[Sequence[str]] = ()

    @classmethod
    def of(cls, region: RegionMessage, **more: Any) -> Self:
        """The figures that anybody can read from a message."""
        if pieces := region.offered_pieces:
            points = np.concatenate(pieces)
            more["p_min_mw"], more["q_min_mvar"] = points.min(axis=0).tolist()
            more["p_max_mw"], more["q_max_mvar"] = points.max(axis=0).tolist()
        if segments := [piece.tolist() for piece in pieces if len(piece) == 2]:
            chord = polygon.longest_chord(np.array(region.vertices or points))
            more["segments"], more["chord_mva"] = segments, math.dist(*chord)
        if region.price is not None:
            more["p_own_mw"], more["q_own_mvar"] = region.price.p_mw, region.price.q_mvar
        return cls(
            status=region.status,
            split_errors_mva={each.id: each.error_mva for each in region.infeeds or ()},
            area=region.area,
            offered_area=max(polygon.union_area(pieces), 0.0) if pieces else 0.0,
            solves=region.solves,
            seconds=region.seconds,
            **more,
        )

    def size_mva(self, p_mw: float, q_mvar: float) -> float:
        """What a shortfall at this set point is measured against."""
        if self.segments:
            away_mva = shapely.MultiLineString(self.segments).distance(shapely.Point(p_mw, q_mvar))
            if away_mva <= _ON_A_SEGMENT * self.chord_mva:
                return self.chord_mva
        return math.sqrt(self.area or 0.0)


@dataclass(frozen=True, kw_only=True)
class Orders(Part):
    """What a DSO told one feeder to do."""

    setpoints: Powers = field(default_factory=dict)
    positions: Positions = field(default_factory=dict)
    vm_pcc_pu: float | None = None
    infeed_voltages: Mapping[str, Sequence[float]] = field(default_factory=dict)
    cost_per_h: float | None = None
    message: str = ""
    seconds: float | None = None


@dataclass(frozen=True, kw_only=True)
class Measurement(Readings, Part):
    """The readings of all the identical feeders together; None if the power flow failed."""

    vm_pcc_pu: float | None = None
    infeed_voltages: Mapping[str, Sequence[float]] = field(default_factory=dict)
    # Of one feeder's stores: the charging power, and the energy at the end with its two limits.
    storage_mw: Mapping[str, float] = field(default_factory=dict)
    energy_mwh: Mapping[str, float] = field(default_factory=dict)
    energy_limits_mwh: Mapping[str, Sequence[float | None]] = field(default_factory=dict)
    # Of one feeder's controls: where each stands, and the steps that brought it there.
    positions: Positions = field(default_factory=dict)
    steps: Mapping[str, int] = field(default_factory=dict)
    message: str = ""
    seconds: float = field(default=0.0, compare=False)


@dataclass(frozen=True, kw_only=True)
class Balance(Part):
    """The transmission grid, either as scheduled or as it really ran."""

    generators: Powers
    generation_mw: float
    generation_cost_per_h: float
    cost_per_h: float  # with the DSOs' promised costs
    slack: Powers
    penalty_per_h: float


@dataclass(frozen=True, kw_only=True)
class Settlement:
    """The TSO's side. A balance is None if its solve failed, and `message` then says why."""

    scheduled: Balance | None
    real: Balance | None
    moved_mw: float | None
    violations: Sequence[str]
    message: str
    seconds: float

    def to_values(self) -> dict[str, Any]:
        """What mosaik carries."""
        balances = {"scheduled": self.scheduled, "real": self.real}
        return vars(self) | {key: each and vars(each) for key, each in balances.items()}

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> Self:
        """The inverse of `to_values`."""
        own = {each.name: values[each.name] for each in fields(cls)}
        for key in ("scheduled", "real"):
            own[key] = own[key] and Balance(**own[key])
        return cls(**own)


@dataclass(frozen=True, kw_only=True)
class DsoRecord:
    """One DSO's interval. `grid` is None for the TSO, which sees nothing behind the meter."""

    name: str
    copies: int
    grid: Grid | None = None
    offered: Offered
    setpoint: Setpoint
    orders: Orders = field(default_factory=Orders)
    measured: Measurement

    @property
    def shortfall_mva(self) -> float | None:
        """The distance from the set point to what was delivered."""
        asked, got = self.setpoint, self.measured
        if asked.p_mw is None or asked.q_mvar is None or got.p_mw is None or got.q_mvar is None:
            return None
        return math.hypot(got.p_mw - asked.p_mw, got.q_mvar - asked.q_mvar)

    @property
    def delivered(self) -> bool | None:
        """Whether the set point was met. None without one, or if the TSO got no reading."""
        if self.setpoint.fallback:
            return None
        if (shortfall_mva := self.shortfall_mva) is None:
            return None if self.grid is None else False
        size_mva = self.offered.size_mva(self.setpoint.p_mw or 0.0, self.setpoint.q_mvar or 0.0)
        return shortfall_mva <= max(DELIVERED_SHARE * size_mva, DELIVERED_MVA * self.copies)

    @property
    def missed_charges(self) -> int | None:
        """How many stores hold less than is due; None without stores. Each is a violation too."""
        held_mwh, limits_mwh = self.measured.energy_mwh, self.measured.energy_limits_mwh
        if not held_mwh:
            return None
        return sum(due is not None and held_mwh[k] < due for k, (due, _) in limits_mwh.items())

    def total(self, per_unit: Mapping[str, float]) -> float | None:
        """The sum over one feeder's units and over the feeders, if there are any."""
        return sum(self.copies * value for value in per_unit.values()) if per_unit else None


@dataclass(frozen=True, kw_only=True)
class IntervalRecord:
    """All that one party, or a whole co-simulation, knows of an interval."""

    time: datetime
    dsos: Sequence[DsoRecord]
    settlement: Settlement | None = None  # a DSO by itself has none
    seconds: float | None = None
