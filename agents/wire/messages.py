"""Heartbeats, requests and replies, and the frames that messages travel in."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from quickflex_agents.wire.base import (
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
from quickflex_agents.wire.infeeds import InfeedReadings, InfeedSetpoints
from quickflex_agents.wire.regions import MAX_GROUPS, RegionMessage

State = Literal["running", "finished", "stopped"]


class Metered(Part):
    """What flowed through the PCC in an interval, and whether the DSO had a set point for it."""

    time: Time
    p_mw: Number | None = None
    q_mvar: Number | None = None
    had_setpoint: bool
    infeeds: InfeedReadings | None = None


class Heartbeat(Message):
    """A sign of life. `seq` is that of the DSO's last region, or 0 before the first."""

    dso: Name
    run: str = Field(max_length=200)
    seq: int = Field(ge=0)
    state: State
    period_seconds: NonNegative
    request_port: int | None = Field(default=None, ge=1, le=65535)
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
    """Ask again for a DSO's regions, from `from_seq` up to and including `to_seq`."""

    type: Literal["replay"] = "replay"
    from_seq: int = Field(ge=0)
    to_seq: int | None = Field(default=None, ge=0)
    run: str | None = None


class Reply(Message):
    """The answer to a request: accepted, with what the DSO will deliver, or refused and why."""

    accepted: bool
    reason: str | None = None
    dso: Name | None = None
    time: Time | None = None
    p_mw: Number | None = None
    q_mvar: Number | None = None
    shortfall_mva: NonNegative | None = None
    regions: list[RegionMessage] | None = None
    more: bool | None = None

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


def from_frames(frames: list[bytes]) -> Published:
    """Read and check a published message. Raises MessageError."""
    if len(frames) != 2:
        raise MessageError(f"a message has two frames, not {len(frames)}")
    kind = frames[0].partition(b"/")[0]
    if kind not in _KINDS:
        raise MessageError(f"unknown topic {frames[0][:80]!r}")
    message = _KINDS[kind].from_json(frames[1])
    if "schema_number" not in message.model_fields_set:
        raise MessageError("schema: Field required")
    if frames[0] != topic(kind.decode(), message.dso):
        raise MessageError(f"the topic {frames[0][:80]!r} is not that of DSO {message.dso!r}")
    return message


def read_request(frames: list[bytes]) -> Request:
    """Read and check a request. Raises MessageError."""
    if len(frames) != 1:
        raise MessageError(f"a request has one frame, not {len(frames)}")
    check_size(frames[0])
    try:
        return REQUEST.validate_json(frames[0], strict=True)
    except ValidationError as error:
        raise MessageError(explain(error)) from None
