"""How a forecast's file is to be read."""

from __future__ import annotations

from datetime import datetime
from typing import Any, Literal

from pydantic import Field, field_validator

from quickflex_core.base.settings import Names, Settings
from quickflex_core.forecast.steps import Duplicates, Fill
from quickflex_core.io.files.dates import DateOrder, find_zone


class ForecastOptions(Settings):
    """What a forecast's file cannot say for itself, and the rules for its faults."""

    timezone: str | None = None
    date_order: DateOrder | None = None
    time_label: Literal["start", "middle", "end"] = "start"
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    fill: Fill | None = None
    duplicates: Duplicates | None = None
    ignore_columns: Names = ()
    time_column: Names = ()
    where: dict[str, Names] = Field(default_factory=dict)
    year: int | None = Field(default=None, ge=1900, lt=2200)
    start: str | None = None
    step_minutes: float | None = Field(default=None, ge=1 / 60, le=366 * 24 * 60)

    @property
    def given_label(self) -> Literal["start", "middle", "end"] | None:
        """`time_label`, if the user chose it. A summary lists every default, even a null sheet."""
        is_listed = "sheet" in self.model_fields_set and self.sheet is None
        is_default = self.time_label == "start" and (
            is_listed or "time_label" not in self.model_fields_set
        )
        return None if is_default else self.time_label

    @field_validator("start", mode="before")
    @classmethod
    def _iso_time(cls, start: Any) -> str | None:
        if start is None:
            return None
        try:
            moment = datetime.fromisoformat(str(start).strip())
        except ValueError:
            moment = datetime.min
        if not 1900 <= moment.year < 2200:
            raise ValueError(f"write a time such as 2026-06-15T00:00Z, not {str(start)[:80]}")
        return moment.isoformat()

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            find_zone(name)
        return name
