"""The one model behind storage, vehicles, heat pumps and shiftable loads: a store of energy.

    energy at the end = kept * energy at the start + gain(power) - drain

Power is positive while it charges. A shiftable load's drain is its forecast, so its energy is zero
when it owes nothing, and else negative.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from quickflex_core.base.arrays import Bools, Floats
from quickflex_core.devices.elements import Elements
from quickflex_core.grid.conditions import STORE_FIELDS, Conditions

ENERGY_TOLERANCE_MWH = 1e-6
_POWER_TOLERANCE_MW = 1e-6
# An inverter at its full rating has no reactive range, and so no room for a solver.
_RATED_SHARE = 1 - 1e-7


@dataclass(frozen=True, eq=False, kw_only=True)
class Terms:
    """What holds for the stores in an interval. The last axis has a value for each store."""

    min_p_mw: Floats
    max_p_mw: Floats
    # At the interval's end.
    min_energy_mwh: Floats
    max_energy_mwh: Floats
    # The same, narrowed to what lets every later bound be kept.
    safe_min_energy_mwh: Floats
    safe_max_energy_mwh: Floats
    kept_share: Floats
    drain_mwh: Floats
    # What one MW gains over the interval, and what one MW of discharge takes.
    charge_hours: Floats
    discharge_hours: Floats

    @classmethod
    def stacked(cls, intervals: Sequence[Self]) -> Self:
        """Several intervals' terms, with a row for each."""
        names = [each.name for each in fields(cls)]
        return cls(**{name: np.array([getattr(x, name) for x in intervals]) for name in names})

    def __getitem__(self, interval: int) -> Terms:
        return Terms(**{name: values[interval] for name, values in vars(self).items()})

    def gain_mwh(self, p_mw: Floats) -> Floats:
        """What a power adds over the interval."""
        return p_mw * np.where(p_mw > 0, self.charge_hours, self.discharge_hours)

    def after_mwh(self, before_mwh: Floats, p_mw: Floats) -> Floats:
        """The energy at the interval's end."""
        return self.kept_share * before_mwh + self.gain_mwh(p_mw) - self.drain_mwh

    def before_mwh(self, after_mwh: Floats, p_mw: Floats) -> Floats:
        """The energy at the interval's start."""
        return (after_mwh + self.drain_mwh - self.gain_mwh(p_mw)) / self.kept_share

    def power_mw(self, before_mwh: Floats, after_mwh: Floats) -> Floats:
        """The power that leads from one energy to another. With no bound to reach, none is due."""
        with np.errstate(invalid="ignore"):
            gain_mwh = after_mwh + self.drain_mwh - self.kept_share * before_mwh
        gain_mwh = np.where(np.isinf(after_mwh), after_mwh, gain_mwh)
        return gain_mwh / np.where(gain_mwh > 0, self.charge_hours, self.discharge_hours)


