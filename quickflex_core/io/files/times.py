"""A table's time column as seconds since 1970 in UTC."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from quickflex_core.errors import InputError
from quickflex_core.io.files.dates import DAY_S, DateOrder, iso_time, parse_clock, possible_days
from quickflex_core.io.files.table import Table, flags

Seconds = NDArray[np.int64]
Parsed = TypeVar("Parsed")

# A year of minutes has only 365 dates and 1,440 clock times, so each is split off and parsed once.
_PARTS = (
    r"^(?P<before>.*?)(?:^|t|[\s_,-]+)"
    r"(?P<clock>(?:\d\d?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*(?:[ap]\.?\s?m\b\.?|uhr|h\b))?"
    r"|\d\d?\s*(?:[ap]\.?m\b\.?|uhr))"
    r"(?:\s*\(?(?:z|utc|gmt|[a-z]{1,2}[sdem][tzk]|[a-z]e[s]?[tz])\b\)?)?"
    r"(?:\s*\(?(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?\)?(?:\[.*\]|\s[a-z]+$)?)?)(?P<after>[\s,].*)?$"
)
# Clock times with no colon, rewritten with one: 20260615T0015, 15.06.2026 00.15, 2026-06-15T00.
_NO_COLON = (
    (r"^(\d{8})[t_ ]?(\d\d)(\d\d)(\d\d)(\D.*)?$", r"\1 \2:\3:\4\5"),
    (r"^(\d{8})[t_ ]?(\d\d)(\d\d)(\D.*)?$", r"\1 \2:\3\4"),
    (r"^(\d+[./-]\d+[./-]\d+)[t_, ]+(\d\d?)[.-](\d\d)[.-](\d\d)(\D.*)?$", r"\1 \2:\3:\4\5"),
    (r"^(\d+[./-]\d+[./-]\d+)[t_, ]+(\d\d?)\.?(\d\d)(\D.*)?$", r"\1 \2:\3\4"),
    (r"^(\d+[./-]\d+[./-]\d+)[t_, ]+(\d\d?)(z|[+-].*)?$", r"\1 \2:00\3"),
)
_SPREADSHEET_EPOCH_DAYS = 25_569


class Times(NamedTuple):
    """The times of a table's rows."""

    utc_s: Seconds
    local_s: Seconds  # what the clock showed
    assumed_utc: bool


def read_times(
    table: Table, columns: Sequence[int], *, zone: tzinfo | None, date_order: DateOrder | None
) -> Times:
    """The times in one column, or in a date column and a clock column.

    A time with an offset keeps it. The others are in `zone`, or else in UTC.
    """
    for column in columns:
        cells = table.columns[column]
        if cells.null_count:
            row = int(np.argmax(flags(cells.is_null())))
            raise InputError(f"{table.where(row, column)}: the time is missing")
    cells = table.columns[columns[0]]
    if len(columns) == 1 and pa.types.is_timestamp(cells.type):
        local_s = _timestamp_seconds(pc.local_timestamp(cells))
        offsets = (local_s - _timestamp_seconds(cells)).astype(float)
        offsets = offsets if cells.type.tz else np.full(len(cells), np.nan)
    elif len(columns) == 1 and (counted := _counted_times(cells)) is not None:
        local_s, offsets = counted
    else:
        local_s, offsets = _written_times(table, columns, date_order)
    if (absurd := np.abs(local_s) > 231 * 365 * DAY_S).any():
        raise InputError(
            f"{table.where(int(np.argmax(absurd)), columns[0])}: the year is out of range"
        )
    naive = np.isnan(offsets)
    if zone is None and naive.any() and np.any(offsets[~naive] != 0):
        raise InputError(
            f"{table.where(int(np.argmax(naive)), columns[0])}: this time has no offset from UTC, "
            "and others have one. Add it, or name the zone with the option 'timezone'."
        )
    utc_s = local_s - np.nan_to_num(offsets).astype(np.int64)
    if zone is not None and naive.any():
        utc_s[naive] = _localised(table, local_s[naive], np.flatnonzero(naive), zone)
    return Times(utc_s, local_s, assumed_utc=zone is None and bool(naive.any()))


