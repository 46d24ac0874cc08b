"""Heartbeats, requests and replies, and the frames that messages travel in."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, model_validator
from pydantic_core import from_json, to_json

from quickflex_agents.wire.base import (
    LARGEST_NUMBER,
    Message,
    MessageError,
    Name,
    NonNegative,
    Number,
    Part,
    Time,
    check_size,
    explain,
)
from quickflex_agents.wire.frames import MOST_FRAMES
from quickflex_agents.wire.infeeds import MAX_INFEEDS, InfeedReadings, InfeedSetpoints
from quickflex_agents.wire.regions import MAX_GROUPS, RegionMessage
from quickflex_core.region.result import Status

State = Literal["running", "finished", "stopped"]
KEPT_READINGS = 1024  # of each DSO
MAX_FORECAST_VALUES = 200_000
_MOST_KEYS = 32
_LONGEST_COLUMN = 500


class Metered(Part):
    """What flowed through the PCC in an interval, with the set point and the region's status."""

    time: Time
    p_mw: Number | None = None
    q_mvar: Number | None = None
    had_setpoint: bool
    infeeds: InfeedReadings | None = None
    p_set_mw: Number | None = None
    q_set_mvar: Number | None = None
    status: Status | None = None


class Heartbeat(Message):
    """A sign of life. `seq` is that of the DSO's last region, or 0 before the first."""

    dso: Name
    run: str = Field(max_length=200)
    seq: int = Field(ge=0)
    state: State
    period_seconds: NonNegative
    request_port: int | None = Field(default=None, ge=1, le=65535)
    request_endpoint: str | None = Field(default=None, pattern=r"^ipc://[^\x00]+$", max_length=500)
    metered: Metered | None = None


class _Request(Message):
    # A mistyped key in a command must not pass in silence.
    model_config = ConfigDict(extra="forbid")

    dso: Name


class SetpointRequest(_Request):
    """Ask a DSO to hold a point at its PCC during the interval that starts at `time`."""

    type: Literal["setpoint"] = "setpoint"
    time: Time
    p_mw: Number
    q_mvar: Number
    storage_mw: Number | None = None
    levels: list[Annotated[float, Field(ge=0, le=1)]] | None = Field(
        default=None, max_length=MAX_GROUPS
    )
    vm_pu: float | None = Field(default=None, ge=0.5, le=1.5)
    infeeds: InfeedSetpoints | None = None


class ForecastRequest(_Request):
    """Revise an interval's forecast. The keys of `values` are a forecast file's column names."""

    type: Literal["forecast"] = "forecast"
    time: Time
    values: dict[str, Number] = Field(min_length=1)


class ReplayRequest(_Request):
    """Ask again for a DSO's regions, from `from_seq` up to and including `to_seq`.

    `metered_from` asks for its meter readings, from the interval that starts then.
    """

    type: Literal["replay"] = "replay"
    from_seq: int | None = Field(default=None, ge=0)
    to_seq: int | None = Field(default=None, ge=0)
    run: str | None = None
    metered_from: Time | None = None

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        if self.from_seq is None and self.metered_from is None:
            raise ValueError("a replay needs from_seq or metered_from")
        return self


class Reply(Message):
    """The answer to a request: accepted, with what the DSO will deliver, or refused and why."""

    accepted: bool
    reason: str | None = None
    dso: Name | None = None
    time: Time | None = None
    p_mw: Number | None = None
    q_mvar: Number | None = None
    shortfall_mva: NonNegative | None = None
    regions: Annotated[list[RegionMessage], Field(fail_fast=True)] | None = None
    more: bool | None = None
    metered: Annotated[list[Metered], Field(fail_fast=True)] | None = None

    @classmethod
    def refused(cls, reason: str) -> Reply:
        """A refusal."""
        return cls(accepted=False, reason=reason)


Request = SetpointRequest | ForecastRequest | ReplayRequest
REQUEST: TypeAdapter[Request] = TypeAdapter(Annotated[Request, Field(discriminator="type")])
Published = RegionMessage | Heartbeat
_KINDS: dict[bytes, type[Published]] = {b"region": RegionMessage, b"heartbeat": Heartbeat}


def topic(kind: str, dso: str) -> bytes:
    """The first frame of a DSO's messages of one kind."""
    return f"{kind}/{dso}/".encode()


def to_frames(message: Published) -> list[bytes]:
    """A message's topic and its JSON."""
    text = message.to_json().encode()
    check_size(text)
    return [
        topic("region" if isinstance(message, RegionMessage) else "heartbeat", message.dso),
        text,
    ]


def from_frames(frames: Sequence[bytes | memoryview]) -> Published:
    """Read and check a published message. Raises MessageError."""
    if len(frames) != 2:
        raise MessageError(f"a message has two frames, not {_count(frames)}")
    subject = bytes(frames[0])
    kind = subject.partition(b"/")[0]
    if kind not in _KINDS:
        raise MessageError(f"unknown topic {subject[:80]!r}")
    message = _KINDS[kind].from_json(bytes(frames[1]))
    if "schema_number" not in message.model_fields_set:
        raise MessageError("schema: Field required")
    if subject != topic(kind.decode(), message.dso):
        raise MessageError(f"the topic {subject[:80]!r} is not that of DSO {message.dso!r}")
    return message


def read_request(frames: Sequence[bytes | memoryview]) -> Request:
    """Read and check a request. Raises MessageError."""
    if len(frames) != 1:
        raise MessageError(f"a request has one frame, not {_count(frames)}")
    check_size(frames[0])
    try:
        request = from_json(bytes(frames[0]))
    except ValueError as error:
        raise MessageError(f"Invalid JSON: {error}") from None
    if not isinstance(request, dict):
        raise MessageError("a request is a JSON object")
    _check_bulk(request)
    try:
        # Written anew, so that a key which was repeated comes once.
        return REQUEST.validate_json(to_json(request), strict=True)
    except ValidationError as error:
        raise MessageError(explain(error)) from None


def _check_bulk(request: dict[str, Any]) -> None:
    """Stop at the first fault of a large request. pydantic would take seconds to list them all."""
    if len(request) > _MOST_KEYS:
        raise MessageError(f"the request has {len(request)} keys, and so most are unknown")
    if isinstance(infeeds := request.get("infeeds"), dict):
        keys = sum(len(each) if isinstance(each, dict) else 1 for each in infeeds.values())
        if keys > _MOST_KEYS * MAX_INFEEDS:
            raise MessageError(f"infeeds: {keys} keys are too many")
    if isinstance(values := request.get("values"), dict):
        if len(values) > MAX_FORECAST_VALUES:
            raise MessageError(f"values: at most {MAX_FORECAST_VALUES} fit, not {len(values)}")
        for key, value in values.items():
            if len(key) > _LONGEST_COLUMN:
                raise MessageError(f"values.{key[:80]}: is over {_LONGEST_COLUMN} characters long")
            if type(value) not in (int, float) or not abs(value) <= LARGEST_NUMBER:
                raise MessageError(f"values.{key[:80]}: must be a number, at most 1e15 in size")


def _count(frames: Sequence[object]) -> str:
    # The reader keeps only the first frames, and an envelope is among them.
    return str(len(frames)) if len(frames) < MOST_FRAMES // 2 else "many"
