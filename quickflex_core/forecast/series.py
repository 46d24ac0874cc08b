"""A series: a column of a file, and the elements that follow it."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, FiniteFloat, field_validator, model_validator

from quickflex_core.base.settings import Names, Settings, refuse_newer_version, validated
from quickflex_core.errors import InputError
from quickflex_core.forecast.options import ForecastOptions
from quickflex_core.forecast.units import parse_unit
from quickflex_core.io.files.text import resolve_path
from quickflex_core.io.files.toml import load_toml

SERIES_VERSION = 1
EACH_COLUMN = "{column}"
# These stand in place of a file, for the profiles that a grid carries.
OWN_PROFILES = ("simbench", "opendss")


class Series(ForecastOptions):
    """[[series]]. Without `to`, the file's own headings say where its columns go."""

    file: Any
    column: str | None = None
    to: Names = ()
    unit: str | None = None
    normalise: Literal["peak"] | FiniteFloat | None = None

    @model_validator(mode="before")
    @classmethod
    def _a_file_alone(cls, values: Any) -> Any:
        return values if isinstance(values, Mapping | Series) else {"file": values}

    @field_validator("file")
    @classmethod
    def _a_file(cls, file: Any) -> Any:
        if file == "" if isinstance(file, str) else type(file).__module__ == "builtins":
            raise ValueError(f"give a file in quotes, not {repr(file)[:80]}")
        return str(file) if isinstance(file, Path) else file

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, name: str | None) -> str | None:
        if name is not None and not ((unit := parse_unit(name)) and unit.quantity != "other"):
            raise ValueError(
                f"{name[:40]!r} is not one of W, kW, MW and GW, their hours or vars, a price such "
                "as EUR/MWh, % or pu"
            )
        return name

    @field_validator("normalise", mode="before")
    @classmethod
    def _peak_or_a_divisor(cls, value: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() == "peak":
            return "peak"
        if value is not None and (isinstance(value, str) or not value):
            raise ValueError(f'write "peak", or a number other than 0, not {repr(value)[:40]}')
        return value

    @model_validator(mode="after")
    def _goes_somewhere(self) -> Self:
        if not self.to and (self.column, self.unit, self.normalise) != (None, None, None):
            raise ValueError('say where the series goes, such as to = "load:2.p_mw"')
        if len({EACH_COLUMN in name for name in self.to}) > 1:
            raise ValueError(f"either every name in 'to' has {EACH_COLUMN}, or none")
        return self

    @property
    def is_wide(self) -> bool:
        """Whether each of several columns goes to the element that it names."""
        return any(EACH_COLUMN in name for name in self.to)

    def with_defaults(self, options: ForecastOptions) -> Series:
        """The series with those of a forecast's reading options that it does not set itself."""
        keys = options.model_fields_set - self.model_fields_set
        return self.model_copy(update={key: getattr(options, key) for key in keys})


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, Mapping) else value


class _SeriesFile(Settings):
    version: int = Field(default=SERIES_VERSION, ge=1)
    series: Annotated[tuple[Series, ...], BeforeValidator(_listed), Field(min_length=1)]

    @model_validator(mode="before")
    @classmethod
    def _refuse_a_newer_version(cls, values: Any) -> Any:
        refuse_newer_version(values, SERIES_VERSION, "file of series")
        return values


def is_series_file(source: Any) -> bool:
    """Whether a forecast is a TOML file of series."""
    return isinstance(source, str | Path) and str(source).lower().endswith(".toml")


def inline_series(source: Any, label: str) -> tuple[Series, ...]:
    """A list of series or files, a single series, or what a TOML file of series holds."""
    is_whole = isinstance(source, Mapping) and "series" in source
    return validated(source if is_whole else {"series": source}, _SeriesFile, label).series


def series_of(source: Any) -> tuple[Series, ...]:
    """Any forecast as series, with those of each TOML file in its place."""
    if not isinstance(source, Mapping | list | tuple):
        return _opened(Series.model_construct(file=source, _fields_set={"file"}))
    return tuple(part for each in inline_series(source, "the forecast") for part in _opened(each))


def _opened(series: Series) -> tuple[Series, ...]:
    if not is_series_file(path := series.file):
        return (series,)
    found = validated(load_toml(path), _SeriesFile, str(path)).series
    if series.to or any(is_series_file(each.file) for each in found):
        raise InputError(f"{path}: the 'file' of a series is a table, and not a TOML file")
    return tuple(located(each, Path(path).parent).with_defaults(series) for each in found)


def located(series: Series, folder: Path) -> Series:
    """The series with its file's path taken from a folder."""
    if not isinstance(series.file, str) or series.file in OWN_PROFILES:
        return series
    return series.model_copy(update={"file": str(resolve_path(series.file, folder))})
