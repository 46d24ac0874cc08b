"""The one place that reads a table: CSV, a workbook, Parquet or a DataFrame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from quickflex_core.errors import InputError
from quickflex_core.io.files.cells import RawTable, from_frame, read_cells
from quickflex_core.io.files.headers import MAX_TITLE_ROWS, HeadingTest

# Columns that are for people, and that no reader uses.
REMARK_HEADINGS = ("comment", "comments", "note", "notes", "remark", "remarks", "description")


@dataclass(frozen=True, eq=False)
class Table:
    """Columns under their headings. Text is trimmed, and an empty cell is null."""

    source: str
    headings: list[str]
    columns: list[pa.Array]
    row_numbers: NDArray[np.int64]  # as an editor or a spreadsheet shows them
    header_row: int
    separator: str = ""
    remarks: tuple[str, ...] = ()  # the lines above and below it

    def __len__(self) -> int:
        return len(self.row_numbers)

    def where(self, row: int | None = None, column: int | None = None) -> str:
        """A place for a message. Without a row, it is the header."""
        number = self.header_row if row is None else self.row_numbers[row]
        place = f"{self.source}, row {number}" if number else self.source
        if column is None:
            return place
        return f"{place}, column {self.headings[column][:80] or column + 1!r}"

    def take(self, rows: NDArray[np.bool_]) -> Table:
        """Some of the rows."""
        if rows.all():
            return self
        columns = [column.filter(rows) for column in self.columns]
        return replace(self, columns=columns, row_numbers=self.row_numbers[rows])

    def cells_of(self, row: int) -> list[str]:
        """A row as text."""
        return [str(column[row]) if column[row].is_valid else "" for column in self.columns]

    def is_row_count(self, column: int) -> bool:
        """Whether a column has only rising whole numbers, as the index that pandas saves does."""
        try:
            numbers = self.columns[column].cast(pa.int64())
        except pa.ArrowException:
            return False
        return not numbers.null_count and bool(np.all(np.diff(numbers.to_numpy()) > 0))

    def unheaded(self, column: int) -> InputError:
        """The error for a column with cells and no heading."""
        row = int(np.argmax(flags(self.columns[column].is_valid())))
        hint = " A decimal comma needs quotes, or semicolons between the columns."
        return InputError(
            f"{self.where(row)}: {str(self.columns[column][row])[:60]!r} is under no heading."
            + hint * (self.separator == ",")
        )


def read_table(
    source: Any,
    *,
    is_heading: HeadingTest = bool,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """A table without its title rows, comment lines, empty rows and empty unnamed columns."""
    if isinstance(source, str | Path):
        raw = read_cells(Path(source), is_heading, encoding=encoding, sheet=sheet)
    elif hasattr(source, "columns") and hasattr(source, "index"):
        raw = from_frame(source)
    else:
        raise InputError(f"expected a file's path or a DataFrame, not a {type(source).__name__}")
    headings = [" ".join(heading.split()).lstrip("# ") for heading in raw.headings]
    columns = [_trimmed(column) for column in raw.columns]
    keep = _data_rows(raw, headings, columns)
    if not keep.any():
        raise InputError(f"{raw.source}: the table has no rows under its header")
    # Comments right under the header speak of the table as those above it do.
    comments = [
        (raw.separator or "\t").join(column[row].as_py() or "" for column in columns)
        for row in range(min(int(keep.argmax()), MAX_TITLE_ROWS) if raw.header_row else 0)
    ]
    if not keep.all():
        columns = [column.filter(keep) for column in columns]
    used = [
        number
        for number, column in enumerate(columns)
        if headings[number] or column.null_count < len(column)
    ]
    return Table(
        raw.source,
        [headings[number] for number in used],
        [columns[number] for number in used],
        raw.row_numbers[keep],
        raw.header_row,
        raw.separator,
        (*raw.titles, *comments),
    )


def is_text(column: pa.Array) -> bool:
    """Whether a column holds text, as every column of a CSV file does."""
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)


def flags(mask: pa.Array) -> NDArray[np.bool_]:
    """A column of truth values as an array, with null as false."""
    return mask.fill_null(False).to_numpy(zero_copy_only=False)


def _trimmed(column: pa.Array) -> pa.Array:
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if not is_text(column):
        return column
    column = pc.utf8_trim(column, " \t\n\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000")
    return pc.if_else(pc.equal(column, ""), pa.scalar(None, column.type), column)


def _data_rows(
    raw: RawTable, headings: Sequence[str], columns: Sequence[pa.Array]
) -> NDArray[np.bool_]:
    keep = np.zeros(len(raw.row_numbers), dtype=bool)
    for column in columns:
        keep |= flags(column.is_valid())
    if not (raw.header_row or raw.separator):
        return keep
    # Files joined end to end repeat the header.
    repeats_header = np.ones_like(keep)
    for heading, column in zip(headings, columns, strict=True):
        if heading and repeats_header.any():
            repeats_header &= flags(pc.equal(column, heading))
    # "#1" may be a name, and "#N/A" is a cell that went wrong: neither is a comment.
    comment = flags(pc.match_substring_regex(columns[0], r"^#([\s#]|$)"))
    commented_out = flags(pc.match_substring_regex(columns[0], r"^#\d{4}-"))
    alone = np.ones_like(keep)
    for column in columns[1:]:
        alone &= flags(column.is_null())
    remark = alone & flags(pc.starts_with(columns[0], "#"))
    return keep & ~(repeats_header | comment | commented_out | remark)
