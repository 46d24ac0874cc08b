"""A scenario as JSON: for the summary, and to tell whether a resumed run is the same run."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from quickflex_agents.recorder.folder import Folder
from quickflex_core.errors import InputError
from quickflex_core.forecast.series import is_series_file, series_of
from quickflex_core.io.cgmes.archive import source_files
from quickflex_scenarios.run.schema import Scenario

_SOURCES = ("grid", "forecast", "file", "actual", "resources", "vehicles")
# These change nothing about the intervals that are done.
_FREE = ("intervals", "connect", "agent_timeout_seconds", "timeout_seconds", "deadline_seconds")
_PLACES = ("simulators", "scheduler")


def resolved(value: Any) -> Any:
    """A scenario's keys as JSON values, with the defaults filled in."""
    if isinstance(value, BaseModel):
        return {key: resolved(item) for key, item in value}
    if type(value) is dict:
        return {key: resolved(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [resolved(item) for item in value]
    if type(value).__module__ in ("builtins", "datetime"):
        return str(value) if value in (float("inf"), float("-inf")) else to_jsonable_python(value)
    return f"({type(value).__name__} in memory)"


def input_files(scenario: Scenario) -> list[str]:
    """The files that a scenario names."""
    named = [value for key, value in _leaves(resolved(scenario)) if _is_input_file(key, value)]
    return [each for path in dict.fromkeys(named) for each in _with_its_tables(path)]


def identity(scenario: Scenario) -> dict[str, Any]:
    """Every setting that shapes the results. A file counts by its contents, wherever it lies."""
    digest = cache(_digest)  # many DSOs may share a file
    return {
        key: digest(value) if _is_input_file(key, value) else value
        for key, value in _leaves(resolved(scenario))
        if key.partition("[")[0] not in ("name", *_PLACES)
        and key.rpartition(".")[2] not in _FREE
        and value is not None
    }


def check_same(saved: Mapping[str, Any], now: Mapping[str, Any], folder: object) -> None:
    """Refuse to resume a run with another scenario. A key newer than the run had its default."""
    time = {"start": "2000-01-01T00:00:00Z", "intervals": 1}
    least = {"time": time, "tso": {"grid": "-"}, "dso": [{"name": "-", "grid": "-", "bus": "-"}]}
    defaults = identity(Scenario.model_validate(least))
    before = {key: defaults.get(re.sub(r"^dso\[\d+]", "dso[1]", key)) for key in now} | dict(saved)
    if changed := [key for key in {**saved, **now} if before[key] != now.get(key)]:
        raise InputError(
            f"{folder}: cannot resume, because the scenario has changed in {', '.join(changed[:5])}"
        )


def check_folder(folder: Folder, scenario: Scenario, settings: Mapping[str, Any]) -> None:
    """Refuse a folder where the results would replace an input, or go on with another run."""
    ours = {(folder.path / name).resolve() for name in folder.names}
    for path in input_files(scenario):
        if Path(path).resolve() in ours:
            raise InputError(f"{path}: the results would replace this input; choose another folder")
    if folder.saved:
        check_same(folder.saved["identity"], settings, folder.path)


def _leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(item, f"{path}.{key}" if path else key)
    elif isinstance(value, list):
        for number, item in enumerate(value, 1):
            yield from _leaves(item, f"{path}[{number}]")
    else:
        yield path, value


def _is_input_file(key: str, value: Any) -> bool:
    names_a_source = key.rpartition(".")[2].partition("[")[0] in _SOURCES
    return names_a_source and isinstance(value, str) and bool(source_files(value))


def _with_its_tables(path: str) -> list[str]:
    """A file, and the tables that it names if it is a file of series."""
    try:
        tables = [each.file for each in series_of(path)] if is_series_file(path) else []
    except InputError:  # resources may be TOML too, and a faulty forecast is told of later
        tables = []
    return [path, *filter(os.path.isfile, tables)]


def _digest(path: str) -> str:
    if os.path.isdir(path):
        of_files = "".join(sorted(_digest(str(file)) for file in source_files(path)))
        return hashlib.sha256(of_files.encode()).hexdigest()[:16]
    digests = []
    for each in _with_its_tables(path):
        with open(each, "rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").hexdigest()[:16])
    return "+".join(digests)
