"""Which columns of a table a series reads, and the forecast's column that each becomes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from quickflex_core.base.names import did_you_mean, fold, is_pattern, listing, matches
from quickflex_core.errors import InputError
from quickflex_core.forecast.columns import PCC_VOLTAGE
from quickflex_core.forecast.series import EACH_COLUMN, Series
from quickflex_core.io.files.dates import is_figure
from quickflex_core.io.files.table import REMARK_HEADINGS, Table, read_table
from quickflex_core.io.files.time_columns import TimeColumns, find_time_columns

_FORECAST_HEADING = re.compile(r"[a-z_*]\w*:[^,;|\t]+\.[a-z][^,;|\t]*")
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]")


class Selection(NamedTuple):
    """A table's columns by their use."""

    times: TimeColumns
    where: dict[int, Sequence[str]]
    others: list[int]  # neither times nor filters, nor to be ignored


def is_forecast_heading(text: str) -> bool:
    """Whether a heading has the form ELEMENT.FIELD."""
    name = fold(text[:200])
    return name == PCC_VOLTAGE or bool(_FORECAST_HEADING.fullmatch(name))


def open_table(series: Series) -> Table:
    """A series' file, under the header that has the columns it names."""
    named = [name for name in (series.column, *series.where, *series.time_column) if name]
    wanted = [fold(name) for name in named if name != "*"]

    def is_heading(text: str) -> bool:
        if series.is_wide and text.isdecimal():
            return True
        return any(_fits(fold(text[:300]), name) for name in wanted) or (
            not series.to and is_forecast_heading(text)
        )

    return read_table(
        series.file, is_heading=is_heading, encoding=series.encoding, sheet=series.sheet
    )


def _fits(heading: str, name: str) -> bool:
    return heading == name or matches(heading, name) or _UNIT.sub("", heading) == name


def select(table: Table, series: Series) -> Selection:
    """Sort a table's columns."""
    where = {find_column(table, name): wanted for name, wanted in series.where.items()}
    ignored = [fold(pattern) for pattern in series.ignore_columns]
    columns = [
        column
        for column, heading in enumerate(map(fold, table.headings))
        if not any(matches(heading, pattern) for pattern in ignored)
        and (heading not in REMARK_HEADINGS or heading == fold(series.column or ""))
    ]
    chosen = [find_column(table, series.column)] if series.column and not series.is_wide else []
    free = [n for n in columns if n not in chosen and not is_forecast_heading(table.headings[n])]
    times = find_time_columns(table, free)
    if series.time_column:
        named = [find_column(table, name) for name in series.time_column]
        about_time = times.about_time | set(named)
        times = find_time_columns(table, named, named=True)._replace(about_time=about_time)
    elif series.start and series.step_minutes and not _has_dates(table, times):
        # A column that only counts the rows or the hours, whatever its heading.
        counts = times.clock is None
        times = TimeColumns(about_time=times.about_time) if counts else times
    # pandas writes its index first, with no heading: either the times, or row numbers.
    is_index = fold(table.headings[0]) in ("", "unnamed:0", "index") and len(table.headings) > 1
    if is_index and not table.is_row_count(0) and not times.used and not series.start:
        times = TimeColumns(stamp=0, about_time=times.about_time | {0})
    unused = {*times.about_time, *where, *([0] if is_index and table.is_row_count(0) else [])}
    return Selection(times, dict(where), [column for column in columns if column not in unused])


def _has_dates(table: Table, times: TimeColumns) -> bool:
    if times.stamp is None:
        return bool(times.used)
    first = next(
        (str(cell) for cell in table.columns[times.stamp][:12] if is_figure(str(cell))), ""
    )
    return not re.fullmatch(r"\d{1,4}([.,]\d+)?", first)


def find_column(table: Table, name: str) -> int:
    """A column by its heading, with or without its unit, or by a pattern that fits only it."""
    headings, key = [fold(heading) for heading in table.headings], fold(name).lstrip("# ")
    for found in (
        [column for column, heading in enumerate(table.headings) if heading == name],
        [column for column, heading in enumerate(headings) if heading in (key, f"column {key}")],
        [column for column, heading in enumerate(headings) if _fits(heading, key)],
    ):
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{table.where()}: {name[:80]!r} fits several columns: {_named(table, found)}"
            )
    if (place := re.fullmatch(r"column (\d{1,6})", key)) and 0 < int(place[1]) <= len(headings):
        return int(place[1]) - 1
    raise InputError(
        f"{table.where()}: there is no column {name[:80]!r}.{did_you_mean(name, table.headings)} "
        f"The columns are {_named(table, range(len(headings)))}."
    )


def _named(table: Table, columns: Sequence[int]) -> str:
    return listing([repr(table.headings[at][:80] or f"column {at + 1}") for at in columns], 12)


def numeric(table: Table, columns: Sequence[int]) -> list[int]:
    """Those of some columns that hold numbers."""
    return [
        column
        for column in columns
        if any(
            re.fullmatch(r"[^a-z]*\d[^a-z]*(e[-+]?\d+)?", str(cell).casefold())
            for cell in table.columns[column].drop_null()[:200]
        )
    ]


def targets(table: Table, series: Series, selection: Selection) -> list[tuple[int, str]]:
    """Each column of the forecast, after the table's column that it comes from."""
    others = selection.others
    if not series.to:
        if not others:
            raise InputError(
                f"{table.where()}: there is no column of values, such as 'load:*.scale'"
            )
        return [(column, table.headings[column]) for column in others if table.headings[column]]
    if series.is_wide:
        pattern = fold(series.column or "*")
        fitting = [
            n for n in others if table.headings[n] and _fits(fold(table.headings[n]), pattern)
        ]
        if not fitting:
            columns = _named(table, range(len(table.headings)))
            raise InputError(
                f"{table.where()}: no column of values fits {pattern!r} among {columns}"
            )
        return [
            (column, name.replace(EACH_COLUMN, table.headings[column]))
            for column in fitting
            for name in series.to
        ]
    if series.column:
        return [(find_column(table, series.column), name) for name in series.to]
    found = [column for column in numeric(table, others) if table.headings[column]]
    if len(found) != 1:
        element, _, field = series.to[0].rpartition(".")
        each = f"{element.partition(':')[0]}:{EACH_COLUMN}.{field}"
        hint = f' If each column is an element\'s, write to = "{each}".' * is_pattern(element)
        raise InputError(
            f"{table.where()}: say which 'column' goes to {series.to[0]}: "
            f"{_named(table, found or range(len(table.headings)))}.{hint}"
        )
    return [(found[0], name) for name in series.to]
