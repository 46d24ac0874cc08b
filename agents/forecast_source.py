"""What is expected in one grid, as revised so far, and what really happens there."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from quickflex_core.forecast.model import Forecast
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.offer.band import ErrorBand


class Revision(Protocol):
    """News about some intervals, which has come by the start of interval `known`."""

    @property
    def known(self) -> int: ...

    def over(self, conditions: Conditions, interval: int) -> Conditions: ...


@dataclass(frozen=True)
class Issue:
    """A forecast that is known from interval `known` on, and whose first row is `first`."""

    forecast: Forecast
    known: int = 0
    first: int = 0

    def over(self, conditions: Conditions, interval: int) -> Conditions:
        """The conditions, changed where this forecast has a column and a row for them."""
        if not 0 <= interval - self.first < len(self.forecast):
            return conditions
        row = self.forecast.values[interval - self.first]
        return self.forecast.columns.conditions(row, conditions)


class ForecastSource:
    """Later forecasts override earlier ones, which override the grid's file.

    The newest forecast comes true, but for what `actual` says and for the seeded `errors`.
    """

    def __init__(
        self,
        name: str,
        grid: Grid,
        issues: Sequence[Revision] = (),
        *,
        actual: Forecast | None = None,
        errors: ErrorBand | None = None,
        seed: int = 0,
    ) -> None:
        self._unchanged = Conditions.of(grid)
        self._issues = sorted(issues, key=lambda issue: issue.known)
        self._actual, self._errors = actual, errors
        self._seed = [seed, zlib.crc32(name.encode())]

    def add(self, issue: Revision) -> None:
        """Take a revision that comes as the run goes. It overrides all the others."""
        self._issues.append(issue)

    def forecast(self, interval: int, now: int) -> Conditions:
        """What is expected of an interval, with the revisions that have come by interval `now`."""
        conditions = self._unchanged
        for issue in self._issues:
            if issue.known <= now:
                conditions = issue.over(conditions, interval)
        return conditions

    def actual(self, interval: int) -> Conditions:
        """What really happens. It does not depend on which intervals were asked for before."""
        conditions = self.forecast(interval, interval)
        if self._actual is not None:
            conditions = Issue(self._actual).over(conditions, interval)
        if self._errors is not None:
            load, generation = np.random.default_rng([*self._seed, interval]).uniform(-1, 1, 2)
            conditions = self._errors.apply(conditions, load, generation)
        return conditions
