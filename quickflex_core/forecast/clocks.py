"""What a table's time columns may mean, before the clock changes are accounted for."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo

import numpy as np
import pyarrow as pa

from quickflex_core.base.arrays import Bools, Ints
from quickflex_core.errors import InputError
from quickflex_core.forecast.options import ForecastOptions
from quickflex_core.forecast.steps import usual_step_s
from quickflex_core.io.files.dates import (
    DAY_S,
    END_OF_TIME,
    HELD_YEARS,
    month_number,
    offset_seconds,
)
from quickflex_core.io.files.stated_times import Place, stated_place
from quickflex_core.io.files.table import Table
from quickflex_core.io.files.time_columns import TimeColumns
from quickflex_core.io.files.time_headings import order_of
from quickflex_core.io.files.times import Clocks, Reading, parse_each, read_clocks, require_cells
from quickflex_core.io.files.zones import seasons

HOUR_S = 3600
_NO_TIMES = "If the rows are evenly spaced, set the options 'start' and 'step_minutes'."
_PERIODS_S = (3600, 1800, 900, 600, 300, 60)


@dataclass(frozen=True)
class Meaning:
    """Each row's time is `elapsed_s` after the clock showed `clocks`."""

    clocks: Clocks
    elapsed_s: Ints | int = 0
    label: Place | None = None  # if the table says
    step_s: int | None = None  # likewise
    hint: str = ""  # why these may be ends, though nothing says so
    is_guess: bool = False  # whether the label is only what the times suggest
    absent: Bools | None = None  # the rows of 29 February, in a year that has none


