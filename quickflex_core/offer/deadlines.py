"""What each store must hold now, so that all its later bounds can still be kept.

Going back from the last interval, a store needs what it needs next, less the most that it can gain
in between. Where the grid cannot carry all the stores that would then charge, they need more.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from quickflex_core.base.arrays import Bools, Floats
from quickflex_core.base.names import listing
from quickflex_core.errors import InputError
from quickflex_core.grid.conditions import Conditions, with_rows
from quickflex_core.grid.model import Grid
from quickflex_core.io.files.dates import iso_time
from quickflex_core.offer.band import ErrorBand
from quickflex_core.offer.headroom import Headroom
from quickflex_core.offer.stores import ENERGY_TOLERANCE_MWH, Stores, Terms
from quickflex_core.offer.timetable import (
    Clock,
    delay_bounds_mwh,
    stays,
    still_due_mwh,
    vehicle_notices,
)

# A bound is seen at least this many intervals ahead, and at most twice as many.
SIGHT_INTERVALS = 2000
# A plan leaves this much of a power spare: in the grid, and in an inverter's rating.
_SPARE_IN_GRID, _SPARE_IN_RATING = 0.02, 1e-3


@dataclass(frozen=True)
class _Stretch:
    """Some intervals' terms, with the least and the most that each store can hold at their ends."""

    first: int
    terms: Terms
    # Each begins with a row for the start of the first interval.
    reach_mwh: tuple[Floats, Floats]
    is_timed: Bools
    is_crowded: Bools  # whether the grid may keep a store from a bound


