"""From a user's table to evenly spaced rows in the forecast's units."""

from __future__ import annotations

import json
from collections.abc import Sequence

import numpy as np

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.base.names import fold, listing
from quickflex_core.errors import InputError
from quickflex_core.forecast import steps
from quickflex_core.forecast.body import body_of, categories, filtered, telling_column
from quickflex_core.forecast.columns import field_of, map_columns
from quickflex_core.forecast.element_names import with_ids
from quickflex_core.forecast.model import MAX_INTERVALS
from quickflex_core.forecast.part import Part
from quickflex_core.forecast.scaling import scaling_of
from quickflex_core.forecast.selection import numeric, open_table, select, targets
from quickflex_core.forecast.series import Series
from quickflex_core.forecast.timeline import Timeline, read_timeline
from quickflex_core.forecast.years import laid_on
from quickflex_core.grid.model import Grid
from quickflex_core.io.files.dates import iso_time
from quickflex_core.io.files.numbers import read_numbers
from quickflex_core.io.files.table import REMARK_HEADINGS, Table
from quickflex_core.io.size_limits import MAX_CELLS


def read_part(series: Series, grid: Grid) -> Part:
    """Read one series."""
    table = open_table(series)
    selection = select(table, series)
    found = targets(table, series, selection)
    columns = [column for column, _ in found]
    table, unit_rows, notices = body_of(table, selection.times.used, columns[:50])
    names, renamed = with_ids(
        grid, [name for _, name in found], table.where(), tell=bool(series.to)
    )
    notices += [*renamed, *map_columns(grid, names, table.where()).notices]
    notices += _check_the_rest(table, selection.others, series)
    table = filtered(table, selection.where)

    fields = list(map(field_of, names))
    labels = [*selection.where, *selection.others] if series.to else []
    scaling = scaling_of(table, columns, fields, series, unit_rows, labels)
    values = read_numbers(
        table,
        columns,
        decimal=series.decimal,
        shares={at for at, field in zip(columns, fields, strict=True) if field == "scale"},
        witnesses=numeric(table, selection.others[:50]) if series.to else None,
    )
    timeline = read_timeline(table, selection.times, series, np.all(np.isnan(values), axis=1))
    notices += timeline.notices
    unused = [column for column in selection.others if column not in columns]
    rows, step_s, parts = _even_rows(table, values, timeline, series, unused, notices)
    if filled := steps.fill_empty(
        rows, series.fill, lambda row, column: table.where(row, columns[column])
    ):
        notices.append(f"{table.source}: {filled} missing values filled by {series.fill!r}.")

    starts_s = rows.utc_s
    if step_s is None and (timeline.marks_ends or scaling.is_energy.any()):
        raise InputError(
            f"{table.source}: one row cannot show how long its interval is: set 'step_minutes'"
        )
    if timeline.marks_ends:
        starts_s = np.append(starts_s[0] - step_s, starts_s[:-1])
    hours = np.diff(starts_s, append=starts_s[-1] + (step_s or 0)) * parts[rows.origin] / 3600
    values, scaled = scaling.apply(rows.values, hours)
    origin = rows.origin
    return Part(
        table.source,
        names,
        starts_s,
        step_s,
        values,
        notices + scaled,
        lambda row: table.where(origin[row]),
    )


def _check_the_rest(table: Table, others: Sequence[int], series: Series) -> list[str]:
    """Refuse cells under no heading, which show a row that is split wrongly. Returns notices."""
    for column in others:
        is_last = column == len(table.headings) - 1 and table.separator == ","
        is_stray = not table.headings[column] and table.columns[column].null_count < len(table)
        if is_stray and (is_last or not series.to):
            raise table.unheaded(column)
    return [
        f"{table.where()}: the column {heading!r} is taken for remarks, and not read."
        for heading in table.headings
        if fold(heading) in REMARK_HEADINGS and not series.to
    ]


def _even_rows(
    table: Table,
    values: Floats,
    timeline: Timeline,
    series: Series,
    unused: Sequence[int],
    notices: list[str],
) -> tuple[steps.Rows, int | None, Ints]:
    """The rows in order with none missing, their step, and each table row's number of parts."""
    rows = steps.Rows(timeline.utc_s, timeline.local_s, values, np.arange(len(table)))
    if not timeline.exists.all():
        rows = rows.take(np.flatnonzero(timeline.exists))
    if series.year and len(rows.utc_s):
        rows, done = laid_on(rows, series.year, marks_ends=timeline.marks_ends)
        notices += [f"{table.source}: {', and '.join(done)}."] * bool(done)
    if not len(rows.utc_s):
        raise InputError(f"{table.source}: no row has a time that exists")

    def filter_hint(one: int, other: int) -> str:
        if (column := telling_column(table, unused, one, other)) is None:
            return ""
        heading, texts = table.headings[column], categories(table, column)
        key, value = (json.dumps(each, ensure_ascii=False) for each in (heading, texts[0]))
        return (
            f" They differ in {heading!r}, so choose the rows with where = {{ {key} = {value} }}. "
            f"That column has {listing(list(map(repr, texts)))}."
        )

    places = steps.Places(
        table.where, lambda row: table.row_numbers[row], timeline.clock_hint, filter_hint
    )
    count = len(rows.utc_s)
    rows = steps.in_order(rows, series.duplicates, places)
    if merged := count - len(rows.utc_s):
        notices.append(f"{table.source}: {merged} duplicate times merged by {series.duplicates!r}.")
    parts = np.ones(len(table), dtype=np.int64)
    step_s = timeline.step_s
    if timeline.lengths_s is not None:
        rows, counts = steps.in_finest_steps(rows, timeline.lengths_s)
        parts[rows.origin] = counts
    step_s = step_s or steps.step_of(rows) or _single_step_s(timeline, series)
    if series.to and series.fill is None:
        # A download often has rows for hours that are yet to be measured.
        count, rows = len(rows.utc_s), steps.without_empty_ends(rows)
        if empty := count - len(rows.utc_s):
            notices.append(
                f"{table.source}: {empty} rows at the ends have no value, so the series runs from "
                f"{iso_time(rows.utc_s[0])} to {iso_time(rows.utc_s[-1])}."
            )
    if step_s is not None:
        max_rows = min(MAX_INTERVALS, MAX_CELLS // values.shape[1])
        rows = steps.without_gaps(rows, step_s, series.fill, places, max_rows)
    return rows, step_s, parts


def _single_step_s(timeline: Timeline, series: Series) -> int | None:
    if timeline.lengths_s is not None and timeline.lengths_s[0]:
        return int(timeline.lengths_s[0])
    return round(series.step_minutes * 60) if series.step_minutes else None
