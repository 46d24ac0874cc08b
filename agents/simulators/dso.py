"""DSOs as a mosaik simulator. Their regions go out over ZeroMQ."""

from __future__ import annotations

import json
import time as clock
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from quickflex_agents.dso import DsoAgent, DsoOffer
from quickflex_agents.simulators.base import (
    AgentSimulator,
    Values,
    actual_in,
    forecasts_in,
    model,
    open_grid,
    received,
)
from quickflex_agents.simulators.values import decode_conditions, encode_conditions
from quickflex_agents.wire import Publisher
from quickflex_agents.wire.endpoints import ANY_LOOPBACK_PORT
from quickflex_core.errors import InputError
from quickflex_core.geometry import polygon
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.options import GridOptions
from quickflex_core.offer.options import OfferOptions
from quickflex_core.settings import validated

# The rest of the time to the deadline is kept for the last solve, the price and the message.
SEARCH_SHARE = 0.7
EXTENT = ("p_min_mw", "q_min_mvar", "p_max_mw", "q_max_mvar")


@dataclass
class _Dso:
    agent: DsoAgent
    follows_voltage: bool
    actual: Conditions
    as_forecast: bool = True


class DsoSimulator(AgentSimulator):
    """Each DSO offers, then delivers when its set point comes, then takes the measurement."""

    MODELS: ClassVar[Values] = {
        "Dso": model(
            [
                *("name", "grid", "voltage", "state", "warm_up"),
                *(GridOptions.model_fields | OfferOptions.model_fields),
            ],
            events=["setpoint", "measurement"],
            outputs=[
                *("published", "region", "area", *EXTENT),
                *("offer", "conditions", "delivery", "state"),
            ],
        )
    }
    EXTRA_METHODS = ("preview",)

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
        mode: str = "coordinated",
        deadline_seconds: float | None = None,
        run: str | None = None,
        first_seq: int = 1,
    ) -> None:
        self._publish = publish or self._publish
        self._mode, self._deadline_seconds = mode, deadline_seconds
        self._run, self._first_seq = run, first_seq

    def add(
        self,
        name: str,
        grid: Any,
        *,
        voltage: str = "held",
        state: Mapping[str, Any] | None = None,
        warm_up: Mapping[str, Any] | None = None,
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
            coordinated=self._mode == "coordinated",
        )
        if state:
            agent.restore(state)
        if warm_up:
            agent.offer([decode_conditions(warm_up)])
        self._dsos[name] = _Dso(agent, voltage == "follows", Conditions.of(agent.grid))
        return {"eid": name}

    def setup_done(self) -> None:
        self._publisher = Publisher(
            self._publish,
            dsos=list(self._dsos),
            insecure=self._insecure,
            run=self._run,
            first_seq=self._first_seq,
        )

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        started, self.outputs = clock.monotonic(), {}
        first_step = time != self._stepped_at and time % self.ticks == 0
        for done, (name, dso) in enumerate(self._dsos.items()):
            values = received(inputs, name)
            self.outputs[name] = outputs = {}
            if "measurement" in values:
                measured = values["measurement"]
                vm_pcc_pu = measured["vm_pcc_pu"] if dso.follows_voltage else None
                dso.agent.observe(measured["energy_mwh"], vm_pcc_pu)
                outputs["state"] = {"dso": name, "state": dso.agent.state()}
            if first_step:
                outputs |= self._offer(dso, values, time, started, len(self._dsos) - done)
            if "setpoint" in values:
                outputs["delivery"] = self._deliver(dso, values["setpoint"])
        self._stepped_at = time
        return self.next_interval(time)

    def preview(self, name: str, p_mw: float, q_mvar: float, storage_mw: float | None) -> Values:
        """What a DSO expects to deliver for a set point in the present interval."""
        delivery = self._dsos[name].agent.deliver((p_mw, q_mvar), storage_mw=storage_mw)
        keys = ("p_mw", "q_mvar", "shortfall_mva", "message")
        return {key: getattr(delivery, key) for key in keys}

    def finalize(self) -> None:
        if self._publisher is not None:
            self._publisher.close()

    def _offer(self, dso: _Dso, values: Values, time: int, started: float, waiting: int) -> Values:
        assert self._publisher is not None
        agent, deadline, allowed = dso.agent, None, self._deadline_seconds
        if allowed is not None:
            # The DSOs that still wait in this process share the time that is left.
            now = clock.monotonic()
            deadline = now + (started + SEARCH_SHARE * allowed - now) / waiting
        offer = agent.offer(forecasts_in(agent.grid, values), deadline=deadline)
        text = self._publisher.publish(agent.message(offer, self.time_of(time))).to_json()
        late = allowed is not None and clock.monotonic() - started > allowed
        dso.actual = actual_in(agent.grid, values)
        dso.as_forecast = (
            "actual" not in values or [values["actual"]] == values.get("forecast", [])[:1]
        )
        figures = _figures(offer)
        details = {"text": text, "late": late, "message": offer.region.message}
        binding = [list(limits) for limits in offer.region.binding]
        outputs = figures | {
            "published": {"endpoint": self._publisher.endpoint, "late": late},
            "region": json.loads(text),
            "offer": {"dso": agent.name, "figures": figures, "binding": binding} | details,
        }
        if self._mode == "central":
            outputs["conditions"] = encode_conditions(agent.conditions)
        return outputs

    def _deliver(self, dso: _Dso, setpoint: Values) -> Values:
        started, actual = clock.perf_counter(), dso.actual
        if dso.follows_voltage and setpoint.get("vm_pu"):
            actual = replace(actual, vm_pcc_pu=setpoint["vm_pu"])
        on_its_own = self._mode == "uncoordinated" or setpoint.get("fallback")
        point = None if on_its_own else (setpoint["p_mw"], setpoint["q_mvar"])
        if point and dso.as_forecast and setpoint.get("resources") is not None:
            delivery = dso.agent.obey(setpoint["resources"], actual)  # those of the central OPF
        else:
            delivery = dso.agent.deliver(point, actual, storage_mw=setpoint.get("storage_mw"))
        return {
            "dso": dso.agent.name,
            "setpoints": {name: list(power) for name, power in delivery.setpoints.items()},
            "vm_pcc_pu": actual.vm_pcc_pu,
            "cost_per_h": delivery.cost_per_h,
            "message": delivery.message,
            "seconds": clock.perf_counter() - started,
        }


def _figures(offer: DsoOffer) -> Values:
    """A region in numbers, under the names of their columns in intervals.csv."""
    region, offered = offer.region, offer.region.offered
    figures: Values = {
        "status": region.status,
        "area": max(region.area, 0.0),
        "offered_area": max(polygon.area(offered), 0.0),
        "solves": int(region.solves),
        "region_seconds": region.seconds,
    }
    if len(offered):
        extent = [*offered.min(axis=0).tolist(), *offered.max(axis=0).tolist()]
        figures |= dict(zip(EXTENT, extent, strict=True))
    if region.price is not None:
        figures |= {"p_own_mw": region.price.p_mw, "q_own_mvar": region.price.q_mvar}
    return figures
