"""What a table states about its times, in their cells, their heading or its remarks."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from typing import Literal, NamedTuple

import numpy as np
import pyarrow.compute as pc

from quickflex_core.base.arrays import Ints
from quickflex_core.base.names import fold
from quickflex_core.errors import InputError
from quickflex_core.io.files.dates import ZONE_ABBREVIATIONS, find_zone, offset_seconds
from quickflex_core.io.files.numbers import MISSING
from quickflex_core.io.files.statements import statements
from quickflex_core.io.files.table import Table, is_text
from quickflex_core.io.files.time_headings import is_paperwork, label_of, words_of, zone_of
from quickflex_core.io.files.zones import localised, seasons

Place = Literal["start", "middle", "end"]

# A zone with clock changes of its own, as CET/CEST or Europe/Berlin, which is no offset.
ZONE_NAME = r"[a-z]{3,}/[a-z][a-z_/-]+|ce\(s\)t"
_ZONES_IN_CELLS = (
    rf":\d\d.*?[\s(\[](?P<zone>{ZONE_NAME})[)\]]?$",
    # Once after a span, a zone holds for both its times.
    r"\s(?:-|to|bis)\s.*:\d\d\s*(?:[ap]m\s*)?[(\[]?"
    r"(?P<zone>z|utc|[a-z]{1,3}[tz]|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?)[)\]]?$",
)
# The subjects of remarks about times. A bare "zone" may be a market's.
_ZONE_SUBJECT = re.compile(r"time ?zone|zeitzone|\btz\b|(utc|gmt) offset|fuseau|zona horaria")
_TIME_SUBJECT = re.compile(
    r"((all|the|alle|each|local) )*"
    r"((dates? ?)?times?( ?stamps?)?|dates|hours|stamps?|(uhr)?zeit\w*)"
    r"( (label\w*|convention|reference|standard|basis|position|column))?"
)
_MIDDLE = re.compile(r"\b(mid(dle|point)?|cent(er|re)(e?d)?|mitte)\b")
_PLACE = re.compile(
    r"((the|at|of|each|its|their|das|den|die|des|der|am|averaging|measurement|time|half|min\w*"
    r"|interval\w*|periode?|hour|stunde|step|start\w*|begin\w*|anfang|end\w*|mid\w*|cent\w+|mitte)"
    r"( |$))+"
)


class StatedZone(NamedTuple):
    """`zone` is None for one that is spoken of, but that we cannot name."""

    zone: tzinfo | None
    text: str
    by: str  # where it stands, for a message


def stated_zone(
    table: Table, columns: Sequence[int], of_zones: int | None = None
) -> StatedZone | None:
    """The zone of some time columns. The nearest statement counts: cell, heading, then remark.

    `of_zones` is a column that may name it in every row.
    """
    if of_zones is not None and len(names := pc.unique(table.columns[of_zones])) == 1:
        name = str(names[0])[:200]
        if re.fullmatch(ZONE_NAME, name.casefold()) and (zone := _zone(name)):
            return StatedZone(zone, name, "the cells")
    unknown = None
    for stated in _stated_zones(table, columns):
        if stated.zone is not None:
            return stated
        unknown = unknown or stated
    return unknown


def check_zone(
    table: Table, column: int, stated: StatedZone | None, given: tzinfo | None, naive_s: Ints
) -> None:
    """Refuse clock times whose zone is unknown, or that `given` would put elsewhere."""
    if stated is None or not len(naive_s):
        return
    where, text = table.where(None, column), stated.text[:80]
    if stated.zone is None and given is None:
        raise InputError(
            f"{where}: {text!r} is no zone's name. Name one with the option 'timezone'."
        )
    if stated.zone is None or given is None:
        return
    # People write CET or EST both for the winter time, and for the clock that leaves it in summer.
    names, its_seasons = ZONE_ABBREVIATIONS & set(words_of(text)), seasons(given)
    is_winter_time = set(its_seasons.values()) == {min(seasons(stated.zone).values())}
    is_bare = len(names) == 1 and not re.search(r"\d", text)
    if is_bare and (names <= {*its_seasons} or is_winter_time):
        return
    if not np.array_equal(localised(naive_s, stated.zone)[0], localised(naive_s, given)[0]):
        raise InputError(
            f"{where}: the zone is {stated.zone} by {stated.by}, and {given} by the option "
            "'timezone'. Leave the option out for this file, or correct the file."
        )


def stated_place(table: Table, column: int) -> tuple[Place, str] | None:
    """Where in its interval a time lies, and what says so."""
    heading = table.headings[column]
    if place := _place(heading):
        return place, "the heading"
    for subject, said in statements(table):
        words = " ".join(words_of(said))
        is_about_it = fold(subject) == fold(heading) or _is_about_times(subject)
        is_dated = re.search(r"\d{4}|\d[:./]\d", said)
        if is_about_it and not is_dated and _PLACE.fullmatch(words) and (place := _place(said)):
            return place, f"the remark {said[:80]!r}"
    return None


def _place(text: str) -> Place | None:
    return "middle" if _MIDDLE.search(" ".join(words_of(text))) else label_of(text)


def _is_about_times(subject: str) -> bool:
    return bool(_TIME_SUBJECT.fullmatch(" ".join(words_of(subject))))


def _stated_zones(table: Table, columns: Sequence[int]) -> Iterator[StatedZone]:
    for column in columns:
        if text := zone_in_cells(table, column):
            yield StatedZone(_zone(text), text, "the cells")
    headings = [table.headings[column] for column in columns]
    for heading in headings:
        try:
            if zone := zone_of(heading):
                yield StatedZone(zone, heading, "the heading")
        except ValueError as error:
            yield StatedZone(None, str(error), "the heading")
    own, every = set(map(fold, headings)), set(map(fold, table.headings))
    is_local = "local" in words_of(" ".join(headings))

    def distance(statement: tuple[str, str]) -> tuple[bool, bool]:
        """A site's "local time zone" need not be that of its times."""
        return fold(statement[0]) not in own, ("local" in words_of(statement[0])) != is_local

    for subject, said in sorted(statements(table), key=distance):
        if fold(subject) in every - own or is_paperwork(subject) or fold(said) in MISSING:
            continue
        words = words_of(subject)
        if len(words) < 6 and ":" not in subject and _ZONE_SUBJECT.search(" ".join(words)):
            yield StatedZone(_hours_ahead(said, subject) or _zone(said), said, "a remark")
        elif fold(subject) in own or _is_about_times(subject):
            # "Time: 10:00 UTC" says when the file was made.
            is_moment = re.search(r"(?<![+\d-])\d\d?:\d\d", said)
            zone = None if is_moment else _zone(said)
            if zone or (not is_moment and re.search(r"(?i)\b(lo[ck]al|lst|ortszeit)", said)):
                yield StatedZone(zone, said, "a remark")


