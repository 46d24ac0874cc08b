"""The parts of a message that are about several infeeds."""

from __future__ import annotations

from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, ConfigDict, Field, model_validator

from quickflex_agents.wire.base import NonNegative, Number, Part

MAX_INFEEDS = 128
_ROUNDING = 1e-6

InfeedId = Annotated[str, Field(min_length=1, max_length=200)]
Magnitude = Annotated[float, Field(gt=0, lt=2)]
Matrix = Annotated[list[list[tuple[Number, Number]]], Field(max_length=MAX_INFEEDS)]


class ShareFields(Part):
    """An infeed takes a*p + b*q + c of a point (p, q), while it is at this voltage."""

    id: InfeedId
    p_mw: tuple[Number, Number, Number]
    q_mvar: tuple[Number, Number, Number]
    error_mva: NonNegative
    vm_pu: Magnitude
    va_degree: Number


def _add_up(shares: list[ShareFields]) -> list[ShareFields]:
    if len({each.id for each in shares}) < len(shares):
        raise ValueError("an id is repeated")
    rows = np.array([[each.p_mw, each.q_mvar] for each in shares])
    allowed = 10 * _ROUNDING * np.maximum(np.abs(rows).max(axis=(0, 1)), 1.0)
    if (np.abs(rows.sum(axis=0) - np.eye(2, 3)) > allowed).any():
        raise ValueError("the shares do not add up to the exchange")
    return shares


Shares = Annotated[
    list[ShareFields], Field(min_length=2, max_length=MAX_INFEEDS), AfterValidator(_add_up)
]


class ThroughFlowFields(Part):
    """How the infeeds' powers change with their voltages. Each entry is [real, imaginary]."""

    admittance_mva: Matrix
    per_vm_pu: Matrix
    per_va_degree: Matrix

    def check_size(self, infeeds: int) -> None:
        """Refuse a matrix that has not a row and a column for each infeed."""
        for name, matrix in self:
            if {len(matrix), *map(len, matrix)} != {infeeds}:
                raise ValueError(f"through_flow.{name}: needs a row and a column for each infeed")


class InfeedReading(Part):
    """What flowed into the distribution grid at one infeed, and its voltage."""

    p_mw: Number
    q_mvar: Number
    vm_pu: Magnitude
    va_degree: Number


class InfeedSetpoint(Part):
    """What a TSO plans at one infeed: its power, its voltage, or both."""

    model_config = ConfigDict(extra="forbid")

    p_mw: Number | None = None
    q_mvar: Number | None = None
    vm_pu: float | None = Field(default=None, ge=0.5, le=1.5)
    va_degree: Number | None = None

    @model_validator(mode="after")
    def _in_pairs(self) -> Self:
        for one, other in (("p_mw", "q_mvar"), ("vm_pu", "va_degree")):
            if (getattr(self, one) is None) != (getattr(self, other) is None):
                raise ValueError(f"{one} and {other} go together")
        return self


def _alike(infeeds: dict[str, InfeedSetpoint]) -> dict[str, InfeedSetpoint]:
    if len({(each.p_mw is None, each.vm_pu is None) for each in infeeds.values()}) > 1:
        raise ValueError("every infeed needs the same keys")
    return infeeds


InfeedReadings = Annotated[dict[InfeedId, InfeedReading], Field(max_length=MAX_INFEEDS)]
InfeedSetpoints = Annotated[
    dict[InfeedId, InfeedSetpoint], Field(max_length=MAX_INFEEDS), AfterValidator(_alike)
]
