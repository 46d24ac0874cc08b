"""A scenario file's keys. docs/scenarios.md describes them."""

from __future__ import annotations

import re
from collections import Counter
from datetime import datetime, timedelta
from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    FiniteFloat,
    field_validator,
    model_validator,
)

from quickflex_agents.schemes import BUILT_IN, Scheme, find_scheme
from quickflex_core.base.settings import PositiveAmount, Settings, one_or_many, refuse_newer_version
from quickflex_core.forecast.options import ForecastOptions
from quickflex_core.forecast.series import Series, inline_series
from quickflex_core.grid.options import GridOptions
from quickflex_core.io.files.dates import END_OF_TIME, HELD_YEARS, held_in_utc
from quickflex_core.offer.options import Band, OfferOptions

SCENARIO_VERSION = 1
MAX_INTERVALS = 2_000_000
MAX_LOOK_AHEAD = 96


def _a_scheme(mode: str) -> str:
    mode = mode.lower() if mode.lower() in BUILT_IN else mode
    find_scheme(mode)
    return mode


def _not_a_number(value: Any) -> Any:
    # pydantic would take 2026 for seconds since 1970.
    if isinstance(value, int | float) or (isinstance(value, str) and value.strip().isdigit()):
        raise ValueError(f"write a time such as 2026-06-15T00:00:00Z, not {value}")
    return value


