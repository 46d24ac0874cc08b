"""A record that travels as a dictionary."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self


@dataclass(frozen=True, kw_only=True)
class Part:
    """`vars(part)` is what mosaik carries."""

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> Self:
        """The inverse of `vars`. Other keys are for other readers."""
        return cls(**{each.name: values[each.name] for each in fields(cls) if each.name in values})
