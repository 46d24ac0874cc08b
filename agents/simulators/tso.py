"""The TSO as a mosaik simulator. mosaik tells it when to read; the regions come over ZeroMQ."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Generator, Mapping
from datetime import datetime
from functools import partial
from typing import Any, ClassVar

from quickflex_agents.outside_tso import OutsideTso
from quickflex_agents.recorder.record import Measurement
from quickflex_agents.simulators.base import AgentSimulator, Values, model, open_grid, received
from quickflex_agents.simulators.values import decode_conditions
from quickflex_agents.tso import BusNames, TsoAgent, TsoInterval
from quickflex_agents.wire import Publisher, RegionMessage, Subscriber
from quickflex_agents.wire.endpoints import with_port
from quickflex_core.errors import InputError
from quickflex_core.grid.options import GridOptions

# A region that mosaik has announced is already on its way, so only a broken link takes this long.
TRANSIT_SECONDS = 10.0
TSO = "/"  # the one name that no DSO can have


class TsoSimulator(AgentSimulator):
    """One TSO, with a child entity for each DSO, which has that DSO's name as its id."""

    MODELS: ClassVar[Values] = {
        "Tso": model(
            ["grid", "buses", "formulation", "inputs", "agent", *GridOptions.model_fields],
            outputs=["settlement", "cost_per_h"],
        ),
        "Connection": model(
            events=["published", "conditions", "measurement"],
            outputs=["setpoint", "p_set_mw", "q_set_mvar"],
            public=False,
        ),
    }

    def __init__(self) -> None:
        super().__init__()
        self._agent: TsoAgent | None = None
        self._subscriber: Subscriber | None = None
        self._interval: TsoInterval

    def set_up(
        self,
        *,
        hosts: Mapping[str, str] | None = None,
        refuse_late: bool = False,
        relay: Publisher | None = None,
        outside: OutsideTso | None = None,
        revise: Callable[[str, Any], Awaitable[str]] | None = None,
    ) -> None:
        """`hosts` names the machines of remote DSOs. `relay` publishes every region again.

        `revise` gives a DSO a signal, and brings back its message of a later round.
        """
        self._hosts, self._refuse_late = hosts or {}, refuse_late
        self._relay, self._outside, self._revise = relay, outside, revise

    def add(
        self,
        grid: Any = None,
        buses: Mapping[str, BusNames] | None = None,
        *,
        formulation: str = "ac",
        inputs: Mapping[str, Any] | None = None,
        agent: TsoAgent | None = None,
        **options: Any,
    ) -> Values:
        if self._agent is not None:
            raise InputError("a simulator holds one TSO; start another for the next")
        self._agent = agent or TsoAgent(
            open_grid(grid, options, "transmission"),
            buses or {},
            formulation=formulation,
            step_minutes=self.step_minutes,
        )
        self._inputs = self.inputs_of("Tso", self._agent.grid.name, self._agent.grid, inputs)
        children = [{"eid": name, "type": "Connection"} for name in self._agent.nodes]
        return {"eid": TSO, "children": children}

    def step(self, time: int, inputs: Any, max_advance: int) -> Generator[Any, Any, int]:  # type: ignore[override]
        assert self._agent is not None
        self.outputs = {}
        self._inputs.take(received(inputs, TSO))
        by_dso = {name: received(inputs, name) for name in self._agent.nodes}

        def each(attribute: str) -> Values:
            return {name: got[attribute] for name, got in by_dso.items() if attribute in got}

        if reports := each("measurement"):
            measured = {name: Measurement.from_values(got) for name, got in reports.items()}
            actual = self._inputs.actual()
            settlement = self._interval.settle(measured, actual).to_values()
            self.outputs[TSO] = {"settlement": settlement | {"state": self._agent.state()}}
        if announced := each("published"):
            start = self.time_of(time)
            regions = self._collect(announced, start)
            conditions = each("conditions").items()
            self._agent.feeder_conditions = {n: decode_conditions(c) for n, c in conditions}
            late = [name for name in announced if self._refuse_late and announced[name]["late"]]
            yield from self._decide(self._agent, start, regions, late)
            self._send(self._interval)
        return self.next_interval(time)

    def finalize(self) -> None:
        if self._subscriber is not None:
            self._subscriber.close()

    def _decide(
        self, agent: TsoAgent, start: datetime, regions: Values, late: list[str]
    ) -> Generator[Any, Any, None]:
        """Hold the rounds. Subscribers get one region in an interval: that of the last."""
        requests, rounds = None, agent.scheme.max_rounds if self._revise else 1
        if rounds == 1:
            self._publish(regions, start)
        if self._outside is not None:
            requests = yield self._outside.setpoints(start, regions)
        decide = partial(TsoInterval, agent, start, forecasts=self._inputs.forecasts(), late=late)
        self._interval = decide(regions, requests=requests)
        while self._revise and agent.round < rounds and (asked := self._interval.decision.signals):
            texts = yield asyncio.gather(*map(self._revise, asked, asked.values()))
            regions = regions | dict(zip(asked, map(RegionMessage.from_json, texts), strict=True))
            self._interval = decide(regions, last=self._interval)
        if rounds > 1:
            self._publish(regions, start)

    def _publish(self, regions: Mapping[str, RegionMessage], start: datetime) -> None:
        for region in regions.values():
            if self._relay is not None and region.time == start:
                self._relay.publish(region)

    def _collect(self, announced: Values, start: datetime) -> dict[str, RegionMessage]:
        for name, notice in announced.items():
            if (heard := notice.get("dso", name)) != name:
                raise InputError(
                    f"the TSO expected DSO {name!r} on this connection, and heard {heard!r}. The "
                    "names in its `buses` must be those of the DSOs, with their letter case."
                )
        if self._subscriber is None:
            endpoints = {
                with_port(f"tcp://{self._hosts[name]}:", notice["endpoint"].rpartition(":")[2])
                if name in self._hosts
                else notice["endpoint"]
                for name, notice in announced.items()
            }
            self._subscriber = Subscriber(sorted(endpoints))
        regions = self._subscriber.collect(list(announced), start, TRANSIT_SECONDS)
        return {name: regions[name] for name in announced if name in regions}

    def _send(self, interval: TsoInterval) -> None:
        for name, setpoint in interval.setpoints.items():
            self.outputs[name] = {
                "setpoint": vars(setpoint) | {"dso": name},
                "p_set_mw": setpoint.p_mw,
                "q_set_mvar": setpoint.q_mvar,
            }
        if (dispatch := interval.decision.dispatch) is not None:
            self.outputs[TSO] = {"cost_per_h": dispatch.cost_per_h}
