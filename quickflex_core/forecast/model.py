"""A forecast: a grid's conditions over time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.errors import InputError
from quickflex_core.forecast.columns import ColumnMap, field_of
from quickflex_core.forecast.energy_bounds import bounds_at_ends
from quickflex_core.forecast.steps import time_weighted
from quickflex_core.grid.conditions import ENERGY_BOUNDS, POWER_FIELDS, Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.io.files.dates import END_OF_TIME, HELD_YEARS, held_in_utc, iso_time

if TYPE_CHECKING:
    import pandas as pd

MAX_INTERVALS = 6_000_000


@dataclass(frozen=True, eq=False)
class Forecast:
    """A row of values for each interval. It holds the table's columns, and not each element's."""

    source: str
    starts_s: Ints = field(repr=False)  # seconds since 1970
    step_s: int | None  # unknown for a single row
    values: Floats = field(repr=False)
    columns: ColumnMap = field(repr=False)
    notices: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.starts_s)

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        """The start of each interval, in UTC."""
        import pandas as pd

        return pd.DatetimeIndex(self.starts_s.astype("datetime64[s]"), tz="UTC", name="time")

    @property
    def step_minutes(self) -> float | None:
        """The time from one row to the next; None for a single row."""
        return None if self.step_s is None else self.step_s / 60

    def conditions(self, row: int) -> Conditions:
        """The grid's powers and limits in one interval."""
        base = Conditions.of(self.columns.grid)
        base = replace(base, step_minutes=self.step_minutes or base.step_minutes)
        return self.columns.conditions(self.values[row], base)

    def check_is_for(self, grid: Grid) -> None:
        """Refuse another grid: its elements would silently get this one's powers."""
        own = self.columns.grid
        if not (
            own.elements.ids == grid.elements.ids
            and own.vm_pcc_pu == grid.vm_pcc_pu
            and all(
                np.array_equal(getattr(own.elements, name), getattr(grid.elements, name))
                for name in POWER_FIELDS
            )
        ):
            raise InputError(f"{self.source} was read for another grid: read it for {grid.name}")

    def resampled(
        self, start: datetime | str, step_minutes: float, intervals: int | None = None
    ) -> Forecast:
        """The time-weighted mean over other intervals, which the forecast must cover.

        Without `intervals`, there are as many as it covers. A start with no zone is in UTC.
        """
        start_s = round(held_in_utc(start).timestamp())
        if not math.isfinite(step_minutes) or not 1 <= step_minutes * 60 <= 366 * 86_400:
            raise InputError(f"a step of {step_minutes:g} minutes is not from a second to a year")
        step_s = round(step_minutes * 60)
        edges_s = np.append(self.starts_s, self.starts_s[-1] + (self.step_s or step_s))
        if intervals is None:
            intervals = max(int(edges_s[-1] - start_s) // step_s, 1)
        if not 0 < intervals <= MAX_INTERVALS:
            raise InputError(f"{intervals:,} intervals is not from 1 to {MAX_INTERVALS:,}")
        end_s = start_s + intervals * step_s
        if end_s > END_OF_TIME.timestamp():
            raise InputError(f"{intervals:,} such intervals would end after {HELD_YEARS}")
        if start_s < edges_s[0] or end_s > edges_s[-1]:
            year = iso_time(start_s)[:4]
            is_other_year = year not in (iso_time(edges_s[0])[:4], iso_time(edges_s[-1] - 1)[:4])
            raise InputError(
                f"{self.source} covers {iso_time(edges_s[0])} to {iso_time(edges_s[-1])}, and "
                f"{iso_time(start_s)} to {iso_time(end_s)} is needed"
                + f". To lay it on that year, set the option year = {year}."
                * is_other_year
            )
        new_edges_s = start_s + step_s * np.arange(intervals + 1)
        values = on_other_edges(edges_s, self.values, new_edges_s, self.columns.names)
        return replace(self, starts_s=new_edges_s[:-1], step_s=step_s, values=values)


def on_other_edges(
    edges_s: Ints, values: Floats, new_edges_s: Ints, names: Sequence[str]
) -> Floats:
    """Columns over other intervals: their means, but a bound on energy stays at its time."""
    new_values = time_weighted(edges_s, values, new_edges_s)
    for column, name in enumerate(map(field_of, names)):
        if name in ENERGY_BOUNDS:
            new_values[:, column] = bounds_at_ends(edges_s, values[:, column], new_edges_s, name)
    return new_values
