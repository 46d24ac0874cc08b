"""Storage, and the energy that it carries through time. Its power is positive while it charges."""

# `column` returns a dataclass field, so calling it in a default is safe.
# ruff: noqa: RUF009

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from quickflex_core.arrays import Bools, Floats, Ints
from quickflex_core.devices.cost import DEFAULT_REACTIVE_PER_MVARH, Cost
from quickflex_core.devices.element import (
    P_LIMITS,
    ElementColumns,
    Kind,
    NotNegative,
    Row,
    check_order,
    fill_limits,
)
from quickflex_core.settings import Settings
from quickflex_core.tables import column

ENERGY_TOLERANCE_MWH = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class StorageColumns(ElementColumns):
    # A unit whose `max_energy_mwh` is infinite is limited by power alone.
    energy_mwh: Floats = column(0.0)
    min_energy_mwh: Floats = column(0.0)
    max_energy_mwh: Floats = column(np.inf)
    efficiency: Floats = column(1.0)  # one way

    @cached_property
    def flexible_storage(self) -> Ints:
        """The rows of the units that the DSO runs."""
        return np.flatnonzero(self.flexible & (self.kind == Storage.name))


class StorageKeys(Settings):
    energy_mwh: NotNegative | None = None
    min_energy_mwh: NotNegative | None = None
    max_energy_mwh: Annotated[float, Field(gt=0)] | None = None
    efficiency: Annotated[float, Field(gt=0, le=1)] | None = None


class Storage(Kind):
    name = "storage"
    words = ("storage", "battery")
    table = "storage"
    injection_sign = -1.0
    own_keys = tuple(StorageKeys.model_fields)
    is_two_way = True

    def default_cost(self, element_id: str) -> Cost:
        return Cost(shift_per_mwh=2.0, reactive_per_mvarh=DEFAULT_REACTIVE_PER_MVARH)

    def usual_p_limits(self, row: Row, load_share: float) -> Iterator[str]:
        rating = row["rating_mva"] if math.isfinite(row["rating_mva"]) else 0.0
        size_mw = rating or abs(row["p_mw"])
        if fill_limits(row, P_LIMITS, -size_mw, size_mw):
            yield "no P limits given, so P may move within ± its rating, or else ± p_mw"

    def amend(self, row: Row, given: Row, *, is_new: bool) -> None:
        gains_limit = "max_energy_mwh" in given and math.isinf(row["max_energy_mwh"])
        if is_new or (gains_limit and not row["energy_mwh"]):
            row["energy_mwh"] = math.nan  # not given, until `complete`
        row.update(given)

    def complete(self, row: Row, where: str) -> Iterator[str]:
        if math.isnan(row["energy_mwh"]):
            if math.isfinite(row["max_energy_mwh"]):
                row["energy_mwh"] = (row["min_energy_mwh"] + row["max_energy_mwh"]) / 2
                yield "no energy_mwh given, so it starts half full"
            else:
                row["energy_mwh"] = row["min_energy_mwh"]
                yield "no max_energy_mwh given, so only its power is limited"
        check_order(row, where, ("min_energy_mwh", "energy_mwh"), ("energy_mwh", "max_energy_mwh"))


def variable_total_power(model: Any, elements: StorageColumns) -> Any | None:
    """Add `p_storage`, what all units draw together; None if there is no unit.

    It is a variable of its own, since squaring the sum would tie every pair of units.
    """
    import pyomo.environ as pyo

    powers = [model.p_delivered[row] for row in elements.flexible_storage.tolist()]
    if not powers:
        return None
    model.p_storage = pyo.Var(initialize=0.0)
    model.storage_sum = pyo.Constraint(expr=model.p_storage - sum(powers) == 0)
    return model.p_storage


class StoredEnergy:
    """What one feeder's flexible units hold. Arrays have a value for each of `rows`."""

    def __init__(self, elements: StorageColumns, step_minutes: float) -> None:
        self.rows = rows = elements.flexible_storage
        self.ids = [elements.ids[row] for row in rows]
        self.hours = step_minutes / 60
        self.efficiency = elements.efficiency[rows]
        self._max_mwh = elements.max_energy_mwh[rows]
        self.is_limited: Bools = np.isfinite(self._max_mwh)
        self._min_mwh = np.where(self.is_limited, elements.min_energy_mwh[rows], -np.inf)
        self.capacity_mwh: Floats = self._max_mwh - self._min_mwh
        self._energy_mwh = elements.energy_mwh[rows]

    @property
    def energy_mwh(self) -> dict[str, float]:
        """What each unit holds."""
        return dict(zip(self.ids, self._energy_mwh.tolist(), strict=True))

    def observe(self, energy_mwh: Mapping[str, float]) -> None:
        """Take the measured energy of some or all units."""
        known = self.energy_mwh | dict(energy_mwh)
        self._energy_mwh = np.array([known[name] for name in self.ids], dtype=float)

    def charge(self, power_mw: Mapping[str, float]) -> list[str]:
        """Hold each unit's power for an interval. Names those that this takes past a limit."""
        p_mw = np.array([power_mw[name] for name in self.ids], dtype=float)
        gain_mw = np.where(p_mw > 0, p_mw * self.efficiency, p_mw / self.efficiency)
        energy = self._energy_mwh + self.hours * gain_mw
        nearest = np.clip(energy, self._min_mwh, self._max_mwh)
        is_beyond = np.abs(energy - nearest) > ENERGY_TOLERANCE_MWH
        self._energy_mwh = np.where(is_beyond, energy, nearest)
        return [
            f"{self.ids[k]} holds {energy[k]:.6g} MWh, beyond its limit of {nearest[k]:g}"
            for k in np.flatnonzero(is_beyond)
        ]

    def room_mwh(self) -> tuple[Floats, Floats]:
        """How much each unit can still give, and still take."""
        return (
            np.maximum(self._energy_mwh - self._min_mwh, 0.0),
            np.maximum(self._max_mwh - self._energy_mwh, 0.0),
        )

    def power_range_mw(self, stored_mwh: Floats, free_mwh: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest power that this much room allows for a whole interval."""
        return -stored_mwh * self.efficiency / self.hours, free_mwh / self.efficiency / self.hours
