"""A scenario's inputs, read once, so that they can be recognised later and sent to any machine."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from quickflex_agents.simulators.values import encode_grid
from quickflex_core.errors import InputError
from quickflex_core.forecast.series import is_series_file, series_of
from quickflex_core.grid.model import Grid
from quickflex_core.io.files.text import read_bytes
from quickflex_core.io.load import load_grid
from quickflex_scenarios.run.identity import identity
from quickflex_scenarios.run.notices import without_folders
from quickflex_scenarios.run.schema import DsoTable, Scenario, TsoTable
from quickflex_scenarios.study.modules import Sources, sources_of


@dataclass(frozen=True)
class InputFile:
    """A forecast or a table of resources."""

    path: str
    data: bytes

    @cached_property
    def digest(self) -> str:
        """Of the contents alone, so that the file may move."""
        return digest(self.data)


class Inputs:
    """Grids are kept as they were read: a file may draw in others, or need an extra."""

    def __init__(self) -> None:
        self._grids: dict[tuple[Any, ...], Grid] = {}
        self._files: dict[str, InputFile] = {}
        # By id. Each entry holds its object too, so that the id is not used again.
        self._digests: dict[int, tuple[str, Any]] = {}
        self._sources: dict[str, Sources] = {}

    def grid(self, table: DsoTable | TsoTable) -> Grid:
        """A table's grid, before the table's options."""
        is_dso, source = isinstance(table, DsoTable), table.grid
        reading: dict[str, Any] = table.model_dump(include={"pcc", "apply_tap_positions"})
        key = (source if isinstance(source, str) else id(source), is_dso, *reading.values())
        if key not in self._grids:
            try:
                role: Any = "distribution" if is_dso else "transmission"
                grid = load_grid(source, role=role, **reading)
            except InputError as error:
                about = f"DSO {table.name!r}" if isinstance(table, DsoTable) else "[tso]"
                raise InputError(f"{about}: {error}") from None
            # A case gets the grid without its file, so it could not tell a path in a notice.
            files = [source] if isinstance(source, str) else []
            said = without_folders([("", notice) for notice in grid.notices], files)
            self._grids[key] = replace(grid, notices=tuple(notice for _, notice in said))
        return self._grids[key]

    def with_grids(self, scenario: Scenario) -> Scenario:
        """The scenario with its grids in memory."""
        return _with_tables(scenario, lambda table: {"grid": self.grid(table)})

    def packed(self, scenario: Scenario) -> Scenario:
        """The scenario with all its inputs in memory, for `unpacked`."""
        return _with_files(self.with_grids(scenario), self._read)

    def modules(self, scenario: Scenario) -> dict[str, bytes]:
        """The source files of the user's own scheme and formulations."""
        found = [self._source(name).files for name in scenario.own_code]
        return {name: data for files in found for name, data in files.items()}

    def identity(self, scenario: Scenario) -> dict[str, Any]:
        """All that shapes a case's results, with each input as a digest of its contents."""
        digested = _with_files(self.packed(scenario), self._digest)
        digested = _with_tables(digested, lambda table: {"grid": self._digest(table.grid)})
        settings = identity(digested) | {
            "time.intervals": scenario.time.intervals,
            "time.deadline_seconds": scenario.time.deadline_seconds,
        }
        for name in scenario.own_code:
            if text := self._source(name).text:
                settings[f"the source of {name}"] = digest(text)
        return settings

    def _source(self, name: str) -> Sources:
        if name not in self._sources:
            self._sources[name] = sources_of(name)
        return self._sources[name]

    def _read(self, source: Any) -> Any:
        if not isinstance(source, str):
            return source
        if source not in self._files and os.path.isfile(source):
            self._files[source] = InputFile(source, read_bytes(source))
        return self._files.get(source, source)

    def _digest(self, source: Any) -> Any:
        if isinstance(source, InputFile):
            return source.digest
        if not isinstance(source, Grid | pd.DataFrame):
            return source
        if id(source) not in self._digests:
            if isinstance(source, Grid):
                text = json.dumps([encode_grid(replace(source, name="")), _steps(source)])
            else:
                text = source.to_csv()
            self._digests[id(source)] = digest(text.encode(errors="backslashreplace")), source
        return self._digests[id(source)][0]


def unpacked(scenario: Scenario, folder: Path) -> tuple[Scenario, dict[str, str]]:
    """A packed scenario with its files in a folder, and for each file the path that it had."""
    origins: dict[str, str] = {}

    def write(source: Any) -> Any:
        if not isinstance(source, InputFile):
            return source
        path = folder / source.digest.partition(":")[2] / Path(source.path).name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(source.data)
        origins[str(path)] = source.path
        return str(path)

    return _with_files(scenario, write), origins


def digest(data: bytes) -> str:
    """Text that stands for these bytes."""
    return f"sha256:{hashlib.sha256(data).hexdigest()[:24]}"


def _steps(grid: Grid) -> list[str]:
    """A tap changer's or a shunt's steps are in the source net alone, until it is put to use."""
    return [
        table.to_csv()
        for name, table in sorted((grid.source_net or {}).items())
        if name.startswith(("trafo", "shunt")) and isinstance(table, pd.DataFrame)
    ]


def _with_tables(scenario: Scenario, changes: Callable[[Any], dict[str, Any]]) -> Scenario:
    tso, *dsos = (each.model_copy(update=changes(each)) for each in (scenario.tso, *scenario.dso))
    return scenario.model_copy(update={"tso": tso, "dso": dsos})


def _with_files(scenario: Scenario, change: Callable[[Any], Any]) -> Scenario:
    def forecast(source: Any) -> Any:
        if not (isinstance(source, tuple) or is_series_file(source)):
            return change(source)
        return tuple(
            each.model_copy(update={"file": change(each.file)}) for each in series_of(source)
        )

    def changes(table: DsoTable | TsoTable) -> dict[str, Any]:
        return {
            "forecast": forecast(table.forecast),
            "series": table.series and forecast(table.series),
            "actual": forecast(table.actual),
            "vehicles": change(table.vehicles),
            "resources": tuple(map(change, table.resources)),
            "revisions": tuple(
                each.model_copy(update={"forecast": forecast(each.forecast)})
                for each in table.revisions
            ),
        }

    return _with_tables(scenario, changes)
