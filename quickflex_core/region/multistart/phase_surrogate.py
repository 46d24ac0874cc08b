"""The surrogate of a three-phase grid, from its linear network about the voltages of no load.

An element that injects s adds the current conj(s / V) in each leg. The network turns that into
changes of the legs' voltages, each a share H conj(s) of its own, and the losses are the sum of
s H conj(s) over all pairs of elements. Between two phases H is not symmetric. The slopes allow for
that, and the curvature takes its symmetric part.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from quickflex_core.base.arrays import Complexes, Floats, Ints
from quickflex_core.grid.model import Grid
from quickflex_core.region.multistart.surrogate import Surrogate
from quickflex_core.unbalanced.equations import equations_of


class PhaseSurrogate(Surrogate):
    """Its voltages are those of the named `phases`, and its currents those of the conductors."""

    def __init__(self, grid: Grid, phases: list[str]) -> None:
        self._phases = phases
        super().__init__(grid)

    def _respond(self) -> None:
        grid = self._grid
        equations = equations_of(grid, False)
        gauges, legs = equations.gauges, equations.probes[equations.loads]
        matrix, constant = equations.linear_part(grid.vm_pcc_pu, equations.network.positions)
        self._network = splu(sparse.csc_array(matrix))
        idle = self._network.solve(constant)
        shares = [equations.connections[row].leg_share for row in equations.leg_row.tolist()]
        places = equations.leg_row, np.arange(len(shares))
        by_element = sparse.csr_array(
            (shares / (legs @ idle), places), shape=(len(grid.elements), len(shares))
        )
        # From z to each element's relative voltage, and from conj(s) to the ports' inputs.
        self._relative = by_element @ legs
        ports = sparse.eye_array(equations.width, len(shares), k=-equations.unknowns)
        self._inputs = sparse.csc_array(-ports @ by_element.conj().T)
        responses = self._network.solve(self._inputs[:, self.rows].toarray())
        self._coupling: Complexes = self._relative @ responses  # H, from the resources
        self.curvature = self._coupling[self.rows] + self._coupling[self.rows].T

        rows = [gauges.phases.row_of[name] for name in self._phases]
        across = equations.of_nodes(gauges.across[rows])
        self._impedance = (across @ responses) * np.exp(-1j * np.angle(across @ idle))[:, None]
        self._vm_limits_pu = gauges.phases.vm_min_pu[rows], gauges.phases.vm_max_pu[rows]
        conductors = gauges.conductors
        self._currents = equations.current[conductors.terminal]
        self._shares, self._idle_currents = self._currents @ responses, self._currents @ idle
        base_v = equations.network.base_v[equations.tree.node[conductors.terminal]]
        self._limit_pu = conductors.limit_a * base_v / (1e6 * grid.base_mva)

    def _from_fixed(self, power: Complexes) -> tuple[Complexes, Complexes, Complexes]:
        z = self._network.solve(self._inputs @ power.conj())
        felt, caused = (self._relative @ z)[self.rows], power @ self._coupling
        p_exponent, q_exponent = self._exponents()
        real, imag = (
            -(p_exponent * power.real + 1j * q_exponent * power.imag) @ part
            for part in (self._coupling.real, self._coupling.imag)
        )
        p_slope, q_slope = -1 + felt + caused + real, -1j + 1j * (felt - caused) + imag
        return p_slope, q_slope, self._idle_currents + self._currents @ z

    def _sending_pu(self, vm_pu: Floats, currents: Ints) -> Floats:
        return np.ones((len(vm_pu), len(currents)))
