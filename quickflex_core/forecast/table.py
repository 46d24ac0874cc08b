"""From a user's table to a checked forecast."""

from __future__ import annotations

import re
from datetime import tzinfo
from typing import Any

import numpy as np

from quickflex_core.errors import InputError
from quickflex_core.forecast import steps
from quickflex_core.forecast.columns import PCC_VOLTAGE, map_columns
from quickflex_core.forecast.model import MAX_INTERVALS, Forecast
from quickflex_core.forecast.options import ForecastOptions
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.io.files.cells import MAX_CELLS
from quickflex_core.io.files.dates import find_zone
from quickflex_core.io.files.numbers import read_numbers
from quickflex_core.io.files.table import REMARK_HEADINGS, Table, read_table
from quickflex_core.io.files.times import read_times
from quickflex_core.names import fold, matches

_DATE_WORDS = ("date", "datum", "fecha", "day")
_TIME_HEADING = re.compile(
    r"(date[ _/]?time|time[ _]?stamp|time|date|datum|fecha|day"
    r"|zeitstempel|uhrzeit|zeit|heure|hora)"
    r"(?:[ _]*[(\[](.*)[)\]]|[ _]+(utc|gmt|local|cet))?"
)
_VALUE_HEADING = re.compile(r"[a-z_*]\w*:[^,;|\t]+\.[a-z][^,;|\t]*")


def forecast_from_table(source: Any, grid: Grid, options: ForecastOptions) -> Forecast:
    """Read and check a forecast; see `read_forecast`."""
    table = read_table(
        source, is_heading=_is_heading, encoding=options.encoding, sheet=options.sheet
    )
    time_columns, value_columns = _sort_columns(table, options)
    columns = map_columns(grid, [table.headings[column] for column in value_columns], table.where())
    zone = _zone(table, time_columns, options)
    times = read_times(table, time_columns, zone=zone, date_order=options.date_order)
    shares = [column for column in value_columns if ".scale" in fold(table.headings[column])]
    values = read_numbers(table, value_columns, decimal=options.decimal, shares=shares)

    notices = list(columns.notices)
    notices += [
        f"{table.where()}: the column {heading!r} is taken for remarks, and not read."
        for heading in table.headings
        if fold(heading) in REMARK_HEADINGS
    ]
    hint = " If the clocks change here, name the zone with the option 'timezone'."
    places = steps.Places(table.where, lambda row: table.row_numbers[row], hint * times.assumed_utc)
    if times.assumed_utc:
        notices.append(f"{table.source}: the times name no zone, so they are taken as UTC.")
    rows = steps.Rows(times.utc_s, times.local_s, values, np.arange(len(table)))
    rows = steps.in_order(rows, options.duplicates, places)
    if dropped := len(table) - len(rows.utc_s):
        notices.append(
            f"{table.source}: {dropped} duplicate times merged by {options.duplicates!r}."
        )
    step_s = steps.usual_step_s(rows)
    if step_s is not None:
        max_rows = min(MAX_INTERVALS, MAX_CELLS // len(value_columns))
        rows = steps.without_gaps(rows, step_s, options.fill, places, max_rows)
    if filled := steps.fill_empty(
        rows, options.fill, lambda row, column: table.where(row, value_columns[column])
    ):
        notices.append(f"{table.source}: {filled} missing values filled by {options.fill!r}.")
    columns.check(rows.values, Conditions.of(grid), lambda row: table.where(rows.origin[row]))

    starts_s = rows.utc_s
    if options.time_label == "end":
        if step_s is None:
            raise InputError(f"{table.source}: one row cannot show when its interval starts")
        starts_s = np.append(starts_s[0] - step_s, starts_s[:-1])
    return Forecast(table.source, starts_s, step_s, rows.values, columns, tuple(notices))


def _is_heading(text: str) -> bool:
    name = fold(text[:200])
    return name == PCC_VOLTAGE or any(
        pattern.fullmatch(name) for pattern in (_TIME_HEADING, _VALUE_HEADING)
    )


def _sort_columns(table: Table, options: ForecastOptions) -> tuple[list[int], list[int]]:
    """The time's columns, the date first, and the columns of values."""
    names = {
        column: fold(heading)
        for column, heading in enumerate(table.headings)
        if not any(matches(fold(heading), fold(pattern)) for pattern in options.ignore_columns)
    }
    words = {
        column: found[1] for column in names if (found := _TIME_HEADING.fullmatch(names[column]))
    }
    time_columns = sorted(words, key=lambda column: words[column] not in _DATE_WORDS)
    # pandas writes its index first, with no heading: either the times, or row numbers.
    if names.get(0) in ("", "unnamed:0", "index"):
        time_columns = time_columns or [0]
        if time_columns == [0] or table.is_row_count(0):
            del names[0]
    if not time_columns:
        raise InputError(
            f"{table.where()}: there is no 'time' column; the first is {table.headings[0][:80]!r}. "
            "The header should be 'time', then columns such as 'load:*.scale'."
        )
    if [words.get(column) in _DATE_WORDS for column in time_columns] not in (
        [True],
        [False],
        [True, False],
    ):
        raise InputError(
            f"{table.where(None, time_columns[1])}: a second time column. "
            "Remove one, or name it in the option 'ignore_columns'."
        )
    unused = [*time_columns, *(column for column in names if names[column] in REMARK_HEADINGS)]
    value_columns = [column for column in names if column not in unused]
    for column in value_columns:
        if not names[column]:
            raise table.unheaded(column)
    if not value_columns:
        raise InputError(f"{table.where()}: there is no column of values, such as 'load:*.scale'")
    return time_columns, value_columns


def _zone(table: Table, time_columns: list[int], options: ForecastOptions) -> tzinfo | None:
    """The zone that the options name, or else the heading, as in `time (UTC+1)`."""
    if options.timezone:
        return find_zone(options.timezone)
    for column in time_columns:
        found = _TIME_HEADING.fullmatch(fold(table.headings[column]))
        remark = found and (found[2] or found[3])
        # A remark such as (dd.mm.yyyy hh:mm) tells the format.
        if remark and not re.search("yy|hh|iso", remark):
            try:
                return find_zone(remark.replace("cet/cest", "cet"))
            except InputError:
                cause = f"{remark!r} is no zone's name. Name one with the option 'timezone'."
                raise InputError(f"{table.where(None, column)}: {cause}") from None
    return None
