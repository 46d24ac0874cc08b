"""DSOs as a mosaik simulator. Their regions go out over ZeroMQ."""

from __future__ import annotations

import json
import time as clock
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from quickflex_agents.backends.engines import Engine
from quickflex_agents.dso import DsoAgent
from quickflex_agents.feeder import PhysicalFeeder
from quickflex_agents.promises import Promise
from quickflex_agents.recorder.record import Measurement
from quickflex_agents.schemes import find_scheme
from quickflex_agents.simulators.base import AgentSimulator, Values, model, open_grid, received
from quickflex_agents.simulators.forecast import Pace
from quickflex_agents.simulators.inputs import Inputs
from quickflex_agents.simulators.values import decode_conditions, encode_conditions
from quickflex_agents.wire import Publisher, RegionMessage
from quickflex_agents.wire.endpoints import ANY_LOOPBACK_PORT
from quickflex_agents.wire.publisher import sparing
from quickflex_core.base.settings import validated
from quickflex_core.contract.setpoint import Setpoint
from quickflex_core.errors import InputError
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.grid.options import GridOptions
from quickflex_core.offer.options import OfferOptions

# The rest of the time to the deadline is kept for the last solve, the price and the message.
SEARCH_SHARE = 0.7
FIGURES = ("area", "p_min_mw", "q_min_mvar", "p_max_mw", "q_max_mvar")


@dataclass
class _Dso:
    agent: DsoAgent
    inputs: Inputs
    actual: Conditions
    feeder: PhysicalFeeder | None  # if it runs here, and not in a simulator of its own
    as_forecast: bool = True
    region: RegionMessage | None = None
    report: Values = field(default_factory=dict)  # of the last round's offer


