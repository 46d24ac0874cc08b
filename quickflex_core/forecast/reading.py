"""From a file, or from one row of values, to a grid's conditions."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from quickflex_core.errors import InputError
from quickflex_core.forecast.columns import map_columns
from quickflex_core.forecast.model import Forecast
from quickflex_core.forecast.options import ForecastOptions
from quickflex_core.grid.conditions import Conditions, conditions_for
from quickflex_core.grid.model import Grid, require_grid
from quickflex_core.settings import validated


def read_forecast(
    source: Any, grid: Grid, *, options: ForecastOptions | Mapping[str, Any] | None = None
) -> Forecast:
    """A forecast for a grid from CSV, a workbook, Parquet or a DataFrame, checked in full.

    The word "simbench" stands for the profiles that a SimBench grid carries.
    """
    from quickflex_core.forecast.table import forecast_from_table

    require_grid(grid)
    if not isinstance(options, ForecastOptions):
        options = validated(options or {}, ForecastOptions, "forecast options")
    if isinstance(source, str) and source == "simbench":
        from quickflex_core.forecast.simbench_profiles import simbench_forecast

        source = simbench_forecast(grid)
    return forecast_from_table(source, grid, options)


def apply_values(
    grid: Grid, values: Mapping[str, float], base: Conditions | None = None
) -> Conditions:
    """Conditions with one forecast row applied. `scale` multiplies the grid's own values."""
    source = "the forecast values"
    require_grid(grid)
    base = conditions_for(grid, base)
    for name, value in values.items():
        # Compared, not converted: an integer may be too large for a float.
        if isinstance(value, bool) or not isinstance(value, Real) or not abs(value) < 1e300:
            raise InputError(f"{source}: {name[:80]} is not a finite number")
    if not values:
        return base
    columns = map_columns(grid, list(values), source)
    row = np.array([list(values.values())], dtype=float)
    columns.check(row, base, lambda _: source)
    return columns.conditions(row[0], base)
