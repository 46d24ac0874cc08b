"""A feeder's stores over a look-ahead, as the TSO plans them: one battery, and groups of loads."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Bools, Floats, Ints
from quickflex_core.contract.offer import GroupOffer, StorageOffer
from quickflex_core.devices.cost import Cost
from quickflex_core.geometry import polygon
from quickflex_core.grid.conditions import Conditions, with_rows
from quickflex_core.offer.groups import Leeway
from quickflex_core.offer.storage import Storage
from quickflex_core.offer.storage_cost import cost_lines, held_cost_per_h, power_cost
from quickflex_core.region.result import Region

_MOST_WEIGHT = 1e4
_THIN_SHARE = 0.02


class Horizon:
    """`conditions` has each interval's, with the powers that its stores can hold.

    Those of a later interval do not depend on what the stores hold now, so its region can be kept.
    """

    def __init__(self, storage: Storage, forecasts: Sequence[Conditions]) -> None:
        self._storage, self._forecasts, rows = storage, forecasts, storage.rows
        self._terms = [storage.terms(each) for each in forecasts] if storage.ids else []
        self.conditions = [storage.holdable(forecasts[0]), *forecasts[1:]]
        for step, terms in enumerate(self._terms[1:], 1):
            before = self._terms[step - 1]
            before_mwh = before.safe_min_energy_mwh, before.safe_max_energy_mwh
            low_mw, high_mw = storage.range_mw(
                terms, np.minimum(*before_mwh), np.maximum(*before_mwh)
            )
            self.conditions[step] = with_rows(
                forecasts[step], rows, min_p_mw=low_mw, max_p_mw=high_mw
            )
        self._is_timed = storage.is_timed(forecasts)
        self.links_intervals = len(forecasts) > 1 and (
            storage.links_intervals or bool(self._is_timed.any())
        )

    def idle(self, step: int) -> Conditions:
        """An interval's conditions with each store as near to rest as it can be."""
        rest_mw = self._rest_mw(step)
        return with_rows(
            self.conditions[step], self._storage.rows, min_p_mw=rest_mw, max_p_mw=rest_mw
        )

    def offer(self, step: int, idle: Region, copies: int) -> StorageOffer:
        """The stores of `copies` feeders, given the region under the `idle` conditions."""
        storage, conditions = self._storage, self.conditions[step]
        by_row = storage.elements.costs_with(conditions.cost_per_mwh)
        costs = np.array([by_row[row] for row in storage.rows.tolist()], dtype=object)
        forecast_mw = np.where(storage.is_shiftable, conditions.p_mw[storage.rows], 0.0)
        latest_mw, rest_mw = self._leeway.latest_mw[step], self._rest_mw(step)
        is_fixed = self._is_load.copy()
        groups, base_per_h = [], -held_cost_per_h(list(costs), rest_mw, forecast_mw)
        for members in self.groups:
            is_fixed[members] = False
            group, latest_per_h = self._group(
                step, members, list(costs[members]), forecast_mw, copies
            )
            groups.append(group)
            base_per_h += latest_per_h
        base_per_h += held_cost_per_h(
            list(costs[is_fixed]), latest_mw[is_fixed], forecast_mw[is_fixed]
        )
        # The idle point has the battery at zero and every level at 0, which is always a valid plan.
        base_mw = latest_mw[self._is_load].sum() - rest_mw.sum()
        if self._is_timed.any() and len(idle.offered_pieces) > 1:
            # It is only a point to count from, so the gaps of a curve are not worth a search.
            hull = polygon.convex_hull(np.concatenate(idle.offered_pieces))
            if polygon.area(hull) < _THIN_SHARE * np.ptp(hull, axis=0).max() ** 2:
                price = idle.price and idle.price.convex()
                idle = replace(idle, firm=hull, pieces=None, price=price)
        return StorageOffer(
            **_moved(idle, copies * base_mw, copies * base_per_h),
            **self._battery(step, list(costs[~self._is_load]), copies),
            groups=groups,
        )

    def shared(
        self, conditions: Conditions, levels: Sequence[float] | None
    ) -> tuple[Conditions, float]:
        """The present interval's conditions with each load's part of a plan, and the loads' sum.

        Levels that are missing, or are for another offer, count as 0.
        """
        if not self._is_load.any():
            return conditions, 0.0
        rows, level = self._storage.rows[self._is_load], np.zeros(len(self._is_load))
        if levels is not None and len(levels) == len(self.groups):
            for members, each in zip(self.groups, levels, strict=True):
                level[members] = each
        low_mw = conditions.min_p_mw[rows]
        range_mw = (
            np.minimum(conditions.max_p_mw[rows], self._storage.rated_mw[self._is_load]) - low_mw
        )
        range_mw = np.maximum(range_mw, 1e-12)
        planned_mw = low_mw + level[self._is_load] * range_mw
        weight = np.minimum(range_mw.sum() / range_mw, _MOST_WEIGHT)
        planned = with_rows(conditions, rows, planned_p_mw=planned_mw, plan_weight=weight)
        return planned, float(planned_mw.sum())

    @cached_property
    def groups(self) -> list[Ints]:
        """The members of each group, as places among the stores."""
        elements, first = self._storage.elements, self._forecasts[0]
        by_row = elements.costs_with(first.cost_per_mwh)
        costs = [by_row[row] for row in self._storage.rows.tolist()]
        terms = np.array([(x.per_mwh - x.curtailment_per_mwh, x.shift_per_mwh) for x in costs])
        groups = self._leeway.groups(np.flatnonzero(self._is_load), terms)
        # Those with a kink in their cost come first, so the TSO's model needs little room for them.
        return sorted(
            groups,
            key=lambda members: (
                len({costs[k] for k in members}) == 1
                and not self._storage.is_shiftable[members].any()
            ),
        )

    @cached_property
    def _is_load(self) -> Bools:
        """The timed stores that never discharge. The others make up the battery."""
        storage = self._storage
        kinds = storage.elements.kind[storage.rows].tolist()
        if kinds == ["storage"] and self._terms[0].kept_share[0] == 1:
            return np.zeros(1, dtype=bool)  # one battery describes it exactly, to any TSO's tool
        is_one_way = np.min([terms.min_p_mw for terms in self._terms], axis=0) >= 0
        return self._is_timed & is_one_way & ~storage.elements.on_off[storage.rows]

    @cached_property
    def _leeway(self) -> Leeway:
        return Leeway.of(self._storage, self._terms, self._limits_mw(0))

    def _limits_mw(self, step: int) -> tuple[Floats, Floats]:
        conditions, rows = self.conditions[step], self._storage.rows
        return conditions.min_p_mw[rows], conditions.max_p_mw[rows]

    def _rest_mw(self, step: int) -> Floats:
        is_switched = self._storage.elements.on_off[self._storage.rows]
        return np.where(is_switched, 0.0, np.clip(0.0, *self._limits_mw(step)))

    def _group(
        self, step: int, members: Ints, costs: list[Cost], forecast_mw: Floats, copies: int
    ) -> tuple[GroupOffer, float]:
        """A group's offer, and what one feeder's members cost an hour at level 0."""
        leeway = self._leeway
        latest_mw = leeway.latest_mw[step, members]
        low_mw, high_mw = (
            latest_mw - leeway.down_mw[step, members],
            latest_mw + leeway.up_mw[step, members],
        )
        slopes, at_zero_per_h = cost_lines(costs, low_mw, high_mw, forecast_mw[members]).T
        at_latest_per_h = at_zero_per_h + slopes * latest_mw.sum()
        latest_per_h = float(at_latest_per_h.max())
        p_mw = [-leeway.before_mw[step, members].sum(), leeway.after_mw[step, members].sum()]
        offer = GroupOffer(
            p_mw=copies * np.array(p_mw),
            halfplanes=leeway.halfplanes(step, members),
            cost_lines=np.column_stack([slopes, copies * (at_latest_per_h - latest_per_h)]),
        )
        return offer, latest_per_h

    def _battery(self, step: int, costs: list[Cost], copies: int) -> dict[str, Any]:
        """The sum of the other stores' limits, with the energy counted from what they hold now."""
        storage, terms, units = self._storage, self._terms[step], ~self._is_load
        if not units.any():
            return dict.fromkeys(("min_p_mw", "max_p_mw", "min_energy_mwh", "max_energy_mwh"), 0.0)
        untouched_mwh = storage.stored_mwh
        for each in self._terms[: step + 1]:
            untouched_mwh = each.after_mwh(untouched_mwh, np.zeros(len(units)))
        # A bound that is missing, or out of reach, gives way to what the unit can reach.
        least, most = self._leeway.least_mwh[step], self._leeway.most_mwh[step]
        safe = np.array([terms.safe_min_energy_mwh, terms.safe_max_energy_mwh])
        bounds = np.where(np.isfinite(safe), safe, [least, most])
        bounds = np.array([np.minimum(bounds[0], most), np.maximum(bounds[1], least)])
        low_mwh, high_mwh = np.sort(bounds - untouched_mwh, axis=0)[:, units]
        efficiencies = storage.elements.efficiency[storage.rows[units]]
        efficiency = min(float(np.average(efficiencies, weights=high_mwh - low_mwh + 1e-12)), 1.0)
        min_p_mw, max_p_mw = (each[units] for each in self._limits_mw(step))
        wear_per_mwh, lines = power_cost(costs, min_p_mw, max_p_mw, copies)
        return {
            "min_p_mw": copies * float(min_p_mw.sum()),
            "max_p_mw": copies * float(max_p_mw.sum()),
            "min_energy_mwh": copies * float(low_mwh.sum()),
            "max_energy_mwh": copies * float(high_mwh.sum()),
            "charge_efficiency": efficiency,
            "discharge_efficiency": efficiency,
            "wear_per_mwh": wear_per_mwh,
            "cost_lines": lines,
        }


def _moved(idle: Region, p_mw: float, per_h: float) -> dict[str, Any]:
    """A region as a storage offer's idle one, with so much more power and cost at every point."""
    shift = np.array([p_mw, 0.0])
    return {
        "idle_vertices": idle.offered + shift,
        "idle_pieces": idle.pieces and [piece + shift for piece in idle.pieces],
        "idle_price": idle.price and idle.price.moved(p_mw, per_h),
    }
