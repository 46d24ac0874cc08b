"""From a file, or from one row of values, to a grid's conditions."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from quickflex_core.base.settings import validated
from quickflex_core.errors import InputError
from quickflex_core.forecast.columns import map_columns
from quickflex_core.forecast.model import Forecast
from quickflex_core.forecast.options import ForecastOptions
from quickflex_core.forecast.part import Part, joined
from quickflex_core.forecast.plausibility import absurd_values
from quickflex_core.forecast.series import OWN_PROFILES, Series, is_series_file, series_of
from quickflex_core.grid.conditions import Conditions, conditions_for
from quickflex_core.grid.model import Grid, require_grid


def read_forecast(
    source: Any, grid: Grid, *, options: ForecastOptions | Mapping[str, Any] | None = None
) -> Forecast:
    """A forecast for a grid, checked in full.

    `source` is CSV, a workbook, Parquet or a DataFrame; a TOML file of series; or a list of these,
    or of series as dictionaries. The words "simbench" and "opendss" stand for the profiles that a
    grid carries.
    """
    require_grid(grid)
    if not isinstance(options, ForecastOptions):
        options = validated(options or {}, ForecastOptions, "forecast options")
    return forecast_for(source, grid, options)


def forecast_for(
    source: Any, grid: Grid, options: ForecastOptions, needed_s: tuple[int, int] | None = None
) -> Forecast:
    """The same. Profiles that repeat do so over `needed_s`, from a start to an end."""
    all_series = series_of(source)
    parts = []
    for number, series in enumerate(all_series, 1):
        try:
            parts.append(_read(series.with_defaults(options), grid, needed_s))
        except InputError as error:
            if is_series_file(source) or len(all_series) > 1:
                file = f"{source}, " if is_series_file(source) else ""
                raise InputError(f"{file}series {number}: {error}") from None
            raise
    whole = joined(parts, str(source) if is_series_file(source) else "the forecast")
    columns = map_columns(grid, whole.names, whole.source)
    columns.check(whole.values, Conditions.of(grid), whole.where)
    notices = (*whole.notices, *absurd_values(columns, whole.values, whole.source))
    return Forecast(
        whole.source,
        whole.starts_s,
        whole.step_s,
        whole.values,
        columns,
        tuple(dict.fromkeys(notices)),
    )


def _read(series: Series, grid: Grid, needed_s: tuple[int, int] | None) -> Part:
    # pyarrow and the OpenDSS engine are slow to import, and a single region needs neither.
    own = series.file if isinstance(series.file, str) and series.file in OWN_PROFILES else None
    if own and series.to:
        raise InputError(f"the profiles of {own!r} go to the grid's own elements: leave out 'to'")
    if own == "opendss":
        from quickflex_core.forecast.load_shapes import load_shape_part

        return load_shape_part(grid, series, needed_s)
    if own == "simbench":
        from quickflex_core.forecast.simbench_profiles import simbench_part

        return simbench_part(grid, series.year)
    from quickflex_core.forecast.table import read_part

    return read_part(series, grid)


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
