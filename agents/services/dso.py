"""A DSO and its feeder, run by the wall clock."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from logging import INFO, WARNING
from typing import Any

from quickflex_agents.dso import Delivery, DsoAgent
from quickflex_agents.feeder import Measurement, PhysicalFeeder
from quickflex_agents.forecast_source import ForecastSource
from quickflex_agents.services.journal import Journal
from quickflex_agents.services.metrics import Metrics
from quickflex_agents.services.schedule import Schedule
from quickflex_agents.services.updates import Updates
from quickflex_agents.wire import ForecastRequest, Publisher, RegionMessage, Reply, SetpointRequest
from quickflex_agents.wire.logs import log
from quickflex_agents.wire.messages import Metered
from quickflex_core.errors import InputError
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
    follows_voltage: bool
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
        return True

    def _prepare(self) -> None:
        saved = self.journal.saved or {}
        self._interval: int = saved.get("intervals", 0)
        self._updates = Updates(self.agent.grid, saved.get("updates"))
        self.source.add(self._updates)
        self._setpoint: SetpointRequest | None = None
        self._metered: Metered | None = None
        self._region: RegionMessage | None = None
        self._late = False
        if saved:
            self.agent.restore(saved["agent"])
            self.feeder.restore(saved["feeder"])
            self._setpoint = saved["setpoint"] and SetpointRequest.from_json(saved["setpoint"])
        if saved.get("metered"):
            self._metered = Metered.model_validate(saved["metered"])
            self.publisher.meter(self.agent.name, self._metered)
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
        self.feeder.run(forecasts[0], self.agent.deliver(None).setpoints)
        self.feeder.restore(state)

    def _offer(self) -> None:
        started, schedule, name = time.monotonic(), self.schedule, self.agent.name
        due = schedule.regions_due(self._interval)
        # Past its deadline, a region is still worth having to those who record the stream.
        left = max(due - time.time(), schedule.region_seconds / 2)
        offer = self.agent.offer(
            self.forecasts(self._interval), deadline=started + SEARCH_SHARE * left
        )
        clock = {
            "closes_at": datetime.fromtimestamp(schedule.opens(self._interval + 1), UTC),
            "pace_seconds": schedule.pace_seconds,
        }
        message = self.agent.message(offer, schedule.time_of(self._interval))
        if self._region is None:
            self._late = time.time() > due
        self._region = region = self.publisher.publish(message.model_copy(update=clock))
        self.metrics.observe("region_latency_seconds", time.monotonic() - started, name)
        fields = region.model_dump(mode="json", include={"dso", "time", "seq", "status", "seconds"})
        if region.status == "ok" and not self._late:
            log(INFO, "region", **fields)
        else:
            log(WARNING, "region", **fields, late=self._late, message=offer.region.message)

    def _closes(self) -> float:
        if self._setpoint is None and self._region and self._region.usable:
            return self.schedule.setpoints_due(self._interval)
        return self.schedule.opens(self._interval + 1)

    def _answer_until(self, moment: Callable[[], float]) -> None:
        while (left := moment() - time.time()) > 0 and not self.stopping():
            if pending := self.publisher.next_request(min(left, _SLICE_SECONDS)):
                request = pending.request
                if isinstance(request, SetpointRequest):
                    pending.answer(self._take_setpoint(request))
                else:
                    pending.answer(self._take_forecast(request))

    def _take_setpoint(self, request: SetpointRequest) -> Reply:
        if self._region is None:
            return Reply.refused("the first interval has not opened yet")
        if request.time != self._region.time:
            return Reply.refused(f"the present interval starts at {iso_time(self._region.time)}")
        if not self._region.usable:
            return Reply.refused("the DSO has no region in this interval")
        reply = self._promise(request)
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
            self._updates.add(interval, request.values, self.source.forecast(interval, interval))
        except InputError as error:
            return Reply.refused(str(error))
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
        delivery, _ = self._deliver(request, forecast)
        if delivery.message:
            # The cause names buses and lines, which are not the TSO's to know.
            return Reply.refused("the DSO found no operating point for this set point")
        point = {name: getattr(delivery, name) for name in ("p_mw", "q_mvar", "shortfall_mva")}
        return Reply(accepted=True, dso=request.dso, time=request.time, **point)

    def _deliver(
        self, request: SetpointRequest | None, conditions: Conditions
    ) -> tuple[Delivery, Conditions]:
        if request is None:
            return self.agent.deliver(None, conditions), conditions
        if self.follows_voltage and request.vm_pu:
            conditions = replace(conditions, vm_pcc_pu=request.vm_pu)
        point = (request.p_mw, request.q_mvar)
        return self.agent.deliver(point, conditions, storage_mw=request.storage_mw), conditions

    def _finish(self) -> None:
        region, setpoint, name = self._region, self._setpoint, self.agent.name
        assert region is not None
        delivery, actual = self._deliver(setpoint, self.source.actual(self._interval))
        measured = self.feeder.run(actual, delivery.setpoints)
        self.agent.observe(measured.energy_mwh, actual.vm_pcc_pu if self.follows_voltage else None)
        row = _row(region, setpoint, delivery, measured)
        row["late"] = int(self._late)
        if measured.energy_mwh:
            row["energy_mwh"] = self.copies * sum(measured.energy_mwh.values())
        details = {"time": row["time"], "dso": name, "setpoints": delivery.setpoints}
        self._metered = Metered(
            time=region.time, p_mw=row["p_mw"], q_mvar=row["q_mvar"], had_setpoint=bool(setpoint)
        )
        self._updates.rows.pop(self._interval, None)
        self._interval, self._region, self._setpoint = self._interval + 1, None, None
        rows: dict[str, list[Any]] = {
            "intervals.csv": [row],
            "regions.jsonl": [region.to_json()],
            "details.jsonl": [json.dumps(details)],
        }
        self.journal.commit(self._state(), rows)
        self.publisher.meter(name, self._metered)
        self.metrics.count("intervals")
        if row["fallback"]:
            self.metrics.count("fallbacks", name, row["fallback"])
        if self._late or region.status == "deadline":
            self.metrics.count("deadline_misses", name)
        keys = ("dso", "time", "p_mw", "q_mvar", "shortfall_mva", "fallback", "message")
        level = WARNING if row["message"] else INFO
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
        }


def _row(
    region: RegionMessage,
    setpoint: SetpointRequest | None,
    delivery: Delivery,
    measured: Measurement,
) -> dict[str, Any]:
    flow = ("p_mw", "q_mvar", "vm_min_pu", "vm_max_pu", "max_loading_percent", "losses_mw")
    row: dict[str, Any] = {name: getattr(measured, name) for name in flow} | {
        "time": iso_time(region.time),
        "dso": region.dso,
        "status": region.status,
        "area": region.area,
        "fallback": None if setpoint else "timeout" if region.usable else "no_region",
        "real_cost_per_h": delivery.cost_per_h,
        "violations": len(measured.violations),
        "region_seconds": region.seconds,
        "message": delivery.message or measured.message,
    }
    if setpoint is not None:
        asked = (setpoint.p_mw, setpoint.q_mvar)
        row["p_set_mw"], row["q_set_mvar"] = asked
        if measured.p_mw is not None:
            row["shortfall_mva"] = math.dist(asked, (row["p_mw"], row["q_mvar"]))
    return row
