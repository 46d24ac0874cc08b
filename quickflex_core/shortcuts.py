"""One call for what a command does. A `grid` is anything that `prepare_grid` opens."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from quickflex_core.base.combinations import Where
from quickflex_core.forecast.model import Forecast
from quickflex_core.forecast.reading import read_forecast
from quickflex_core.formulations import Formulation
from quickflex_core.grid.conditions import Conditions, conditions_for
from quickflex_core.grid.model import Grid, Role
from quickflex_core.io.load import load_grid
from quickflex_core.io.prepare import prepare_grid
from quickflex_core.offer.margin import MarginTracker
from quickflex_core.offer.timed import tracked_regions
from quickflex_core.region.hull.search import Stopping
from quickflex_core.region.result import Disaggregation, Region

if TYPE_CHECKING:
    import pandas as pd

    from quickflex_core.dispatch import Dispatch

_log = logging.getLogger(__name__)


def find_region(
    grid: Any,
    formulation: str | Formulation | None = None,
    *,
    tol: float = 1e-3,
    firm: bool = False,
    priced: bool = False,
    stopping: Stopping = "bound",
    conditions: Conditions | None = None,
    margin: Mapping[str, Any] | float | None = None,
) -> Region:
    """The P and Q that a grid can exchange at its PCC. See `Region.status` for a grid with none.

    `margin` is a band as in a scenario, over which the firm region is to hold. It implies `firm`.
    """
    grid = _opened(grid)
    options = {"tol": tol, "firm": firm, "priced": priced, "stopping": stopping}
    tracker = MarginTracker.of(grid, formulation, margin, Where.NO_CLOCK, **options)
    return tracker.update(tracker.cases(conditions_for(grid, conditions)))


def track(
    grid: Any,
    forecast: Any,
    formulation: str | Formulation | None = None,
    *,
    tol: float = 1e-3,
    firm: bool = False,
    priced: bool = False,
    stopping: Stopping = "bound",
    cold: bool = False,
    forecast_options: Mapping[str, Any] | None = None,
    margin: Mapping[str, Any] | float | None = None,
) -> pd.DataFrame:
    """A row for each row of a forecast: the offer's ranges and area, and its `region`.

    `forecast` is anything that `read_forecast` reads, or its result for this grid.
    """
    import pandas as pd

    grid = _opened(grid)
    if not isinstance(forecast, Forecast):
        forecast = read_forecast(forecast, grid, options=forecast_options)
        _tell(forecast.notices)
    forecast.check_is_for(grid)
    tracker = MarginTracker.of(
        grid, formulation, margin, tol=tol, firm=firm, priced=priced, stopping=stopping
    )
    regions = tracked_regions(tracker, forecast, _tell, cold=cold)
    return pd.DataFrame(map(_row, regions), index=forecast.times)


def disaggregate(
    grid: Any,
    p_mw: float,
    q_mvar: float,
    formulation: str | Formulation | None = None,
    *,
    conditions: Conditions | None = None,
) -> Disaggregation:
    """The cheapest resource set points that give this exchange, or the nearest reachable one."""
    tracker = MarginTracker.of(_opened(grid), formulation).tracker
    return tracker.disaggregate(p_mw, q_mvar, conditions_for(tracker.grid, conditions))


def solve_dispatch(
    grid: Any,
    formulation: str = "ac",
    *,
    slack_per_mwh: float | None = None,
    conditions: Conditions | None = None,
) -> Dispatch:
    """The least-cost dispatch of a transmission grid alone. See `Dispatch.slack` for imbalance."""
    from quickflex_core.dispatch import Dispatcher

    grid = _opened(grid, "transmission")
    conditions = conditions_for(grid, conditions)
    return Dispatcher(grid, formulation, slack_per_mwh=slack_per_mwh).solve(conditions=conditions)


def _opened(source: Any, role: Role = "distribution") -> Grid:
    if isinstance(source, Grid):
        return load_grid(source, role=role)
    grid = prepare_grid(source, role=role)
    _tell(grid.notices)
    return grid


def _tell(notices: Iterable[str]) -> None:
    # The caller never holds the object that carries them.
    for notice in notices:
        _log.warning(notice)


def _row(region: Region) -> dict[str, Any]:
    return {
        "status": region.status,
        **region.offered_extent(),
        "solves": region.solves,
        "seconds": region.seconds,
        "region": region,
    }
