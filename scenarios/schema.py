"""A scenario file's keys. docs/scenarios.md describes them."""

from __future__ import annotations

from collections import Counter
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from quickflex_core.grid.forecast import ForecastOptions
from quickflex_core.grid.options import GridOptions
from quickflex_core.offer.options import Band, OfferOptions

SCENARIO_VERSION = 1
MAX_INTERVALS = 2_000_000
MAX_LOOK_AHEAD = 96

Mode = Literal["coordinated", "uncoordinated", "central"]
# A path or a name. In a scenario that is built in Python, also a net, a Grid or a DataFrame.
Source = Any


def _in_utc(time: datetime) -> datetime:
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


def _number_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


Time = Annotated[datetime, AfterValidator(_in_utc)]
Label = Annotated[str, BeforeValidator(_number_as_text)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class TimeTable(_Table):
    """[time]"""

    start: Time
    step_minutes: float = Field(15, gt=0, le=24 * 60)
    intervals: int = Field(ge=1, le=MAX_INTERVALS)
    # The intervals that the TSO plans at once, the present one included.
    look_ahead: int = Field(1, ge=1, le=MAX_LOOK_AHEAD)
    # The wall time in which a region must be published.
    deadline_seconds: float | None = Field(None, gt=0)

    def of(self, interval: int) -> datetime:
        """When an interval starts."""
        return self.start + timedelta(minutes=self.step_minutes) * interval


class Errors(Band):
    """Seeded forecast errors, uniform within the band."""

    seed: int = Field(0, ge=0)


class Revision(_Table):
    """A forecast that replaces the earlier one from the time `at` on."""

    at: Time
    forecast: Source


class Outlook(_Table):
    """The keys that say what is expected in a grid, and what really happens."""

    forecast: Source = None
    forecast_options: ForecastOptions = ForecastOptions()
    revisions: list[Revision] = []
    actual: Source = None
    errors: Errors | None = None

    @model_validator(mode="after")
    def _one_source_of_actual_values(self) -> Self:
        if self.actual is not None and self.errors is not None:
            raise ValueError("give either `actual` or `errors`, not both")
        return self


class Outside(_Table):
    """[tso.outside]: another tool sends the set points."""

    requests: str  # the endpoint to which it sends them
    timeout_seconds: float = Field(60, gt=0)


class TsoTable(Outlook, GridOptions):
    """[tso]"""

    grid: Source
    formulation: Literal["ac", "dc"] = "ac"
    # For the generators that have no ramp limit of their own, as a share of their capacity.
    ramp_percent_per_min: float | None = Field(None, gt=0)
    slack_per_mwh: float | None = Field(None, gt=0)
    outside: Outside | None = None


class DsoTable(Outlook, OfferOptions, GridOptions):
    """[[dso]]"""

    name: Label = Field(min_length=1, max_length=100)
    grid: Source
    bus: Label  # the transmission bus, numbered or named as in its file
    voltage: Literal["held", "follows"] = "held"
    # HOST:PORT of a mosaik simulator that runs this DSO on another machine.
    connect: str | None = None

    @field_validator("name")
    @classmethod
    def _fits_in_a_topic(cls, name: str) -> str:
        if "/" in name or not name.isprintable():
            raise ValueError("a DSO's name may hold neither '/' nor control characters")
        return name


class Scenario(_Table):
    """A whole scenario."""

    version: int = Field(SCENARIO_VERSION, ge=1)
    name: Label = "scenario"
    mode: Mode = "coordinated"
    time: TimeTable
    tso: TsoTable
    dso: list[DsoTable] = Field(min_length=1)

    @model_validator(mode="before")
    @classmethod
    def _refuse_a_newer_version(cls, values: Any) -> Any:
        version = values.get("version") if isinstance(values, dict) else None
        if isinstance(version, int) and version > SCENARIO_VERSION:
            raise ValueError(
                f"this is a version {version} scenario, and this QuickFlex reads up to version "
                f"{SCENARIO_VERSION}: upgrade it"
            )
        return values

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        [(name, count)] = Counter(dso.name for dso in self.dso).most_common(1)
        if count > 1:
            raise ValueError(f"{count} DSOs are named {name!r}: give each its own name")
        if self.tso.formulation == "dc" and any(dso.voltage == "follows" for dso in self.dso):
            raise ValueError('voltage = "follows" needs the voltages of an "ac" dispatch')
        if self.tso.outside and self.mode != "coordinated":
            raise ValueError(f'an outside TSO needs mode = "coordinated", not "{self.mode}"')
        if self.tso.outside and any(dso.connect for dso in self.dso):
            raise ValueError("an outside TSO cannot be combined with a remote DSO (`connect`)")
        return self
