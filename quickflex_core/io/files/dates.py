"""Dates, clock times and zone names as people write them, one text at a time."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

from quickflex_core.base.names import did_you_mean
from quickflex_core.errors import InputError

DateOrder = Literal["dmy", "mdy", "ymd"]
DAY_S = 86_400
# The times that pandas can hold, and so those of any table of results.
FIRST_TIME, END_OF_TIME = datetime(1678, 1, 1, tzinfo=UTC), datetime(2262, 1, 1, tzinfo=UTC)
HELD_YEARS = f"the years {FIRST_TIME.year} to {END_OF_TIME.year - 1}"

# Only abbreviations with one meaning: CST, IST and BST each have several.
_OFFSET_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez", "west"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    **{"eest": 3, "msk": 3, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
}
ZONE_ABBREVIATIONS = _OFFSET_HOURS.keys() - {"z", "utc"}
# English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTHS = (
    "january januar jänner janvier enero gennaio januari janeiro",
    "february februar février fevrier febrero febbraio februari fevereiro",
    "march märz maerz mrz mär mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday "
    "montag dienstag mittwoch donnerstag freitag samstag sonntag"
)
_FILLERS = frozenset(("t", "st", "nd", "rd", "th", "of", "at", "de", "um", "à", "年", "月", "日"))
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d)(?:[.,](\d+))?)?)?\s*(?:([ap])\.?\s?m\.?|uhr|h)?\s*(.*)"
)


def iso_time(moment: datetime | int) -> str:
    """A moment, or seconds since 1970, as ISO 8601 in UTC."""
    if not isinstance(moment, datetime):
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=int(moment))
    return moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def held_in_utc(moment: datetime | str) -> datetime:
    """A user's time in UTC, which is its zone if it has none. Text is ISO 8601."""
    try:
        moment = datetime.fromisoformat(moment) if isinstance(moment, str) else moment
    except ValueError:
        raise InputError(f"{moment!r} is not a time such as 2026-06-15T00:00Z") from None
    aware = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    if not FIRST_TIME <= aware < END_OF_TIME:
        raise InputError(f"{moment.isoformat()} is outside {HELD_YEARS}")
    return aware.astimezone(UTC)


def find_zone(name: str) -> tzinfo:
    """A time zone by its IANA name in any letter case, or a fixed offset such as +01:00."""
    name = name.strip()
    if re.search(r"^(utc|gmt)?\s*[+-]", name, re.IGNORECASE) or name.upper() in ("UTC", "Z"):
        try:
            return timezone(timedelta(seconds=offset_seconds(name.casefold())))
        except ValueError:
            raise InputError(f"{name!r} is not an offset from UTC") from None
    zones = _zone_names()
    if name.casefold() not in zones:
        hint = did_you_mean(name, zones.values()) or " Use a name such as 'Europe/Berlin'."
        raise InputError(f"unknown time zone {name!r}.{hint}")
    return ZoneInfo(zones[name.casefold()])


@cache
def _zone_names() -> dict[str, str]:
    return {zone.casefold(): zone for zone in available_timezones()}


def offset_seconds(text: str) -> int:
    """How far ahead of UTC a zone is, written as z, cest, +02:00 or utc+2."""
    found = re.fullmatch(
        r"([a-z]*)\s*(?:([+-])(\d\d?)(?::?([0-5]\d))?)?\s*(?:\[.*\]|[a-z]+)?", text
    )
    if found and found[2] and found[1] in ("", "utc", "gmt") and int(found[3]) <= 24:
        return (1 if found[2] == "+" else -1) * (int(found[3]) * 3600 + int(found[4] or 0) * 60)
    if text not in _OFFSET_HOURS:
        raise ValueError(f"has the unknown or ambiguous zone {text!r}: write an offset, as +01:00")
    return _OFFSET_HOURS[text] * 3600


