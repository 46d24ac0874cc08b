"""Which columns of a table hold its times, judged by their cells and then their headings."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from quickflex_core.io.files.dates import is_figure
from quickflex_core.io.files.stated_times import stated_zone
from quickflex_core.io.files.table import Table, is_text
from quickflex_core.io.files.time_headings import is_paperwork, label_of, noun_of

_DATE = re.compile(
    r"\d+[/-]\d+[/-]\d+|\d\d?\. ?\d\d?\. ?\d\d|\d{4}\.\d\d?\.\d\d?\b|^\d{8}[:t_ ]|年"
)
_GROUPED_NUMBER = re.compile(r"[-+]?\d{1,3}([.,]\d{3})+([.,]\d*)?")
_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?")
_CLOCK = re.compile(r"((1899-12-3[01]|1900-01-01)[t ])?\d\d?([ab]?[:h]\d\d|\s*([ap]\.?m\b|uhr))")
_PAST_MIDNIGHT = r"(^|[^\d:+-])(0?[1-9]|1\d|2[0-4])[:h]\d\d|(^|[^\d:+-])0?0:([1-5]\d|0[1-9])"
_PAST_MIDNIGHT += r"|^\d{8}[:t_ ]0{0,3}[1-9]"


class TimeColumns(NamedTuple):
    """The column of each part of a row's time. A table with none of them has no times."""

    stamp: int | None = None  # a date and a time of day
    date: int | None = None
    year: int | None = None
    month: int | None = None
    day: int | None = None
    clock: int | None = None
    hour: int | None = None
    minute: int | None = None
    period: int | None = None  # counted through the day, or through the hour
    zone: int | None = None
    end: int | None = None  # where the stamp or the clock is a start
    # Other stamps that have as good a claim, and so must agree.
    twins: tuple[int, ...] = ()
    # Every column that is about time, used or not.
    about_time: frozenset[int] = frozenset()
    has_other_stamps: bool = False

    @property
    def used(self) -> list[int]:
        """The columns that make up the time, the coarsest first."""
        return [column for column in self[:9] if isinstance(column, int)]


def find_time_columns(table: Table, columns: Iterable[int], *, named: bool = False) -> TimeColumns:
    """The times among some columns. If the user has `named` them, each is taken for a time."""
    found: dict[str, list[int]] = defaultdict(list)
    for place, column in enumerate(columns):
        if role := _role(table, column) or (named and ("hour" if place else "stamp")):
            found[role].append(column)
    about_time = frozenset(column for each in found.values() for column in each)
    for each in found.values():
        each.sort(key=lambda column: _rank(table, column))
    if found["date"] or found["clock"] or found["day"]:
        found["stamp"] = [at for at in found["stamp"] if not is_paperwork(table.headings[at])]
    roles = _roles(found) | {"zone": found["zone"][:1]}
    best, *others = roles.get("stamp") or roles.get("clock") or [-1]
    if others and label_of(table.headings[best]) != "end":
        roles["end"] = [column for column in others if label_of(table.headings[column]) == "end"]
    return TimeColumns(
        twins=tuple(column for column in others if _rank(table, column) == _rank(table, best)),
        about_time=about_time,
        has_other_stamps=len(others) > len(roles.get("end", ())),
        **{role: each[0] for role, each in roles.items() if each},
    )


def _roles(found: dict[str, list[int]]) -> dict[str, list[int]]:
    """The candidates for each part of the fullest time that the columns make up."""
    if found["stamp"]:
        return {"stamp": found["stamp"]}
    # Under a heading such as "time", bare numbers are clock times without their colons.
    within_day = {"clock": found["clock"] or found["number"]}
    if not found["clock"] and found["hour"]:
        within_day = {role: found[role] for role in ("hour", "minute", "period")}
    elif not found["clock"] and found["period"]:
        within_day = {"period": found["period"]}
    if found["date"] and any(within_day.values()):
        return {"date": found["date"]} | within_day
    if found["month"] and found["day"] and not found["date"]:
        return {role: found[role] for role in ("year", "month", "day")} | within_day
    if found["clock"]:
        return {"clock": found["clock"]}
    # A lone date may be a stamp in a form without colons.
    return {"stamp": found["date"] or found["number"]}


def _texts(table: Table, column: int, count: int) -> pa.Array:
    return pc.utf8_lower(table.columns[column][:count].drop_null().cast(pa.string()))


def _role(table: Table, column: int) -> str | None:
    """A field of `TimeColumns`; or "number" under a heading such as "time", "mark" or None."""
    heading = table.headings[column]
    noun = noun_of(heading)
    if noun in ("zone", "mark"):
        return noun
    cells = table.columns[column]
    if not (noun or pa.types.is_temporal(cells.type) or is_text(cells)):
        return None
    texts = [text.strip("'=\"") for text in _texts(table, column, 12).to_pylist()]
    text = next(filter(is_figure, texts), "")
    is_number = bool(_NUMBER.fullmatch(text) and not _DATE.match(text))
    is_number |= bool(_GROUPED_NUMBER.fullmatch(text))
    if text and not is_number:
        if _CLOCK.match(text) and not _DATE.search(re.sub(r"^1(899|900)\S{6}", "", text)):
            return "clock"
        if _DATE.search(text) or re.search(r"[a-z]{3}.*\d\d|\d.*\d:\d\d.*\s|\s.*\d:\d\d", text):
            many = pc.replace_substring_regex(_texts(table, column, 2000), "12:00(:00)? am", "")
            has_clock = pc.any(pc.match_substring_regex(many, _PAST_MIDNIGHT)).as_py()
            return "stamp" if has_clock or (label_of(heading) and ":" in text) else "date"
    if noun == "day" and not (re.fullmatch(r"\d\d?", text) or not text):
        return "date"
    if noun == "period" and re.fullmatch(r"\d{5,6}([.,]\d+)?", text):
        return None  # SP is a settlement period, but also the surface pressure
    if noun == "stamp":
        return "stamp" if re.match(r"\d{9}|\d{5}[.,]\d", text) else "number"
    if column == 0 and not heading and is_number and not table.is_row_count(0):
        return "number"  # pandas' index, saved by a spreadsheet as day numbers
    return noun


def _rank(table: Table, column: int) -> tuple[bool, bool, bool, bool]:
    """Of several columns, the best states its zone and marks the start."""
    heading, texts = table.headings[column], _texts(table, column, 12).to_pylist()
    zone = stated.zone if (stated := stated_zone(table, [column])) else None
    has_offset = any(re.search(r":\d\d(\.\d+)?\s*(z|utc|[+-]\d\d:?\d\d)$", text) for text in texts)
    is_fixed = has_offset or (zone is not None and zone.utcoffset(None) is not None)
    return is_paperwork(heading), not is_fixed, label_of(heading) == "end", not label_of(heading)
