"""A TSO, run by the wall clock."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from logging import INFO, WARNING
from typing import Any

from quickflex_agents.recorder.journal import Journal
from quickflex_agents.recorder.record import IntervalRecord, Offered
from quickflex_agents.recorder.tables import Rows
from quickflex_agents.services.ledger import OUTAGE, Entry, Ledger
from quickflex_agents.services.metrics import Metrics
from quickflex_agents.services.readings import Readings
from quickflex_agents.services.roll_call import RollCall
from quickflex_agents.services.schedule import Schedule
from quickflex_agents.tso import TsoAgent, TsoInterval
from quickflex_agents.wire import RegionMessage, Reply, SetpointRequest, Subscriber
from quickflex_agents.wire.infeeds import InfeedSetpoint
from quickflex_agents.wire.logs import log
from quickflex_core.errors import InputError
from quickflex_core.grid.conditions import Conditions
from quickflex_core.io.files.dates import iso_time

_SLICE_SECONDS = 0.1
# How long the other DSOs get to connect once the first has.
_CONNECT_SECONDS = 1.0
# A wait that overruns by this much was not ours to watch: the process stood still.
_PAUSE_SECONDS = 0.5

Replies = Mapping[str, Reply | None]


@dataclass(kw_only=True)
class TsoService:
    """In each interval: gather the regions, dispatch, send the set points, and settle.

    An interval's rows wait for the DSOs' meter readings, which come as the next one opens. Its
    regions are saved before the dispatch, so a restart arrives at the same set points again.
    """

    agent: TsoAgent
    forecasts: Callable[[int], Sequence[Conditions]]
    actual: Callable[[int], Conditions]
    copies: Mapping[str, int]  # of each DSO's feeder
    schedule: Schedule
    subscriber: Subscriber
    journal: Journal
    metrics: Metrics
    stopping: Callable[[], bool]

    def run(self) -> bool:
        """Go on from the journal's state. False if a stop came before the last interval ended."""
        saved = self.journal.saved or {}
        self._interval: int = saved.get("intervals", 0)
        self._prepare(saved)
        if self.stopping():
            return False
        regions = {n: RegionMessage.from_json(text) for n, text in saved.get("regions", {}).items()}
        late = saved.get("late", [])
        # A run that had finished, and now has more intervals, saved no region of the next.
        start = self.schedule.time_of(self._interval)
        has_regions = any(region.time == start for region in regions.values())
        if not has_regions and self._interval < self.schedule.intervals:
            regions, late = self._gather(self._interval)
        if self.stopping():
            return False
        self._ledger.open(self._state(regions, late))
        log(INFO, "started", interval=self._interval, resumed=bool(saved))
        while self._interval < self.schedule.intervals:
            interval, replies = self._decide(regions, late)
            regions, late = self._gather(self._interval + 1)
            if self.stopping():
                return False
            entries, rows = self._settle(interval, replies)
            self._interval += 1
            self._ledger.add(interval.start, entries, rows, self._state(regions, late))
            self._report(rows)
        self._close_the_books()
        if self.stopping():
            return False
        self._roll_call.conclude()
        return True

    def _prepare(self, saved: Mapping[str, Any]) -> None:
        state = saved.get("agent") or self.agent.state()
        names = list(self.agent.nodes)
        self._ledger = Ledger(self.journal)
        self._readings = Readings(self.subscriber, names, saved.get("metering", ()))
        earlier = {name: ["unknown"] for name in names if self._interval}  # by an older release
        self._roll_call = RollCall(self.subscriber, names, saved.get("statuses", earlier))
        self.metrics.follow_refusals(lambda: self.subscriber.refused)
        if self._interval < self.schedule.intervals:
            # Compile the model before the clock counts.
            self.agent.dispatch(self.schedule.start, {}, self.forecasts(self._interval))
            if self.schedule.first_at is None:
                self._take_the_dsos_clock()
        self.agent.restore(state)
        self._connected_at = time.time() + _CONNECT_SECONDS
        if not saved and not self.stopping():
            self._interval = self.schedule.first_open(time.time())

    def _take_the_dsos_clock(self) -> None:
        names = list(self.agent.nodes)
        regions: dict[str, RegionMessage] = {}
        log(INFO, "waiting_for_dsos", dsos=names)
        while not regions and not self.stopping():
            regions = self.subscriber.collect(names, self.schedule.start, _SLICE_SECONDS)
            self._roll_call.check()
            if self.subscriber.only_others_finished:
                self._roll_call.conclude()
        regions = self.subscriber.collect(names, self.schedule.start, _CONNECT_SECONDS) or regions
        if not regions:
            return
        clocks = {name: clock for name, r in regions.items() if (clock := self._clock_of(r))}
        if not clocks:
            name, region = next(iter(regions.items()))
            raise InputError(
                f"DSO {name!r} is at {iso_time(region.time)}, where no interval of this scenario "
                "starts: give every service the same [time] table"
            )
        self.schedule = min(clocks.values(), key=lambda clock: clock.opens(0))
        for name, clock in clocks.items():
            if clock.pace_seconds != self.schedule.pace_seconds:
                raise InputError(f"DSO {name!r} runs at another pace than the others")
            if clock.opens(0) > self.schedule.regions_due(0):
                hint = "give the DSOs the same --start-at, or give every service a --wait"
                behind = clock.opens(0) - self.schedule.opens(0)
                log(WARNING, "clocks_differ", dso=name, behind_seconds=behind, hint=hint)

    def _clock_of(self, region: RegionMessage) -> Schedule | None:
        interval = self.schedule.interval_of(region.time)
        if interval is None:
            return None
        if region.closes_at is None or region.pace_seconds is None:
            return self.schedule.opening(interval, time.time())
        paced = replace(self.schedule, pace_seconds=region.pace_seconds)
        return paced.opening(interval + 1, region.closes_at.timestamp())

    def _gather(self, interval: int) -> tuple[dict[str, RegionMessage], list[str]]:
        """Each DSO's newest region, and the DSOs that are alive but late."""
        names, subscriber = list(self.agent.nodes), self.subscriber
        start, due = self.schedule.time_of(interval), self.schedule.regions_due(interval)

        def awaited(name: str) -> bool:
            # Until its heartbeat has come, the DSO's meter reading is still on its way.
            state, region = subscriber.state(name), subscriber.latest(name)
            if state in ("unknown", "finished"):
                return state == "unknown"
            if interval == self.schedule.intervals:
                return not self._readings.has_reached(name, self.schedule.time_of(interval - 1))
            return not (region and region.time >= start)

        while True:
            regions = subscriber.collect(names, start, 0.0)
            missing = list(filter(awaited, names))
            self._roll_call.check()
            # Right after a restart, silence says nothing yet about a DSO.
            is_connecting = any(subscriber.state(name) == "unknown" for name in missing)
            last = max(due, self._connected_at) if is_connecting else due
            if not missing or time.time() >= last or self.stopping():
                return regions, [name for name in missing if subscriber.state(name) == "running"]
            subscriber.receive(min(last - time.time(), _SLICE_SECONDS))

    def _decide(
        self, regions: Mapping[str, RegionMessage], late: Collection[str]
    ) -> tuple[TsoInterval, Replies]:
        start, forecasts = self.schedule.time_of(self._interval), self.forecasts(self._interval)
        interval = TsoInterval(self.agent, start, regions, forecasts, late=late)
        self.metrics.observe("dispatch_seconds", interval.dispatch_seconds)
        decision = interval.decision
        requests = [
            SetpointRequest(
                dso=name,
                time=start,
                p_mw=exchange.p_mw,
                q_mvar=exchange.q_mvar,
                storage_mw=exchange.storage_mw,
                levels=None if exchange.levels is None else list(exchange.levels),
                vm_pu=_sendable(exchange.vm_pu),
                infeeds={
                    infeed: InfeedSetpoint(**{**each, "vm_pu": _sendable(each["vm_pu"])})
                    for infeed, each in exchange.infeeds.items()
                }
                or None,
            )
            for name, exchange in decision.setpoints.items()
        ]
        due = self.schedule.setpoints_due(self._interval)
        left = due - time.time()
        answers = self.subscriber.request_all(requests, left, self.stopping)
        self._was_away = left <= 0 or time.time() > due + _PAUSE_SECONDS
        return interval, dict(zip(decision.setpoints, answers, strict=True))

    def _settle(self, interval: TsoInterval, replies: Replies) -> tuple[list[Entry], Rows]:
        self._fetch_readings(interval.start)
        entries = []
        for name, setpoint in interval.setpoints.items():
            region, reply = interval.regions.get(name), replies.get(name)
            offered = Offered.of(region) if region and region.time == interval.start else Offered()
            untaken = OUTAGE if self._was_away else "refused" if reply else "unanswered"
            entries.append(
                Entry(
                    name=name,
                    copies=self.copies[name],
                    offered=replace(offered, late=name in interval.late),
                    setpoint=setpoint,
                    untaken=untaken,
                    accepted=bool(reply and reply.accepted),
                    reason=(reply.reason or "") if reply and untaken == "refused" else "",
                    metered=self._readings.get(name, interval.start),
                )
            )
        dsos = [entry.record() for entry in entries]
        self._roll_call.count({dso.name: dso.offered.status for dso in dsos})
        measured = {dso.name: dso.measured for dso in dsos}
        settlement = interval.settle(measured, self.actual(self._interval))
        record = IntervalRecord(time=interval.start, dsos=dsos, settlement=settlement)
        return entries, self.journal.rows(record)

    def _fetch_readings(self, *also: datetime) -> None:
        wanted = {name: [*self._ledger.awaited(name), *also] for name in self.agent.nodes}
        self._readings.update(wanted, self._fetch_seconds, self.stopping)
        self._ledger.complete(self._readings)

    @property
    def _fetch_seconds(self) -> float:
        """A DSO that has just died must not cost the others their next set points."""
        schedule = self.schedule
        return min(max(schedule.pace_seconds / 4, 0.2), 1.0) + min(schedule.wait_seconds, 4.0)

    def _close_the_books(self) -> None:
        """Wait for the readings of DSOs that are behind, and tell the others that they may go."""
        until, end = time.time() + self.schedule.linger_seconds, self.schedule.end
        told: set[str] = set()
        while not self.stopping():
            self._fetch_readings()
            waiting = {
                name
                for name in self._readings.metering
                if self.subscriber.state(name) != "finished"
                and any(not self._readings.is_lost(name, at) for at in self._ledger.awaited(name))
            }
            done = self._readings.metering - waiting - told
            running = [name for name in done if self.subscriber.state(name) == "running"]
            self._readings.ask(dict.fromkeys(running, end), self._fetch_seconds, self.stopping)
            told |= done
            if not waiting or time.time() > until:
                return
            self.subscriber.receive(_SLICE_SECONDS)

    def _report(self, rows: Rows) -> None:
        self.metrics.count_interval(rows["intervals.csv"])
        for row in rows["intervals.csv"]:
            if "fallback" in row:
                log(WARNING, "fallback", dso=row["dso"], time=row["time"], reason=row["fallback"])
        [system] = rows["system.csv"]
        keys = ("time", "status", "scheduled_cost_per_h", "slack_mw", "slack_mvar", "penalty_per_h")
        level = INFO if system["status"] == "ok" else WARNING
        log(
            level, "interval", **{key: system[key] for key in (*keys, "message") if system.get(key)}
        )

    def _state(self, regions: Mapping[str, RegionMessage], late: Collection[str]) -> dict[str, Any]:
        return {
            "intervals": self._interval,
            "first_at": self.schedule.first_at,
            "pace_seconds": self.schedule.pace_seconds,
            "agent": self.agent.state(),
            "regions": {name: region.to_json() for name, region in regions.items()},
            "late": list(late),
            "metering": sorted(self._readings.metering),
            "statuses": self._roll_call.statuses,
        }


def _sendable(vm_pu: float) -> float:
    return min(max(vm_pu, 0.5), 1.5)