class Deadlines:
    """Adds to an interval's conditions what follows from the clock and from later intervals.

    With a `margin`, the bounds hold at both edges of the demand, and the grid must carry the stores
    at its highest load, its lowest generation and its lowest voltage.
    """

    def __init__(self, grid: Grid, clock: Clock, margin: ErrorBand | None = None) -> None:
        self.clock, self._margin = clock, margin
        self.stores = Stores(grid.elements, clock.step_s / 60)
        self._headroom = Headroom(grid, _SPARE_IN_GRID)
        self._stretch: _Stretch | None = None

    def look(self, forecast: Callable[[int], Conditions], now: int) -> None:
        """Work out the bounds for the intervals in sight of `now`, with what is known of each."""
        clock, stores, self._stretch = self.clock, self.stores, None
        if not stores.ids:
            return
        first = now // SIGHT_INTERVALS * SIGHT_INTERVALS
        intervals = range(first, min(first + 2 * SIGHT_INTERVALS, clock.known_intervals))
        delays_hours = stores.elements.max_delay_hours[stores.rows]
        past = min(math.ceil(delays_hours.max() / stores.hours), first)
        every = range(first - past, intervals.stop)
        found, is_timed = [], stores.is_timed([])
        for at in every:
            conditions = forecast(at)
            is_timed |= stores.is_timed([conditions])
            found.append(self._terms(stays(stores, clock, conditions, at)))
        terms = Terms.stacked(found)
        if not (is_timed.any() or (terms.min_p_mw > 0).any() or (terms.max_p_mw < 0).any()):
            return
        owed_mwh = delay_bounds_mwh(
            terms, delays_hours, stores.hours, clock.intervals - every.start
        )
        for least_mwh in (terms.min_energy_mwh, terms.safe_min_energy_mwh):
            np.maximum(least_mwh, owed_mwh, out=least_mwh)
        terms = Terms(**{name: values[past:] for name, values in vars(terms).items()})
        due_mwh = still_due_mwh(stores, clock, intervals[-1])
        terms.safe_min_energy_mwh[-1] = np.maximum(terms.safe_min_energy_mwh[-1], due_mwh)
        self._refuse_switched(terms)
        reach_mwh = self._reach(terms, first)
        self._stretch = _Stretch(first, terms, reach_mwh, is_timed, np.zeros_like(is_timed))
        self._go_back(self._stretch, forecast)

    def over(self, conditions: Conditions, interval: int) -> Conditions:
        """The conditions with the vehicles' stays, the loads' delays and the safe bounds."""
        if (stretch := self._stretch) is None:
            return conditions
        stores, known = self.stores, stretch.terms[interval - stretch.first]
        conditions = stays(stores, self.clock, conditions, interval)
        if (is_shiftable := stores.is_shiftable).any():
            owed_mwh = known.min_energy_mwh[is_shiftable]
            conditions = with_rows(conditions, stores.rows[is_shiftable], min_energy_mwh=owed_mwh)
        return with_rows(
            conditions,
            stores.rows,
            safe_min_energy_mwh=known.safe_min_energy_mwh,
            safe_max_energy_mwh=known.safe_max_energy_mwh,
        )

    def in_any_schedule(self, conditions: Conditions, interval: int) -> Conditions:
        """The same, with each timed store's power limited to what keeps its bounds in some way."""
        if (stretch := self._stretch) is None:
            return conditions
        step, terms = interval - stretch.first, stretch.terms
        before_mwh = [each[step] for each in stretch.reach_mwh]
        if step:
            safe_mwh = terms.safe_min_energy_mwh[step - 1], terms.safe_max_energy_mwh[step - 1]
            before_mwh = [np.clip(each, *before_mwh) for each in safe_mwh]
        conditions, rows = self.over(conditions, interval), self.stores.rows[stretch.is_timed]
        range_mw = np.array(self.stores.range_mw(self._terms(conditions), *before_mwh))
        low_mw, high_mw = range_mw[:, stretch.is_timed]
        return with_rows(conditions, rows, min_p_mw=low_mw, max_p_mw=high_mw)

    def notices(self) -> list[str]:
        """The bounds that cannot be kept, each store's first, as far as `look` has seen."""
        if (stretch := self._stretch) is None:
            return []
        stores, terms, clock = self.stores, stretch.terms, self.clock
        lowest_mwh, highest_mwh = (each[1:] for each in stretch.reach_mwh)
        is_short = highest_mwh < terms.min_energy_mwh - ENERGY_TOLERANCE_MWH
        is_over = lowest_mwh > terms.max_energy_mwh + ENERGY_TOLERANCE_MWH
        is_broken = (is_short | is_over)[: clock.intervals - stretch.first]
        causes = []
        for k in np.flatnonzero(is_broken.any(axis=0)).tolist():
            at = int(is_broken[:, k].argmax())
            if is_short[at, k]:
                what = "at best " + stores.breach(
                    k, highest_mwh[at, k], terms.min_energy_mwh[at, k]
                )
            else:
                most_mwh = terms.max_energy_mwh[at, k]
                what = f"cannot keep both its min_p_mw and its limit of {most_mwh:g} MWh"
            causes.append(f"by {iso_time(clock.end_s(stretch.first + at))}, {stores.ids[k]} {what}")
        notices = [f"Some energy bounds cannot be kept: {listing(causes, 4, '; ')}."] * bool(causes)
        is_tight = stretch.is_crowded & ~(is_short | is_over).any(axis=0)
        if tight := [stores.ids[k] for k in np.flatnonzero(is_tight)]:
            notices.append(
                f"The grid may not carry all that {listing(tight)} must charge in time. "
                "Its limits come first, and each missed bound is an event."
            )
        return notices + vehicle_notices(stores, clock)

    def _terms(self, conditions: Conditions) -> Terms:
        terms = self.stores.terms(conditions)
        # A unit that can be off is never forced to run.
        is_switched = self.stores.elements.on_off[self.stores.rows]
        np.minimum(terms.min_p_mw, 0.0, out=terms.min_p_mw, where=is_switched)
        np.maximum(terms.max_p_mw, 0.0, out=terms.max_p_mw, where=is_switched)
        return terms

    def _reach(self, terms: Terms, first: int) -> tuple[Floats, Floats]:
        """Each is beyond a bound only where that bound cannot be kept."""
        stores, rated_mw = self.stores, self.stores.rated_mw
        low = stores.stored_mwh if first == 0 else terms.min_energy_mwh.min(axis=0)
        high = stores.stored_mwh if first == 0 else terms.max_energy_mwh.max(axis=0)
        lows, highs = [low], [high]
        for step in range(len(terms.min_p_mw)):
            each = terms[step]
            lowest = each.after_mwh(low, np.maximum(each.min_p_mw, -rated_mw))
            highest = each.after_mwh(high, np.minimum(each.max_p_mw, rated_mw))
            high = np.maximum(np.minimum(highest, each.max_energy_mwh), lowest)
            low = np.minimum(np.maximum(lowest, each.min_energy_mwh), high)
            lows.append(low)
            highs.append(high)
        return np.array(lows), np.array(highs)

    def _go_back(self, stretch: _Stretch, forecast: Callable[[int], Conditions]) -> None:
        terms, highest_mwh = stretch.terms, stretch.reach_mwh[1]
        rated_mw = (1 - _SPARE_IN_RATING) * self.stores.rated_mw
        is_cut = np.zeros(len(rated_mw), dtype=bool)
        for step in reversed(range(len(terms.min_p_mw))):
            at, edges, before = stretch.first + step, [terms[step]], terms[max(step - 1, 0)]
            if self._margin:
                erring = (self._margin.apply(forecast(at), load, 0.0) for load in (1.0, -1.0))
                edges = [self._terms(self.over(conditions, at)) for conditions in erring]
            each = edges[0]
            most_mw = np.minimum(each.max_p_mw, rated_mw)
            needed_mwh = each.before_mwh(each.safe_min_energy_mwh, most_mw)
            needed_mwh = np.maximum(needed_mwh, before.min_energy_mwh)
            # No store can start from more than it can have reached, or than the run began with.
            held_mwh = np.minimum(needed_mwh, highest_mwh[step]) if step else highest_mwh[0]
            least_mw = np.clip(0.0, each.min_p_mw, each.max_p_mw)
            wanted_mw = np.minimum(each.power_mw(held_mwh, each.safe_min_energy_mwh), most_mw)
            wanted_mw = np.maximum(wanted_mw, least_mw)
            if (wanted_mw > np.maximum(least_mw, 0.0) + ENERGY_TOLERANCE_MWH).any():
                # Those that could have charged the most before give way the most.
                with np.errstate(invalid="ignore"):
                    spare_mw = np.nan_to_num((highest_mwh[step] - needed_mwh) / each.charge_hours)
                conditions = self._hardest(forecast(at), at)
                rows = self.stores.rows
                found_mw = self._headroom.carried_mw(conditions, rows, wanted_mw, spare_mw)
                is_cut |= found_mw < wanted_mw
                most_mw = np.where(found_mw < wanted_mw, found_mw, most_mw)
            # A shiftable load's limits shrink with its demand, so it catches up slowest at the low.
            needed_mwh = np.max(
                [x.before_mwh(x.safe_min_energy_mwh, x.max_p_mw.clip(max=most_mw)) for x in edges],
                axis=0,
            )
            stretch.is_crowded[is_cut & (needed_mwh > highest_mwh[step] + ENERGY_TOLERANCE_MWH)] = (
                True
            )
            if step:
                room_mwh = [
                    x.before_mwh(x.safe_max_energy_mwh, x.min_p_mw.clip(-rated_mw)) for x in edges
                ]
                own = (before.min_energy_mwh, before.max_energy_mwh)
                terms.safe_min_energy_mwh[step - 1] = np.clip(needed_mwh, *own)
                terms.safe_max_energy_mwh[step - 1] = np.clip(np.min(room_mwh, axis=0), *own)

    def _hardest(self, conditions: Conditions, interval: int) -> Conditions:
        conditions = replace(conditions, step_minutes=self.clock.step_s / 60)
        conditions = stays(self.stores, self.clock, conditions, interval)
        return self._margin.apply(conditions, 1.0, -1.0, -1.0) if self._margin else conditions

    def _refuse_switched(self, terms: Terms) -> None:
        stores = self.stores
        is_due = (terms.min_energy_mwh > stores.elements.min_energy_mwh[stores.rows]).any(axis=0)
        is_due |= (terms.drain_mwh != 0).any(axis=0) | (terms.kept_share[0] < 1)
        is_refused = is_due & stores.elements.on_off[stores.rows]
        if switched := [stores.ids[k] for k in np.flatnonzero(is_refused)]:
            raise InputError(
                f"{listing(switched)}: on_off does not go with a drain, a heat demand, a loss or a "
                "forecast's min_energy_mwh, since a unit that is off could miss its bound"
            )
