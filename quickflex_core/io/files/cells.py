"""Each table format as a header and columns of cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from datetime import date, time, timedelta
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from quickflex_core.base.names import fold, listing
from quickflex_core.errors import InputError
from quickflex_core.io.files.headers import MAX_TITLE_ROWS, HeadingTest, find_header, find_separator
from quickflex_core.io.files.text import decode, read_bytes
from quickflex_core.io.files.workbook import Workbook
from quickflex_core.io.size_limits import MAX_CELLS

MAX_ROWS = 6_000_000
MAX_COLUMNS = 200_000

_SEPARATORS = ",;\t| "
_ROWS_A_CHUNK = 10_000


class RawTable(NamedTuple):
    """Cells as the file has them. `header_row` is 0 where the format has no header row."""

    source: str
    headings: Sequence[str]
    columns: Sequence[pa.Array]
    row_numbers: NDArray[np.int64]
    header_row: int = 0
    separator: str = ""
    titles: Sequence[str] = ()  # the lines above the header


def read_cells(
    path: Path, is_heading: HeadingTest, *, encoding: str | None, sheet: str | None
) -> RawTable:
    """A file's cells. Its contents tell the format, since names often mislead."""
    data = read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _read_workbook(data, str(path), is_heading, sheet)
    if sheet is not None:
        raise InputError(f"{path}: a sheet was named, but this is not a workbook")
    if data.startswith(b"PAR1"):
        return _read_parquet(data, str(path))
    return _read_csv(decode(data, str(path), encoding), str(path), is_heading)


def from_frame(frame: Any, source: str = "the DataFrame") -> RawTable:
    """A DataFrame's cells. An index that is more than row numbers comes first."""
    _check_size(source, *frame.shape)
    headings = [
        ".".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name)
        for name in frame.columns
    ]
    series = [frame.iloc[:, number] for number in range(len(headings))]
    is_named = frame.index.name is not None
    if (is_named and str(frame.index.name) not in headings) or (
        not is_named and frame.index.dtype.kind not in "iu"
    ):
        headings.insert(0, str(frame.index.name) if is_named else "")
        series.insert(0, frame.index.to_series())
    columns = [
        pa.array(values, from_pandas=True)
        if values.dtype.kind in "iufM"
        else pa.array(map(_cell_text, values.astype(object).where(values.notna())), pa.string())
        for values in series
    ]
    return RawTable(source, headings, columns, np.arange(1, len(frame) + 1))


def _check_size(source: str, rows: int, columns: int) -> None:
    for what, number, limit in (
        ("rows", rows, MAX_ROWS),
        ("columns", columns, MAX_COLUMNS),
        ("cells", rows * columns, MAX_CELLS),
    ):
        if number > limit:
            raise InputError(f"{source}: {number:,} {what} is past the limit of {limit:,}")


def _csv_rows(text: str, separator: str) -> Any:
    lines = (line[0] for line in re.finditer(r".*\n|.+", text))
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _read_csv(text: str, source: str, is_heading: HeadingTest) -> RawTable:
    if not text or text.isspace():
        raise InputError(f"{source}: the file is empty")
    head = [line[0] for line in islice(re.finditer(r".*\n|.+", text), MAX_TITLE_ROWS)]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.IGNORECASE)
    try:
        # A line at a time, so that a stray quote in a title cannot swallow the header.
        found = {
            separator: find_header(
                (next(_csv_rows(line[:5000], separator)) for line in head), is_heading
            )
            for separator in (declared[1] if declared else _SEPARATORS)
        }
        separator = find_separator(found, head)
        titles, is_headless = found[separator].titles, found[separator].is_data
        text = text[sum(map(len, head[:titles])) :]
        above = head[:titles]
        if is_headless:
            width = len(next(_csv_rows(text, separator)))
            names = (
                f'"{name}"' if separator == " " else name for name in _numbered_headings(width)
            )
            text, titles = f"{separator.join(names)}\n{text}", titles - 1
        reader = _csv_rows(text, separator)
        headings = next(reader)
        _check_size(source, text.count("\n") - 1, len(headings))
        header_row = titles + reader.line_num
        columns = None if reader.line_num > 1 else _read_regular(text, separator, len(headings))
        if columns is not None:
            numbers = np.arange(len(columns[0])) + header_row + 1
        else:
            numbered = _numbered(reader, titles, source)
            columns, numbers = _to_columns(numbered, len(headings), source)
    except InputError:
        raise
    except (csv.Error, ValueError) as error:
        raise InputError(f"{source}: not a readable CSV file: {error}") from None
    headings += [""] * (len(columns) - len(headings))
    return RawTable(source, headings, columns, numbers, header_row, separator, above)


