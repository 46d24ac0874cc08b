"""How a forecast's file is to be read."""

from __future__ import annotations

from typing import Literal

from pydantic import field_validator

from quickflex_core.forecast.steps import Duplicates, Fill
from quickflex_core.io.files.dates import DateOrder, find_zone
from quickflex_core.settings import Names, Settings


class ForecastOptions(Settings):
    """What a forecast's file cannot say for itself, and the rules for its faults."""

    timezone: str | None = None
    date_order: DateOrder | None = None
    time_label: Literal["start", "end"] = "start"
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    fill: Fill | None = None
    duplicates: Duplicates | None = None
    ignore_columns: Names = ()

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            find_zone(name)
        return name
