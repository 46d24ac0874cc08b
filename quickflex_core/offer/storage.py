"""What a feeder's stores can do in the present interval."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from quickflex_core.base.names import listing
from quickflex_core.contract.setpoint import Setpoints
from quickflex_core.errors import InputError
from quickflex_core.grid.conditions import Conditions, with_rows, with_values
from quickflex_core.grid.model import Grid
from quickflex_core.offer.band import ErrorBand
from quickflex_core.offer.deadlines import Deadlines
from quickflex_core.offer.headroom import Headroom
from quickflex_core.offer.stores import Stores
from quickflex_core.offer.timetable import Clock
from quickflex_core.region.problem import RegionProblem

# Less than a plan leaves spare, so that a small error in the forecast cuts nothing.
_SPARE_IN_GRID = 0.005


class Storage(Stores):
    """All the stores of one feeder. `problem` is its compiled model, if there is one."""

    def __init__(
        self, grid: Grid, step_minutes: float, problem: RegionProblem | None = None
    ) -> None:
        super().__init__(grid.elements, step_minutes)
        self._grid, self._headroom = grid, Headroom(grid, _SPARE_IN_GRID, problem)
        self._present: Conditions | None = None
        self.margin: ErrorBand | None = None  # over which the safe bounds are to hold

    @property
    def links_intervals(self) -> bool:
        """Whether what it does now limits what it can do later."""
        is_timed = self.is_timed([self._present] if self._present else [])
        return bool((is_timed | np.isfinite(self.elements.max_energy_mwh[self.rows])).any())

    def power_mw(self, setpoints: Setpoints) -> float:
        """What the stores draw together at these set points."""
        return sum(setpoints[name][0] for name in self.ids)

    def guarded(self, forecasts: Sequence[Conditions]) -> Sequence[Conditions]:
        """The forecasts from this interval on, each with safe bounds.

        Those that come without any get the bounds that follow from these forecasts alone.
        """
        if self.ids and forecasts[0].stores.safe_min_energy_mwh is None:
            is_clocked = self.is_vehicle | self.is_shiftable
            if clocked := [self.ids[k] for k in np.flatnonzero(is_clocked)]:
                raise InputError(
                    f"{listing(clocked)}: vehicles and loads with max_delay_hours need to know the "
                    "run's times in advance. Describe them in a scenario file, and run that."
                )
            deadlines = self._deadlines
            deadlines.clock = deadlines.clock._replace(
                intervals=len(forecasts), known_intervals=len(forecasts)
            )
            deadlines.stores.stored_mwh = self.stored_mwh
            deadlines.look(forecasts.__getitem__, 0)
            forecasts = [deadlines.over(each, at) for at, each in enumerate(forecasts)]
        self._present = forecasts[0]
        return forecasts

    def holdable(self, conditions: Conditions) -> Conditions:
        """The conditions with only the powers that last this interval, and keep the later bounds.

        The grid's limits come before a store's needs.
        """
        if not self.ids:
            return conditions
        if conditions.stores.safe_min_energy_mwh is None and (present := self._present):
            conditions = with_values(
                conditions,
                safe_min_energy_mwh=present.stores.safe_min_energy_mwh,
                safe_max_energy_mwh=present.stores.safe_max_energy_mwh,
            )
        terms = self.terms(conditions)
        low_mw, high_mw = self.range_mw(terms, self.stored_mwh, self.stored_mwh)
        if (is_due := low_mw > np.maximum(terms.min_p_mw, 0.0)).any():
            others = with_rows(
                conditions,
                self.rows,
                min_p_mw=np.where(is_due, terms.min_p_mw, low_mw),
                max_p_mw=high_mw,
            )
            due_mw = low_mw[is_due]
            # A store gives way by what it can spare before it is late.
            spare_mw = (low_mw - terms.power_mw(self.stored_mwh, terms.min_energy_mwh))[is_due]
            low_mw[is_due] = self._headroom.carried_mw(
                others, self.rows[is_due], due_mw, np.minimum(spare_mw, due_mw)
            )
        return with_rows(conditions, self.rows, min_p_mw=low_mw, max_p_mw=high_mw)

    @cached_property
    def _deadlines(self) -> Deadlines:
        return Deadlines(self._grid, Clock(0, round(3600 * self.hours), 1, 1), self.margin)
