"""A run of any length as a bounded number of slots: one interval each, or several if need be."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from quickflex_core.base.arrays import Floats, Ints

MOST_SLOTS = 1000
MOST_FRAMES = 5000  # of all DSOs and cases together
FEWEST_SLOTS = 24

Statistic = Literal["mean", "min", "max", "sum"]


@dataclass(frozen=True)
class Timeline:
    """`size` intervals make a slot."""

    start: pd.Timestamp
    step_minutes: float
    intervals: int
    size: int

    @classmethod
    def of(cls, summary: Mapping[str, Any], tracks: int) -> Timeline:
        """For a run, of which the page is to hold `tracks` series of polygons."""
        time, intervals = summary["scenario"]["time"], summary["intervals"]
        slots = min(MOST_SLOTS, max(MOST_FRAMES // tracks, FEWEST_SLOTS))
        size = max(math.ceil(intervals / slots), 1)
        # Slots that do not fit the day would draw a beat that is not in the data.
        a_day, rest = divmod(86_400, round(60 * time["step_minutes"]))
        a_day = 1 if rest else a_day
        while a_day % size and size % a_day:
            size += 1
        # Means over a third or a half of a day would only zigzag.
        if a_day / 4 < size < a_day:
            size = a_day
        return cls(pd.Timestamp(time["start"]), time["step_minutes"], intervals, size)

    @property
    def slots(self) -> int:
        """How many there are."""
        return math.ceil(self.intervals / self.size)

    def interval_of(self, times: pd.Series) -> Ints:
        """The number of the interval that starts at each time."""
        steps = (times - self.start) / pd.Timedelta(minutes=self.step_minutes)
        if not steps.between(0, self.intervals - 0.5).all():
            raise ValueError("a time lies outside the run")
        return steps.round().to_numpy(np.int64)

    def slot_of(self, times: pd.Series) -> Ints:
        """The slot of the same."""
        return self.interval_of(times) // self.size

    def turn(self, interval: Ints) -> Ints:
        """0 for the interval that stands for its slot. It moves, so that all hours are seen."""
        slot = interval // self.size
        an_hour = max(round(60 / self.step_minutes), 1)
        return (interval - slot * (an_hour if self.size >= 24 * an_hour else 1)) % self.size

    def to_dict(self) -> dict[str, Any]:
        """With times in milliseconds since 1970, as a browser counts them."""
        start, step = round(1000 * self.start.timestamp()), round(60_000 * self.step_minutes)
        return {
            "times": [start + slot * self.size * step for slot in range(self.slots)],
            "span": self.size * step,
            "end": start + self.intervals * step,
            "size": self.size,
        }


class Series:
    """Statistics of columns for each track and slot, gathered a few rows at a time."""

    def __init__(self, statistics: Mapping[str, Statistic], tracks: int, slots: int) -> None:
        self._statistics = statistics
        self._shape = tracks, slots
        self._values = {
            column: np.full(tracks * slots, np.nan if statistic in ("min", "max") else 0.0)
            for column, statistic in statistics.items()
        }
        self._counts = {column: np.zeros(tracks * slots) for column in statistics}

    def add(self, cells: Ints, rows: pd.DataFrame) -> None:
        """A row's cell is track * slots + slot."""
        for column, statistic in self._statistics.items():
            values = rows[column].to_numpy(float)
            known = np.isfinite(values)
            combine = {"min": np.fmin, "max": np.fmax}.get(statistic, np.add)
            combine.at(self._values[column], cells[known], values[known])
            np.add.at(self._counts[column], cells[known], 1.0)

    def of(self, track: int) -> dict[str, list[float | None]]:
        """A value for each slot, or None. A column that has no value at all is left out."""
        series = {}
        for column, statistic in self._statistics.items():
            values = self._values[column].reshape(self._shape)[track]
            counts = self._counts[column].reshape(self._shape)[track]
            if counts.any():
                divisor = counts if statistic == "mean" else 1
                series[column] = rounded(values / np.where(counts > 0, divisor, np.nan))
        return series


def rounded(values: Floats) -> list[float | None]:
    """To five digits of the values' own spread, so that a thin shape keeps its form."""
    known = values[np.isfinite(values)]
    spread = (np.ptp(known) or np.abs(known).max()) if len(known) else 0.0
    decimals = min(4 - math.floor(math.log10(spread)), 9) if spread else 0
    exact = np.round(values, max(decimals, 0)).tolist()
    return [value + 0.0 if math.isfinite(value) else None for value in exact]
