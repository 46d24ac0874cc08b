"""Settings checked against pydantic models, with errors in the user's terms."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    FiniteFloat,
    ValidationError,
    field_validator,
)

from quickflex_core.base.names import did_you_mean, listing
from quickflex_core.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


def one_or_many(value: Any) -> Any:
    """Lets a setting that is a list be given as its only item."""
    values = value if isinstance(value, list | tuple) else [value]
    return [str(item) if isinstance(item, Path) else item for item in values]


Names = Annotated[tuple[str, ...], BeforeValidator(one_or_many)]

# Above any price in any currency, and any power or energy. Past it, a solve loses all the rest.
LARGEST_AMOUNT = 1e12
# What solvers take for infinity, and people write for a limit that is none.
LARGEST_LIMIT = 1e20


def _at_most(largest: float) -> AfterValidator:
    def check(value: float) -> float:
        if abs(value) > largest:
            raise ValueError(f"{value:g} is too large to compute with: the most is {largest:g}")
        return value

    return AfterValidator(check)


# A cost, a power or an energy.
Amount = Annotated[FiniteFloat, _at_most(LARGEST_AMOUNT)]
NotNegative = Annotated[FiniteFloat, Field(ge=0), _at_most(LARGEST_AMOUNT)]
PositiveAmount = Annotated[FiniteFloat, Field(gt=0), _at_most(LARGEST_AMOUNT)]
PowerLimit = Annotated[FiniteFloat, _at_most(LARGEST_LIMIT)]


class Settings(BaseModel):
    """The base of a table of settings: an unknown key is an error, and so is NaN."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, str_strip_whitespace=True, coerce_numbers_to_str=True
    )

    @field_validator("*", mode="wrap")
    @classmethod
    def _as_typed(cls, given: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            value = validate(given)
        except ValidationError as error:
            if not isinstance(given, str) or error.errors()[0]["type"] != "literal_error":
                raise
            value = validate(given.strip().lower())  # a choice may be in any letter case
        if isinstance(given, bool) and not isinstance(value, bool):
            raise ValueError("it should be a number, not true or false")
        if isinstance(value, float) and value != value:
            raise ValueError("NaN is not a value")
        return value


def validated(values: Mapping[str, Any], model: type[Model], source: str) -> Model:
    """Values checked against a model. The error names the source and every key at fault."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        # A misspelt key is also a missing one; the suggestion is the more useful, so it leads.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        lines = dict.fromkeys(f"{source}: {_explain(fault, model, values)}" for fault in faults)
        raise InputError("\n".join(list(lines)[:10])) from None


def _explain(fault: Mapping[str, Any], model: type[BaseModel], values: Any) -> str:
    location = fault["loc"]
    if fault["type"] not in ("extra_forbidden", "missing"):
        key = _key_path(location, values)
        cause = fault["msg"].removeprefix("Value error, ")
        if brackets := _brackets(fault):
            cause = brackets
        elif fault["type"] != "value_error":
            cause = f"{cause[0].lower()}{cause[1:]}, not {repr(fault['input'])[:80]}"
        return f"{key}: {cause}" if key else cause
    table, key = _key_path(location[:-1], values), str(location[-1])
    where = f" in {table}" if table else ""
    if fault["type"] == "missing":
        return f"{key!r} is missing{where}"
    keys = _keys_at(model, location[:-1])
    hint = did_you_mean(key, keys) or f" The keys are: {listing(keys, 40)}."
    return f"unknown key {key!r}{where}.{hint}"


def _brackets(fault: Mapping[str, Any]) -> str:
    """What to write where a top-level table has the wrong number of brackets."""
    if len(fault["loc"]) != 1:
        return ""
    key, given = fault["loc"][0], fault["input"]
    if fault["type"] in ("list_type", "tuple_type") and isinstance(given, Mapping):
        return f"there may be several, so write [[{key}]] with two brackets"
    if fault["type"] == "model_type" and isinstance(given, list):
        return f"there is only one, so write [{key}] with one bracket"
    return ""


def _key_path(location: tuple[str | int, ...], values: Any) -> str:
    """A location as `dso[2].grid`, counting from 1, without pydantic's names for union members."""
    path = ""
    for part in location:
        if isinstance(values, Mapping) and part in values:
            path, values = f"{path}.{part}", values[part]
        elif isinstance(values, list | tuple) and isinstance(part, int) and part < len(values):
            path, values = f"{path}[{part + 1}]", values[part]
    return path.lstrip(".")


def _keys_at(model: type[BaseModel], location: tuple[str | int, ...]) -> list[str]:
    for part in location:
        for name, field in model.model_fields.items():
            if part in (name, field.alias):
                model = next(_models_in(field.annotation), model)
    return [field.alias or name for name, field in model.model_fields.items()]


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _models_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation


def refuse_newer_version(values: Any, newest: int, kind: str) -> None:
    """For a model's first validator, since a newer file's keys would else be blamed."""
    version = values.get("version") if isinstance(values, dict) else None
    if isinstance(version, int) and version > newest:
        raise ValueError(
            f"this is a version {version} {kind}, and this QuickFlex reads up to version "
            f"{newest}: upgrade it"
        )
