"""A RAW file's records as text: for what PowSyBl drops, and to hand it any version as 33."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from quickflex_core.base.names import listing
from quickflex_core.errors import InputError
from quickflex_core.io.size_limits import check_bus_count

Record = list[str]

_SECTIONS = (
    *("system", "bus", "load", "fixed shunt", "generator", "branch", "switching device"),
    *("transformer", "area", "DC line", "VSC line", "impedance correction"),
    *("multi-terminal DC line", "multi-section line", "zone", "transfer", "owner"),
    *("FACTS device", "switched shunt", "GNE device", "induction machine", "substation"),
)
_SINCE_34 = ("system", "switching device", "substation")
# The lines that each takes, and the place of its status. With neither, any record is refused.
_UNMODELLED = {
    "DC line": (3, 1),
    "VSC line": (3, 1),
    "FACTS device": (1, 3),
    "induction machine": (1, 2),
    "multi-terminal DC line": None,
    "GNE device": None,
}
# How many buses stand before a record's id, and its name, which for a branch is PowSyBl's id.
_NAMED = {
    "load": (1, "B{}-L{}"),
    "fixed shunt": (1, "B{}-SH{}"),
    "generator": (1, "B{}-G{}"),
    "branch": (2, "L-{}-{}-{}"),
    "switching device": (2, "L-{}-{}-{}"),
    "transformer": (3, "T-{}-{}-{}-{}"),
}
# A field and its separator. A slash outside quotes starts a comment.
_FIELD = re.compile(r"""\s*('[^']*'|"[^"]*"|[^\s,/]*)\s*(,|/.*)?""")


@dataclass
class Records:
    name: str
    version: int
    base_mva: str
    sections: dict[str, list[Record]]

    def table(self, section: str, **fields: tuple[int, float]) -> pd.DataFrame:
        """Numbers by their place in a record, each with the format's default."""
        rows = [
            [self.number(section, record, *field) for field in fields.values()]
            for record in self.sections[section]
        ]
        return pd.DataFrame(rows, columns=list(fields), dtype=float)

    def number(self, section: str, record: Record, place: int, default: float = 0.0) -> float:
        text = record[place] if place < len(record) else ""
        try:
            if not text or np.isfinite(float(text)):
                return float(text or default)
        except ValueError:
            pass
        raise InputError(f"{self.name}: {section} {record[0]}: {text} is not a number")

    def transformers(self) -> Iterator[list[Record]]:
        """The four lines of each, or the five of one with three windings."""
        lines, start = self.sections["transformer"], 0
        while start < len(lines):
            end = start + (5 if self.number("transformer", lines[start], 2) else 4)
            if end > len(lines):
                raise InputError(f"{self.name}: transformer {lines[start][0]}: lines are missing")
            yield lines[start:end]
            start = end

    def windings(self) -> Iterator[tuple[str, str, Record]]:
        """The transformer's name, the winding's number, and its line as in version 33."""
        for first, _, *lines in self.transformers():
            for number, line in enumerate(lines, 1):
                yield _name("transformer", first), str(number), self._winding_as_33(line)

    def names(self, section: str) -> list[str]:
        return [_name(section, line) for line in self._first_lines(section)]

    def _first_lines(self, section: str) -> list[Record]:
        is_long = section == "transformer"
        return [each[0] for each in self.transformers()] if is_long else self.sections[section]

    def settle_ids(self) -> list[str]:
        """Give each record plain bus numbers and an id of its own. Returns those that had none.

        PowSyBl drops a record that repeats an id, or that marks its metered end with a minus.
        """
        uses: Counter[str] = Counter()
        repeated = []
        for section, (ends, _) in _NAMED.items():
            for line in self._first_lines(section):
                line += [""] * (ends + 1 - len(line))
                line[:ends] = [str(abs(int(self.number(section, line, k)))) for k in range(ends)]
                own = re.sub("[' ]", "", line[ends]) or "1"
                line[ends] = f"'{own}'"
                uses[name := _name(section, line)] += 1
                if uses[name] > 1:
                    line[ends] = f"'{own}#{uses[name]}'"
                    repeated.append(_name(section, line))
        return repeated

    def statuses(self) -> Iterator[tuple[str, int]]:
        """Each name, and how many branches or elements its record has in service."""
        places = {
            "load": 2,
            "generator": 15 if self.version >= 35 else 14,
            "branch": 23 if self.version >= 34 else 13,
            "switching device": 16,
            "transformer": 11,
        }
        for section, place in places.items():
            for line in self._first_lines(section):
                status = self.number(section, line, place, 1)
                has_three = section == "transformer" and line[2] != "0"
                parts = (3 if status == 1 else 2) if has_three else 1
                yield _name(section, line), parts * (status != 0)

    def _winding_as_33(self, line: Record) -> Record:
        """Version 34 added nine ratings, and 35 a node."""
        if self.version >= 35:
            line = line[:17] + line[18:]
        return (line[:6] + line[15:26]) if self.version >= 34 else line

    def as_33(self) -> str:
        """The sections that PowSyBl converts for us."""
        given = self.sections
        branches = given["branch"]
        if self.version >= 34:
            branches = [line[:6] + line[7:10] + line[19:24] for line in branches]
            for line in given["switching device"]:
                ratings, status = [*line[4:5], "0"][0], [*line[16:17], "1"][0]
                status = "1" if status == "2" else status  # stuck closed
                branches.append([*line[:3], "0", *line[3:4], "0", ratings, *"000000", status])
        kept = {
            "bus": [line[:9] for line in given["bus"]],
            "branch": branches,
            "transformer": [
                line
                for first, impedances, *windings in self.transformers()
                for line in (first[:12], impedances, *map(self._winding_as_33, windings))
            ],
        }
        lines = [f"0,{self.base_mva},33,0,0,60", "", ""]
        for section in _sections_of(33):
            lines += [*map(",".join, kept.get(section, [])), "0 / end"]
        return "\n".join([*lines, "Q", ""])


