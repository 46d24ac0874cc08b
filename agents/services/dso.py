"""A DSO and its feeder, run by the wall clock."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from logging import INFO, WARNING
from typing import Any

from quickflex_agents.dso import DsoAgent
from quickflex_agents.errors import RunError
from quickflex_agents.feeder import PhysicalFeeder
from quickflex_agents.forecast_source import ForecastSource
from quickflex_agents.promises import refusal, reply_with
from quickflex_agents.recorder.journal import Journal
from quickflex_agents.recorder.record import DsoRecord, IntervalRecord, Offered
from quickflex_agents.services.metrics import Metrics
from quickflex_agents.services.readings import recorded_readings
from quickflex_agents.services.schedule import Schedule
from quickflex_agents.services.updates import Updates
from quickflex_agents.wire import ForecastRequest, Publisher, RegionMessage, Reply, SetpointRequest
from quickflex_agents.wire.logs import log
from quickflex_agents.wire.messages import Metered
from quickflex_agents.wire.publisher import failure
from quickflex_core.base.names import listing
from quickflex_core.contract.setpoint import Setpoint
from quickflex_core.errors import InfeasibleError, InputError
from quickflex_core.grid.conditions import Conditions
from quickflex_core.io.files.dates import iso_time

# The rest of a region's time is for the search's last solve and for the way to the TSO.
SEARCH_SHARE = 0.8
_SLICE_SECONDS = 0.1


@dataclass(kw_only=True)
class DsoService:
    """In each interval: publish the region, answer requests, and at its end run the feeder.

    Whatever is accepted is saved before the reply leaves, so a restart keeps every promise.
    """

    agent: DsoAgent
    feeder: PhysicalFeeder
    source: ForecastSource
    forecasts: Callable[[int], Sequence[Conditions]]
    copies: int
    schedule: Schedule
    publisher: Publisher
    journal: Journal
    metrics: Metrics
    stopping: Callable[[], bool]

    def run(self) -> bool:
        """Go on from the journal's state. False if a stop came before the last interval ended."""
        self._prepare()
        while self._interval < self.schedule.intervals:
            self._answer_until(lambda: self.schedule.opens(self._interval))
            if not self.stopping():
                self._offer()
                self._answer_until(self._closes)
            if self.stopping():
                return False
            self._finish()
        self._hand_over_readings()
        if self._never_feasible and not self.stopping():
            self.publisher.close("finished")
            raise InfeasibleError(
                f"DSO {self.agent.name!r} has no operating point in any interval. In the first: "
                f"{self._never_feasible}"
            )
        return not self.stopping()

    def _hand_over_readings(self) -> None:
        """Stay on for a TSO that collects the readings, but is down just now."""
        until = time.time() + self.schedule.linger_seconds

        def leaves() -> float:
            asked_from = self.publisher.metered_from(self.agent.name)
            return 0.0 if asked_from and asked_from >= self.schedule.end else until

        if self._has_collector:
            self._answer_until(leaves)

    @property
    def _has_collector(self) -> bool:
        has_asked = self.publisher.metered_from(self.agent.name) is not None
        return has_asked or (self.journal.saved or {}).get("has_collector", False)

    def _prepare(self) -> None:
        saved = self.journal.saved or {}
        self._interval: int = saved.get("intervals", 0)
        self._updates = Updates(self.agent.grid, saved.get("updates"))
        self.source.add(self._updates)
        self._setpoint: SetpointRequest | None = None
        self._metered: Metered | None = None
        self._region: RegionMessage | None = None
        self._offered = Offered()
        if saved:
            self.agent.restore(saved["agent"])
            self.feeder.restore(saved["feeder"])
            self._setpoint = saved["setpoint"] and SetpointRequest.from_json(saved["setpoint"])
        if saved.get("metered"):
            self._metered = Metered.model_validate(saved["metered"])
            earlier = recorded_readings(self.journal.folder.path, self._metered.time)
            self.publisher.meter(self.agent.name, *earlier, self._metered)
        # The first interval's cause, for as long as every interval has been infeasible.
        self._never_feasible: str | None = saved.get("never_feasible", "" if saved else None)
        self._warm_up(min(self._interval, self.schedule.intervals - 1))
        if self.schedule.first_at is None:
            self.schedule = self.schedule.opening(self._interval, time.time())
        elif not saved:
            self._interval = self.schedule.first_open(time.time())
        self.metrics.follow_refusals(lambda: self.publisher.refused)
        self.journal.open(self._state())
        log(INFO, "started", dso=self.agent.name, interval=self._interval, resumed=bool(saved))

    def _warm_up(self, interval: int) -> None:
        """Pay for the cold starts before the clock runs."""
        forecasts, state = self.forecasts(interval), self.feeder.state()
        self.agent.offer(forecasts)
        own = self.agent.deliver(None)
        self.feeder.run(forecasts[0], own.setpoints, own.positions)
        self.feeder.restore(state)

    def _offer(self) -> None:
        started, schedule, name = time.monotonic(), self.schedule, self.agent.name
        due = schedule.regions_due(self._interval)
        # Past its deadline, a region is still worth having to those who record the stream.
        left = max(due - time.time(), schedule.region_seconds / 2)
        clock = {
            "closes_at": datetime.fromtimestamp(schedule.opens(self._interval + 1), UTC),
            "pace_seconds": schedule.pace_seconds,
        }
        region, offered = self.agent.announce(
            schedule.time_of(self._interval),
            self.forecasts(self._interval),
            lambda message: self.publisher.publish(message.model_copy(update=clock)),
            started + SEARCH_SHARE * left,
        )
        # A revised region is as late as the interval's first.
        late = time.time() > due if self._region is None else self._offered.late
        self._region, self._offered = region, replace(offered, late=late)
        self.metrics.observe("region_latency_seconds", time.monotonic() - started, name)
        fields = region.model_dump(mode="json", include={"dso", "time", "seq", "status", "seconds"})
        if region.status == "ok" and not late:
            log(INFO, "region", **fields, **{"message": offered.message} if offered.message else {})
        else:
            log(WARNING, "region", **fields, late=late, message=offered.message)

    def _closes(self) -> float:
        if self._setpoint is None and self._region and self._region.usable:
            return self.schedule.setpoints_due(self._interval)
        return self.schedule.opens(self._interval + 1)

    def _answer_until(self, moment: Callable[[], float]) -> None:
        while (left := moment() - time.time()) > 0 and not self.stopping():
            if pending := self.publisher.next_request(min(left, _SLICE_SECONDS)):
                pending.answer(self._take(pending.request))

    def _take(self, request: SetpointRequest | ForecastRequest) -> Reply:
        if self._interval >= self.schedule.intervals:
            return Reply.refused("the last interval is over")
        try:
            if isinstance(request, SetpointRequest):
                return self._take_setpoint(request)
            return self._take_forecast(request)
        except RunError:
            raise  # the disk's fault, and not the request's
        except Exception as error:
            return failure(error)

    def _take_setpoint(self, request: SetpointRequest) -> Reply:
        if self._region is None:
            return Reply.refused("the first interval has not opened yet")
        reply = refusal(request, self._region.time, self._region) or self._promise(request)
        if reply.accepted:
            self._setpoint = request
            self.journal.commit(self._state())
        return reply

    def _take_forecast(self, request: ForecastRequest) -> Reply:
        schedule, interval = self.schedule, self.schedule.interval_of(request.time)
        if interval is None or interval < self._interval:
            first, last = schedule.time_of(self._interval), schedule.time_of(schedule.intervals - 1)
            return Reply.refused(
                f"the intervals that are left start every {schedule.step_minutes:g} minutes "
                f"from {iso_time(first)} to {iso_time(last)}"
            )
        try:
            self._updates.add(interval, request.values, self.source.as_given(interval, interval))
        except InputError as error:
            return Reply.refused(str(error))
        self.source.revised()
        if interval == self._interval and self._region is not None:
            self._offer()
        self.journal.commit(self._state())
        if interval == self._interval and self._setpoint is not None:
            promise = self._promise(self._setpoint)
            if promise.accepted:
                return promise
        return Reply(accepted=True, dso=request.dso, time=request.time)

    def _promise(self, request: SetpointRequest) -> Reply:
        forecast = self.source.forecast(self._interval, self._interval)
        return reply_with(self.agent.promise(_setpoint_in(request), forecast), request)

    def _finish(self) -> None:
        region, request, name = self._region, self._setpoint, self.agent.name
        assert region is not None
        fallback = "timeout" if region.usable else "no_region"
        setpoint = _setpoint_in(request) if request else Setpoint(fallback=fallback)
        actual = self.source.actual(self._interval)
        orders = self.agent.order(setpoint, actual)
        measured = self.feeder.carry_out(orders, actual)
        self.agent.conclude(measured)
        record = DsoRecord(
            name=name,
            copies=self.copies,
            grid=self.agent.grid,
            offered=self._offered,
            setpoint=setpoint,
            orders=orders,
            measured=measured,
        )
        self._metered = Metered.model_validate(
            {key: getattr(measured, key) for key in ("p_mw", "q_mvar")}
            | {"time": region.time, "status": region.status, "infeeds": measured.infeeds or None}
            | {"had_setpoint": bool(request)}
            | ({"p_set_mw": request.p_mw, "q_set_mvar": request.q_mvar} if request else {})
        )
        if region.status != "infeasible":
            self._never_feasible = ""
        elif self._never_feasible is None:
            self._never_feasible = self._offered.message
        self._updates.rows.pop(self._interval, None)
        self._interval, self._region, self._setpoint = self._interval + 1, None, None
        rows = self.journal.rows(IntervalRecord(time=region.time, dsos=[record]))
        self.journal.commit(self._state(), rows)
        self.publisher.meter(name, self._metered)
        self.metrics.count_interval(rows["intervals.csv"])
        [row] = rows["intervals.csv"]
        keys = ("dso", "time", "p_mw", "q_mvar", "shortfall_mva", "fallback", "message")
        level = WARNING if row["message"] else INFO
        if measured.violations:
            log(
                WARNING,
                "violation",
                dso=name,
                time=row["time"],
                message=listing(measured.violations, 8, "; "),
            )
        log(level, "interval", **{key: row[key] for key in keys if row.get(key) not in (None, "")})

    def _state(self) -> dict[str, Any]:
        return {
            "intervals": self._interval,
            "first_at": self.schedule.first_at,
            "pace_seconds": self.schedule.pace_seconds,
            "agent": self.agent.state(),
            "feeder": self.feeder.state(),
            "updates": self._updates.rows,
            "setpoint": self._setpoint and self._setpoint.to_json(),
            "metered": self._metered and self._metered.model_dump(mode="json"),
            "has_collector": self._has_collector,
            "never_feasible": self._never_feasible,
        }


def _setpoint_in(request: SetpointRequest) -> Setpoint:
    return Setpoint.from_values(request.model_dump(exclude_none=True))
