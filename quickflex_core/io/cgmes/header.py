"""What an XML file says of itself at its start. A file that defines entities gets no further."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from quickflex_core.errors import InputError

_VERSIONS = {"CIM-schema-cim16": "2.4.15", "/CIM100": "3.0"}
# The profiles that a power flow needs, by a part of their address, with the most particular first.
_PROFILES = {
    "Boundary": "boundary",
    "/EquipmentCore/": "EQ",
    "/CoreEquipment": "EQ",
    "/EquipmentOperation/": "EQ",
    "ShortCircuit": "SC",
    "/SteadyStateHypothesis": "SSH",
    "/Topology": "TP",
    "/StateVariables": "SV",
}
_CHUNK_BYTES = 4096


@dataclass
class Header:
    is_rdf: bool = False
    version: str | None = None  # of CGMES, as pandapower names it
    addresses: list[str] = field(default_factory=list)  # of its profiles
    model: str = ""  # its id
    time: str = ""
    is_difference: bool = False

    @property
    def profile(self) -> str | None:
        """None for a diagram, dynamics, and whatever else a power flow has no use for."""
        found = (name for part, name in _PROFILES.items() if any(part in x for x in self.addresses))
        return next(found, None)


def read_header(data: bytes, where: str) -> Header:
    scan = _Scan(where)
    try:
        for start in range(0, len(data), _CHUNK_BYTES):
            scan.parser.Parse(data[start : start + _CHUNK_BYTES])
            if scan.is_done:
                break
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(f"{where}: not readable XML: {error}") from None
    return scan.header


class _Scan:
    def __init__(self, where: str) -> None:
        self.header, self.is_done = Header(), False
        self._where, self._text = where, ""
        self.parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        parser.StartNamespaceDeclHandler = self._namespace
        parser.StartElementHandler = self._start
        parser.CharacterDataHandler = self._characters
        parser.EndElementHandler = self._end

    def _refuse_doctype(self, *_: Any) -> None:
        raise InputError(
            f"{self._where}: it has a DOCTYPE, which CGMES does not use. That can define entities "
            "and name other files, so it is not read"
        )

    def _namespace(self, _: str | None, address: str | None) -> None:
        for part, version in _VERSIONS.items():
            if (address or "").rstrip("#").endswith(part):
                self.header.version = version

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._text = ""
        self.header.is_rdf |= tag.endswith(" RDF")
        self.header.is_difference |= tag.endswith(" DifferenceModel")
        self.is_done |= self.header.is_difference or not self.header.is_rdf
        if tag.endswith(" FullModel"):
            self.header.model = next(iter(attributes.values()), "")

    def _characters(self, text: str) -> None:
        self._text += text

    def _end(self, tag: str) -> None:
        if tag.endswith(" Model.profile"):
            self.header.addresses.append(self._text)
        elif tag.endswith(" Model.scenarioTime"):
            self.header.time = self._text.strip()
        self.is_done |= tag.endswith(" FullModel")