def _name(section: str, line: Record) -> str:
    name = _NAMED[section][1].format(*line).replace("'", "")
    return name.replace("-0-", "-", 1) if section == "transformer" else name


def _sections_of(version: int) -> list[str]:
    return [each for each in _SECTIONS if version >= 34 or each not in _SINCE_34]


def _fields(line: str) -> Record:
    fields = [field.strip("'\"") and field for field, _ in _FIELD.findall(line.strip())]
    fields = [f"'{x[1:-1].replace(chr(39), ' ')}'" if x.startswith('"') else x for x in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def read_records(text: str, name: str) -> Records:
    lines = [line for line in re.split(r"\r\n?|\n", text) if not line.lstrip().startswith("@!")]
    head = _fields(lines[0]) if lines else []
    version = head[2].partition(".")[0] if len(head) > 2 else ""
    if version not in ("32", "33", "34", "35"):
        raise InputError(
            f"{name}: its first line names {f'version {version[:20]}' if version else 'no version'}"
            ", and PSS/E RAW is read in versions 32 to 35. Save it as one of those, or convert it "
            "with MATPOWER's psse2mpc"
        )
    records = Records(name, int(version), head[1] or "100", {each: [] for each in _SECTIONS})
    if (
        records.number("the first line", head, 0)
        or not records.number("the base", head, 1, 100) > 0
    ):
        raise InputError(f"{name}: it holds changes to another case, or its base is not above 0")
    sections = _sections_of(records.version)
    body = [fields for fields in map(_fields, lines[3:]) if fields]
    if sections[0] == "system" and body and body[0][0].isdigit() and len(body[0]) > 1:
        sections.pop(0)  # some writers leave out even its end
    for fields in body:
        if fields[0].upper() == "Q":
            break
        if fields == ["0"]:
            del sections[:1]
        elif sections:
            records.sections[sections[0]].append(fields)
        elif not records.sections["substation"] and len(fields) > 1:
            raise InputError(
                f"{name}: the record {' '.join(fields[:3])} stands after the last section of "
                f"version {version}. Check the version, and the lines of 0 that end the sections"
            )
    else:
        if "switched shunt" in sections:
            raise InputError(f"{name}: it ends within the {sections[0]} data, so it is cut short")
    check_bus_count(name, len(records.sections["bus"]))
    _refuse_unmodelled(records)
    return records


def _refuse_unmodelled(records: Records) -> None:
    for section, layout in _UNMODELLED.items():
        found, remedy = records.sections[section][:1], "delete it"
        if layout:
            firsts, remedy = records.sections[section][:: layout[0]], "take it out of service"
            found = [line for line in firsts if records.number(section, line, layout[1], 1)]
        if found:
            raise InputError(
                f"{records.name}: {listing([f'{section} {line[0]}' for line in found])}: this kind "
                f"of element is not modelled; {remedy}, and put loads or generators in its place"
            )
