"""The forecast sources as a mosaik simulator. It starts each interval, so it keeps the pace."""

from __future__ import annotations

import asyncio
import time as clock
from collections.abc import Generator
from typing import Any, ClassVar, Protocol

from quickflex_agents.simulators.base import AgentSimulator, Values
from quickflex_agents.simulators.values import encode_conditions
from quickflex_core.grid.conditions import Conditions


class Outlook(Protocol):
    """One grid's future and present, by interval."""

    def forecasts(self, interval: int) -> list[Conditions]: ...

    def actual(self, interval: int) -> Conditions: ...


class Pace:
    """Gives each interval at least so many seconds. One that overruns does not rush the next."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._due = seconds, 0.0

    async def next_turn(self) -> None:
        """Wait until the running interval has had its time."""
        await asyncio.sleep(self.seconds_to_next_turn())

    def seconds_to_next_turn(self) -> float:
        """The same, for a caller that then waits by itself."""
        left = max(self._due - clock.monotonic(), 0.0)
        self._due = clock.monotonic() + left + self._seconds
        return left


class ForecastSimulator(AgentSimulator):
    """Gives out the forecasts for the look-ahead, and the actual values."""

    TYPE = "time-based"
    MODELS: ClassVar[Values] = {
        "Source": {"public": True, "params": ["party"], "attrs": ["forecast", "actual", "started"]}
    }

    def set_up(self, *, intervals: range, pace: Pace | None = None) -> None:  # type: ignore[override]
        """`intervals` are those to run, the first of them at mosaik's time 0."""
        self._intervals, self._pace = intervals, pace
        self._parties: dict[str, Outlook] = {}

    def add(self, party: Outlook) -> Values:
        eid = str(len(self._parties))
        self._parties[eid] = party
        return {"eid": eid}

    def step(self, time: int, inputs: Any, max_advance: int) -> Generator[Any, None, int]:  # type: ignore[override]
        if self._pace is not None:
            yield self._pace.next_turn()
        started, interval = clock.monotonic(), self._intervals[time // self.ticks]
        for eid, party in self._parties.items():
            self.outputs[eid] = {
                "forecast": [encode_conditions(each) for each in party.forecasts(interval)],
                "actual": encode_conditions(party.actual(interval)),
                "started": started,
            }
        return self.next_interval(time)
