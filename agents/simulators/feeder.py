"""The physical feeders as a mosaik simulator."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from quickflex_agents.feeder import PhysicalFeeder
from quickflex_agents.recorder.record import Orders
from quickflex_agents.simulators.base import AgentSimulator, Values, model, open_grid, received
from quickflex_agents.simulators.inputs import Inputs
from quickflex_core.grid.options import GridOptions

READINGS = ("p_mw", "q_mvar", "losses_mw", "vm_min_pu", "vm_max_pu", "max_loading_percent")


class FeederSimulator(AgentSimulator):
    """Runs a feeder's power flow when its DSO's `delivery` comes."""

    MODELS: ClassVar[Values] = {
        "Feeder": model(
            ["name", "grid", "copies", "inputs", "feeder", *GridOptions.model_fields],
            events=["setpoint", "delivery"],
            outputs=["measurement", *READINGS],
        )
    }

    def set_up(self) -> None:
        self._feeders: dict[str, PhysicalFeeder] = {}
        self._inputs: dict[str, Inputs] = {}

    def add(
        self,
        name: str,
        grid: Any = None,
        *,
        copies: int = 1,
        inputs: Mapping[str, Any] | None = None,
        feeder: PhysicalFeeder | None = None,
        **options: Any,
    ) -> Values:
        self._feeders[name] = feeder or PhysicalFeeder(
            open_grid(grid, options), step_minutes=self.step_minutes, copies=copies
        )
        self._inputs[name] = self.inputs_of("Feeder", name, self._feeders[name].grid, inputs)
        return {"eid": name}

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        self.outputs = {}
        for name, feeder in self._feeders.items():
            values = received(inputs, name)
            self._inputs[name].take(values)
            if "delivery" not in values:
                continue
            orders = Orders.from_values(values["delivery"])
            measured = vars(feeder.carry_out(orders, self._inputs[name].actual()))
            self.outputs[name] = {key: measured[key] for key in READINGS} | {
                "measurement": measured | {"dso": name, "state": feeder.state()}
            }
        return self.next_interval(time)
