"""Values that share each day equally, from midnight in UTC, and so fit a run of any length."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from quickflex_core.forecast.reading import apply_values
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_scenarios.run.schema import TimeTable

_DAY_SECONDS = 86_400


def daily_mean(values: Sequence[float], time: TimeTable, interval: int) -> float:
    """Their mean over an interval."""
    start_s, length_s = time.of(interval).timestamp() % _DAY_SECONDS, 60 * time.step_minutes
    edges_s = np.linspace(0, 2 * _DAY_SECONDS, 2 * len(values) + 1)
    return float(np.diff(edges_s.clip(start_s, start_s + length_s)) @ np.tile(values, 2) / length_s)


@dataclass(frozen=True)
class Daily:
    """A table's `daily` columns, as the earliest of its forecasts."""

    grid: Grid
    columns: Mapping[str, Sequence[float]]
    time: TimeTable
    known: int = 0

    def over(self, conditions: Conditions, interval: int) -> Conditions:
        """The conditions with the columns' values."""
        row = {name: daily_mean(each, self.time, interval) for name, each in self.columns.items()}
        return apply_values(self.grid, row, conditions)

    def check(self) -> None:
        """Refuse a column or a value that the grid cannot take, before any interval runs."""
        for name, values in self.columns.items():
            for value in (min(values), max(values)):
                apply_values(self.grid, {name: value})
