"""`quickflex forecast`: a forecast as it was understood, or a series to start from."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from quickflex_core.errors import InputError
from quickflex_scenarios.cli import common
from quickflex_scenarios.cli.common import GridArgument, GridFlags, JsonOption, PlotOption
from quickflex_scenarios.cli.forecast_flags import ForecastFlags, with_forecast_flags
from quickflex_scenarios.output import terminal

if TYPE_CHECKING:
    from quickflex_core.forecast.model import Forecast
    from quickflex_core.grid.model import Role

_MOST_LISTED = 40


@with_forecast_flags
@common.with_grid_flags
def forecast(
    grid: GridArgument,
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="A forecast, a TOML file of series, or a download to look into."
        ),
    ],
    grid_flags: GridFlags,
    forecast_flags: ForecastFlags,
    transmission: Annotated[
        bool, typer.Option("--transmission", help="The grid is a TSO's.")
    ] = False,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show a forecast as it is understood. For a download, print a series to start from."""
    from quickflex_core.base.settings import validated
    from quickflex_core.forecast.options import ForecastOptions
    from quickflex_core.forecast.reading import read_forecast
    from quickflex_core.forecast.unmapped import starter_series
    from quickflex_core.io.files.dates import iso_time
    from quickflex_core.io.prepare import prepare_grid

    role: Role = "transmission" if transmission else "distribution"
    # The grid's own notices are for `inspect`: here they would bury the forecast's.
    opened = prepare_grid(grid, common.grid_options(grid_flags), role=role)
    options = validated(forecast_flags, ForecastOptions, "forecast options")
    try:
        rows = read_forecast(file, opened, options=options)
    except InputError:
        if (starter := starter_series(file, opened, options)) is None:
            raise
        if as_json or plot:
            raise InputError(starter.removeprefix("# ")) from None
        terminal.print_text(starter)
        return
    terminal.print_notices(rows.notices)
    if as_json:
        columns = dict(zip(rows.columns.names, rows.values.T, strict=True))
        terminal.print_json({"time": list(map(iso_time, rows.starts_s)), "columns": columns})
    else:
        _print_summary(rows)
    if plot:
        from quickflex_scenarios.output.plots.forecast import plot_forecast
        from quickflex_scenarios.output.plots.style import save_figure

        save_figure(plot_forecast(rows), plot)


def _print_summary(rows: Forecast) -> None:
    import numpy as np

    from quickflex_core.io.files.dates import iso_time

    span = f"1 row, at {iso_time(rows.starts_s[0])}"
    if rows.step_s:
        span = (
            f"{len(rows):,} rows of {rows.step_s / 60:g} minutes, from "
            f"{iso_time(rows.starts_s[0])} to {iso_time(rows.starts_s[-1] + rows.step_s)}"
        )
    terminal.print_text(f"{rows.source}: {span}\n")
    table = []
    for number, name in enumerate(rows.columns.names[:_MOST_LISTED]):
        values = rows.values[:, number]
        known = ~np.isnan(values)
        peak = int(np.argmax(np.where(known, values, -np.inf)))
        figures = [each(values[known]) if known.any() else None for each in (np.min, np.mean)]
        elements = len(rows.columns.rows_set_by(number))
        table.append(
            (name, elements, values[0], *figures, values[peak], iso_time(rows.starts_s[peak]))
        )
    terminal.print_table(("column", "elements", "first", "min", "mean", "max", "max at"), table)
    if (more := len(rows.columns.names) - _MOST_LISTED) > 0:
        terminal.print_text(f"and {more:,} more columns, which --json lists")
