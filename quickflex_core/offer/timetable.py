"""The bounds that follow from the clock: a vehicle's stay, and a shiftable load's delay."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.base.names import listing
from quickflex_core.grid.conditions import POWER_FIELDS, Conditions, with_rows
from quickflex_core.io.files.dates import iso_time
from quickflex_core.offer.stores import Stores, Terms


class Clock(NamedTuple):
    """A run's intervals."""

    start_s: int  # seconds since 1970
    step_s: int
    intervals: int
    known_intervals: int  # as many or more: those that the forecast covers

    def end_s(self, interval: int) -> int:
        """When an interval ends."""
        return self.start_s + (interval + 1) * self.step_s


def stays(stores: Stores, clock: Clock, conditions: Conditions, interval: int) -> Conditions:
    """The conditions with each vehicle's power for its share of the interval, and its deadline."""
    if not stores.is_vehicle.any():
        return conditions
    rows, end_s = stores.rows[stores.is_vehicle], clock.end_s(interval)
    arrival_s, departure_s, needed_mwh = _vehicles(stores, clock)
    present_s = np.minimum(departure_s, end_s) - np.maximum(arrival_s, end_s - clock.step_s)
    share = np.maximum(present_s, 0) / clock.step_s
    return with_rows(
        conditions,
        rows,
        **{name: share * getattr(conditions, name)[rows] for name in POWER_FIELDS},
        min_energy_mwh=np.where((share > 0) & (departure_s <= end_s), needed_mwh, 0.0),
        max_energy_mwh=np.where(arrival_s < end_s, needed_mwh, 0.0),
    )


def still_due_mwh(stores: Stores, clock: Clock, interval: int) -> Floats:
    """What each vehicle that stays beyond an interval must hold by its end."""
    arrival_s, departure_s, needed_mwh = _vehicles(stores, clock)
    end_s, rows = clock.end_s(interval), stores.rows[stores.is_vehicle]
    later_mwh = stores.elements.max_p_mw[rows] * (departure_s - end_s) / 3600
    due_mwh = np.full(len(stores.rows), -np.inf)
    is_there = (arrival_s < end_s) & (end_s < departure_s)
    due_mwh[stores.is_vehicle] = np.where(is_there, needed_mwh - later_mwh, -np.inf)
    return due_mwh


def vehicle_notices(stores: Stores, clock: Clock) -> list[str]:
    """Of the vehicles whose stay does not lie within the run."""
    arrival_s, departure_s, _ = _vehicles(stores, clock)
    ids, end_s = np.array(stores.ids)[stores.is_vehicle], clock.end_s(clock.intervals - 1)
    is_away = (departure_s <= clock.start_s) | (arrival_s >= end_s)
    span = f"{iso_time(clock.start_s)} to {iso_time(end_s)}"
    causes = {
        f"not at a charger during the run, {span}": is_away,
        "there before the run, so taken to have charged evenly until its start": (
            ~is_away & (arrival_s < clock.start_s)
        ),
    }
    return [f"{listing(ids[at].tolist())}: {cause}." for cause, at in causes.items() if at.any()]


def _vehicles(stores: Stores, clock: Clock) -> tuple[Floats, Floats, Floats]:
    """Each one's arrival and departure, and what it needs from the run's start on."""
    elements, rows = stores.elements, stores.rows[stores.is_vehicle]
    arrival_s, departure_s = elements.arrival_s[rows], elements.departure_s[rows]
    left_share = np.clip((departure_s - clock.start_s) / (departure_s - arrival_s), 0.0, 1.0)
    return arrival_s, departure_s, left_share * elements.max_energy_mwh[rows]


def delay_bounds_mwh(terms: Terms, delays_hours: Floats, hours: float, intervals: int) -> Floats:
    """Each shiftable load's least energy: it may owe what it could have shed within its delay.

    It owes nothing at the end of the run, which is after so many `intervals` of the terms.
    """
    bounds_mwh = np.full(terms.drain_mwh.shape, -np.inf)
    ends = np.arange(len(bounds_mwh) + 1)
    for k in np.flatnonzero(delays_hours):
        shed_mwh = np.maximum(terms.drain_mwh[:, k] - hours * terms.min_p_mw[:, k], 0.0)
        so_far_mwh = np.r_[0.0, shed_mwh.cumsum()]
        due_mwh = np.interp(ends - delays_hours[k] / hours, ends, so_far_mwh)
        bounds_mwh[:, k] = np.where(ends == intervals, 0.0, due_mwh - so_far_mwh)[1:]
    return bounds_mwh
