"""The physical feeder: another tool's power flow, sharing no equation with the DSO's model."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from quickflex_agents.backends.engines import Engine, engine_for, open_backend
from quickflex_agents.backends.interface import Readings
from quickflex_agents.recorder.record import Measurement, Orders
from quickflex_core.contract.setpoint import Setpoints
from quickflex_core.devices.control import Positions, check_positions
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.offer.positions import every_position, units_off
from quickflex_core.offer.stores import Stores

_ADD_UP = ("p_mw", "q_mvar", "losses_mw")  # over identical feeders


class PhysicalFeeder:
    """`copies` identical feeders, with their stored energy and their controls' positions."""

    def __init__(
        self, grid: Grid, *, step_minutes: float = 15, copies: int = 1, engine: Engine | None = None
    ) -> None:
        self.grid, self._copies = grid, copies
        self._backend = open_backend(grid, engine or engine_for(grid))
        self._stored = Stores(grid.elements, step_minutes)
        self._positions = every_position(grid, {})

    def run(
        self, actual: Conditions, setpoints: Setpoints, positions: Positions | None = None
    ) -> Measurement:
        """Live through one interval: the resources hold their set points, and the storage moves.

        The controls go to their `positions`, and any other stays where it is.
        """
        started, row_of = time.perf_counter(), self.grid.elements.row_of
        check_positions(self.grid.controls, positions or {}, self.grid.name)
        before, self._positions = self._positions, self._positions | dict(positions or {})
        p_mw, q_mvar = actual.p_mw.copy(), actual.q_mvar.copy()
        for name, power in setpoints.items():
            p_mw[row_of[name]], q_mvar[row_of[name]] = power
        off = [row_of[name] for name in units_off(self.grid, self._positions)]
        p_mw[off] = q_mvar[off] = 0.0
        storage_mw = {name: float(p_mw[row_of[name]]) for name in self._stored.ids}
        terms = self._stored.terms(actual)
        violations = self._stored.charge(terms, p_mw[self._stored.rows])
        applied = replace(actual, p_mw=p_mw, q_mvar=q_mvar, positions=self._positions)
        readings = self._backend.solve(applied)
        message = "" if readings else "the feeder's power flow has no solution"
        values = dict(vars(readings or Readings(violations=[message])))
        values |= {key: self._copies * values[key] for key in _ADD_UP if values[key] is not None}
        values["infeeds"] = {
            name: {key: self._copies * x if key in _ADD_UP else x for key, x in each.items()}
            for name, each in values["infeeds"].items()
        }
        values["violations"] = [*violations, *values["violations"]]
        return Measurement(
            **values,
            vm_pcc_pu=actual.vm_pcc_pu,
            infeed_voltages={name: list(x) for name, x in actual.infeed_voltages.items()},
            storage_mw=storage_mw,
            energy_mwh=self._stored.energy_mwh,
            energy_limits_mwh=self._stored.finite_limits_mwh(terms),
            positions=self._positions,
            steps={name: abs(at - before[name]) for name, at in self._positions.items()},
            message=message,
            seconds=time.perf_counter() - started,
        )

    def carry_out(self, orders: Orders, actual: Conditions) -> Measurement:
        """Live through one interval as the DSO has ordered."""
        assert orders.vm_pcc_pu is not None
        actual = replace(actual, vm_pcc_pu=orders.vm_pcc_pu, infeed_voltages=orders.infeed_voltages)
        return self.run(actual, orders.setpoints, orders.positions)

    def state(self) -> dict[str, Any]:
        """What must outlast a restart, as JSON values."""
        return {"energy_mwh": self._stored.energy_mwh, "positions": self._positions}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from a saved state."""
        self._stored.observe(state["energy_mwh"])
        self._positions = every_position(self.grid, state.get("positions", {}))
