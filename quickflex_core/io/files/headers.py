"""Which of a file's first rows is its header, and what separates its cells."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from quickflex_core.io.files.dates import is_figure
from quickflex_core.io.files.time_headings import is_time_heading

MAX_TITLE_ROWS = 100

# Whether a heading is one that the caller expects: the row with most of them is the header.
HeadingTest = Callable[[str], bool]

# A space or a comma may be part of a cell, so each counts for less than the others.
_SEPARATOR_RANK = {" ": 2, ",": 3}
_DECIMAL_COMMA = re.compile(r"-?\d+(,\d+)?")


class Score(NamedTuple):
    """How much a row looks like a header. An earlier field outweighs all later ones."""

    expected: int = 0
    has_time: bool = False
    has_values: bool = False  # beside the times, which a list of months and years has not
    cells: int = 0  # up to two, since a title is often one
    is_plain: bool = False  # NumPy writes its header as a comment, but that yields to one as good
    data_below: int = 0
    time_headings: int = 0


class Header(NamedTuple):
    """Where a table begins."""

    score: Score
    titles: int  # the rows above it
    is_data: bool  # the table has no header, and this is its first row
    width: int  # that of the rows below, if they have as many cells as this one, and else 0


def find_header(rows: Iterable[Sequence[str]], is_heading: HeadingTest) -> Header:
    """The row that looks most like the header. Of two as good, the first."""
    cells = [[cell.strip() for cell in row] for row in islice(rows, MAX_TITLE_ROWS)]
    used = [index for index, row in enumerate(cells) if any(row)]
    is_data = [_is_data(cells[index], is_heading) for index in used]
    best, seen = Header(Score(), 0, False, 0), set()
    for place, index in enumerate(used):
        row = cells[index]
        # Files joined end to end repeat their header.
        if tuple(row) in seen or (place and is_data[place] and is_data[place - 1]):
            continue
        seen.add(tuple(row))
        # A heading that is a number, such as "1", also fits the data under its header.
        is_under_header = best.score.has_values and best.width == len(row)
        if is_under_header and is_data[place] and (row[0] or best.score.expected):
            continue
        names = [cell.lstrip("# ") for cell in row if cell]
        below = [cells[used[n]] for n in range(place + 1, len(used)) if is_data[n]][:5]
        times = 0 if is_data[place] else sum(map(is_time_heading, names[:50]))
        score = Score(
            sum(bool(is_heading(name)) for name in names),
            times > 0 and bool(below),
            0 < times < len(names) and bool(below),
            min(len(names), 2),
            not row[0].startswith("#"),
            sum(is_data[place + 1 : place + 4]) + (is_data[place] and place == 0),
            times,
        )
        if score > best.score:
            fits = 2 * sum(len(other) == len(row) for other in below) > len(below)
            headless = is_data[place] and not _numbers_head(row, below, is_heading)
            best = Header(score, index, headless, len(row) * fits)
    return best


def find_separator(headers: Mapping[str, Header], lines: Sequence[str]) -> str:
    """Of each separator's best header, the one that splits the rows below it alike."""

    def rank(separator: str) -> tuple[bool, int, Score]:
        header = headers[separator]
        fit = _SEPARATOR_RANK.get(separator, 4) if header.width > 1 else header.width
        return header.score.expected > 0, fit, header.score

    separator = max(headers, key=rank)
    header = headers[separator]
    if separator == "," and header.is_data and ";" in headers:
        # A single column with decimal commas, unless the first numbers count the rows.
        cells = [line.strip() for line in lines[header.titles :] if line.strip()]
        if all(map(_DECIMAL_COMMA.fullmatch, cells)):
            wholes = [int(cell.partition(",")[0][:18]) for cell in cells]
            return separator if wholes == sorted(set(wholes)) else ";"
    return separator


def _is_data(row: Sequence[str], is_heading: HeadingTest) -> bool:
    first = next(cell for cell in row if cell)
    if first.startswith("#") or first.endswith(":"):
        return False
    is_label = not is_figure(first) and (is_heading(first) or is_time_heading(first))
    return not is_label and any(map(is_figure, row[:50]))


def _numbers_head(
    row: Sequence[str], below: Sequence[Sequence[str]], is_heading: HeadingTest
) -> bool:
    """Whether a row with numbers in it is a header still, as pandas writes one of indices."""
    figures = [cell for cell in row if is_figure(cell)]
    if not all(re.fullmatch(r"\d{1,9}", cell) for cell in figures):
        return False
    if below and any(
        not is_figure(cell) and is_figure(under) for cell, under in zip(row, below[0], strict=False)
    ):
        return True
    counted = len(row) > 1 and list(row) == [str(number) for number in range(len(row))]
    return counted or (len(row) > 1 and all(map(is_heading, row)) and len(set(row)) == len(row))
