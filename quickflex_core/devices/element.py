"""What every kind of element has, and what each kind must say for itself."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field

from quickflex_core.base.arrays import Bools, Floats, Ints
from quickflex_core.base.settings import Amount, NotNegative, PowerLimit, Settings
from quickflex_core.base.tables import Table, column
from quickflex_core.devices.cost import Cost
from quickflex_core.errors import InputError

Row = dict[str, Any]  # one element's columns, while a resource table edits them
P_LIMITS = ("min_p_mw", "max_p_mw")
Q_LIMITS = ("min_q_mvar", "max_q_mvar")


@dataclass(frozen=True, eq=False, kw_only=True)
class ElementColumns(Table):
    """Powers have the sign of the element's kind: generators inject, loads and storage consume."""

    kind: NDArray[np.str_] = column(dtype=str)
    bus: Ints = column(dtype=int)
    # Of a new element on an OpenDSS feeder, such as "2.3". Empty for all that its bus has.
    phases: NDArray[np.str_] = column("", str)
    p_mw: Floats = column(0.0)
    q_mvar: Floats = column(0.0)
    flexible: Bools = column(False, bool)
    # Finite for a distribution grid's resources.
    min_p_mw: Floats = column(-np.inf)
    max_p_mw: Floats = column(np.inf)
    min_q_mvar: Floats = column(-np.inf)
    max_q_mvar: Floats = column(np.inf)
    rating_mva: Floats = column(np.inf)
    min_power_factor: Floats = column(0.0)
    ramp_mw_per_min: Floats = column(np.inf)
    # A `Cost`, or anything else (0 by default) where the user gave none.
    cost: NDArray[np.object_] = column(0, object)

    @cached_property
    def resources(self) -> Ints:
        """The rows of the flexible elements."""
        return np.flatnonzero(self.flexible)

    @cached_property
    def q_per_p(self) -> Floats:
        """The most |Q| that each element's power factor allows for each unit of |P|."""
        return np.tan(np.arccos(self.min_power_factor))


def _as_opendss_phases(text: str) -> str:
    """Such as "2.3", from that or from "2,3", ".2.3.0" or "BC"."""
    lettered = re.fullmatch(r"[abc]{1,3}", text, re.IGNORECASE)
    words = [str(" abc".index(x)) for x in text.lower()] if lettered else re.split(r"[., ]+", text)
    numbers = [word for word in words if word not in ("", "0")]
    if not numbers or len(set(numbers)) < len(numbers) or not set(numbers) <= set("123456789"):
        raise ValueError(f"write them as OpenDSS does, such as 1, 2.3 or 1.2.3, not {text[:40]!r}")
    return ".".join(sorted(numbers))


class ElementKeys(Settings):
    """The keys of a resource table that fit every kind."""

    flexible: bool = True
    phases: Annotated[str, AfterValidator(_as_opendss_phases)] | None = None
    p_mw: Amount | None = None
    q_mvar: Amount | None = None
    min_p_mw: PowerLimit | None = None
    max_p_mw: PowerLimit | None = None
    min_q_mvar: PowerLimit | None = None
    max_q_mvar: PowerLimit | None = None
    rating_mva: Annotated[float, Field(gt=0)] | None = None
    min_power_factor: Annotated[float, Field(ge=0, le=1)] | None = None
    ramp_mw_per_min: Annotated[float, Field(gt=0)] | None = None
    # The terms of `Cost`. Those that a negative value would make concave refuse one.
    cost_fixed_per_h: Amount | None = None
    cost_per_mwh: Amount | None = None
    cost_per_mw2h: NotNegative | None = None
    cost_curtailment_per_mwh: Amount | None = None
    cost_shift_per_mwh: NotNegative | None = None
    cost_reactive_per_mvarh: NotNegative | None = None


class Kind:
    """A kind of element. The methods that yield text say which default they applied."""

    name: str
    words: tuple[str, ...]  # what users may call it
    table: str  # the first part of a new element's id
    injection_sign: float  # +1 if a positive set point injects power, -1 if it consumes
    own_keys: tuple[str, ...] = ()  # of a resource table, which not every kind takes
    # Whether the grid sees it as storage, with an energy that follows its power.
    is_store = False
    # Whether it both draws and injects. It then rests at zero, and not at its forecast.
    is_two_way = False
    # Whether a forecast's `scale` moves its reactive limits too. An inverter's stay.
    scales_reactive_limits = False

    def default_cost(self, element_id: str) -> Cost:
        """The cost of a resource that has none of its own."""
        raise NotImplementedError

    def usual_p_limits(self, row: Row, load_share: float) -> Iterator[str]:
        """Fill in the P limits of an element that a pattern has made flexible."""
        raise NotImplementedError

    def usual_q_limits(self, row: Row, power_factor: float) -> Iterator[str]:
        """The same for Q, once the P limits stand."""
        q_limit = largest_p_mw(row) * math.tan(math.acos(power_factor))
        if fill_limits(row, Q_LIMITS, -q_limit, q_limit):
            yield f"no Q limits given, so Q may reach power factor {power_factor:g} at full power"

    def amend(self, row: Row, given: Row, *, is_new: bool) -> None:
        """Take the values of one row of a resource table."""
        row.update(given)

    def complete(self, row: Row, where: str) -> Iterator[str]:
        """After the last row of the tables: settle and check the kind's own columns."""
        return iter(())

    def add_constraints(self, model: Any, elements: Any, pcc: int, base_mva: float) -> None:
        """Add what the kind needs beside a box, a rating and a power factor to a feeder's model."""


def fill_limits(row: Row, limits: tuple[str, str], low: float, high: float) -> bool:
    """Set the limits that are missing, and say whether any was."""
    missing = [math.isinf(row[name]) for name in limits]
    for name, value, is_missing in zip(limits, (low, high), missing, strict=True):
        if is_missing:
            row[name] = value
    return any(missing)


def largest_p_mw(row: Row) -> float:
    return max(abs(row["min_p_mw"]), abs(row["max_p_mw"]))


def check_order(row: Row, where: str, *pairs: tuple[str, str]) -> None:
    """Refuse a row in which the first column of a pair is above the second."""
    for low, high in pairs:
        if row[low] > row[high]:
            raise InputError(f"{where}: {low} ({row[low]:g}) is above {high} ({row[high]:g})")
