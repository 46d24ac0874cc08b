"""A feeder in power-grid-model's balanced power flow, which takes a fraction of a millisecond.

Every node is given 1 kV, so that the engine's ohms and siemens are per unit on 1 MVA.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import power_grid_model as engine
from power_grid_model.errors import PowerGridError

from quickflex_agents.backends.interface import TOLERANCE, Readings
from quickflex_core.base.arrays import Complexes, Floats
from quickflex_core.devices.control import Positions
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.controls import at_positions
from quickflex_core.grid.infeeds import infeed_voltages
from quickflex_core.grid.model import Grid
from quickflex_core.powerflow.balanced import PowerFlow, figures_of

_VOLTS, _WATTS = 1e3, 1e6
_STIFF_SOURCE_VA = 1e40
# A closed switch needs an impedance. At the grid's whole load, it drops this much of the voltage.
_SWITCH_DROP = 1e-8
_KINDS_OF_LOAD = ("const_power", "const_current", "const_impedance")


def can_model(grid: Grid) -> bool:
    """The engine has no generator that holds a voltage, and no asymmetric impedance."""
    elements, branches = grid.elements, grid.branches
    holds_voltage = np.isfinite(elements.vm_pu) & ~elements.flexible
    return not (
        holds_voltage.any() or branches.r_asymmetry_pu.any() or branches.x_asymmetry_pu.any()
    )


class PowerGridModelBackend:
    """Builds the engine's model again when a control has moved."""

    def __init__(self, grid: Grid) -> None:
        self._grid, elements = grid, grid.elements
        self._positions: Positions = {}
        # An element is up to three of the engine's loads, which draw these shares of its P and Q.
        others = np.array(
            [
                [elements.const_i_p_share, elements.const_i_q_share],
                [elements.const_z_p_share, elements.const_z_q_share],
            ]
        )
        shares = np.concatenate([1 - others.sum(axis=0, keepdims=True), others])
        self._kind, self._row = np.nonzero(shares.any(axis=1))
        self._watts_per_mw = (shares * -elements.injection_sign * _WATTS)[
            self._kind, :, self._row
        ].T
        self._build()

    def _build(self) -> None:
        self._now = grid = at_positions(self._grid, self._positions).rebased(1.0)
        buses, branches, elements = grid.buses, grid.branches, grid.elements
        size_mva = np.hypot(elements.p_mw, elements.q_mvar).sum() or 1.0
        is_switch = np.hypot(branches.r_pu, branches.x_pu) < _SWITCH_DROP / size_mva
        # The engine's branches have equal shunts at their ends, so ours stand at the nodes.
        self._shunts: Complexes = np.array(
            [
                (branches.g_from_pu + 1j * branches.b_from_pu) / branches.tap**2,
                branches.g_to_pu + 1j * branches.b_to_pu,
            ]
        )
        self._ends = np.array([branches.from_bus, branches.to_bus])
        shunt = buses.g_shunt_pu + 1j * buses.b_shunt_pu
        np.add.at(shunt, self._ends, self._shunts)
        kinds = np.array([engine.LoadGenType[name] for name in _KINDS_OF_LOAD])
        tables: dict[str, dict[str, Any]] = {
            "node": {"u_rated": np.full(len(buses), _VOLTS)},
            "generic_branch": {
                "from_node": branches.from_bus,
                "to_node": branches.to_bus,
                "r1": branches.r_pu,
                "x1": np.where(is_switch, _SWITCH_DROP / size_mva, branches.x_pu),
                "k": branches.tap,
                "theta": branches.shift_rad,
            }
            | {"from_status": 1, "to_status": 1, "g1": 0.0, "b1": 0.0, "sn": _WATTS},
            "shunt": {"node": np.arange(len(buses)), "g1": shunt.real, "b1": shunt.imag}
            | {"status": 1, "g0": 0.0, "b0": 0.0},
            "sym_load": {"node": elements.bus[self._row], "type": kinds[self._kind], "status": 1},
            "source": {
                "node": grid.infeed_buses,
                "status": 1,
                "u_ref": 1.0,
                "sk": _STIFF_SOURCE_VA,
            },
        }
        data, first = {}, 0
        for name, columns in tables.items():
            count = len(next(iter(columns.values())))
            data[name] = _table("input", name, id=np.arange(first, first + count), **columns)
            first += count
        self._model = engine.PowerGridModel(data)
        self._changes = {x: _table("update", x, id=data[x]["id"]) for x in ("sym_load", "source")}

    def solve(self, applied: Conditions) -> Readings | None:
        """The readings at the `applied` powers and positions, or None without a solution."""
        if self._grid.network_controls and applied.positions != self._positions:
            self._positions = dict(applied.positions)
            self._build()
        loads, sources = self._changes.values()
        powers = np.array([applied.p_mw, applied.q_mvar])[:, self._row] * self._watts_per_mw
        loads["p_specified"], loads["q_specified"] = powers
        voltages = infeed_voltages(self._grid, applied)
        sources["u_ref"], sources["u_ref_angle"] = voltages[:, 0], np.radians(voltages[:, 1])
        self._model.update(update_data=self._changes)
        try:
            solved = self._model.calculate_power_flow(
                error_tolerance=1e-9,
                max_iterations=30,
                output_component_types=["node", "generic_branch", "source"],
            )
        except PowerGridError:
            return None
        return self._read(solved, voltages)

    def _read(self, solved: Any, voltages: Floats) -> Readings:
        grid, branches, flows = self._now, self._now.branches, solved["generic_branch"]
        vm_pu = solved["node"]["u_pu"]
        mva = np.array([flows[f"p_{end}"] + 1j * flows[f"q_{end}"] for end in ("from", "to")])
        mva = mva / _WATTS + self._shunts.conj() * vm_pu[self._ends] ** 2
        carried = np.abs(mva) / np.where(branches.limits_current, vm_pu[self._ends], 1.0)
        fed = np.column_stack([solved["source"]["p"], solved["source"]["q"]]) / _WATTS
        p_mw, q_mvar = fed[np.isin(grid.infeed_buses, grid.exchange_buses)].sum(axis=0).tolist()
        flow = PowerFlow(
            p_mw=p_mw,
            q_mvar=q_mvar,
            losses_mw=float(mva.real.sum()),
            vm_pu=vm_pu,
            va_rad=solved["node"]["u_angle"],
            loading=(carried / [branches.limit_from_pu, branches.limit_to_pu]).max(axis=0),
        )
        readings = zip(grid.infeeds, np.c_[fed, voltages].tolist(), strict=True)
        return Readings(
            **figures_of(flow, grid),
            infeeds={
                infeed.id: dict(zip(("p_mw", "q_mvar", "vm_pu", "va_degree"), row, strict=True))
                for infeed, row in (readings if grid.has_several_infeeds else ())
            },
            violations=list(map(str, flow.violations(grid, TOLERANCE))),
        )


def _table(purpose: str, name: str, **columns: Any) -> np.ndarray:
    table = engine.initialize_array(purpose, name, len(columns["id"]))
    for column, values in columns.items():
        table[column] = values
    return table
