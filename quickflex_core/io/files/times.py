"""A table's time column as seconds since 1970 in UTC."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from datetime import tzinfo
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from quickflex_core.base.arrays import Bools
from quickflex_core.errors import InputError
from quickflex_core.io.files.dates import DAY_S, DateOrder, iso_time, parse_clock, possible_days
from quickflex_core.io.files.stated_times import ZONE_NAME, check_zone, stated_zone, zone_in_cells
from quickflex_core.io.files.table import Table, flags
from quickflex_core.io.files.zones import localised, offset_text, seasons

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
# "00:00 - 00:15", with or without a date and a zone on each side.
_SPAN = (
    r"^(?P<start>.*?:\d\d\S*(?:\s+[(a-z+-]\S+){0,2}?)\s+(?:-|to|bis)\s+"
    r"(?:.*?[\st])??(?P<end>\d\d?:\d\d(?::\d\d)?(?:\s*[ap]\.?m)?).*$"
)
# Marks on the hour that comes twice: "02:00 DST", "2A:00". The rows' order says the same.
_MARKS = ((r"(:\d\d)\s*(dst|[ab*x])$", r"\1"), (r"(\d)[ab](:\d\d)", r"\1\2"))
# PVGIS writes 20260615:0410 for a sample that stands for its hour, in UTC.
_SAMPLE = re.compile(r"\d{8}:\d{4}")
_SPREADSHEET_EPOCH_DAYS = 25_569


class Times(NamedTuple):
    """The times of a table's rows."""

    utc_s: Seconds
    assumed_utc: bool


class Clocks(NamedTuple):
    """What the clock showed in each row of a table."""

    local_s: Seconds
    offsets_s: NDArray[np.float64]  # from UTC; NaN where a row gives none
    ends_s: Seconds | None = None  # the time of day at which each row's span ends
    has_hour_24: bool = False

    @property
    def naive_s(self) -> Seconds:
        """The times that have no offset of their own."""
        return self.local_s[np.isnan(self.offsets_s)]


class Reading(NamedTuple):
    """What a date or a time may leave out."""

    zone: tzinfo | None = None
    date_order: DateOrder | None = None
    year: int | None = None
    day: str | None = None  # as an ISO date, for a column of clock times alone


def read_times(
    table: Table, columns: Sequence[int], *, zone: tzinfo | None, date_order: DateOrder | None
) -> Times:
    """The moments in one column, or in a date column and a clock column, as UTC."""
    given, stated = zone, stated_zone(table, columns)
    zone = given or (stated.zone if stated else None)
    clocks = read_clocks(table, columns, Reading(zone, date_order))
    check_zone(table, columns[0], stated, given, clocks.naive_s)
    utc_s, skipped = in_utc(table, columns[0], clocks, zone)
    if skipped.any():
        raise InputError(skipped_time(table, clocks.local_s, skipped, zone))
    return Times(utc_s, assumed_utc=zone is None and bool(np.isnan(clocks.offsets_s).any()))


def read_clocks(table: Table, columns: Sequence[int], reading: Reading) -> Clocks:
    """The times in one column, or in a date column and a clock column, as they are written."""
    require_cells(table, columns)
    cells = table.columns[columns[0]]
    is_alone = len(columns) == 1 and reading.day is None
    if is_alone and pa.types.is_timestamp(cells.type):
        local_s = _timestamp_seconds(pc.local_timestamp(cells))
        offsets = (local_s - _timestamp_seconds(cells)).astype(float)
        clocks = Clocks(local_s, offsets if cells.type.tz else np.full(len(cells), np.nan))
    elif is_alone and (counted := _counted_times(cells)) is not None:
        clocks = Clocks(*counted)
    else:
        clocks = _written_times(table, columns, reading)
    if (absurd := np.abs(clocks.local_s) > 231 * 365 * DAY_S).any():
        raise InputError(
            f"{table.where(int(np.argmax(absurd)), columns[0])}: the year is out of range"
        )
    return clocks


def require_cells(table: Table, columns: Sequence[int]) -> None:
    """Refuse a row that lacks a part of its time."""
    for column in columns:
        if (cells := table.columns[column]).null_count:
            row = int(np.argmax(flags(cells.is_null())))
            raise InputError(f"{table.where(row, column)}: the time is missing")


def in_utc(table: Table, column: int, clocks: Clocks, zone: tzinfo | None) -> tuple[Seconds, Bools]:
    """The times in UTC, and those that the zone's clock skips.

    A time with an offset keeps it. The others are in `zone`, or else in UTC.
    """
    naive = np.isnan(clocks.offsets_s)
    if zone is None and naive.any() and np.any(clocks.offsets_s[~naive] != 0):
        raise InputError(
            f"{table.where(int(np.argmax(naive)), column)}: this time has no offset from UTC, "
            "and others have one. Add it, or name the zone with the option 'timezone'."
        )
    utc_s = clocks.local_s - np.nan_to_num(clocks.offsets_s).astype(np.int64)
    skipped = np.zeros(len(utc_s), dtype=bool)
    if zone is not None and naive.any():
        utc_s[naive], skipped[naive] = localised(clocks.local_s[naive], zone)
    return utc_s, skipped


def skipped_time(table: Table, local_s: Seconds, skipped: Bools, zone: tzinfo | None) -> str:
    """What is wrong with the first of the times that the clock skips."""
    row = int(np.argmax(skipped))
    clock = iso_time(local_s[row])[:16].replace("T", " ")
    return f"{table.where(row)}: {clock} does not exist in {zone}, where the clocks go forward."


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


