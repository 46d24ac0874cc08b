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
from quickflex_core.offer.deadlines import SIGHT_INTERVALS, Deadlines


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
    With `deadlines`, each interval's conditions hold what the later ones ask of the stores.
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
        deadlines: Deadlines | None = None,
    ) -> None:
        self._unchanged = Conditions.of(grid)
        self._issues = sorted(issues, key=lambda issue: issue.known)
        self._actual, self._errors = actual, errors
        self._seed = [seed, zlib.crc32(name.encode())]
        self._deadlines = deadlines
        self._looked: tuple[int, int] | None = None

    def add(self, issue: Revision) -> None:
        """Take a revision that comes as the run goes. It overrides all the others."""
        self._issues.append(issue)
        self.revised()

    def revised(self) -> None:
        """Take note that a revision has changed what it says."""
        self._looked = None

    def notices(self) -> list[str]:
        """The bounds on energy that cannot be kept, by what is known at the start."""
        return self._in_sight_of(0).notices() if self._deadlines else []

    def forecast(self, interval: int, now: int) -> Conditions:
        """What is expected of an interval, with the revisions that have come by interval `now`."""
        return self._timed(self.as_given(interval, now), interval, now)

    def as_given(self, interval: int, now: int) -> Conditions:
        """The same without what the `deadlines` add."""
        conditions = self._unchanged
        for issue in self._issues:
            if issue.known <= now:
                conditions = issue.over(conditions, interval)
        return conditions

    def actual(self, interval: int) -> Conditions:
        """What really happens. It does not depend on which intervals were asked for before."""
        conditions = self.as_given(interval, interval)
        if self._actual is not None:
            conditions = Issue(self._actual).over(conditions, interval)
        if self._errors is not None:
            drawn = np.random.default_rng([*self._seed, interval]).uniform(-1, 1, 3)
            conditions = self._errors.apply(conditions, *drawn)
        return self._timed(conditions, interval, interval)

    def _timed(self, conditions: Conditions, interval: int, now: int) -> Conditions:
        return self._in_sight_of(now).over(conditions, interval) if self._deadlines else conditions

    def _in_sight_of(self, now: int) -> Deadlines:
        assert self._deadlines is not None
        news = now // SIGHT_INTERVALS, sum(issue.known <= now for issue in self._issues)
        if news != self._looked:
            self._deadlines.look(lambda interval: self.as_given(interval, now), now)
            self._looked = news
        return self._deadlines
