"""What a feeder's stored energy lets it offer."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quickflex_core.arrays import Floats
from quickflex_core.devices.storage import StoredEnergy
from quickflex_core.dispatch.offer import StorageOffer
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.offer.storage_cost import power_cost
from quickflex_core.region.result import Region, Setpoints


class Storage(StoredEnergy):
    """All flexible storage of one feeder. Power is positive while it charges."""

    def __init__(self, grid: Grid, step_minutes: float) -> None:
        super().__init__(grid.elements, step_minutes)
        self._costs_with = grid.elements.costs_with

    @property
    def links_intervals(self) -> bool:
        """Whether what it does now limits what it can do later."""
        return bool(self.is_limited.any())

    def power_mw(self, setpoints: Setpoints) -> float:
        """What the units draw together at these set points."""
        return sum(setpoints[name][0] for name in self.ids)

    def holdable(self, conditions: Conditions) -> Conditions:
        """The conditions with only the powers that can be held for the whole of this interval."""
        return self._within(conditions, *self.room_mwh())

    def holdable_later(self, conditions: Conditions) -> Conditions:
        """The same for a later interval, which may find each unit empty or full."""
        return self._within(conditions, self.capacity_mwh, self.capacity_mwh)

    def idle(self, conditions: Conditions) -> Conditions:
        """The conditions with no charging and no discharging."""
        nothing = np.zeros(len(self.rows))
        return self._within(conditions, nothing, nothing)

    def offer(self, conditions: Conditions, idle: Region, steps: int, copies: int) -> StorageOffer:
        """The units of `copies` feeders as one battery, for the interval that ends `steps` on."""
        min_p_mw, max_p_mw = conditions.min_p_mw[self.rows], conditions.max_p_mw[self.rows]
        stored_mwh, free_mwh = self.room_mwh()
        # A unit without an energy limit counts with what its power can move in that time.
        span_hours = steps * self.hours
        stored_mwh = np.where(self.is_limited, stored_mwh, span_hours * np.abs(min_p_mw))
        free_mwh = np.where(self.is_limited, free_mwh, span_hours * np.abs(max_p_mw))
        weights = stored_mwh + free_mwh + 1e-12
        efficiency = min(float(np.average(self.efficiency, weights=weights)), 1.0)
        costs = self._costs_with(conditions.cost_per_mwh)
        own_costs = [costs[row] for row in self.rows.tolist()]
        wear_per_mwh, cost_lines = power_cost(own_costs, min_p_mw, max_p_mw, copies)
        return StorageOffer(
            idle_vertices=idle.offered,
            idle_pieces=idle.pieces,
            idle_price=idle.price,
            min_p_mw=copies * float(min_p_mw.sum()),
            max_p_mw=copies * float(max_p_mw.sum()),
            min_energy_mwh=-copies * float(stored_mwh.sum()),
            max_energy_mwh=copies * float(free_mwh.sum()),
            charge_efficiency=efficiency,
            discharge_efficiency=efficiency,
            wear_per_mwh=wear_per_mwh,
            cost_lines=cost_lines,
        )

    def _within(self, conditions: Conditions, stored_mwh: Floats, free_mwh: Floats) -> Conditions:
        if not self.ids:
            return conditions
        lowest_mw, highest_mw = self.power_range_mw(stored_mwh, free_mwh)
        limits = {name: getattr(conditions, name).copy() for name in ("min_p_mw", "max_p_mw")}
        for values in limits.values():
            values[self.rows] = np.clip(values[self.rows], lowest_mw, highest_mw)
        return replace(conditions, **limits)
