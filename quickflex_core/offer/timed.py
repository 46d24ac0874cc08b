"""A forecast's conditions with its clock applied, for callers that have no scenario."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from quickflex_core.forecast.model import Forecast
from quickflex_core.grid.conditions import Conditions
from quickflex_core.offer.deadlines import SIGHT_INTERVALS, Deadlines
from quickflex_core.offer.timetable import Clock


def tracked_conditions(
    forecast: Forecast, tell: Callable[[list[str]], None]
) -> Iterator[Conditions]:
    """Each row's conditions, with the powers that some schedule within the stores' bounds has."""
    step_s = round(60 * forecast.conditions(0).step_minutes)
    clock = Clock(int(forecast.starts_s[0]), step_s, len(forecast), len(forecast))
    deadlines = Deadlines(forecast.columns.grid, clock)
    for row in range(len(forecast)):
        if row % SIGHT_INTERVALS == 0:
            deadlines.look(forecast.conditions, row)
        if row == 0:
            tell(deadlines.notices())
        yield deadlines.in_any_schedule(forecast.conditions(row), row)
