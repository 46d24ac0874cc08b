"""Where a scenario's intervals lie on the wall clock."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

# After the last interval, a service waits this long for the other side to come back for readings.
_LINGER_SECONDS = 30.0


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """Moments on the wall clock are values of time.time()."""

    start: datetime
    step_minutes: float
    intervals: int
    pace_seconds: float
    deadline_seconds: float | None = None
    # How far a service may fall behind the clock to wait for the other side.
    wait_seconds: float = 0.0
    # When the first interval opens. None until the service knows.
    first_at: float | None = None

    def time_of(self, interval: int) -> datetime:
        """The scenario's time at which an interval starts."""
        return self.start + timedelta(minutes=self.step_minutes) * interval

    @property
    def end(self) -> datetime:
        """The scenario's time at which the last interval ends."""
        return self.time_of(self.intervals)

    def interval_of(self, time: datetime) -> int | None:
        """The interval that starts at a time of the scenario, if one does."""
        interval = round((time - self.start) / timedelta(minutes=self.step_minutes))
        known = 0 <= interval < self.intervals and self.time_of(interval) == time
        return interval if known else None

    def opening(self, interval: int, moment: float) -> Schedule:
        """This schedule, moved so that an interval opens at a moment."""
        return replace(self, first_at=moment - interval * self.pace_seconds)

    def opens(self, interval: int) -> float:
        """When the DSOs start on an interval, and the one before it closes."""
        assert self.first_at is not None
        return self.first_at + interval * self.pace_seconds

    @property
    def region_seconds(self) -> float:
        """The time for a region. Some of the interval must be left for the dispatch."""
        deadline = self.deadline_seconds or math.inf
        return deadline if deadline < self.pace_seconds else self.pace_seconds / 2

    def regions_due(self, interval: int) -> float:
        """When the TSO stops waiting for regions."""
        return self.opens(interval) + self.region_seconds + self.wait_seconds

    def setpoints_due(self, interval: int) -> float:
        """When a DSO stops waiting for its set point."""
        return self.opens(interval + 1) + self.wait_seconds

    @property
    def linger_seconds(self) -> float:
        """How long a service stays on at the end, if readings are still to be handed over."""
        return max(self.wait_seconds, _LINGER_SECONDS)

    def first_open(self, moment: float) -> int:
        """The first interval that can still get a set point at a moment."""
        return max(0, math.floor((moment - self.setpoints_due(0)) / self.pace_seconds) + 1)