class DsoSimulator(AgentSimulator):
    """Each DSO offers, then delivers when its set point comes, then takes the measurement."""

    MODELS: ClassVar[Values] = {
        "Dso": model(
            [
                *("name", "grid", "voltage", "inputs", "state", "warm_up", "feeder"),
                *(GridOptions.model_fields | OfferOptions.model_fields),
            ],
            events=["setpoint", "measurement"],
            outputs=[
                *("published", "region", *FIGURES),
                *("offer", "conditions", "delivery", "metered", "state"),
            ],
        )
    }
    EXTRA_METHODS = ("preview", "revise")

    def __init__(self, publish: str = ANY_LOOPBACK_PORT, insecure: bool = False) -> None:
        super().__init__()
        self._publish, self._insecure = publish, insecure
        self._publisher: Publisher | None = None
        self._dsos: dict[str, _Dso] = {}
        self._stepped_at: int | None = None

    def set_up(
        self,
        *,
        publish: str | None = None,
        pace_seconds: float | None = None,
        mode: str = "coordinated",
        deadline_seconds: float | None = None,
        run: str | None = None,
        first_seq: int = 1,
    ) -> None:
        if pace_seconds is not None and not 0 < pace_seconds <= 86400:
            raise InputError(f"pace_seconds must be above 0 and at most 86400, not {pace_seconds}")
        self._pace = Pace(pace_seconds) if pace_seconds else None
        self._publish = publish or self._publish
        self._scheme, self._deadline_seconds = find_scheme(mode), deadline_seconds
        self._run, self._first_seq = run, first_seq

    def add(
        self,
        name: str,
        grid: Any,
        *,
        voltage: str = "held",
        inputs: Mapping[str, Any] | None = None,
        state: Mapping[str, Any] | None = None,
        warm_up: Mapping[str, Any] | None = None,
        feeder: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> Values:
        if name in self._dsos:
            raise InputError(f"two DSOs are named {name!r}")
        if voltage not in ("held", "follows"):
            raise InputError(f'DSO {name!r}: voltage is "held" or "follows", not {voltage!r}')
        keys = {key: options[key] for key in OfferOptions.model_fields if key in options}
        agent = DsoAgent(
            name,
            open_grid(grid, options),
            validated(keys, OfferOptions, f"DSO {name!r}"),
            step_minutes=self.step_minutes,
            scheme=self._scheme,
            follows_voltage=voltage == "follows",
        )
        if state:
            agent.restore(state)
        if warm_up:
            agent.offer([decode_conditions(warm_up)])
        self._dsos[name] = _Dso(
            agent,
            self.inputs_of("Dso", name, agent.grid, inputs),
            Conditions.of(agent.grid),
            self._open_feeder(agent.grid, **feeder) if feeder else None,
        )
        return {"eid": name}

    def _open_feeder(
        self, grid: Grid, engine: Engine, copies: int, state: Mapping[str, Any] | None
    ) -> PhysicalFeeder:
        feeder = PhysicalFeeder(grid, step_minutes=self.step_minutes, copies=copies, engine=engine)
        if state:
            feeder.restore(state)
        return feeder

    def setup_done(self) -> None:
        self._publisher = Publisher(
            self._publish,
            dsos=list(self._dsos),
            insecure=self._insecure,
            run=self._run,
            first_seq=self._first_seq,
            **sparing(len(self._dsos)),
        )

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        first_step = time != self._stepped_at and time % self.ticks == 0
        if first_step and self._pace is not None:
            # It must block: while a step yields, mosaik moves an event-based TSO's clock past it.
            clock.sleep(self._pace.seconds_to_next_turn())
        started, self.outputs = clock.monotonic(), {}
        for done, (name, dso) in enumerate(self._dsos.items()):
            values = received(inputs, name)
            dso.inputs.take(values)
            self.outputs[name] = outputs = {}
            if "measurement" in values:
                dso.agent.conclude(Measurement.from_values(values["measurement"]))
                outputs["state"] = {"dso": name, "state": dso.agent.state()}
            if first_step:
                outputs |= self._offer(dso, time, started, len(self._dsos) - done)
            if "setpoint" in values:
                outputs |= self._deliver(dso, values["setpoint"])
        self._stepped_at = time
        return self.next_interval(time)

    def preview(
        self,
        name: str,
        p_mw: float,
        q_mvar: float,
        storage_mw: float | None,
        levels: list[float] | None = None,
    ) -> Promise:
        """What a DSO expects to deliver for a set point in the present interval."""
        setpoint = Setpoint(p_mw=p_mw, q_mvar=q_mvar, storage_mw=storage_mw, levels=levels)
        return self._dsos[name].agent.promise(setpoint)

    def revise(self, name: str, signal: Any) -> str:
        """A DSO's message in a later round of the present interval."""
        dso = self._dsos[name]
        assert dso.region is not None
        _, offered = dso.agent.revise(dso.region, signal)
        work = {key: dso.report[key] + getattr(offered, key) for key in ("solves", "seconds")}
        dso.report = dso.report | vars(offered) | work | {"late": dso.report["late"]}
        return offered.text

    def finalize(self) -> None:
        if self._publisher is not None:
            self._publisher.close()

    def _offer(self, dso: _Dso, time: int, started: float, waiting: int) -> Values:
        assert self._publisher is not None
        agent, deadline, allowed = dso.agent, None, self._deadline_seconds
        if allowed is not None:
            # The DSOs that still wait in this process share the time that is left.
            now = clock.monotonic()
            deadline = now + (started + SEARCH_SHARE * allowed - now) / waiting
        forecasts = dso.inputs.forecasts()
        dso.region, offered = agent.announce(
            self.time_of(time), forecasts, self._publisher.publish, deadline
        )
        late = allowed is not None and clock.monotonic() - started > allowed
        dso.actual, dso.as_forecast = dso.inputs.actual(), dso.inputs.is_as_forecast
        dso.report = report = vars(offered) | {"dso": agent.name, "late": late}
        outputs = {key: report[key] for key in FIGURES if report[key] is not None} | {
            "published": {"endpoint": self._publisher.endpoint, "late": late, "dso": agent.name},
            "region": json.loads(offered.text),
            "offer": report,
        }
        if self._scheme.sees_feeders:
            outputs["conditions"] = encode_conditions(agent.conditions)
        return outputs

    def _deliver(self, dso: _Dso, values: Values) -> Values:
        setpoint = Setpoint.from_values(values)
        if not setpoint.fallback and None in (setpoint.p_mw, setpoint.q_mvar):
            raise InputError(f"DSO {dso.agent.name!r}: a setpoint needs p_mw and q_mvar")
        if not dso.as_forecast:
            setpoint = replace(setpoint, resources=None)  # they were chosen for the forecast
        orders = dso.agent.order(setpoint, dso.actual)
        setpoints = {name: list(power) for name, power in orders.setpoints.items()}
        named = {"dso": dso.agent.name}
        outputs = {"delivery": vars(orders) | named | {"setpoints": setpoints}}
        if self._scheme.max_rounds > 1:
            outputs["offer"] = dso.report
        if dso.feeder is not None:
            measured = dso.feeder.carry_out(orders, dso.actual)
            dso.agent.conclude(measured)
            outputs["metered"] = vars(measured) | named | {"state": dso.feeder.state()}
            outputs["state"] = named | {"state": dso.agent.state()}
        return outputs
