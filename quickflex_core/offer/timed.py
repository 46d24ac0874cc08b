"""A forecast's regions with its clock applied, for callers that have no scenario."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from quickflex_core.forecast.model import Forecast
from quickflex_core.offer.deadlines import SIGHT_INTERVALS, Deadlines
from quickflex_core.offer.margin import MarginTracker
from quickflex_core.offer.timetable import Clock
from quickflex_core.region.result import Region


def tracked_regions(
    tracker: MarginTracker, forecast: Forecast, tell: Callable[[list[str]], None], *, cold: bool
) -> Iterator[Region]:
    """Each row's region, with the powers that some schedule within the stores' bounds has."""
    step_s = round(60 * forecast.conditions(0).step_minutes)
    clock = Clock(int(forecast.starts_s[0]), step_s, len(forecast), len(forecast))
    deadlines = Deadlines(forecast.columns.grid, clock, tracker.band)
    for row in range(len(forecast)):
        if row % SIGHT_INTERVALS == 0:
            deadlines.look(forecast.conditions, row)
        if row == 0:
            tell(deadlines.notices())
        cases = tracker.cases(forecast.conditions(row))
        yield tracker.update([deadlines.in_any_schedule(each, row) for each in cases], cold=cold)
