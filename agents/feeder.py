"""The physical feeder: another tool's power flow, sharing no equation with the DSO's model."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from quickflex_agents.backends.interface import Backend, Readings
from quickflex_agents.backends.pandapower import PandapowerBackend
from quickflex_agents.recorder.record import Measurement, Orders
from quickflex_core.devices.storage import StoredEnergy
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.region.result import Setpoints

_ADD_UP = ("p_mw", "q_mvar", "losses_mw")  # over identical feeders


class PhysicalFeeder:
    """`copies` identical feeders, with the energy in their storage."""

    def __init__(self, grid: Grid, *, step_minutes: float = 15, copies: int = 1) -> None:
        self.grid, self._copies = grid, copies
        self._backend: Backend = PandapowerBackend(grid)
        self._stored = StoredEnergy(grid.elements, step_minutes)

    def run(self, actual: Conditions, setpoints: Setpoints) -> Measurement:
        """Live through one interval: the resources hold their set points, and the storage moves."""
        started, row_of = time.perf_counter(), self.grid.elements.row_of
        p_mw, q_mvar = actual.p_mw.copy(), actual.q_mvar.copy()
        for name, power in setpoints.items():
            p_mw[row_of[name]], q_mvar[row_of[name]] = power
        storage_mw = {name: float(p_mw[row_of[name]]) for name in self._stored.ids}
        violations = self._stored.charge(storage_mw)
        readings = self._backend.solve(replace(actual, p_mw=p_mw, q_mvar=q_mvar))
        message = "" if readings else "the feeder's power flow has no solution"
        values = dict(vars(readings or Readings(violations=[message])))
        values |= {key: self._copies * values[key] for key in _ADD_UP if values[key] is not None}
        values["violations"] = [*violations, *values["violations"]]
        return Measurement(
            **values,
            vm_pcc_pu=actual.vm_pcc_pu,
            storage_mw=storage_mw,
            energy_mwh=self._stored.energy_mwh,
            message=message,
            seconds=time.perf_counter() - started,
        )

    def carry_out(self, orders: Orders, actual: Conditions) -> Measurement:
        """Live through one interval as the DSO has ordered."""
        assert orders.vm_pcc_pu is not None
        return self.run(replace(actual, vm_pcc_pu=orders.vm_pcc_pu), orders.setpoints)

    def state(self) -> dict[str, Any]:
        """What must outlast a restart, as JSON values."""
        return {"energy_mwh": self._stored.energy_mwh}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from a saved state."""
        self._stored.observe(state["energy_mwh"])