def _numbered_headings(width: int) -> list[str]:
    return [f"column {number + 1}" for number in range(width)]


def _read_regular(text: str, separator: str, width: int) -> list[pa.Array] | None:
    """The columns, quickly, if every row is one line with a cell for each heading."""
    from pyarrow import csv as arrow_csv

    if ' "' in text or separator == " " or not separator.isascii():
        return None
    names = [str(number) for number in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(text.encode()),
            arrow_csv.ReadOptions(
                column_names=names, skip_rows=1, use_threads=False, block_size=1 << 24
            ),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    lines = text.count("\n") + (not text.endswith("\n"))
    return table.columns if table.num_rows == lines - 1 else None


def _numbered(reader: Any, titles: int, source: str) -> Iterator[tuple[int, Sequence[str]]]:
    last = reader.line_num
    for row in reader:
        # A quote that never closes takes the rows below it into its cell, separators and all.
        separator = reader.dialect.delimiter
        if reader.line_num > last + 1 and any(
            part.count(separator) >= max(len(row) - 1, 1)
            for cell in row
            for part in cell.split("\n")[1:]
        ):
            raise InputError(f"{source}, row {titles + last + 1}: a quote is not closed")
        yield titles + last + 1, row
        last = reader.line_num


def _to_columns(
    rows: Iterator[tuple[int, Sequence[str]]], width: int, source: str
) -> tuple[list[pa.Array], NDArray[np.int64]]:
    """Rows of any lengths as columns, a chunk at a time to keep memory low."""
    chunks: list[list[pa.Array]] = []
    numbers: list[int] = []
    while chunk := list(islice(rows, _ROWS_A_CHUNK)):
        numbers += [number for number, _ in chunk]
        width = max(width, *(len(row) for _, row in chunk))
        _check_size(source, len(numbers), width)
        cells = zip_longest(*(row or [""] for _, row in chunk))
        chunks.append([pa.array(column, pa.string()) for column in cells])
    columns = [
        pa.chunked_array(
            [
                parts[column] if column < len(parts) else pa.nulls(len(parts[0]), pa.string())
                for parts in chunks
            ],
            pa.string(),
        )
        for column in range(width)
    ]
    return columns, np.array(numbers, dtype=np.int64)


def _cell_text(value: Any) -> str:
    """A typed cell as text that reads back as the same value."""
    if isinstance(value, float | np.floating):
        if value != value:
            return ""
        text = repr(float(value)).removesuffix(".0")
        # With a fourth decimal, the point cannot be taken to group thousands.
        return text + "0" if re.search(r"\.\d{3}$", text) else text
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value)


def _read_workbook(
    data: bytes, source: str, is_heading: HeadingTest, sheet: str | None
) -> RawTable:
    book = Workbook(data, source)
    names = [name for name in book.names if sheet is None or fold(name) == fold(sheet)]
    if not names:
        raise InputError(f"{source}: there is no sheet {sheet!r} among {listing(book.names)}")
    headers = {
        name: find_header(
            (list(map(_cell_text, row)) for row in book.head(name, MAX_TITLE_ROWS)), is_heading
        )
        for name in names
    }
    scores = {name: header.score for name, header in headers.items()}
    tables = [name for name, each in scores.items() if each.expected > (not each.time_headings)]
    if len(tables) > 1:
        raise InputError(
            f"{source}: several sheets could be meant: {listing(tables)}. "
            "Keep one, or set a forecast's option 'sheet'."
        )
    name = max(names, key=scores.__getitem__)
    titles = headers[name].titles
    above = ["\t".join(map(_cell_text, row)) for row in book.head(name, titles + 1)[:titles]]
    if len(book.names) > 1:
        source = f"{source}, sheet {name!r}"
    texts = (list(map(_cell_text, row)) for row in book.rows(name, titles))
    if not (headings := next(texts, None)):
        raise InputError(f"{source}: the sheet is empty")
    rows: Iterator[list[str]] = texts
    if headers[name].is_data:
        rows = chain([headings], texts)
        headings, titles = _numbered_headings(len(headings)), titles - 1
    columns, numbers = _to_columns(enumerate(rows, start=titles + 2), len(headings), source)
    return RawTable(source, headings, columns, numbers, titles + 1, titles=above)


def _read_parquet(data: bytes, source: str) -> RawTable:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        _check_size(source, file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"{source}: not a readable Parquet file: {str(error)[:200]}") from None
    return from_frame(frame, source)