def _not_a_truth(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it should be a number, not true or false")
    return value


def _a_source(value: Any) -> Any:
    if value == "" if isinstance(value, str) else type(value) in (bool, int, float, list, dict):
        raise ValueError(f"give a file or a name in quotes, not {repr(value)[:80]}")
    return value


def _a_forecast(value: Any) -> Any:
    if isinstance(value, list | tuple | dict) and value:
        return inline_series(value, "inline")
    return _a_source(value)


def _host_and_port(address: str) -> str:
    found = re.fullmatch(r"[\w.-]+:([0-9]{1,5})", address)
    if not (found and 0 < int(found[1]) < 65536):
        raise ValueError(f"write HOST:PORT, such as 127.0.0.1:5600, not {address!r}")
    return address


Mode = Annotated[str, AfterValidator(_a_scheme)]
Address = Annotated[str, AfterValidator(_host_and_port)]
Time = Annotated[datetime, BeforeValidator(_not_a_number), AfterValidator(held_in_utc)]
Positive = Annotated[FiniteFloat, Field(gt=0)]
Number = Annotated[float, Field(ge=-1e7, le=1e7), BeforeValidator(_not_a_truth)]
# Values that share each day equally.
Day = Annotated[tuple[Number, ...], BeforeValidator(one_or_many)]
# A path or a name. In a scenario that is built in Python, also a net, a Grid or a DataFrame.
Source = Annotated[Any, AfterValidator(_a_source)]
# The same, or a list of files and series.
Forecasts = Annotated[Any, AfterValidator(_a_forecast)]


class TimeTable(Settings):
    """[time]"""

    start: Time
    step_minutes: float = Field(default=15, ge=1 / 60, le=24 * 60)
    intervals: int = Field(ge=1, le=MAX_INTERVALS)
    # The intervals that the TSO plans at once, the present one included.
    look_ahead: int = Field(default=1, ge=1, le=MAX_LOOK_AHEAD)
    # The wall time in which a region must be published.
    deadline_seconds: Positive | None = None

    @model_validator(mode="after")
    def _countable(self) -> Self:
        if abs(self.step_minutes * 60 - round(self.step_minutes * 60)) > 1e-6:
            raise ValueError(f"step_minutes = {self.step_minutes} is no whole number of seconds")
        if 60 * self.intervals * self.step_minutes > (END_OF_TIME - self.start).total_seconds():
            raise ValueError(f"the run would end after {HELD_YEARS}")
        return self

    def of(self, interval: int) -> datetime:
        """When an interval starts."""
        return self.start + timedelta(minutes=self.step_minutes) * interval


class Errors(Band):
    """Seeded forecast errors, uniform within the band."""

    seed: int = Field(default=0, ge=0)


class Revision(Settings):
    """A forecast that replaces the earlier one from the time `at` on."""

    at: Time
    forecast: Forecasts


class Outlook(Settings):
    """The keys that say what is expected in a grid, and what really happens."""

    forecast: Forecasts = None
    series: tuple[Series, ...] = ()  # more of the forecast
    forecast_options: ForecastOptions = ForecastOptions()
    revisions: tuple[Revision, ...] = ()
    actual: Forecasts = None
    errors: Errors | None = None
    # Forecast columns that repeat each day. A forecast overrides them.
    daily: dict[str, Annotated[Day, Field(min_length=1)]] = Field(default_factory=dict)

    @property
    def whole_forecast(self) -> Any:
        """`forecast` and `series` together, or None if there is neither."""
        if not self.series or self.forecast is None:
            return self.series or self.forecast
        return (
            *(self.forecast if isinstance(self.forecast, tuple) else [self.forecast]),
            *self.series,
        )

    @model_validator(mode="after")
    def _one_source_of_actual_values(self) -> Self:
        if self.actual is not None and self.errors is not None:
            raise ValueError("give either `actual` or `errors`, not both")
        return self


class Outside(Settings):
    """[tso.outside]: another tool sends the set points."""

    timeout_seconds: Positive = 60


class TsoTable(Outlook, GridOptions):
    """[tso]"""

    grid: Source
    formulation: Literal["ac", "dc"] = "ac"
    # For the generators that have no ramp limit of their own, as a share of their capacity.
    ramp_percent_per_min: Positive | None = None
    slack_per_mwh: PositiveAmount | None = None
    outside: Outside | None = None


class DsoTable(Outlook, OfferOptions, GridOptions):
    """[[dso]]"""

    name: str = Field(min_length=1, max_length=100)
    grid: Source
    # The transmission bus, numbered or named as in its file; or one for each infeed, by its id.
    bus: str | dict[str, str]
    voltage: Literal["held", "follows"] = "held"
    # For mode = "tariff": by default, the nodal price.
    tariff_per_mwh: Day = ()
    # HOST:PORT of a mosaik simulator that runs this DSO on another machine.
    connect: Address | None = None

    @field_validator("bus", mode="before")
    @classmethod
    def _one_or_a_table(cls, bus: Any) -> Any:
        each = list(bus.values()) if isinstance(bus, dict) else [bus]
        if not each or any(isinstance(x, bool) or not isinstance(x, str | Real) for x in each):
            raise ValueError(
                'give a bus, or one for each infeed as in { "ext_grid:0" = 4, "ext_grid:1" = 5 }, '
                f"not {repr(bus)[:80]}"
            )
        return bus

    @model_validator(mode="after")
    def _tariff_has_a_price(self) -> Self:
        # A summary's scenario lists every key, even `connect` as null, with no tariff as [].
        is_listed = "connect" in self.model_fields_set and self.connect is None
        if "tariff_per_mwh" in self.model_fields_set and not (self.tariff_per_mwh or is_listed):
            raise ValueError(
                "tariff_per_mwh is empty: give a price, or leave the key out for the nodal price"
            )
        return self

    @field_validator("name")
    @classmethod
    def _fits_in_a_topic(cls, name: str) -> str:
        if re.search(r"[/\x00-\x1f\x7f-\x9f\u2028\u2029]", name):
            raise ValueError("a DSO's name may hold neither '/' nor control characters")
        return name


class Scenario(Settings):
    """A whole scenario."""

    version: int = Field(default=SCENARIO_VERSION, ge=1)
    name: str = "scenario"
    mode: Mode = "coordinated"
    # How long an agent in another process may take over one call before the run gives it up.
    agent_timeout_seconds: Positive = 600
    # Where the DSOs without a `connect` run: on these remote simulators, or on a Dask cluster.
    simulators: Annotated[tuple[Address, ...], BeforeValidator(one_or_many)] = ()
    scheduler: str | None = Field(default=None, min_length=1)
    time: TimeTable
    tso: TsoTable
    dso: list[DsoTable] = Field(min_length=1)

    @property
    def scheme(self) -> type[Scheme]:
        """The class that `mode` names."""
        return find_scheme(self.mode)

    @property
    def own_code(self) -> list[str]:
        """The user's own scheme and formulations, each as `module:name`."""
        named = (self.mode, *(dso.formulation or "" for dso in self.dso))
        return [name for name in dict.fromkeys(named) if ":" in name]

    @model_validator(mode="before")
    @classmethod
    def _refuse_a_newer_version(cls, values: Any) -> Any:
        refuse_newer_version(values, SCENARIO_VERSION, "scenario")
        return values

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        [(name, count)] = Counter(dso.name for dso in self.dso).most_common(1)
        if count > 1:
            raise ValueError(f"{count} DSOs are named {name!r}: give each its own name")
        if self.simulators and self.scheduler:
            raise ValueError("give either `simulators` or `scheduler`, not both")
        if twice := [x for x, count in Counter(self.simulators).items() if count > 1]:
            raise ValueError(f"`simulators` has {twice[0]} twice, and each serves one link")
        return self
