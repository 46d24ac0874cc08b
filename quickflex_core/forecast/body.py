"""A table's rows of data: without its units row, totals and footer, and through a row filter."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quickflex_core.base.arrays import Bools
from quickflex_core.base.names import did_you_mean, fold, listing, matches
from quickflex_core.errors import InputError
from quickflex_core.io.files.dates import is_figure
from quickflex_core.io.files.numbers import MISSING
from quickflex_core.io.files.table import Table, flags, is_text

_TOTAL = (
    r"(?i)^\W*((grand|daily|monthly|annual|sub)[ -]?)?(totals?|totale|totaal|sum|summe|somme|suma"
    r"|gesamt\w*|average|avg|mean|mittel\w*|moyenne|min|max|minimum|maximum|peak)\b"
)
_MOST_REMARK_ROWS = 200


class Body(NamedTuple):
    """What is left of a table."""

    table: Table
    units: list[list[str]]  # for each column, its cells between the header and the data
    notices: list[str]


def body_of(table: Table, time_columns: Sequence[int], columns: Sequence[int]) -> Body:
    """The rows of data. Only those that cannot be data go, so a mistyped row is still an error."""
    keys = list(time_columns[:1] or columns[:1])

    def has_figure(row: int, among: Sequence[int]) -> bool:
        cells = (table.columns[column][row] for column in among)
        texts = [str(cell) for cell in cells if cell.is_valid]
        # With no times, a missing value at either end still takes its place.
        is_missing = not time_columns and all(text.casefold() in MISSING for text in texts)
        return any(map(is_figure, texts)) or (is_missing and _is_in_line(table, row))

    is_total = np.zeros(len(table), dtype=bool)
    for column in {0, *keys}:
        if is_text(table.columns[column]):
            is_total |= flags(pc.match_substring_regex(table.columns[column], _TOTAL))
    keep = ~is_total
    if time_columns and keys != [0]:  # beside a time, "Total" is one of a long table's categories
        keep |= flags(pc.match_substring_regex(table.columns[keys[0]].cast(pa.string()), r"^\d"))
    first, last = 0, len(table) - 1
    while first < min(last, _MOST_REMARK_ROWS) and not has_figure(first, [*keys, *columns]):
        first += 1
    while last > max(first, len(table) - _MOST_REMARK_ROWS) and not (
        keep[last] and has_figure(last, keys)
    ):
        last -= 1
    # Right under the data, a row with values and a bad time is a fault, and no footer.
    while (
        last + 1 < len(table)
        and keep[last + 1]
        and _is_in_line(table, last + 1)
        and has_figure(last + 1, columns)
    ):
        last += 1
    keep[:first] = keep[last + 1 :] = False
    above = [table.cells_of(row) for row in range(first)]
    units = [[cells[column] for cells in above] for column in range(len(table.headings))]
    # Among the units, a time column may have its zone.
    zones = [f"{table.headings[at]}: {cell}" for at in time_columns for cell in units[at]]
    below = [
        (table.separator or "\t").join(table.cells_of(row)).strip()
        for row in range(last + 1, len(table))
    ]
    dropped = [str(number) for number in table.row_numbers[first:][~keep[first:]]]
    notices = [f"{table.source}: totals or remarks are left out: row {listing(dropped)}."]
    body = replace(table.take(keep), remarks=(*table.remarks, *zones, *below))
    return Body(body, units, notices * bool(dropped))


def _is_in_line(table: Table, row: int) -> bool:
    """Whether no empty line sets a row apart from the one above."""
    above = table.row_numbers[row - 1] if row else table.header_row
    return bool(table.row_numbers[row] == above + 1)


def filtered(table: Table, where: Mapping[int, Sequence[str]]) -> Table:
    """The rows in which each of some columns has one of its values, or fits one of its patterns."""
    for column, wanted in where.items():
        encoded = table.columns[column].cast(pa.string()).fill_null("").dictionary_encode()
        texts = encoded.dictionary.to_pylist()
        fits: Bools = np.array([any(_fits(text, each) for each in wanted) for text in texts])
        if not fits.any():
            hint = did_you_mean(wanted[0], texts[:1000]) if wanted else ""
            raise InputError(
                f"{table.where(None, column)}: no row has {listing(list(map(repr, wanted)))}."
                f"{hint} It has {listing([repr(text[:80]) for text in texts])}."
            )
        table = table.take(fits[encoded.indices.to_numpy()])
    return table


def _fits(text: str, wanted: str) -> bool:
    return matches(fold(text), fold(wanted)) or (
        bool(re.fullmatch(r"\d+\.0+", text)) and text.partition(".")[0] == wanted
    )


def categories(table: Table, column: int, most: int = 1000) -> list[str]:
    """The different texts in a column, if they are few."""
    found = pc.unique(table.columns[column].cast(pa.string()).drop_null())
    return found.to_pylist() if len(found) <= most else []


def telling_column(table: Table, among: Sequence[int], one: int, other: int) -> int | None:
    """The column that makes a long table of this one: two rows with one time differ in it."""
    found = {
        column: texts
        for column in among
        if table.columns[column][one] != table.columns[column][other]
        and 1 < len(texts := categories(table, column)) <= max(len(table) / 2, 2)
        and not any(re.fullmatch(r"-?\d+[.,]\d+", text) for text in texts)
    }
    # A name says more than a number, which may be a value that happens to repeat.
    return min(found, key=lambda at: (is_figure(found[at][0]), len(found[at])), default=None)
