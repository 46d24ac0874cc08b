"""The units of a series, and what makes them the unit of a forecast's field."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Literal, NamedTuple

from quickflex_core.base.names import fold
from quickflex_core.io.files.statements import statements
from quickflex_core.io.files.table import Table

Quantity = Literal["power", "reactive power", "price", "share", "other"]

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_POWER = re.compile(r"([kmgt]?)(w|var)(h?)(?:_?(?:el|e|th|ac|dc))?(?:(?:/|per)(.+))?")
_PER_INTERVAL = re.compile(r"hh|interval|period|step|\d+min|[\d/.,¼½]+h")
_PRICE = re.compile(r"([^/\d]{1,5})(?:/|per)([kmg])wh")
_CENTS = ("c", "ct", "cent", "cents", "p", "øre", "öre", "ore", "rp", "¢")
_OTHER = re.compile(r"[kmg]?(vah?|a|v|wp)|.*°.*|hz|[a-z]{1,3}/[a-z]{1,3}[\d²³^]*|kg|m[3³]")
_IN_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
# Outside brackets a bare W may be the west, so it needs "in" or a word for power before it.
_IN_TEXT = re.compile(
    r"(?<![a-z/])((?:[^\s_/]{1,5}(?:/|[ _]per[ _]))?[kmgt](?:w|var|va)h?(?:/[^\s_]+)?"
    r"|(?<=in[ _])wh?|(?<=power[ _])w|(?<=energy[ _])wh|(?<=^p_)w)(?![a-z/])"
)
_OF_UNITS = re.compile(r"^(units? (of|for) )|(^|[ _])(units?|einheit)$")
_ALL_VALUES = re.compile(
    r"((all|the|alle|active|mean|average|values?|data|readings|figures|units?|power|energy|load"
    r"|demand|consumption|generation|output|prices?|\w*werte|angaben|\w*leistung|energie)( |$))+"
)


class Unit(NamedTuple):
    """`factor` makes it MW, Mvar, their hours, money per MWh or a plain factor."""

    name: str
    quantity: Quantity
    factor: float = 1.0
    is_energy: bool = False


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit | None:
    """A text that is a unit and nothing else."""
    name = text.strip().strip("()[]{}").strip()[:40]
    key = re.sub(r"^in\s+|[\s·*]", "", name.casefold())
    key = key.replace("kilo", "k").replace("mega", "m").replace("giga", "g")
    key = re.sub(r"watts?-?", "w", re.sub("hours?$", "h", key))
    if key in ("%", "percent", "prozent"):
        return Unit(name, "share", 0.01)
    if key in ("pu", "p.u.", "p.u", "factor", "kw/kwp", "mw/mwp", "mw/mw"):
        return Unit(name, "share")
    if (found := _POWER.fullmatch(key)) and (
        not found[4] or (found[3] and (found[4] == "h" or _PER_INTERVAL.fullmatch(found[4])))
    ):
        quantity: Quantity = "power" if found[2] == "w" else "reactive power"
        return Unit(name, quantity, _PREFIXES[found[1]], bool(found[3]) and found[4] != "h")
    if found := _PRICE.fullmatch(key):
        return Unit(name, "price", (0.01 if found[1] in _CENTS else 1) / _PREFIXES[found[2]])
    return Unit(name, "other") if _OTHER.fullmatch(key) else None


def unit_in(text: str) -> Unit | None:
    """The unit that a heading names, as in "Load [MW]", "load_kw" or "Last in kWh"."""
    units = [parse_unit(each) for each in _IN_BRACKETS.findall(text[:300])]
    if not any(units):
        spaced = re.sub(r"(?<=[a-z]{3})(?=[kMG]W)", " ", text[:300]).casefold()
        units = [parse_unit(each.replace("_", " ")) for each in _IN_TEXT.findall(spaced)]
    known = [unit for unit in units if unit]
    known = [unit for unit in known if unit.quantity != "other"] or known
    if len({unit[1:] for unit in known}) > 1:
        return Unit(" or ".join(unit.name for unit in known), "other")
    whole = parse_unit(text) if len(text) > 1 else None
    return known[0] if known else whole if whole and whole.quantity != "other" else None


def unit_in_remarks(table: Table, column: int, field: str | None = None) -> Unit | None:
    """The unit from a legend, "P: power (W)", or from a remark such as "Values in kW".

    A remark that names no column counts only for a `field` that it can be meant for.
    """
    heading = fold(table.headings[column])
    for line in table.remarks:
        name, _, rest = re.split(r"([:=,;\t]|\s\s)", line.strip(' "#') + ":", maxsplit=1)
        if fold(name.strip('"')) == heading and (unit := unit_in(rest.strip(' ":\n,;\t'))):
            return unit
    general: dict[str, Unit] = {}
    for subject, said in statements(table):
        if (unit := parse_unit(said)) is None or said in ("A", "V"):  # as likely a meter's name
            continue
        subject = fold(subject)
        if heading in (subject, _OF_UNITS.sub("", subject)):
            return unit
        wanted = _quantity_of(field) if field else unit.quantity
        fits = unit.quantity == wanted != "other"
        if is_unit_heading(subject) or (fits and _ALL_VALUES.fullmatch(subject)):
            general.setdefault(subject, unit)
    # Of "power in kW, energy in kWh", the heading must show which is meant.
    found = [unit for name, unit in general.items() if name in heading] or list(general.values())
    return found[0] if len({unit[1:] for unit in found}) == 1 else None


def is_unit_heading(text: str) -> bool:
    """Whether a column or a title gives units."""
    return bool(re.fullmatch(r"units?( of measure(ment)?)?|uom|(maß)?einheit|unité", fold(text)))


def conversion(unit: Unit, field: str, *, is_stated_by_user: bool) -> tuple[float, bool]:
    """The factor to a field's unit, and whether to divide by the interval's hours.

    Raises ValueError if the unit does not fit the field.
    """
    quantity = _quantity_of(field)
    is_power = unit.quantity in ("power", "reactive power")
    if field.endswith("_mwh") and quantity != "price":
        if is_power and unit.is_energy:
            return unit.factor, False
        raise ValueError(f"{unit.name} is no energy, as {field} needs")
    if unit.quantity == quantity or (is_power and "power" in quantity and is_stated_by_user):
        return unit.factor, unit.is_energy
    if quantity == "share":
        raise ValueError(
            f"{unit.name} is no factor, as {field} needs. Set 'normalise' to \"peak\" or to the "
            "number that stands for 1, or send the series to a field such as p_mw"
        )
    raise ValueError(
        f"{unit.name} is no unit of {quantity}, as {field} needs. Set the right 'unit', or send "
        "the series to scale with 'normalise'"
    )


def own_unit(field: str) -> str:
    """The unit of a field, or nothing for a plain number."""
    units = {"per_mwh": "money per MWh", "_mw": "MW", "_mvar": "Mvar", "_mwh": "MWh"}
    return next((unit for ending, unit in units.items() if field.endswith(ending)), "")


def _quantity_of(field: str) -> Quantity:
    quantities: dict[str, Quantity] = {
        "money per MWh": "price",
        "Mvar": "reactive power",
        "": "share",
    }
    return quantities.get(own_unit(field), "power")
