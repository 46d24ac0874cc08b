"""A three-phase grid as linear equations, with all that is not linear at its ports.

The vector z holds each node's voltage, then the current J into the part that feeds each node, and
then each port's input. Row i of `matrix @ z = 0` is the equation that determines z[i]: Ohm's law
for a voltage, and Kirchhoff's for a current. Every row has 1 on the diagonal.

A port's input is a function of its probe, `probes @ z`:

- an element's leg draws the current conj(S / v) at the voltage v across it;
- a capacitor's leg draws y v;
- a tap is an ideal transformer of ratio r at its winding, which adds (r - 1) V in series and draws
  (r - 1) I more;
- a source adds its voltage in series.

Values are per unit, on each node's base voltage and the grid's `base_mva`.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from quickflex_core.base.arrays import Bools, Complexes, Floats, Ints
from quickflex_core.devices.control import Positions
from quickflex_core.grid.model import Grid
from quickflex_core.unbalanced.gauges import Gauges, incidence
from quickflex_core.unbalanced.tree import tree_of, within
from quickflex_core.unbalanced.wiring import bus_name, connections, network_of

_LEAST_EARTH_PU = 1e-12


class Equations:
    """The controls in use have ports. With `banks_as_loads`, so has every other capacitor."""

    def __init__(self, grid: Grid, *, banks_as_loads: bool = False) -> None:
        self.grid, self.network = grid, (network := network_of(grid))
        self.tree = tree = tree_of(network)
        self.gauges, self.connections = Gauges(grid), connections(grid)
        self.nodes = nodes = len(network.bus)
        self.fed: Ints = tree.node[tree.feeds]  # the node of each J
        self.unknowns = nodes + len(self.fed)

        switched = {each.id for control in grid.network_controls for each in control.members}
        switched.update(network.banks if banks_as_loads else ())
        # The ports, in this order.
        self.leg_row: Ints = np.array(
            [row for row, each in self.connections.items() for _ in each.legs], dtype=np.int64
        )
        self.legs = [leg for each in self.connections.values() for leg in each.legs]
        banks = {name: bank for name, bank in network.banks.items() if name in switched}
        self.bank_of = [name for name, bank in banks.items() for _ in bank.legs]
        bank_legs = [leg for bank in banks.values() for leg in bank.legs]
        taps = {name: each for name, each in network.regulators.items() if name in switched}
        self.tap_of = [name for name, each in taps.items() for _ in each.places]
        tapped = _joined([tree.first_terminal[each.part] + each.places for each in taps.values()])
        behind = _joined([self._terminals(source.part) for source in network.sources])
        sizes = [len(self.legs), len(bank_legs), len(behind), len(tapped), len(tapped)]
        edges = np.cumsum([0, *sizes]).tolist()
        self.loads, self.banks, self.sources, self.boosts, self.draws = (
            slice(*ends) for ends in pairwise(edges)
        )
        self.ports = edges[-1]
        self.width = self.unknowns + self.ports

        bank_s = np.concatenate(
            [np.zeros(0, complex), *(bank.admittance_s for bank in banks.values())]
        )
        bank_v = network.base_v[[one for one, _ in bank_legs]]
        self.bank_pu: Complexes = bank_s * bank_v**2 / (1e6 * grid.base_mva)
        emf_v = np.concatenate([source.emf_v for source in network.sources])
        self._emf_pu = emf_v / network.base_v[tree.node[behind]]
        pcc, *summed = (bus_name(grid, node) for node in grid.exchange_buses)
        self._at_pcc: Bools = np.concatenate(
            [np.full(len(source.emf_v), source.bus in (pcc, *summed)) for source in network.sources]
        )
        self._snapshot_pu = next(each.vm_pu for each in network.sources if each.bus == pcc)
        self._assemble(bank_legs, tapped, behind, [bank.part for bank in banks.values()])

    def source_inputs(self, vm_pcc_pu: Any) -> list[tuple[Any, Any]]:
        """The real and imaginary input of each source's port. The PCC's follow `vm_pcc_pu`."""
        scales = [vm_pcc_pu / self._snapshot_pu if moves else 1.0 for moves in self._at_pcc]
        pairs = zip(self._emf_pu.tolist(), scales, strict=True)
        return [(-emf.real * scale, -emf.imag * scale) for emf, scale in pairs]

    def linear_part(
        self, vm_pcc_pu: float, positions: Positions
    ) -> tuple[sparse.csr_array, Complexes]:
        """The square system for z, and its right-hand side, while no element draws a current."""
        network, gains = self.network, np.zeros(self.ports, dtype=complex)
        shares = [network.banks[name].shares[positions[name]] for name in self.bank_of]
        gains[self.banks] = self.bank_pu * shares
        gains[self.boosts] = gains[self.draws] = [
            network.regulators[name].tap / network.regulators[name].tap_at(positions[name]) - 1
            for name in self.tap_of
        ]
        constant = np.zeros(self.width, dtype=complex)
        constant[self.unknowns :][self.sources] = [
            complex(*u) for u in self.source_inputs(vm_pcc_pu)
        ]
        inputs = sparse.eye_array(self.ports, self.width, k=self.unknowns)
        laws = inputs - sparse.diags_array(gains) @ self.probes
        return sparse.csr_array(sparse.vstack([self.matrix, laws])), constant

    def idle_state(self, vm_pcc_pu: float) -> Complexes:
        """The vector z while no element, and no capacitor that has ports, draws anything."""
        positions = self.network.positions | dict.fromkeys(self.bank_of, 0)
        matrix, constant = self.linear_part(vm_pcc_pu, positions)
        return splu(matrix.tocsc()).solve(constant)

    def impedances_pu(self, ports: list[int]) -> Floats:
        """The size of the network's short-circuit impedance, as each of these legs sees it."""
        factors = splu(self.linear_part(1.0, self.network.positions)[0].tocsc())
        found = []
        for port in ports:
            drawn = np.zeros(self.width, dtype=complex)
            drawn[self.unknowns + port] = 1.0
            found.append(abs(self.probes[[port]] @ factors.solve(drawn))[0])
        return np.array(found)

    def of_nodes(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """A matrix that acts on the nodes' voltages, as one that acts on z."""
        return sparse.csr_array(matrix @ sparse.eye_array(self.nodes, self.width))

    def _terminals(self, part: int) -> Ints:
        return np.arange(*self.tree.first_terminal[part : part + 2])

    def _pick(self, terminals: Ints, columns: Ints) -> sparse.csr_array:
        shape = len(self.tree.node), self.width
        return sparse.csr_array((np.ones(len(terminals)), (terminals, columns)), shape=shape)

    def _assemble(
        self, bank_legs: list[tuple[int, int]], tapped: Ints, behind: Ints, left_out: list[int]
    ) -> None:
        tree, network, base = self.tree, self.network, self.grid.base_mva
        port, feeding = self.unknowns + np.arange(self.ports), np.flatnonzero(tree.feeds)
        at_node = self._pick(np.arange(len(tree.node)), tree.node)
        voltage = at_node + self._pick(behind, port[self.sources])
        voltage += self._pick(tapped, port[self.boosts])
        own = self._pick(feeding, self.nodes + np.arange(len(feeding)))
        passive: Floats = (~tree.feeds).astype(float)
        passive[_joined([self._terminals(part) for part in left_out])] = 0.0
        given = tree.hybrid @ (base * own + sparse.diags_array(passive) @ voltage)
        inner = sparse.csr_array(own + sparse.diags_array(passive / base) @ given)
        current = sparse.csr_array(inner + self._pick(tapped, port[self.draws]))

        across = incidence(network, self.legs + bank_legs)
        drawn = across.T @ sparse.eye_array(across.shape[0], self.width, k=self.unknowns)
        kirchhoff = sparse.csr_array(at_node[:, : self.nodes].T @ current + drawn)
        ohm = at_node[feeding][:, : self.nodes].T @ sparse.csr_array(voltage - given)[feeding]
        by_voltage = ohm + self._unfed_rows(sparse.csr_array(ohm), kirchhoff)
        self.matrix = sparse.csr_array(sparse.vstack([by_voltage, kirchhoff[self.fed]]))
        self.matrix.eliminate_zeros()
        none = sparse.csr_array((len(behind), self.width))
        self.probes = sparse.csr_array(
            sparse.vstack([self.of_nodes(across), none, at_node[tapped], inner[tapped]])
        )

        conductors = self.gauges.conductors
        base_a = 1e6 * base / network.base_v[tree.node[conductors.terminal]]
        # Each conductor's current, as a share of its limit.
        self.loading = sparse.csr_array(
            sparse.diags_array(base_a / conductors.limit_a) @ current[conductors.terminal]
        )
        # The voltage at each terminal of the PCC's sources, and the current out of it.
        self.pcc_voltage = at_node[behind[self._at_pcc]]
        self.pcc_current = -current[behind[self._at_pcc]]
        # Every terminal's current, and whether its part joins several buses.
        self.current = current
        buses = [{network.bus[node] for node in part.nodes.tolist()} for part in network.parts]
        self.in_branch: Bools = np.repeat([len(b) > 1 for b in buses], np.diff(tree.first_terminal))

    def _unfed_rows(self, ohm: sparse.csr_array, kirchhoff: sparse.csr_array) -> sparse.csr_array:
        """The equations of the roots, and of the nodes that no source reaches, which are at 0 V.

        A root's own Kirchhoff equation hardly depends on its voltage. The sum over its island
        does: it says that the currents to earth cancel. Ohm's law then puts the root's voltage in
        place of the island's other voltages, which leaves a pivot that cannot vanish.
        """
        tree, nodes = self.tree, self.nodes
        members = np.flatnonzero(tree.root_of >= 0)
        is_root = tree.root_of == np.arange(nodes)

        def summed(weights: Complexes, rows: sparse.csr_array) -> sparse.csr_array:
            places = tree.root_of[members], members
            return sparse.csr_array((weights[members], places), shape=(nodes, nodes)) @ rows

        rows = summed(tree.rise, kirchhoff)
        steps = within(ohm[:, :nodes], tree.root_of)
        steps += sparse.diags_array((steps.diagonal() == 0).astype(float))
        weights = splu(steps.tocsc()).solve(within(rows[:, :nodes], tree.root_of).sum(axis=0), "T")
        rows = rows - summed(weights * ~is_root, ohm)
        has_earth = is_root & (abs(weights) > _LEAST_EARTH_PU)
        scale = np.divide(1, weights, out=np.zeros(nodes, dtype=complex), where=has_earth)
        rows.data[abs(rows.data) < 1e-14] = 0.0
        at_zero = ~has_earth
        at_zero[self.fed] = False
        held = self.of_nodes(sparse.csr_array(sparse.diags_array(at_zero.astype(float))))
        return sparse.csr_array(sparse.diags_array(scale) @ rows + held)


@lru_cache(maxsize=4)
def equations_of(grid: Grid, banks_as_loads: bool = False) -> Equations:
    """A grid's equations, shared by those that need them at about the same time."""
    return Equations(grid, banks_as_loads=banks_as_loads)


def _joined(arrays: list[Ints]) -> Ints:
    return np.concatenate([np.zeros(0, dtype=np.int64), *arrays])
