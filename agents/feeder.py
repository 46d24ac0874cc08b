"""The physical feeder: pandapower's AC power flow, sharing no equation with the DSO's model."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from quickflex_agents.meters import Meters
from quickflex_core.arrays import Floats
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.io.pandapower.to_net import to_pandapower
from quickflex_core.region.result import Setpoints

ENERGY_TOLERANCE_MWH = 1e-9


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """One interval. The readings are None if the power flow has no solution."""

    # Of all the identical feeders together.
    p_mw: float | None = None
    q_mvar: float | None = None
    losses_mw: float | None = None
    vm_min_pu: float | None = None
    vm_max_pu: float | None = None
    max_loading_percent: float | None = None  # of the limit
    violations: Sequence[str] = ()
    # Of one feeder's flexible storage units: the charging power, and the energy at the end.
    storage_mw: Mapping[str, float]
    energy_mwh: Mapping[str, float]
    message: str = ""


class PhysicalFeeder:
    """`copies` identical feeders, with the energy in their storage."""

    def __init__(self, grid: Grid, *, step_minutes: float = 15, copies: int = 1) -> None:
        self.grid, self._hours, self._copies = grid, step_minutes / 60, copies
        elements = grid.elements
        self._net = net = to_pandapower(grid, dispatched=True)
        # pandapower would hold an sgen to these, which are the file's and not the interval's.
        net.sgen = net.sgen.drop(columns=["min_q_mvar", "max_q_mvar"], errors="ignore")
        # For each table, the row of grid.elements behind each of its rows, or -1.
        self._rows = {
            table: np.array([elements.row_of.get(name, -1) for name in net[table].quickflex_id])
            for table in ("load", "sgen", "gen", "storage")
            if net[table].quickflex_id.notna().any()
        }
        self._first_voltages = net.res_bus.copy()
        self._meters = Meters(net, grid)
        self._energy_mwh = {
            elements.ids[row]: float(elements.energy_mwh[row])
            for row in elements.resources
            if elements.kind[row] == "storage"
        }
        self._solved_vm_pcc_pu: float | None = None

    def run(self, actual: Conditions, setpoints: Setpoints) -> Measurement:
        """Live through one interval: the resources hold their set points, and the storage moves."""
        row_of = self.grid.elements.row_of
        p_mw, q_mvar = actual.p_mw.copy(), actual.q_mvar.copy()
        for name, power in setpoints.items():
            p_mw[row_of[name]], q_mvar[row_of[name]] = power
        storage_mw = {name: float(p_mw[row_of[name]]) for name in self._energy_mwh}
        violations = list(self._charge(storage_mw))
        storage: dict[str, Any] = {"storage_mw": storage_mw, "energy_mwh": dict(self._energy_mwh)}
        self._set_powers(actual, p_mw, q_mvar)
        if not self._solve(actual.vm_pcc_pu):
            message = "the feeder's power flow has no solution"
            return Measurement(**storage, violations=[*violations, message], message=message)
        readings, broken = self._meters.read()
        for name in ("p_mw", "q_mvar", "losses_mw"):
            readings[name] *= self._copies
        return Measurement(**readings, **storage, violations=[*violations, *broken])

    def state(self) -> dict[str, Any]:
        """What must outlast a restart, as JSON values."""
        return {"energy_mwh": dict(self._energy_mwh)}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from a saved state."""
        self._energy_mwh = {name: state["energy_mwh"][name] for name in self._energy_mwh}

    def _charge(self, storage_mw: Mapping[str, float]) -> Iterator[str]:
        """Move each unit's energy, and name those that this takes past a limit."""
        elements = self.grid.elements
        for name, p_mw in storage_mw.items():
            row, before = elements.row_of[name], self._energy_mwh[name]
            efficiency = elements.efficiency[row]
            energy = before + self._hours * (p_mw * efficiency if p_mw > 0 else p_mw / efficiency)
            if np.isfinite(elements.max_energy_mwh[row]):
                nearest = np.clip(
                    energy, elements.min_energy_mwh[row], elements.max_energy_mwh[row]
                )
                if abs(energy - nearest) <= ENERGY_TOLERANCE_MWH:
                    energy = nearest
                else:
                    yield f"{name} holds {energy:.6g} MWh, beyond its limit of {nearest:g}"
            self._energy_mwh[name] = float(energy)

    def _set_powers(self, actual: Conditions, p_mw: Floats, q_mvar: Floats) -> None:
        for table, rows in self._rows.items():
            columns = {"p_mw": p_mw, "q_mvar": q_mvar}
            if table == "gen":  # it holds a voltage, within its reactive limits
                columns = {"p_mw": p_mw} | {
                    name: np.clip(getattr(actual, name), -1e9, 1e9)
                    for name in ("min_q_mvar", "max_q_mvar")
                }
            frame = self._net[table]
            for name, values in columns.items():
                frame[name] = np.where(rows >= 0, values[rows], frame[name].to_numpy(float))

    def _solve(self, vm_pcc_pu: float) -> bool:
        import pandapower as pp

        net, regulated = self._net, "gen" in self._rows
        # numba would compile for longer than it saves on any feeder.
        options = {"numba": False, "enforce_q_lims": regulated, "max_iteration": 30}
        attempts: list[dict[str, Any]] = [{}, {"tolerance_mva": 1e-6}]
        if vm_pcc_pu == self._solved_vm_pcc_pu and not regulated:
            attempts.insert(0, {"recycle": {"bus_pq": True, "trafo": False, "gen": False}})
        else:
            self._meters.set_pcc_voltage(vm_pcc_pu)
        self._solved_vm_pcc_pu = None
        for attempt in attempts:
            try:
                with warnings.catch_warnings(action="ignore"):
                    pp.runpp(net, **options, **attempt)
            except pp.LoadflowNotConverged:
                # Some nets converge only from the voltages that they came with.
                net.res_bus = self._first_voltages.copy()
                continue
            self._solved_vm_pcc_pu = vm_pcc_pu
            return True
        return False
