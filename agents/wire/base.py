"""What all messages share: the schema number, the size limit, and the way to and from JSON."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from quickflex_core.errors import InputError

MAX_MESSAGE_BYTES = 4 * 2**20
# Far above any grid or price, and low enough that products stay finite.
LARGEST_NUMBER = 1e15


class MessageError(InputError):
    """A message that breaks the protocol."""


def _in_utc(time: datetime) -> datetime:
    try:
        return time.astimezone(UTC)
    except OverflowError:
        raise ValueError("the time is out of range") from None


Number = Annotated[float, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST_NUMBER)]
Time = Annotated[AwareDatetime, AfterValidator(_in_utc)]
# A slash would make one DSO's topic the prefix of another's.
Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^/\x00-\x1f\x7f]+$")]


class Part(BaseModel):
    """A JSON object. Keys that a later version adds are passed over."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Message(Part):
    """A JSON object that travels by itself."""

    schema_number: Literal[1] = Field(default=1, alias="schema")

    def to_json(self) -> str:
        """The message as it is sent, on one line."""
        return self.model_dump_json(by_alias=True, exclude_none=True)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Read and check a message. Raises MessageError."""
        check_size(text)
        try:
            return cls.model_validate_json(text, strict=True)
        except ValidationError as error:
            raise MessageError(explain(error)) from None


def check_size(text: str | bytes | memoryview) -> None:
    """Refuse a message that is over the limit."""
    if len(text) > MAX_MESSAGE_BYTES:
        raise MessageError(f"the message has {len(text)} bytes; the limit is {MAX_MESSAGE_BYTES}")


def explain(error: ValidationError) -> str:
    """The first faults of a message, in one short line."""
    faults = []
    for fault in error.errors(include_url=False, include_input=False)[:3]:
        key = ".".join(map(str, fault["loc"]))[:80]
        cause = fault["msg"].removeprefix("Value error, ")[:200]
        if fault["loc"][-1:] == ("schema",):
            cause = "this version reads schema 1 only"
        faults.append(f"{key}: {cause}" if key else cause)
    return "; ".join(faults)
