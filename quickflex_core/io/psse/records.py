"""A RAW file's records as text: for what PowSyBl drops, and to hand it any version as 33."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from quickflex_core.errors import InputError
from quickflex_core.io.size_limits import check_bus_count
from quickflex_core.names import listing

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
        """PowSyBl's id of the transformer, the winding's number, and its line as in version 33."""
        for first, _, *lines in self.transformers():
            parts = [*first[: len(lines)], *(first[3:4] or ["1"])]
            name = re.sub("[' ]", "", "-".join(["T", *parts]))
            for number, line in enumerate(lines, 1):
                yield name, str(number), self._winding_as_33(line)

    def _winding_as_33(self, line: Record) -> Record:
        """Version 34 added nine ratings, and 35 a node."""
        if self.version >= 35:
            line = line[:17] + line[18:]
        return (line[:6] + line[15:26]) if self.version >= 34 else line

    def as_33(self) -> str:
        """The sections that PowSyBl converts for us."""
        given = self.sections
        generators, branches = given["generator"], given["branch"]
        if self.version >= 35:
            generators = [line[:8] + line[9:] for line in generators]
        if self.version >= 34:
            branches = [line[:6] + line[7:10] + line[19:24] for line in branches]
            for line in given["switching device"]:
                ratings, status = [*line[4:5], "0"][0], [*line[16:17], "1"][0]
                branches.append([*line[:3], "0", *line[3:4], "0", ratings, *"000000", status])
        kept = {
            "bus": [line[:9] for line in given["bus"]],
            "fixed shunt": given["fixed shunt"],
            "generator": [line[:18] for line in generators],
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
        if fields[0].upper() == "Q" or not sections:
            break
        if fields == ["0"]:
            sections.pop(0)
        else:
            records.sections[sections[0]].append(fields)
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
