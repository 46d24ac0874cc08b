"""What a column's heading says about its times: which they are, their zone and their form."""

from __future__ import annotations

import re
from datetime import tzinfo
from functools import lru_cache
from typing import Literal

from quickflex_core.errors import InputError
from quickflex_core.io.files.dates import DateOrder, find_zone

Label = Literal["start", "end"]

# From the finest to the coarsest: in "hour of day" and "time period", the first that fits counts.
_NOUNS = {
    "zone": "zone timezone tz zeitzone offset",
    "mark": "dst dstflag flag",
    "minute": "minute minutes min",
    "hour": "hour hours hr he stunde heure heures hora ora uur",
    "stamp": "time times timestamp datetime stamp zeit uhrzeit zeitstempel zeitpunkt tijd tid aika "
    "mtu snapshot unix epoch",
    "period": "period periode periodo période sp ptu isp interval intervall quarter step",
    "day": "day dy tag jour dia",
    "date": "date datum fecha data dato",
    "month": "month mo monat mois mes",
    "year": "year yr jahr année año",
}
_NOUN_OF = {word: noun for noun, words in _NOUNS.items() for word in words.split()}
_STARTS = "start starts starting begin beginning beginn anfang from von ab début inicio"
_ENDS = "end ends ending ended ende endzeit to until bis fin he"
_QUALIFIERS = (
    "settlement delivery trading operating opr oper read reading market local utc gmt cet cest "
    "of the at and number no id index repeated s ms"
)
_VOCABULARY = {*_NOUN_OF, *f"{_STARTS} {_ENDS} {_QUALIFIERS}".split()}
_PAPERWORK = re.compile(r"publi|creat|updat|issue|export|modif|revis|^run|evaluat|insert")
# A winter and a summer time in either order, or one name for both.
_ZONES = {
    rf"{winter}[/_ ]{summer}|{summer}[/_ ]{winter}": name
    for winter, summer, name in (
        ("cet", "cest", "CET"),
        ("mez", "mesz", "CET"),
        ("eet", "eest", "EET"),
        ("wet", "west", "WET"),
        ("gmt", "bst", "Europe/London"),
        ("est", "edt", "America/New_York"),
        ("cst", "cdt", "America/Chicago"),
        ("mst", "mdt", "America/Denver"),
        ("pst", "pdt", "America/Los_Angeles"),
    )
} | {
    r"ce\(s\)t": "CET",
    "ept": "America/New_York",
    "cpt": "America/Chicago",
    "mpt": "America/Denver",
    "ppt": "America/Los_Angeles",
}
_REMARK = re.compile(r"[(\[](.*)[)\]]")


@lru_cache(maxsize=4096)
def words_of(text: str) -> tuple[str, ...]:
    """In lower case. "HourUTC" and "SETTLEMENTDATE" are two words each."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:200]).casefold()
    text = re.sub(r"(?<=[a-z]{3})(?=(date|time|period|hour|ending)\b)", " ", text)
    return tuple(re.findall(r"[^\W\d_]+", text))


def _words(heading: str) -> tuple[str, ...]:
    """Without any remark in brackets."""
    return words_of(_REMARK.sub(" ", heading[:200]))


def noun_of(heading: str) -> str | None:
    """What a heading made of words for time alone names, such as "hour" or "period"."""
    words = _words(heading)
    if not words or not _VOCABULARY.issuperset(words):
        return None
    nouns = {_NOUN_OF.get(word) for word in words}
    if {"stamp", "period"} <= nouns and {"period", "step"} & set(words):
        return "period"
    return next((noun for noun in _NOUNS if noun in nouns), "stamp" if label_of(heading) else None)


def is_time_heading(heading: str) -> bool:
    """Whether a cell may head a column of times."""
    if re.search(r"[,;|\t]|:$", _REMARK.sub("", heading[:200])):
        return False
    dated = any(_NOUN_OF.get(word) in ("stamp", "date") for word in _words(heading)[:8])
    return noun_of(heading) not in ("zone", "mark") and (dated or noun_of(heading) is not None)


def is_paperwork(heading: str) -> bool:
    """Whether the times are those at which a row was written, and not those that it is about."""
    return bool(_PAPERWORK.search(heading.casefold()))


def label_of(heading: str) -> Label | None:
    """Which end of its interval a time marks, if its heading says."""
    words = set(words_of(heading))
    starts, ends = (bool(words & set(each.split())) for each in (_STARTS, _ENDS))
    return "start" if starts else "end" if ends else None


def order_of(heading: str) -> DateOrder | None:
    """The order of a date, from a heading such as "Date (MM/DD/YYYY)"."""
    found = re.search(r"\b(dd|tt|mm)[./-](?:dd|mm)[./-](?:yy|jj)", heading.casefold())
    return None if not found else "mdy" if found[1] == "mm" else "dmy"


def zone_of(heading: str) -> tzinfo | None:
    """The zone that a heading names. Raises ValueError with a word that only hints at one."""
    text = re.sub(r"(?<=[a-z])(?=UTC|GMT)", " ", heading[:200]).casefold()

    def word(pattern: str) -> re.Match[str] | None:
        return re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", text)

    names = [name for pattern, name in _ZONES.items() if word(pattern)]
    if found := word(r"(utc|gmt)(\s*[+-]\s*\d\d?(:?\d\d)?)?"):
        names.append(re.sub(r"\s", "", found[0]))
    remarks = [remark.strip() for remark in _REMARK.findall(text)]
    if found := word("cet|eet|wet|mez|est|mst|local|lokal"):
        remarks.append(found[0].replace("mez", "cet"))
    for name in (*names, *remarks):
        try:
            return find_zone(name)
        except InputError:
            continue
    for remark in remarks:
        if re.fullmatch(r"lo[ck]al.*|[a-z]{1,4}[tz](/[a-z]{3,5})?", remark) and remark != "start":
            raise ValueError(remark)
    return None