class Stores:
    """One feeder's flexible stores, and what they hold. Arrays have a value for each of `rows`."""

    def __init__(self, elements: Elements, step_minutes: float) -> None:
        self.rows = rows = elements.flexible_storage
        self.ids = [elements.ids[row] for row in rows]
        self.hours = step_minutes / 60
        self.elements = elements
        self.is_shiftable = elements.max_delay_hours[rows] > 0
        self.is_vehicle = elements.kind[rows] == "vehicle"
        least_q_mvar = np.clip(0.0, elements.min_q_mvar[rows], elements.max_q_mvar[rows])
        rated_mw = np.sqrt(np.maximum(elements.rating_mva[rows] ** 2 - least_q_mvar**2, 0.0))
        self.rated_mw: Floats = _RATED_SHARE * rated_mw
        self.stored_mwh: Floats = elements.energy_mwh[rows]

    def terms(self, conditions: Conditions) -> Terms:
        """An interval's terms: those of the conditions, or else the elements' own."""
        elements, rows = self.elements, self.rows

        def given(name: str, own: Floats | None = None) -> Floats:
            own = getattr(elements, name)[rows] if own is None else own
            values = getattr(conditions, name)
            return own if values is None else np.where(np.isnan(values[rows]), own, values[rows])

        capacity_mwh = elements.max_energy_mwh[rows]
        most_mwh = given("max_energy_mwh", np.where(self.is_shiftable, 0.0, capacity_mwh))
        has_floor = (np.isfinite(most_mwh) | elements.is_timed[rows]) & ~self.is_shiftable
        least_mwh = np.where(has_floor, elements.min_energy_mwh[rows], -np.inf)
        least_mwh = given("min_energy_mwh", least_mwh)
        drain_mw = given("drain_mw") + given("heat_demand_mw")
        return Terms(
            min_p_mw=conditions.min_p_mw[rows],
            max_p_mw=conditions.max_p_mw[rows],
            min_energy_mwh=least_mwh,
            max_energy_mwh=most_mwh,
            safe_min_energy_mwh=np.maximum(given("safe_min_energy_mwh", least_mwh), least_mwh),
            safe_max_energy_mwh=np.minimum(given("safe_max_energy_mwh", most_mwh), most_mwh),
            kept_share=(1 - elements.loss_per_h[rows]) ** self.hours,
            drain_mwh=self.hours * np.where(self.is_shiftable, conditions.p_mw[rows], drain_mw),
            charge_hours=self.hours * elements.efficiency[rows] * given("cop"),
            discharge_hours=self.hours / elements.efficiency[rows],
        )

    def is_timed(self, forecasts: Sequence[Conditions]) -> Bools:
        """Whether each store has more to see to in these intervals than a plain battery has."""
        found = self.elements.is_timed[self.rows]
        for conditions in forecasts:
            for name in STORE_FIELDS:
                if (values := getattr(conditions, name)) is not None:
                    found |= ~np.isnan(values[self.rows])
        return found

    def range_mw(self, terms: Terms, least_mwh: Floats, most_mwh: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest power that keep the bounds from some energy between these two.

        Where they conflict, a store stops when it is full or empty; then its limits on power
        hold; and then it comes as near to its later bounds as it can.
        """
        due_mw = np.minimum(terms.power_mw(most_mwh, terms.safe_min_energy_mwh), self.rated_mw)
        room_mw = np.maximum(terms.power_mw(least_mwh, terms.safe_max_energy_mwh), -self.rated_mw)
        wanted_mw = np.clip([due_mw, np.maximum(room_mw, due_mw)], terms.min_p_mw, terms.max_p_mw)
        until_empty_mw = np.minimum(terms.power_mw(most_mwh, terms.min_energy_mwh), 0.0)
        until_full_mw = np.maximum(terms.power_mw(least_mwh, terms.max_energy_mwh), 0.0)
        low_mw, high_mw = np.clip(wanted_mw, until_empty_mw, until_full_mw)
        return low_mw, high_mw

    @property
    def energy_mwh(self) -> dict[str, float]:
        """What each store holds."""
        return dict(zip(self.ids, self.stored_mwh.tolist(), strict=True))

    def finite_limits_mwh(self, terms: Terms) -> dict[str, list[float | None]]:
        """The least and the most that each store may hold; None where it has no such limit."""
        limits = np.column_stack([terms.min_energy_mwh, terms.max_energy_mwh])
        finite = np.where(np.isfinite(limits), limits, np.array(None))
        return dict(zip(self.ids, finite.tolist(), strict=True))

    def observe(self, energy_mwh: Mapping[str, float]) -> None:
        """Take the measured energy of some or all stores."""
        known = self.energy_mwh | dict(energy_mwh)
        self.stored_mwh = np.array([known[name] for name in self.ids], dtype=float)

    def charge(self, terms: Terms, p_mw: Floats) -> list[str]:
        """Hold each store's power for an interval. Names the limits that this breaks."""
        energy = terms.after_mwh(self.stored_mwh, p_mw)
        nearest = np.clip(energy, terms.min_energy_mwh, terms.max_energy_mwh)
        is_beyond = np.abs(energy - nearest) > ENERGY_TOLERANCE_MWH
        self.stored_mwh = np.where(is_beyond, energy, nearest)
        broken = [
            f"{self.ids[k]} {self.breach(k, energy[k], nearest[k])}"
            for k in np.flatnonzero(is_beyond).tolist()
        ]
        allowed = np.clip(p_mw, terms.min_p_mw, terms.max_p_mw)
        is_off = self.elements.on_off[self.rows] & (p_mw == 0)
        for k in np.flatnonzero((np.abs(p_mw - allowed) > _POWER_TOLERANCE_MW) & ~is_off):
            limit = "below its min_p_mw" if p_mw[k] < allowed[k] else "above its max_p_mw"
            broken.append(
                f"{self.ids[k]} runs at {p_mw[k]:.6g} MW, {limit} of {allowed[k]:g}, "
                f"and holds {energy[k]:.6g} MWh"
            )
        return broken

    def breach(self, store: int, energy_mwh: float, limit_mwh: float) -> str:
        """What is wrong with a store whose energy is beyond a limit, in its kind's words."""
        if energy_mwh < limit_mwh and self.is_vehicle[store]:
            return f"leaves with {energy_mwh:.6g} of the {limit_mwh:g} MWh that it needs"
        if energy_mwh < limit_mwh and self.is_shiftable[store]:
            return f"is late with {limit_mwh - energy_mwh:.6g} MWh"
        return f"holds {energy_mwh:.6g} MWh, beyond its limit of {limit_mwh:g}"