def meanings(
    table: Table, at: TimeColumns, options: ForecastOptions, zone: tzinfo | None
) -> list[Meaning]:
    """The ways to read the times, the most usual first. They differ only at a clock change."""
    if not at.used:
        return [_evenly_spaced(table, options)]
    require_cells(table, at.used)
    order = options.date_order or order_of(table.headings[at.used[0]])
    reading = Reading(zone, order, options.year)
    absent = None
    if at.stamp is not None or None not in (at.date, at.clock):
        clocks = read_clocks(table, at.used, reading)
    elif at.date is not None:
        clocks = read_clocks(table, [at.date], reading)
    elif at.month is not None:
        days, absent = _days(table, at, options.year)
        clocks = Clocks(days * DAY_S, np.full(len(table), np.nan))
        if at.clock is not None:
            within = read_clocks(table, [at.clock], reading._replace(day="1970-01-01"))
            clocks = within._replace(local_s=clocks.local_s + within.local_s)
    else:
        clocks = _through_midnights(table, at.used[0], reading, options)
    clocks = _with_ends(table, at, _with_zone_column(table, at, clocks, zone), reading)
    if at.hour is not None or at.period is not None:
        # A database gives its dates a midnight in UTC, but periods count from the local one.
        clocks = Clocks(clocks.local_s // DAY_S * DAY_S, np.full(len(table), np.nan))
        found = _counted(table, at, _with_zone_column(table, at, clocks, zone), options)
    elif clocks.ends_s is not None:
        found = [Meaning(clocks, label="start")]
    else:
        clocks = _with_late_midnights(clocks)
        label = _label(table, at.used[-1], options)
        found = [Meaning(clocks, label=label, hint="has 24:00" * clocks.has_hour_24)]
    return [replace(each, absent=absent) for each in found]


def _label(table: Table, column: int, options: ForecastOptions) -> Place | None:
    """Where in its interval a time lies, if the table says."""
    if (stated := stated_place(table, column)) is None:
        return None
    place, by = stated
    if options.given_label not in (None, place):
        raise InputError(
            f"{table.where(None, column)}: a time marks the {place} of its interval by {by}, and "
            f"the {options.time_label} by the option 'time_label'. Leave the option out for this "
            "file, or correct the file."
        )
    return place


def start_of(options: ForecastOptions) -> tuple[int, float]:
    """The option `start` on its own clock, and its offset from UTC or NaN."""
    start = datetime.fromisoformat(options.start or "")
    offset = start.utcoffset()
    local_s = round((start.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds())
    return local_s, np.nan if offset is None else offset.total_seconds()


def _evenly_spaced(table: Table, options: ForecastOptions) -> Meaning:
    if options.start is None or options.step_minutes is None:
        raise InputError(
            f"{table.where()}: there is no 'time' column; the first is "
            f"{table.headings[0][:80]!r}. {_NO_TIMES} Else name it with 'time_column'."
        )
    local_s, offset_s = start_of(options)
    step_s, places = round(options.step_minutes * 60), np.arange(len(table))
    if len(table) > 1 and not options.where and len(table.headings) == 1:
        # In a single column an empty line is a missing value, and must not move the others.
        places = table.row_numbers - table.row_numbers[0]
        places = places // np.gcd.reduce(places)
    if local_s + (int(places[-1]) + 1) * step_s > END_OF_TIME.timestamp():
        raise InputError(f"{table.source}: at that 'step_minutes', it would end after {HELD_YEARS}")
    clocks = Clocks(np.full(len(table), local_s), np.full(len(table), offset_s))
    return Meaning(clocks, places * step_s, "start", step_s)


def _through_midnights(
    table: Table, column: int, reading: Reading, options: ForecastOptions
) -> Clocks:
    """Clock times with no date. They go on to the next day whenever they start again."""
    if options.start is None:
        raise InputError(
            f"{table.where(0, column)}: {str(table.columns[column][0])[:60]!r} is not a date. "
            "Give the first row's day with the option 'start', such as 2026-06-15."
        )
    clocks = read_clocks(table, [column], reading._replace(day=options.start[:10]))
    days = np.cumsum(np.diff(clocks.local_s, prepend=clocks.local_s[0]) < -DAY_S / 3)
    offset_s = np.nan if reading.zone else start_of(options)[1]
    offsets_s = np.where(np.isnan(clocks.offsets_s), offset_s, clocks.offsets_s)
    return clocks._replace(local_s=clocks.local_s + days * DAY_S, offsets_s=offsets_s)


def _with_late_midnights(clocks: Clocks) -> Clocks:
    """A spreadsheet shows 24:00 as 0:00, and leaves it under the day that it ends."""
    local_s, steps_s = clocks.local_s, np.diff(clocks.local_s)
    late = (local_s[1:] % DAY_S == 0) & (steps_s > -DAY_S) & (steps_s < -DAY_S / 2)
    if not late.any() or np.median(steps_s) <= 0:
        return clocks
    return clocks._replace(local_s=local_s + DAY_S * np.r_[False, late], has_hour_24=True)


def _with_ends(table: Table, at: TimeColumns, clocks: Clocks, reading: Reading) -> Clocks:
    if at.end is None:
        return clocks
    reading = reading._replace(day=None if at.stamp is not None else "1970-01-01")
    try:
        return clocks._replace(ends_s=read_clocks(table, [at.end], reading).local_s % DAY_S)
    except InputError:  # the starts are enough
        return clocks._replace(ends_s=clocks.local_s % DAY_S)


def _with_zone_column(table: Table, at: TimeColumns, clocks: Clocks, zone: tzinfo | None) -> Clocks:
    if at.zone is None:
        return clocks
    known: dict[str, int] = seasons(zone) if zone else {}
    try:
        offsets_s = _each(table, at.zone, lambda text: known.get(text) or offset_seconds(text))
    except InputError:  # it may be a market's zone, and the option 'timezone' is there for it
        return clocks
    return clocks._replace(
        offsets_s=np.where(np.isnan(clocks.offsets_s), offsets_s, clocks.offsets_s)
    )


def _each(table: Table, column: int, parse: Callable[[str], int]) -> Ints:
    texts = table.columns[column].cast(pa.string()).fill_null("")

    def fail(row: int, cause: str) -> InputError:
        return InputError(f"{table.where(row, column)}: {texts[row].as_py()[:60]!r} {cause}")

    parsed, codes = parse_each(texts, lambda text: parse(text.casefold()), fail)
    return np.array(parsed, dtype=np.int64)[codes]


def _whole(table: Table, column: int, low: int, high: int) -> Ints:
    """Whole numbers such as 7, "07", "HE07", "2X" or "1 - 2"; a month may be a word."""

    def parse(text: str) -> int:
        found = re.fullmatch(
            r"(?:he?|sp|q)?\s*(\d{1,4})(?:[.,]0*)?\s*(?:[abx*]|dst|-\s*\d+)?", text
        )
        number = int(found[1]) if found else month_number(text.rstrip(".")) if high == 12 else None
        if number is None or not low <= number <= high:
            raise ValueError(f"is not a whole number from {low} to {high}. {_NO_TIMES}")
        return number

    return _each(table, column, parse)


def _days(table: Table, at: TimeColumns, year: int | None) -> tuple[Ints, Bools | None]:
    """Days since 1970 from a column each for the month and the day."""
    assert at.month is not None and at.day is not None
    months, days = _whole(table, at.month, 1, 12), _whole(table, at.day, 1, 31)
    if at.year is not None:
        years = _whole(table, at.year, 1900, 2199)
    elif year is None:
        raise InputError(f"{table.where()}: the dates have no year: set the option 'year'")
    else:
        years = year + np.cumsum(np.diff(months, prepend=months[0]) == -11)
    firsts = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
    dates = firsts.astype("datetime64[D]") + (days - 1)
    absent = dates.astype("datetime64[M]") != firsts
    if (wrong := absent & ((at.year is not None) | (months != 2) | (days != 29))).any():
        row = int(np.argmax(wrong))
        raise InputError(f"{table.where(row, at.day)}: {firsts[row]} has no day {days[row]}")
    return dates.astype(np.int64), absent if absent.any() else None


def _counted(
    table: Table, at: TimeColumns, midnights: Clocks, options: ForecastOptions
) -> list[Meaning]:
    """Hours or periods that are numbered through the day."""
    if at.hour is None:
        assert at.period is not None
        numbers = _whole(table, at.period, 0, 1500)
        numbers = numbers - (numbers.min() > 0)
        period_s = _period_s(table, at.period, numbers, midnights.local_s, options)
        return [Meaning(midnights, numbers * period_s, "start", period_s)]
    hours = _whole(table, at.hour, 0, 25)
    label = _label(table, at.hour, options)
    if at.minute is not None:
        minutes = _whole(table, at.minute, 0, 60)
        clocks = midnights._replace(local_s=midnights.local_s + hours * HOUR_S + 60 * minutes)
        is_hourly = usual_step_s(np.unique(clocks.local_s)) == HOUR_S
        if is_hourly and np.all(minutes == 30) and not (label or options.given_label):
            return [Meaning(clocks, label="middle", is_guess=True)]
        return [Meaning(clocks, label=label, hint="has the hour 24" * bool(hours.max() > 23))]
    if "-" in str(table.columns[at.hour][0]):
        label = "start"
    elif label is None and hours.min() > 0 and hours.max() > 23:
        label = "end"
    # Some number the hour that comes twice 25, and put it in its place.
    hours = np.where((hours == 25) & (np.roll(hours, 1) <= 3), np.roll(hours, 1), hours)
    within_s = (hours - ((label or options.time_label) == "end")) * HOUR_S
    step_s: int | None = None
    if at.period is not None and 1 < (parts := _whole(table, at.period, 1, 1500)).max() <= 60:
        step_s = round(60 * (options.step_minutes or 60 / parts.max()))
        within_s = within_s + (parts - 1) * step_s % HOUR_S
    is_open = label is None and options.time_label == "start" and hours.min() == 1
    on_the_clock = midnights._replace(local_s=midnights.local_s + within_s)
    hint = "counts the hours from 1" * bool(is_open)
    return [
        Meaning(on_the_clock, 0, "start", step_s, hint),
        Meaning(midnights, within_s, "start", step_s, hint),
    ]


def _period_s(
    table: Table, column: int, numbers: Ints, midnights_s: Ints, options: ForecastOptions
) -> int:
    """A period's length, from how many there are in a day."""
    if options.step_minutes:
        return round(options.step_minutes * 60)
    count = int(numbers.max()) + 1
    is_settled = re.search(r"(?i)settlement|^sp$", table.headings[column]) and count <= 50
    if is_settled and midnights_s.min() == midnights_s.max():
        return 1800
    for step_s in _PERIODS_S:
        if count * step_s in (DAY_S - HOUR_S, DAY_S, DAY_S + HOUR_S):
            return step_s
    raise InputError(
        f"{table.where(None, column)}: {count} periods make no whole day, so give their length "
        "with the option 'step_minutes'"
    )


def on_the_starting_clock(meaning: Meaning) -> Meaning:
    """Ends as starts, for a file that writes each end on the clock that held at its start.

    "Hour ending 02:00" exists on the night when the clock jumps from 02:00 to 03:00.
    """
    clocks = meaning.clocks
    step_s = usual_step_s(np.unique(clocks.local_s)) or 0
    starts = clocks._replace(local_s=clocks.local_s - step_s)
    return replace(meaning, clocks=starts, label="start" if step_s else "end", hint="")
