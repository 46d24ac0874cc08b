"""A study file's keys."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, field_validator, model_validator

from quickflex_core.base.settings import Settings, refuse_newer_version, validated
from quickflex_core.errors import InputError
from quickflex_core.io.cgmes.archive import source_files
from quickflex_core.io.files.text import resolve_path
from quickflex_core.io.files.toml import load_toml
from quickflex_core.offer.options import Band, band_or_share
from quickflex_scenarios.run.loading import BUNDLED, find_file
from quickflex_scenarios.run.schema import Scenario

STUDY_VERSION = 1
MAX_CASES = 10_000
BUNDLED_STUDIES = BUNDLED / "studies"

StudySource = str | Path | Mapping[str, Any]

_SCENARIO_KEYS = ("mode", "time", "tso", "dso")
# Tables whose keys are the user's own names, which may hold dots.
_OPEN_TABLES = ("ratings_mva", "bus_limits_pu")
_PATH_KEYS = ("grid", "forecast", "actual", "resources")


def _values(given: Any) -> Any:
    values = list(given) if isinstance(given, list | tuple | range) else [given]
    if not values:
        raise ValueError("the list is empty: give at least one value, or leave the key out")
    if any(isinstance(value, bool) for value in values):
        raise ValueError("its values cannot be true or false")
    return values


def _day(given: Any) -> Any:
    try:
        day = date.fromisoformat(given.strip()) if isinstance(given, str) else given
    except ValueError:
        day = None
    if not isinstance(day, date) or isinstance(day, datetime):
        raise ValueError(f"write a date such as 2026-06-15, not {str(given)[:80]}")
    return day


def _lower(given: Any) -> Any:
    return given.strip().lower() if isinstance(given, str) else given


Value = TypeVar("Value")
Values = Annotated[tuple[Value, ...], BeforeValidator(_values)]


class Choices(Settings):
    """[choices], without those that are a scenario's own keys."""

    formulation: Values[Annotated[str, Field(min_length=1)]] = ()
    region: Values[Annotated[Literal["firm", "hull"], BeforeValidator(_lower)]] = ()
    tol: Values[Annotated[float, Field(gt=0, lt=1)]] = ()
    margin: Values[Annotated[Band, BeforeValidator(band_or_share)]] = ()
    error: Values[Annotated[Band, BeforeValidator(band_or_share)]] = ()
    seed: Values[Annotated[int, Field(ge=0)]] = ()
    day: Values[Annotated[date, BeforeValidator(_day)]] = ()


class StudyFile(Settings):
    """The top level. `set` has scenario keys that hold for every case."""

    version: int = Field(default=STUDY_VERSION, ge=1)
    name: str = "study"
    scenario: Any
    yardsticks: bool | Literal["all"] = True  # "all" adds DSOs that answer a tariff
    set: dict[str, Any] = Field(default_factory=dict)
    choices: Choices = Choices()

    @field_validator("scenario")
    @classmethod
    def _names_a_scenario(cls, value: Any) -> Any:
        if not isinstance(value, str | Path | Mapping | Scenario) or value == "":
            raise ValueError(f"give a scenario's file or name in quotes, not {repr(value)[:80]}")
        return value

    @model_validator(mode="before")
    @classmethod
    def _is_a_study_that_we_read(cls, values: Any) -> Any:
        refuse_newer_version(values, STUDY_VERSION, "study")
        if "scenario" not in values and "dso" in values:
            raise ValueError(
                'this is a scenario. A study is a file of its own, with scenario = "FILE" and a '
                "table [choices]"
            )
        return values


class Study(StudyFile):
    """A study with all its choices by name."""

    label: str  # what messages call it
    folder: Path  # where the files that a choice names are
    axes: dict[str, tuple[Any, ...]]

    @model_validator(mode="after")
    def _countable(self) -> Self:
        if (count := math.prod(map(len, self.axes.values()))) > MAX_CASES:
            raise ValueError(f"the choices make {count:,} cases, and the limit is {MAX_CASES:,}")
        return self


def load_study(source: StudySource, overrides: Mapping[str, Any] | None = None) -> Study:
    """A study with its own keys checked. `overrides` go on top of its table [set]."""
    if isinstance(source, str | Path):
        path = find_file(source, BUNDLED_STUDIES, "study")
        values, label, folder = {"name": path.stem} | load_toml(path), str(source), path.parent
    elif isinstance(source, Mapping):
        values, label, folder = dict(source), "the study", Path()
    else:
        raise InputError(f"a study is a file, a name or a dict, not a {type(source).__name__}")
    keyed: dict[str, Any] = {}
    if isinstance(choices := values.get("choices"), Mapping):
        keyed = {key: item for key, item in choices.items() if _is_scenario_key(str(key))}
        values["choices"] = {key: item for key, item in choices.items() if key not in keyed}
    file = validated(values, StudyFile, label)
    axes = {name: options for name, options in file.choices if options}
    for key, options in _flattened(keyed):
        if not isinstance(options, list | tuple | range) or not options:
            raise InputError(f"{label}: choices.{key}: give a list of values, or move it to [set]")
        axes[key] = tuple(options)
    settings = {key: located(key, value, folder) for key, value in _flattened(file.set)}
    for key, value in (overrides or {}).items():
        settings.pop(key, None)
        settings[key] = located(key, value, Path())
    if twice := settings.keys() & axes.keys():
        raise InputError(f"{label}: {min(twice)} is both set and a choice: keep one of them")
    scenario = file.scenario
    if isinstance(scenario, str | Path):
        scenario = located("grid", scenario, folder)
    found = {"scenario": scenario, "set": settings, "folder": folder}
    return validated(dict(file) | found | {"label": label, "axes": axes}, Study, label)


def _is_scenario_key(key: str) -> bool:
    return key.partition(".")[0] in _SCENARIO_KEYS


def _flattened(table: Mapping[str, Any], path: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads `time.intervals = 8` without quotes as a table in a table."""
    for key, value in table.items():
        if type(value) is dict and value and not key.endswith(_OPEN_TABLES):
            yield from _flattened(value, f"{path}{key}.")
        else:
            yield f"{path}{key}", value


def located(key: str, value: Any, folder: Path) -> Any:
    """A value with the files that it names made absolute."""
    if type(value) is dict:
        return {name: located(name, item, folder) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [located(key, item, folder) for item in value]
    if key.rpartition(".")[2] in _PATH_KEYS and isinstance(value, str | Path):
        path = resolve_path(value, folder.absolute())
        return str(path) if source_files(path) or path.suffix else str(value)
    return value
