"""A row of units under the header of a table whose headings fix their units, as max_p_mw does."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from quickflex_core.errors import InputError
from quickflex_core.io.files.dates import is_figure
from quickflex_core.io.files.numbers import MISSING
from quickflex_core.io.files.table import Table

# By the end of a key. The first that fits counts, and any other key is a plain number.
_SPELLINGS = {
    r"^cost.*_per_(\w+)": r"(?!(c|ct|cents?|p)/)[^/\d]{{1,5}}(/{0})?",
    r"loss_per_h": r"%|[1%]?/h|pu",
    r"_per_(min|interval)": r"(mw|steps)/{0}|steps",
    r"_percent": r"%|percent",
    r"_hours": r"h|hours?",
    r"_([km](?:wh?|var?))": r"{0}",
    r"efficiency|power_factor": r"%|pu|p\.u\.",
    r"": r"pu|p\.u\.|steps?",
}


def without_units_row(table: Table, key_of: Mapping[int, str]) -> tuple[Table, list[int]]:
    """The rows of data, and the columns in per cent. `key_of` has the columns of numbers."""
    cells = table.cells_of(0)
    units = {at: re.sub(r"[\s()\[\]]", "", cells[at].casefold()) for at in key_of}
    units = {at: unit for at, unit in units.items() if unit not in MISSING}
    has_number = any(is_figure(cell) and "/" not in cell for cell in cells)
    if not units or len(table) == 1 or has_number or any("inf" in x for x in units.values()):
        return table, []
    for column, unit in units.items():
        if not _fits(unit.replace("²", "2"), key_of[column]):
            raise InputError(
                f"{table.where(0, column)}: {cells[column][:60]!r} is neither a number nor the "
                f"unit of {key_of[column]}"
            )
    said = (f"{heading}: {cell}" for heading, cell in zip(table.headings, cells, strict=True))
    body = replace(table.take(np.arange(len(table)) > 0), remarks=(*table.remarks, *said))
    return body, [column for column, unit in units.items() if unit.startswith("%")]


def _fits(unit: str, key: str) -> bool:
    for ending, spelling in _SPELLINGS.items():
        if found := re.search(f"(?:{ending})$", key):
            return bool(re.fullmatch(spelling.format(*found.groups()), unit))
    return False
