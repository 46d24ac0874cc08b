"""Meter readings: the TSO takes them from the heartbeats, and asks for those that it missed."""

from __future__ import annotations

import csv
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from itertools import takewhile
from pathlib import Path

from quickflex_agents.wire import ReplayRequest, Subscriber
from quickflex_agents.wire.messages import KEPT_READINGS, Metered
from quickflex_core.io.files.dates import iso_time


def recorded_readings(folder: Path, last: datetime) -> list[Metered]:
    """What a DSO that resumes had measured before its `last` interval, from its own table."""
    label = iso_time(last)
    with open(folder / "intervals.csv", encoding="utf-8", newline="") as file:
        rows = deque(
            takewhile(lambda row: row["time"] < label, csv.DictReader(file)), KEPT_READINGS
        )
    keys = ("time", "p_mw", "q_mvar", "p_set_mw", "q_set_mvar", "status")
    return [
        Metered.model_validate(
            {key: row[key] for key in keys if row.get(key)} | {"had_setpoint": not row["fallback"]}
        )
        for row in rows
    ]


class Readings:
    """`metering` are the DSOs known to report readings, which a relay of regions does not."""

    def __init__(self, subscriber: Subscriber, names: Iterable[str], metering: Iterable[str]):
        self._subscriber = subscriber
        self._known: dict[str, dict[datetime, Metered]] = {name: {} for name in names}
        self._asked_run: dict[str, str | None] = {}
        # Up to here, a reading that is not known cannot be had.
        self._complete_to: dict[str, datetime] = {}
        self.metering = set(metering) & set(self._known)

    def get(self, name: str, time: datetime) -> Metered | None:
        """A DSO's reading for an interval, if it has come."""
        return self._known[name].get(time)

    def is_lost(self, name: str, time: datetime) -> bool:
        """Whether the DSO has gone past an interval, and has no reading of it to give."""
        is_past = name in self._complete_to and time <= self._complete_to[name]
        return is_past and self.get(name, time) is None

    def has_reached(self, name: str, time: datetime) -> bool:
        """Whether the DSO has reported this interval or a later one."""
        newest = self._subscriber.metered(name)
        return newest is not None and newest.time >= time

    def update(
        self, wanted: Mapping[str, list[datetime]], timeout: float, stop: Callable[[], bool]
    ) -> None:
        """Take what has come, and ask for the wanted readings that have passed unheard.

        Each run of a DSO is asked at least once, which tells it that somebody collects them.
        """
        subscriber, since = self._subscriber, {}
        for name, times in wanted.items():
            self._keep(name, subscriber.take_readings(name))
            missed = [
                time
                for time in times
                if self.has_reached(name, time)
                and not (self.get(name, time) or self.is_lost(name, time))
            ]
            is_new = self._asked_run.get(name) != subscriber.run_of(name)
            if subscriber.state(name) == "running" and times and (missed or is_new):
                since[name] = min(missed or times)
        self.ask(since, timeout, stop)

    def ask(self, since: Mapping[str, datetime], timeout: float, stop: Callable[[], bool]) -> None:
        """Ask for the readings from a time on. A DSO takes it that we have those before."""
        subscriber = self._subscriber
        before = {name: (subscriber.run_of(name), subscriber.metered(name)) for name in since}
        requests = [ReplayRequest(dso=name, metered_from=time) for name, time in since.items()]
        for name, reply in zip(since, subscriber.request_all(requests, timeout, stop), strict=True):
            run, newest = before[name]
            if reply is not None and run == subscriber.run_of(name):
                self._asked_run[name] = run
                self._keep(name, reply.metered or ())
                if newest is not None:
                    self._complete_to[name] = newest.time

    def _keep(self, name: str, readings: Iterable[Metered]) -> None:
        known = self._known[name]
        known |= {reading.time: reading for reading in readings}
        for time in sorted(known)[: -2 * KEPT_READINGS]:
            del known[time]
        if known:
            self.metering.add(name)
