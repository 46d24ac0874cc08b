"""What the lines above and below a table say of it, as pairs of a subject and a statement."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from weakref import WeakKeyDictionary

from quickflex_core.io.files.dates import is_figure
from quickflex_core.io.files.table import Table

Statement = tuple[str, str]

_PADDING = " \t\n\"'#*"
_CLAUSE_END = re.compile(r"[,;|\t{}]|\.(?:\s|$)|\s-\s|\s(?:and|und)\s")
_LINK = re.compile(
    r"(?<!\d):|:(?!\d)|=|\s(?:in|is|are|ist|sind|(?:mark|denote|indicate|label)s?|refers? to)\s",
    re.IGNORECASE,
)
_IN_BRACKETS = re.compile(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]")
_MOST_CHARACTERS = 5000
# Each of a table's many columns asks.
_FOUND: WeakKeyDictionary[Table, tuple[Statement, ...]] = WeakKeyDictionary()


def statements(table: Table) -> tuple[Statement, ...]:
    """Every way to read the remarks. Most say nothing, so a caller looks for subjects it knows."""
    if table not in _FOUND:
        separator = table.separator.strip(" ") or "\t"
        _FOUND[table] = _statements(table.remarks, separator, table.headings)
    return _FOUND[table]


def _statements(
    lines: Sequence[str], separator: str, headings: Sequence[str]
) -> tuple[Statement, ...]:
    rows = [_cells(line, separator) for line in lines]
    found: list[Statement] = []
    for row, below in pairwise([*rows, []]):
        is_terse = not any(is_figure(cell) or (" " in cell and _LINK.search(cell)) for cell in row)
        # A row of names over a row of values; and a row of units over the header.
        if len(_filled(row)) >= len(_filled(below)) > 1:
            found += zip(row, below, strict=False)
        if len(row) == len(headings) > 1 and is_terse:
            found += zip(headings, row, strict=True)
        found += [
            (name.rstrip(": "), value)
            for place, (name, value) in enumerate(pairwise(_filled(row)))
            if place == 0 or name.endswith(":")
        ]
        for cell, beside in pairwise([*_filled(row), ""]):
            # "Power (kW)" beside a number is a property of the plant.
            if not re.fullmatch(r"[-+\d.,\s]+", beside):
                found += [each for clause in _CLAUSE_END.split(cell) for each in _read(clause)]
    return tuple(dict.fromkeys(each for each in found if all(each)))


def _cells(line: str, separator: str) -> list[str]:
    text = " ".join(line[:_MOST_CHARACTERS].splitlines())
    return [cell.strip(_PADDING) for cell in next(csv.reader([text], delimiter=separator), [])]


def _filled(row: Sequence[str]) -> list[str]:
    return list(filter(None, row))


def _read(clause: str) -> Iterator[Statement]:
    """Such as "Unit: kW", "power in kW", "power [kW]", or "Units: power in kW"."""
    clause = clause[:300].strip(_PADDING)
    if link := _LINK.search(clause):
        subject, rest = clause[: link.start()].strip(_PADDING), clause[link.end() :]
        # In "values are given in kW", the subject holds through the second link.
        said = re.sub(r"(?i)^\s*(\w+\s+)?in\s", "", rest).strip(_PADDING)
        if not is_figure(subject):
            yield subject, said
        yield from _read(rest)
    elif found := _IN_BRACKETS.fullmatch(clause):
        yield found[1], found[2].strip()