def parse_clock(text: str) -> tuple[int, float]:
    """Seconds since midnight, and the zone's offset in seconds or NaN. The text is lower-case."""
    if not text:
        return 0, float("nan")
    found = _CLOCK.fullmatch(text)
    if not found:
        raise ValueError("is not a time")
    hour, minute, second = (int(part or 0) for part in found.groups()[:3])
    if found[5]:
        if hour > 12:
            raise ValueError("has AM or PM after an hour past 12")
        hour = hour % 12 + (12 if found[5] == "p" else 0)
    # A spreadsheet's times are fractions of a day, and drift by milliseconds as they fill down.
    seconds = hour * 3600 + minute * 60 + second + round(float(f"0.{found[4] or 0}"))
    if minute > 59 or second > 59 or seconds > DAY_S:
        raise ValueError("is not a time of day")
    zone = found[6].strip("() ")
    return seconds, offset_seconds(zone) if zone else float("nan")


def month_number(word: str) -> int | None:
    """The month that a lower-case word names or begins."""
    months = [
        number
        for number, names in enumerate(_MONTHS, start=1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(months) == 1 else None


def _is_weekday(word: str) -> bool:
    return len(word) > 1 and any(day.startswith(word) for day in _WEEKDAYS.split())


def is_figure(text: str) -> bool:
    """Whether a cell looks like a number or a time, and not like a heading or a sentence."""
    text = re.sub(r"\[.*\]", "", text[:200].casefold()).lstrip("'=\"(")
    if not re.search(r"\d", text):
        return False
    words = re.findall(r"[^\W\d_]+", text)
    others = [word for word in words if not (month_number(word) or _is_weekday(word))]
    return not (others and text.startswith(others[0])) and all(len(word) < 5 for word in others)


def _fields(text: str, year: int | None) -> tuple[list[str], int | None]:
    """The numbers of a date, and its month where that is a word."""
    month = None
    for word in re.findall(r"[^\W\d_]+", text):
        if month is None and (month := month_number(word)):
            continue
        if word not in _FILLERS and not _is_weekday(word):
            raise ValueError("is not a date")
    numbers = re.findall(r"\d+", text)
    if month is None and len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) == (1 if month else 2) and all(len(number) < 3 for number in numbers):
        if year is None:
            raise ValueError("is not a date with a year: set the option 'year'")
        numbers.append(str(year))
    if len(numbers) != (2 if month else 3):
        raise ValueError("is not a date with a day, a month and a year")
    return numbers, month


def possible_days(text: str, order: DateOrder | None, year: int | None = None) -> dict[str, int]:
    """Days since 1970 by each order in which a date can be read; "" if it shows its own order.

    `year` is for a date that has none.
    """
    numbers, month = _fields(text, year)
    readings: dict[str, tuple[str, str, str]]
    if month:
        day, its_year = numbers[::-1] if len(numbers[0]) == 4 or order == "ymd" else numbers
        readings = {"": (its_year, str(month), day)}
    elif len(numbers[0]) == 4:
        readings = {"": (numbers[0], numbers[1], numbers[2])}
    else:
        one, two, three = numbers
        readings = {"dmy": (three, two, one), "mdy": (three, one, two), "ymd": (one, two, three)}
        if order:
            readings = {order: readings[order]}
        elif re.search(r"\d\.\s?\d+\.", text) and int(two) <= 12:
            # Where dates are written with dots, the day comes first.
            readings = {"dmy": readings["dmy"]}
        elif len(three) == 4 or "/" in text:
            del readings["ymd"]
    days = dict(_valid_days(readings))
    if not days:
        raise ValueError("is not a date" + (f" in the order {order}" if order else ""))
    return days


def _valid_days(readings: dict[str, tuple[str, str, str]]) -> Iterable[tuple[str, int]]:
    for order, (year, month, day) in readings.items():
        century = 0 if len(year) != 2 else 2000 if int(year) < 70 else 1900
        try:
            value = date(int(year) + century, int(month), int(day))
        except (ValueError, OverflowError):
            continue
        if 1900 <= value.year < 2200:
            yield order, (value - date(1970, 1, 1)).days
