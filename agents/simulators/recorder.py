"""The recorder as a mosaik simulator. It stands outside the loop, so it steps once an interval."""

from __future__ import annotations

import time as clock
from collections.abc import Callable
from typing import Any, ClassVar

from quickflex_agents.recorder.record import (
    DsoRecord,
    IntervalRecord,
    Measurement,
    Offered,
    Orders,
    Settlement,
)
from quickflex_agents.recorder.recorder import Recorder
from quickflex_agents.simulators.base import AgentSimulator, Values, model
from quickflex_core.contract.setpoint import Setpoint

DSO_PARTS = ("offer", "setpoint", "delivery", "measurement", "state")


class RecorderSimulator(AgentSimulator):
    """Hands the recorder all that the agents reported of an interval."""

    MODELS: ClassVar[Values] = {"Recorder": model(events=[*DSO_PARTS, "settlement"])}

    def set_up(self, *, recorder: Recorder, on_recorded: Callable[[int], None]) -> None:  # type: ignore[override]
        self._recorder, self._on_recorded = recorder, on_recorded

    def add(self) -> Values:
        return {"eid": "recorder"}

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        reports = {name: list(sources.values()) for name, sources in inputs["recorder"].items()}
        parts = {part: {each["dso"]: each for each in reports[part]} for part in DSO_PARTS}
        [settlement] = reports["settlement"]
        record = IntervalRecord(
            time=self.time_of(time),
            dsos=[
                DsoRecord(
                    name=name,
                    copies=feeders.copies,
                    grid=feeders.grid,
                    offered=Offered.from_values(parts["offer"][name]),
                    setpoint=Setpoint.from_values(parts["setpoint"][name]),
                    orders=Orders.from_values(parts["delivery"][name]),
                    measured=Measurement.from_values(parts["measurement"][name]),
                )
                for name, feeders in self._recorder.feeders.items()
            ],
            settlement=Settlement.from_values(settlement),
            seconds=clock.monotonic() - reports["started"][0],
        )
        states = {
            "tso": settlement["state"],
            "dsos": {name: each["state"] for name, each in parts["state"].items()},
            "feeders": {name: each["state"] for name, each in parts["measurement"].items()},
        }
        self._recorder.record(record, states)
        self._on_recorded(self._recorder.intervals)
        return self.next_interval(time)