def _timestamp_seconds(cells: pa.Array) -> Seconds:
    ticks = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[cells.type.unit]
    return (cells.cast(pa.int64()).to_numpy() + ticks // 2) // ticks


def _counted_times(cells: pa.Array) -> tuple[Seconds, NDArray[np.float64]] | None:
    """Times as a spreadsheet's day numbers, or as Unix seconds or milliseconds."""
    texts = cells.cast(pa.string())
    if not re.fullmatch(r"[\d.,e+]+", texts[0].as_py()):
        return None
    try:
        numbers = pc.replace_substring(texts, ",", ".").cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    low, high = numbers.min(), numbers.max()
    if low > 30_000 and high < 80_000:
        seconds = (numbers - _SPREADSHEET_EPOCH_DAYS) * DAY_S
        # Five decimals of a day are good to a second or so.
        unit = 60 if np.abs(seconds - np.round(seconds / 60) * 60).max() < 5 else 1
        return np.round(seconds / unit).astype(np.int64) * unit, np.full(len(cells), np.nan)
    # 2026061500 is an hour of 15 June as much as a Unix time, which reaches it only in 2033.
    for ticks in (1, 1000):
        if low > 6e8 * ticks and high < 1.99e9 * ticks:
            return np.round(numbers / ticks).astype(np.int64), np.zeros(len(cells))
    return None


def _written_times(
    table: Table, columns: Sequence[int], date_order: DateOrder | None
) -> tuple[Seconds, NDArray[np.float64]]:
    written = [table.columns[column].cast(pa.string()) for column in columns]
    if len(written) == 2:
        # A date cell may carry a midnight, and a clock cell a spreadsheet's day zero.
        day = pc.replace_substring_regex(written[0], r"[T ]00:00(:00(\.0+)?)?$", "")
        clock = pc.replace_substring_regex(written[1], r"^(1899-12-3[01]|1900-01-01)[T ]", "")
        written = [pc.binary_join_element_wise(day, clock, " ")]
    texts = pc.utf8_lower(written[0])
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        texts = pc.replace_substring_regex(
            pc.utf8_normalize(texts, "NFKC"), "[\u2010-\u2015\u2212]", "-"
        )
    texts = pc.utf8_trim(texts, "'=\"")
    # Of a span such as "00:00 - 00:15", the start counts.
    texts = pc.replace_substring_regex(texts, r"(:\d\d\S*)\s+(-|to|bis)\s+.*:\d\d.*$", r"\1")
    if not pc.all(pc.match_substring_regex(texts, r"^[^+]*\d\d?:\d\d")).as_py():
        texts = pc.replace_substring_regex(texts, r"^((?:19|20)\d{6})(\d\d)$", r"\1 \2:00")
        for pattern, replacement in _NO_COLON:
            texts = pc.replace_substring_regex(texts, pattern, replacement)
    parts = pc.extract_regex(texts, _PARTS)
    before, clocks, after = (part.fill_null("") for part in parts.flatten())
    dates = pc.if_else(parts.is_valid(), pc.binary_join_element_wise(before, after, " "), texts)

    def fail(row: int, cause: str) -> InputError:
        return InputError(
            f"{table.where(row, columns[0])}: {written[0][row].as_py()[:60]!r} {cause}"
        )

    readings, date_codes = _parse_each(dates, lambda text: possible_days(text, date_order), fail)
    days = _in_one_order(readings, date_codes, fail)
    parsed, clock_codes = _parse_each(clocks, parse_clock, fail)
    seconds, offsets = np.array(parsed)[clock_codes].T
    # In "00:00-00:15" the second time is the end of the span, and no offset.
    lengths = (-offsets - seconds) % DAY_S
    if len(lengths) > 1 and seconds.min() < seconds.max() and np.all(lengths == lengths[0]):
        offsets = np.full(len(offsets), np.nan)
    if (impossible := np.abs(offsets) > 14 * 3600).any():
        raise fail(int(np.argmax(impossible)), "has an impossible offset from UTC")
    return days * DAY_S + seconds.astype(np.int64), offsets


def _parse_each(
    texts: pa.Array, parse: Callable[[str], Parsed], fail: Callable[[int, str], InputError]
) -> tuple[list[Parsed], Seconds]:
    """Each different text parsed, and which of them each row has."""
    encoded = texts.dictionary_encode()
    codes = encoded.indices.to_numpy()
    parsed = []
    for code, text in enumerate(encoded.dictionary):
        try:
            parsed.append(parse(text.as_py()[:200]))
        except ValueError as error:
            raise fail(int(np.argmax(codes == code)), str(error)) from None
    return parsed, codes


def _in_one_order(
    readings: list[dict[str, int]], codes: Seconds, fail: Callable[[int, str], InputError]
) -> Seconds:
    """Each row's day, in the one order of day, month and year that fits every row."""
    orders = ["dmy", "mdy", "ymd"]
    for code, days in enumerate(readings):
        orders = [order for order in orders if "" in days or order in days]
        if not orders:
            cause = "has its day and month in another order than the dates above it"
            raise fail(int(np.argmax(codes == code)), cause)
    chosen = np.array([[days.get("", days.get(order)) for order in orders] for days in readings])
    if (differs := np.ptp(chosen, axis=1) > 0).any():
        code = int(np.argmax(differs))
        choices = " or ".join(
            f"{order!r} for {iso_time(day * DAY_S)[:10]}"
            for order, day in zip(orders, chosen[code], strict=True)
        )
        cause = f"is ambiguous. Set the option 'date_order': {choices}."
        raise fail(int(np.argmax(codes == code)), cause)
    return chosen[codes, 0]


def _localised(table: Table, local_s: Seconds, rows: Seconds, zone: tzinfo) -> Seconds:
    """Clock times in a zone as UTC. In the hour that comes twice, the rows' order tells which."""

    def offsets_at(moments: Seconds, fold: int) -> Seconds:
        epoch = datetime(1970, 1, 1)
        clocks = ((epoch + timedelta(seconds=at)).replace(fold=fold) for at in moments.tolist())
        return np.array([(zone.utcoffset(at) or timedelta()).total_seconds() for at in clocks], int)

    # Only the rows of a day on which the clocks change need a look of their own.
    days, day_of_row = np.unique(local_s // DAY_S * DAY_S, return_inverse=True)
    at_start = offsets_at(days - 1, 0)
    offsets = at_start[day_of_row]
    changing = np.flatnonzero((at_start != offsets_at(days + DAY_S, 1))[day_of_row])
    if local_s[0] > local_s[-1]:
        changing = changing[::-1]
    first, second = (offsets_at(local_s[changing], fold) for fold in (0, 1))
    if (skipped := first < second).any():
        row = changing[skipped].min()
        clock = iso_time(local_s[row])[:16].replace("T", " ")
        raise InputError(
            f"{table.where(rows[row])}: {clock} does not exist in {zone}, where the clocks go "
            "forward. If the file ignores daylight saving, set 'timezone' to an offset: '+01:00'."
        )
    offsets[changing] = first
    seen: set[int] = set()
    previous, went_back = 0, False
    for row, later in zip(changing[first > second], second[first > second], strict=True):
        clock = local_s[row]
        went_back = abs(clock - previous) < DAY_S and (went_back or clock < previous)
        if went_back or clock in seen:
            offsets[row] = later
        seen.add(clock)
        previous = clock
    return local_s - offsets
