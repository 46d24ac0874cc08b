"""Set points and positions, applied to a grid's own circuit in the OpenDSS engine.

The engine builds the circuit from the file's own commands and solves it in its own way, so its
answer is a check on our model. The two agree on what the elements are:

- The file's controls act once, in its snapshot, and then stay as they are.
- A load keeps its voltage model at any voltage, and never turns into an impedance.
- Every other element, and every new resource, has a constant power, shared equally by its legs.
- `vm_pcc_pu` scales the source's own voltage, behind its impedance.
"""

from __future__ import annotations

import weakref
from typing import NamedTuple

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.contract.setpoint import Setpoints
from quickflex_core.devices.control import Positions
from quickflex_core.errors import SolveError
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.grid.three_phase import GROUND, Connection
from quickflex_core.io.opendss.circuit import as_complex
from quickflex_core.io.opendss.network import switch_capacitor
from quickflex_core.io.opendss.script import rebuilt_circuit
from quickflex_core.powerflow.three_phase import Operation, PhaseFlow
from quickflex_core.unbalanced.gauges import Gauges
from quickflex_core.unbalanced.tree import tree_of
from quickflex_core.unbalanced.wiring import bus_name, connections, network_of

_AT_ANY_VOLTAGE = "vminpu=0.01 vlowpu=0.005 vmaxpu=10"
# Rounding at switches can keep the engine from the first.
_TOLERANCES_PU = (1e-9, 1e-6)


class _Load(NamedTuple):
    """One of the engine's loads, which draws a part of the power of one row of the elements."""

    name: str
    row: int
    kw_per_mw: float
    kvar_per_mvar: float


class EngineReplay:
    """A grid's circuit in an engine of its own. It cannot be pickled, but its grid can."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self._network = grid, (network := network_of(grid))
        self.gauges = Gauges(grid)
        self.engine = engine = rebuilt_circuit(grid.name, network.commands.split("\n"))
        # Its package keeps every engine alive, and a study makes many.
        weakref.finalize(self, engine.Basic.ClearAll).atexit = False
        engine.Text.Command("set controlmode=off loadmult=1 year=0 maxiterations=300")
        if engine.Loads.Count():
            engine.Text.Command(f"batchedit load..* {_AT_ANY_VOLTAGE}")
        self._loads = [
            load for row, each in connections(grid).items() for load in self._loads_of(row, each)
        ]
        self._source_pu = {}  # the engine's `pu` for each unit of `vm_pcc_pu`
        snapshot_pu = next(x.vm_pu for x in network.sources if x.bus == bus_name(grid, grid.pcc))
        for source in network.sources:
            if source.bus in (bus_name(grid, node) for node in grid.exchange_buses):
                engine.Vsources.Name(name := network.parts[source.part].id.partition(":")[2])
                self._source_pu[name] = engine.Vsources.PU() / snapshot_pu
        self._positions = network.positions

    def _loads_of(self, row: int, connection: Connection) -> list[_Load]:
        """The file's own load; or for any other element, a new load on each leg."""
        network, name = self._network, self.grid.elements.ids[row]
        kind, _, own = name.partition(":")
        if name in network.connections:
            if kind == "load" and connection.legs:
                return [_Load(own, row, *(1e3 * share for share in connection.at_rated))]
            self.engine.Circuit.SetActiveElement(f"{kind}.{own}")
            self.engine.CktElement.Enabled(False)
        kilo = -1e3 * float(self.grid.elements.injection_sign[row]) * connection.leg_share
        loads: list[_Load] = []
        for leg in connection.legs:
            loads.append(_Load(f"quickflex_{row}_{len(loads)}", row, kilo, kilo))
            one, other = (0 if node == GROUND else network.conductor[node] for node in leg)
            # The engine gives a wye's second node a slight earth, which upsets a floating delta.
            conn = "wye" if GROUND in leg else "delta"
            self.engine.Text.Command(
                f'new load.{loads[-1].name} phases=1 bus1="{network.bus[max(leg)]}.{one}.{other}" '
                f"conn={conn} kv={connection.rated_v / 1e3} model=1 kw=0 kvar=0 {_AT_ANY_VOLTAGE}"
            )
        return loads

    def solve(
        self,
        conditions: Conditions | None = None,
        setpoints: Setpoints | None = None,
        positions: Positions | None = None,
    ) -> PhaseFlow:
        """As `power_flow`, but by the engine. Raises `SolveError` if that does not converge."""
        engine = self.engine
        p_mw, q_mvar, vm_pcc_pu, standing = Operation.of(
            self.grid, conditions, setpoints, positions
        )
        self._move(standing)
        for name, pu in self._source_pu.items():
            engine.Vsources.Name(name)
            engine.Vsources.PU(pu * vm_pcc_pu)
        for load in self._loads:
            engine.Loads.Name(load.name)
            engine.Loads.kW(p_mw[load.row] * load.kw_per_mw)  # this rescales kvar, so it is first
            engine.Loads.kvar(q_mvar[load.row] * load.kvar_per_mvar)
        for tolerance_pu in _TOLERANCES_PU:
            engine.Solution.Convergence(tolerance_pu)
            # From the engine's own start, so that no result depends on the one before it.
            engine.YMatrix.SystemYChanged(True)
            engine.YMatrix.SolutionInitialized(False)
            engine.Solution.Solve()
            if engine.Solution.Converged():
                return self._measure()
        raise SolveError(f"{self.grid.name}: OpenDSS's power flow does not converge")

    def _move(self, positions: dict[str, int]) -> None:
        transformers = self.engine.Transformers
        for name, position in positions.items():
            if position == self._positions[name]:
                continue
            if regulator := self._network.regulators.get(name):
                transformers.Name(name.partition(":")[2])
                transformers.Wdg(regulator.winding)
                transformers.Tap(regulator.tap_at(position))
            else:
                switch_capacitor(self.engine, name, position)
        self._positions = positions

    def _measure(self) -> PhaseFlow:
        circuit, network = self.engine.Circuit, self._network
        solved_v = dict(zip(circuit.AllNodeNames(), as_complex(circuit.AllBusVolts()), strict=True))
        nodes = zip(network.bus, network.conductor.tolist(), strict=True)
        voltage_v = np.array([solved_v.get(f"{bus}.{number}", 0) for bus, number in nodes])
        exchange_kva = 0j
        for name in self._source_pu:
            circuit.SetActiveElement(f"vsource.{name}")
            exchange_kva -= as_complex(self.engine.CktElement.Powers()).sum()
        return PhaseFlow.measure(
            self.grid,
            self.gauges,
            voltage_v / network.base_v,
            self._currents_a() / self.gauges.conductors.limit_a,
            exchange_kva / 1e3,
            circuit.Losses()[0] / 1e6,
        )

    def _currents_a(self) -> Floats:
        conductors, first = self.gauges.conductors, tree_of(self._network).first_terminal
        currents_a = np.zeros(first[-1])
        for index in np.unique(conductors.part).tolist():
            part = self._network.parts[index]
            self.engine.Circuit.SetActiveElement(part.id.replace(":", ".", 1))
            flowing_a = abs(as_complex(self.engine.CktElement.Currents()))
            currents_a[first[index] : first[index + 1]] = flowing_a[part.terminals]
        return currents_a[conductors.terminal]
