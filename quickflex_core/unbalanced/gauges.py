"""What is measured on a three-phase grid, under which name, and against which limit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from quickflex_core.base.arrays import Complexes, Floats, Ints
from quickflex_core.base.tables import Table, column
from quickflex_core.grid.model import Grid, as_stated
from quickflex_core.grid.three_phase import GROUND, Leg, PhaseNetwork
from quickflex_core.unbalanced.tree import tree_of
from quickflex_core.unbalanced.wiring import is_three_wire, legs_at, network_of

_TURNS = np.exp(2j * np.pi / 3 * np.arange(3)) / 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Phases(Table):
    """Voltages: each to the neutral or the ground, or between two phases on a three-wire bus."""

    bus: Ints = column(dtype=int)  # among the grid's buses
    number: Ints = column(dtype=int)  # of the phase, or of the first of the two
    vm_min_pu: Floats = column()
    vm_max_pu: Floats = column()


@dataclass(frozen=True, eq=False, kw_only=True)
class Conductors(Table):
    """Currents that have a limit. The two ends of a line's conductor share an id."""

    branch: Ints = column(dtype=int)  # among the grid's branches
    part: Ints = column(dtype=int)
    terminal: Ints = column(dtype=int)  # as the tree numbers them
    limit_a: Floats = column()


@dataclass(frozen=True, eq=False, kw_only=True)
class Triples(Table):
    """The buses that have three phases, and so an unbalance."""

    bus: Ints = column(dtype=int)
    max_percent: Floats = column()


class Gauges:
    """The matrices give each voltage, per unit, from the nodes' voltages per unit."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._network = as_stated(grid), network_of(grid)
        self.phases, self.across = self._phases()
        self.conductors = self._conductors()
        self.triples, self.positive, self.negative = self._triples()

    def _phases(self) -> tuple[Phases, sparse.csr_array]:
        grid, network, numbers = self._grid, self._network, self._network.conductor.tolist()
        ids, buses, legs, scales = [], [], [], []
        for bus, node in grid.node_of_bus.items():
            between = is_three_wire(network, bus)
            for one, other in legs_at(network, bus):
                which = f"s {numbers[one]}-{numbers[other]}" if between else f" {numbers[one]}"
                ids.append(f"bus:{bus} phase{which}")
                buses.append(node)
                legs.append((one, other))
                scales.append(3**-0.5 if between else 1.0)
        tolerated = self._tolerated(ids)
        phases = Phases(
            ids=tuple(ids),
            bus=np.array(buses),
            number=np.array([numbers[one] for one, _ in legs]),
            vm_min_pu=np.fmin(grid.buses.vm_min_pu[buses], tolerated),
            vm_max_pu=np.fmax(grid.buses.vm_max_pu[buses], tolerated),
        )
        return phases, sparse.csr_array(sparse.diags_array(scales) @ incidence(network, legs))

    def _conductors(self) -> Conductors:
        grid, network, tree = self._grid, self._network, tree_of(self._network)
        limits_mva = (grid.branches.limit_from_pu * grid.base_mva).tolist()
        ids, rows, limits_a = [], [], []
        for part, place, name, amps_per_mva in network.ratings:
            branch = grid.branches.row_of.get(name)
            if branch is not None and np.isfinite(limits_mva[branch]):
                node = network.parts[part].nodes[place]
                which = (
                    "neutral" if network.is_neutral[node] else f"phase {network.conductor[node]}"
                )
                ids.append(f"{network.parts[part].id} {which}")
                rows.append((branch, part, tree.first_terminal[part] + place))
                limits_a.append(amps_per_mva * limits_mva[branch])
        branches, parts, terminals = np.reshape(rows, (-1, 3)).T
        limit_a = np.fmax(1.0, self._tolerated(ids)) * limits_a
        return Conductors(
            ids=tuple(ids), branch=branches, part=parts, terminal=terminals, limit_a=limit_a
        )

    def _triples(self) -> tuple[Triples, sparse.csr_array, sparse.csr_array]:
        grid, network = self._grid, self._network
        found = {}
        for bus, node in grid.node_of_bus.items():
            if len(nodes := list(network.phases_at(bus).values())) == 3:
                volts = network.snapshot_v[nodes]
                forward, backward = abs(volts @ _TURNS), abs(volts @ _TURNS.conj())
                if min(forward, backward) < 0.3 * max(forward, backward):
                    found[node] = nodes if forward > backward else nodes[::-1]
        buses, ids = np.array(list(found), dtype=int), [grid.buses.ids[node] for node in found]
        limit = grid.phase_limits.max_unbalance_percent or np.inf
        # As with its voltage, an infeed's unbalance is a given.
        is_given = np.isin(buses, grid.infeed_buses)
        limits = np.fmax(np.where(is_given, np.inf, limit), self._tolerated(ids))
        places = np.repeat(np.arange(len(ids)), 3), np.array(list(found.values()), int).ravel()

        def sequence(turns: Complexes) -> sparse.csr_array:
            shape = len(ids), len(network.bus)
            return sparse.csr_array((np.tile(turns, len(ids)), places), shape=shape)

        triples = Triples(ids=tuple(ids), bus=buses, max_percent=limits)
        return triples, sequence(_TURNS), sequence(_TURNS.conj())

    def _tolerated(self, ids: list[str]) -> Floats:
        return np.array([self._grid.phase_limits.tolerated.get(name, np.nan) for name in ids])


def incidence(network: PhaseNetwork, legs: list[Leg]) -> sparse.csr_array:
    """The matrix that gives the voltage across each leg from those of the nodes."""
    ends = np.array(legs, dtype=np.int64).reshape(-1, 2)
    rows, sides = np.nonzero(ends != GROUND)
    shape = len(ends), len(network.bus)
    return sparse.csr_array((1.0 - 2 * sides, (rows, ends[rows, sides])), shape=shape)
