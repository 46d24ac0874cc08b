"""The energy in a grid's flexible storage, and the powers that it allows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from quickflex_core.arrays import Floats
from quickflex_core.dispatch.offer import StorageOffer
from quickflex_core.formulations.costs import effective_costs
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.region.result import Region, Setpoints


class Storage:
    """All flexible storage of one feeder. Power is positive while it charges."""

    def __init__(self, grid: Grid, step_minutes: float) -> None:
        elements = grid.elements
        self._rows = rows = np.flatnonzero(elements.flexible & (elements.kind == "storage"))
        self._ids = [elements.ids[row] for row in rows]
        self._hours = step_minutes / 60
        self._energy_mwh = elements.energy_mwh[rows]
        self._efficiency = elements.efficiency[rows]
        self._max_mwh = elements.max_energy_mwh[rows]
        self._limited = np.isfinite(self._max_mwh)
        self._min_mwh = np.where(self._limited, elements.min_energy_mwh[rows], -np.inf)
        costs = effective_costs(grid)
        self._wear_per_mwh = np.array([costs[row].shift_per_mwh for row in rows.tolist()])

    @property
    def links_intervals(self) -> bool:
        """Whether what it does now limits what it can do later."""
        return bool(self._limited.any())

    @property
    def energy_mwh(self) -> dict[str, float]:
        """What each unit holds."""
        return dict(zip(self._ids, self._energy_mwh.tolist(), strict=True))

    def power_mw(self, setpoints: Setpoints) -> float:
        """What the units draw together at these set points."""
        return sum(setpoints[name][0] for name in self._ids)

    def observe(self, energy_mwh: Mapping[str, float]) -> None:
        """Take the measured energy of some or all units."""
        self._energy_mwh = np.array([(self.energy_mwh | dict(energy_mwh))[i] for i in self._ids])

    def holdable(self, conditions: Conditions) -> Conditions:
        """The conditions with only the powers that can be held for the whole of this interval."""
        return self._within(conditions, *self._room_mwh())

    def holdable_later(self, conditions: Conditions) -> Conditions:
        """The same for a later interval, which may find each unit empty or full."""
        capacity_mwh = self._max_mwh - self._min_mwh
        return self._within(conditions, capacity_mwh, capacity_mwh)

    def idle(self, conditions: Conditions) -> Conditions:
        """The conditions with no charging and no discharging."""
        nothing = np.zeros(len(self._rows))
        return self._within(conditions, nothing, nothing)

    def offer(self, conditions: Conditions, idle: Region, steps: int, copies: int) -> StorageOffer:
        """The units of `copies` feeders as one battery, for the interval that ends `steps` on."""
        min_p_mw, max_p_mw = conditions.min_p_mw[self._rows], conditions.max_p_mw[self._rows]
        stored_mwh, free_mwh = self._room_mwh()
        # A unit without an energy limit counts with what its power can move in that time.
        span_hours = steps * self._hours
        stored_mwh = np.where(self._limited, stored_mwh, span_hours * np.abs(min_p_mw))
        free_mwh = np.where(self._limited, free_mwh, span_hours * np.abs(max_p_mw))
        weights = stored_mwh + free_mwh + 1e-12
        efficiency = min(float(np.average(self._efficiency, weights=weights)), 1.0)
        return StorageOffer(
            idle_vertices=idle.offered,
            idle_price=idle.price,
            min_p_mw=copies * float(min_p_mw.sum()),
            max_p_mw=copies * float(max_p_mw.sum()),
            min_energy_mwh=-copies * float(stored_mwh.sum()),
            max_energy_mwh=copies * float(free_mwh.sum()),
            charge_efficiency=efficiency,
            discharge_efficiency=efficiency,
            wear_per_mwh=float(np.average(self._wear_per_mwh, weights=weights)),
        )

    def _room_mwh(self) -> tuple[Floats, Floats]:
        """How much each unit can still give, and still take."""
        return (
            np.maximum(self._energy_mwh - self._min_mwh, 0.0),
            np.maximum(self._max_mwh - self._energy_mwh, 0.0),
        )

    def _within(self, conditions: Conditions, stored_mwh: Floats, free_mwh: Floats) -> Conditions:
        if not self._ids:
            return conditions
        lowest_mw = -stored_mwh * self._efficiency / self._hours
        highest_mw = free_mwh / self._efficiency / self._hours
        limits = {name: getattr(conditions, name).copy() for name in ("min_p_mw", "max_p_mw")}
        for values in limits.values():
            values[self._rows] = np.clip(values[self._rows], lowest_mw, highest_mw)
        return replace(conditions, **limits)