def _date_texts(cells: pa.Array) -> pa.Array:
    """A column of dates without the midnight that a spreadsheet or a database gives each."""
    if (counted := _counted_times(cells)) is not None:
        return pa.array(counted[0].astype("datetime64[s]").astype("datetime64[D]").astype(str))
    midnight = r"(?i)[T ](0?0:00(:00(\.0+)?)?|12:00(:00)? AM)Z?$"
    return pc.replace_substring_regex(cells.cast(pa.string()), midnight, "")


def _clock_texts(cells: pa.Array) -> pa.Array:
    """A column of clock times, which a spreadsheet keeps as parts of its day zero."""
    texts = cells.cast(pa.string())
    if pc.all(pc.match_substring_regex(texts, r"^(0([.,]\d+)?|1)$")).as_py() and (
        pc.any(pc.match_substring_regex(texts, r"^0[.,](\d|\d{3,})$")).as_py()
    ):
        days = pc.replace_substring(texts, ",", ".").cast(pa.float64()).to_numpy()
        minutes = np.round(days * 1440).astype(int).tolist()
        return pa.array([f"{each // 60}:{each % 60:02}" for each in minutes])
    return pc.replace_substring_regex(texts, r"^(1899-12-3[01]|1900-01-01)[T ]", "")


def _written_times(table: Table, columns: Sequence[int], reading: Reading) -> Clocks:
    written = table.columns[columns[0]].cast(pa.string())
    if len(columns) == 2 or reading.day:
        day = reading.day or _date_texts(table.columns[columns[0]])
        written = pc.binary_join_element_wise(day, _clock_texts(table.columns[columns[-1]]), " ")
    texts = pc.utf8_lower(written)
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        texts = pc.replace_substring_regex(
            pc.utf8_normalize(texts, "NFKC"), "[\u2010-\u2015\u2212]", "-"
        )
    texts = pc.utf8_trim(texts, "'=\"")
    if any(zone_in_cells(table, column) for column in columns):  # `reading.zone` has it
        texts = pc.replace_substring_regex(texts, rf"\s*[\s(\[](?:{ZONE_NAME})[)\]]?", "")
    for pattern, replacement in _rewrites(texts[0].as_py(), reading.zone):
        if pc.any(pc.match_substring_regex(texts, pattern)).as_py():
            texts = pc.replace_substring_regex(texts, pattern, replacement)
    ends = None
    if pc.any(pc.match_substring_regex(texts, _SPAN)).as_py():
        ends = pc.extract_regex(texts, _SPAN).flatten()[1]
        texts = pc.replace_substring_regex(texts, _SPAN, r"\1")
    if not pc.all(pc.match_substring_regex(texts, r"^[^+]*\d\d?:\d\d")).as_py():
        texts = pc.replace_substring_regex(texts, r"^((?:19|20)\d{6})(\d\d)$", r"\1 \2:00")
        for pattern, replacement in _NO_COLON:
            texts = pc.replace_substring_regex(texts, pattern, replacement)
    parts = pc.extract_regex(texts, _PARTS)
    before, clocks, after = (part.fill_null("") for part in parts.flatten())
    dates = pc.if_else(parts.is_valid(), pc.binary_join_element_wise(before, after, " "), texts)

    def fail(row: int, cause: str) -> InputError:
        return InputError(f"{table.where(row, columns[0])}: {written[row].as_py()[:60]!r} {cause}")

    readings, date_codes = parse_each(
        dates, lambda text: possible_days(text, reading.date_order, reading.year), fail
    )
    days = _in_one_order(readings, date_codes, fail)
    parsed, clock_codes = parse_each(clocks, parse_clock, fail)
    seconds, offsets = np.array(parsed)[clock_codes].T
    # In "00:00-00:15" the second time is the end of the span, and no offset.
    lengths = (-offsets - seconds) % DAY_S
    ends_s = None
    if len(lengths) > 1 and seconds.min() < seconds.max() and np.all(lengths == lengths[0]):
        ends_s, offsets = (-offsets).astype(np.int64), np.full(len(offsets), np.nan)
    elif ends is not None and pc.all(pc.not_equal(ends.fill_null(""), "")).as_py():
        parsed, clock_codes = parse_each(ends, parse_clock, fail)
        ends_s = np.array(parsed)[clock_codes, 0].astype(np.int64)
    if (impossible := np.abs(offsets) > 14 * 3600).any():
        raise fail(int(np.argmax(impossible)), "has an impossible offset from UTC")
    local_s = days * DAY_S + seconds.astype(np.int64)
    if _SAMPLE.fullmatch(written[0].as_py()) and not np.any(np.diff(local_s) % 3600):
        local_s -= local_s % 3600
    return Clocks(local_s, offsets, ends_s, has_hour_24=bool((seconds == DAY_S).any()))


def _rewrites(first: str, zone: tzinfo | None) -> list[tuple[str, str]]:
    """Patterns and replacements that leave plain dates, clock times and offsets."""
    rewrites = list(_MARKS)
    if _SAMPLE.fullmatch(first):
        rewrites.append((r"^(\d{8}):(\d\d)(\d\d)$", r"\1 \2:\3z"))
    # CST and BST have several meanings, but only one in a given zone.
    for name, offset_s in (seasons(zone) if zone else {}).items():
        if name.isalpha() and name not in ("utc", "gmt"):
            rewrites.append(
                (rf"([\dm])\s*\(?{name}\)?(\s+-\s|$)", rf"\1 {offset_text(offset_s)}\2")
            )
    return rewrites


def parse_each(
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