def zone_in_cells(table: Table, column: int) -> str:
    """The zone that ends every cell, where it is not read as that time's own offset."""
    cells = table.columns[column]
    if not is_text(cells) or not len(known := cells.drop_null()):
        return ""
    middle = known[len(known) // 2].as_py()[:200].casefold()  # the ends may be units or totals
    for pattern in _ZONES_IN_CELLS:
        if re.search(pattern, middle):
            found = pc.extract_regex(pc.utf8_lower(known), pattern).flatten()[0]
            if not found.null_count:
                return "/".join(sorted(pc.unique(found).to_pylist()))
    return ""


def _hours_ahead(said: str, subject: str) -> tzinfo | None:
    """A zone as a plain number, such as -7 or 5.5."""
    if not re.fullmatch(r"[-+]?\d{1,5}([.,]\d+)?", said):
        return None
    unit_s = 1 if "sec" in subject.casefold() else 60 if "min" in subject.casefold() else 3600
    offset_s = float(said.replace(",", ".")) * unit_s
    is_possible = abs(offset_s) <= 14 * 3600 and offset_s % 900 == 0
    return timezone(timedelta(seconds=offset_s)) if is_possible else None


def _zone(text: str) -> tzinfo | None:
    text = text.casefold().replace("\N{MINUS SIGN}", "-")
    # Windows names a zone by its winter time, as in "(UTC+01:00) Berlin".
    if re.match(r"\((utc|gmt)[^)]*\)\s*\w", text):
        return None
    for name in (*re.findall(ZONE_NAME, text), text):
        with suppress(InputError):
            return find_zone(name)
    with suppress(ValueError):
        if zone := zone_of(text):
            return zone
    with suppress(ValueError):
        return timezone(timedelta(seconds=offset_seconds(text)))
    return None
