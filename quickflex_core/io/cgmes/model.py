"""The objects of a CGMES model, as pandapower's parser gives them."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from quickflex_core.base.names import listing
from quickflex_core.errors import InputError
from quickflex_core.io.cgmes.archive import xml_files
from quickflex_core.io.cgmes.header import Header, read_header
from quickflex_core.io.pandapower.tables import as_input_error

# Where two profiles give one attribute, the first holds.
_PROFILES = ("ssh", "eq", "eq_bd", "tp", "tp_bd", "sc", "sv")
_NEEDED = {"EQ": "the equipment", "SSH": "the loads, set points and switches' states"}


class Model:
    """Each attribute is a series by object id, whichever profile and class it is written under."""

    def __init__(self, name: str, parser: Any) -> None:
        self.name, self.parser = name, parser
        self.notices: list[str] = []
        self._tables = [
            (profile, kind, table.loc[:, ~table.columns.duplicated()].set_index("rdfId"))
            for profile in _PROFILES
            for kind, table in parser.cim.get(profile, {}).items()
            if len(table) and "rdfId" in table
        ]
        self._texts: dict[str, pd.Series] = {}

    @cached_property
    def kind(self) -> pd.Series:
        tables = [(kind, table) for profile, kind, table in self._tables if profile != "ssh"]
        return _first([pd.Series(kind, table.index) for kind, table in tables])

    def ids(self, *kinds: str) -> pd.Index:
        return self.kind.index[self.kind.isin(kinds)]

    def described(self, *kinds: str) -> pd.Index:
        """As `ids`, with those that only the steady state names."""
        found = [table.index for _, kind, table in self._tables if kind in kinds]
        return pd.Index([], dtype=object).append(found).unique()

    def text(self, attribute: str, ids: Any) -> pd.Series:
        """For each of `ids`, with NaN where it has none. A series of ids keeps its own index."""
        if attribute not in self._texts:
            found = [table[attribute] for _, _, table in self._tables if attribute in table]
            self._texts[attribute] = _first(found)
        index = ids.index if isinstance(ids, pd.Series) else ids
        return self._texts[attribute].reindex(np.asarray(ids, dtype=object)).set_axis(index)

    def number(self, attribute: str, ids: Any) -> pd.Series:
        texts = self.text(attribute, ids)
        values = pd.to_numeric(texts, errors="coerce").astype(float)
        if (wrong := values.isna() & texts.notna() & (texts != "NaN")).any():
            names = self.names(np.asarray(ids)[wrong.to_numpy()])
            raise InputError(f"{self.name}: {names}: {attribute} is not a number")
        return values

    def flag(self, attribute: str, ids: Any, default: bool) -> pd.Series:
        texts = self.text(attribute, ids)
        return texts.astype(str).str.strip().str.lower().isin(["true", "1"]) | (
            texts.isna() & default
        )

    def names(self, ids: Any) -> str:
        """For a message."""
        ids = pd.Index(ids).unique()
        names = self.text("name", ids).fillna(ids.to_series())
        return listing([f"{self.kind.get(key, 'object')} {name!r}" for key, name in names.items()])

    def notice(self, ids: Any, text: str) -> None:
        """Tell the user of these objects, if there are any."""
        if len(ids):
            self.notices.append(f"{text}: {self.names(ids)}.")

    def refuse(self, ids: Any, cause: str) -> None:
        if len(ids):
            raise InputError(f"{self.name}: {self.names(ids)}: {cause}")

    @cached_property
    def terminals(self) -> pd.DataFrame:
        ids = self.ids("Terminal")
        equipment = self.text("ConductingEquipment", ids)
        is_on = self.flag("connected", ids, True) & self.flag("inService", equipment, True)
        return pd.DataFrame({"equipment": equipment, "is_connected": is_on})

    @cached_property
    def connected(self) -> pd.Index:
        """The equipment that is in service, and connected at some terminal."""
        return pd.Index(self.terminals.equipment[self.terminals.is_connected].dropna().unique())

    def hand_over(self, kind: str, attribute: str, values: pd.Series) -> None:
        """Change what the converter will see of some objects. The model stays as the file is."""
        for profile in self.parser.cim.values():
            if attribute in (table := profile.get(kind, pd.DataFrame())):
                changed = table.rdfId.isin(values.index)
                new = table[attribute].astype(object).mask(changed, table.rdfId.map(values))
                profile[kind] = table.assign(**{attribute: new})

    def handed(self, kind: str) -> pd.DataFrame:
        """The equipment's table as the converter will see it, by id."""
        table = self.parser.cim["eq"][kind]
        return table.drop_duplicates("rdfId").set_index("rdfId")


def _first(parts: list[pd.Series]) -> pd.Series:
    values = pd.concat(parts).dropna() if parts else pd.Series([], dtype=object)
    return values[~values.index.duplicated()].astype(object)


def open_model(path: Path) -> Model:
    name = path.absolute().name
    with TemporaryDirectory() as folder:
        headers: dict[str, Header] = {}
        copies: dict[str, Path] = {}
        for file, data in xml_files(path):
            header = read_header(data, f"{name}: {file}")
            if header.model and any(
                header.model == each.model and header.addresses == each.addresses
                for each in headers.values()
            ):
                continue  # such as the boundary set, which comes with each of several models
            file += "'" * sum(each.rstrip("'") == file for each in headers)
            headers[file] = header
            if header.profile:
                copies[file] = Path(folder, f"{len(headers)}.xml")
                copies[file].write_bytes(data)
        parser = _new_parser(name, _version(name, headers))
        for file, copy in copies.items():
            with as_input_error(f"{name}: {file}", "not readable as CGMES"):
                parser.parse_files(str(copy))
    return Model(name, parser)


def _new_parser(name: str, version: str) -> Any:
    try:
        from pandapower.converter.cim.cim_classes import CimParser
    except ImportError as error:
        raise InputError(
            f"{name}: CGMES files need an extra: pip install 'quickflex[formats]'"
        ) from error
    return CimParser(cgmes_version=version)


def _version(name: str, headers: dict[str, Header]) -> str:
    """That of the equipment, if the files make one whole model."""
    if not any(header.is_rdf for header in headers.values()):
        raise InputError(
            f"{name}: it holds no CGMES files, which are RDF/XML. For a grid in another format, "
            "name the grid's file itself"
        )
    if changes := [file for file, header in headers.items() if header.is_difference]:
        raise InputError(
            f"{name}: {listing(changes)}: differences are not read. Export full models"
        )
    used = {file: header for file, header in headers.items() if header.profile and header.version}
    if not used:
        raise InputError(
            f"{name}: this is CIM, but its headers name no profile of CGMES 2.4 or 3. Export the "
            "grid as one of those"
        )
    for profile, content in _NEEDED.items():
        if profile not in {header.profile for header in used.values()}:
            raise InputError(
                f"{name}: it lacks the {profile} profile, with {content}. Put all the model's "
                "files into one folder or zip, and name that"
            )
    states = {header.time: file for file, header in used.items() if header.profile == "SSH"}
    if len(states) > 1:
        raise InputError(
            f"{name}: it has the states of several times ({listing(list(states.values()))}). Keep "
            "the files of one"
        )
    return next(str(header.version) for header in used.values() if header.profile == "EQ")
