"""Fewer unknowns for the same equations.

A bus is kept if it has a port, or if the ways to several ports part there. Every other voltage and
current is a linear function of what is kept, and is substituted exactly: a row of lines becomes
one, and a dead end vanishes. So does the current into the last bus of a way, which is its ports'
current.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from quickflex_core.base.arrays import Bools, Ints
from quickflex_core.unbalanced.equations import Equations

_ROUNDING = 1e-13


class Reduction:
    """y holds the `kept` entries of z and then the ports' inputs, and z = `expand` @ y."""

    def __init__(self, equations: Equations) -> None:
        network = equations.network
        self.bus: Ints = np.unique(network.bus, return_inverse=True)[1]  # of each node
        order, parent, joins = _bus_tree(equations, self.bus)
        is_pinned = np.zeros(len(parent), dtype=bool)
        parts = [source.part for source in network.sources] + joins
        parts += [network.regulators[name].part for name in equations.tap_of]
        for part in parts:
            is_pinned[self.bus[network.parts[part].nodes]] = True
        has_port = is_pinned.copy()
        probed = equations.probes.indices
        has_port[self.bus[probed[probed < equations.nodes]]] = True

        ways = np.zeros(len(parent) + 1, dtype=np.int64)  # on from each bus to some port
        for bus in order[::-1]:
            ways[parent[bus]] += bool(has_port[bus] or ways[bus])
        ways = ways[:-1]
        has_root = np.zeros(len(parent), dtype=bool)
        has_root[self.bus[equations.tree.root_of == np.arange(equations.nodes)]] = True
        self.is_kept: Bools = has_port | (ways > 1) | (has_root & (ways > 0))
        # The nearest kept bus toward the source.
        self.anchor: Ints = np.full(len(parent), -1)
        for bus in order:
            above = parent[bus]
            self.anchor[bus] = above if above < 0 or self.is_kept[above] else self.anchor[above]
        self.depth: Ints = np.zeros(len(parent), dtype=np.int64)
        self.depth[order] = np.arange(len(order))

        keeps_current = self.is_kept & (is_pinned | (ways > 0))
        is_kept = np.r_[self.is_kept[self.bus], keeps_current[self.bus[equations.fed]]]
        self.kept: Ints = np.flatnonzero(is_kept)
        self.expand = _expansion(equations.matrix, is_kept)
        self.matrix = self.of(equations.matrix[self.kept])

    def of(self, forms: sparse.csr_array) -> sparse.csr_array:
        """Linear forms in z, as forms in y."""
        reduced = sparse.csr_array(forms @ self.expand, dtype=complex)
        for part in (reduced.data.real, reduced.data.imag):
            part[abs(part) < _ROUNDING] = 0.0
        reduced.eliminate_zeros()
        return reduced


def _bus_tree(equations: Equations, bus: Ints) -> tuple[list[int], list[int], list[int]]:
    """The buses from the sources outward, each one's parent, and the parts that close a loop."""
    tree, parts = equations.tree, equations.network.parts
    order = list(dict.fromkeys(bus[tree.order].tolist()))
    rank = {each: place for place, each in enumerate(order)}
    parent, joins = [-1] * (int(bus.max()) + 1), []
    feeding = np.repeat(np.arange(len(parts)), np.diff(tree.first_terminal))[tree.feeds]
    for index in dict.fromkeys([*feeding.tolist(), *range(len(parts))]):
        buses = sorted(rank.keys() & set(bus[parts[index].nodes].tolist()), key=rank.__getitem__)
        for other in buses[1:]:
            if parent[other] < 0:
                parent[other] = buses[0]
            elif parent[other] != buses[0]:
                joins.append(index)
    return order, parent, joins


def _expansion(matrix: sparse.csr_array, is_kept: Bools) -> sparse.csr_array:
    """All the columns of a square system with inputs, in terms of the kept ones and the inputs."""
    width = matrix.shape[1]
    gone = np.flatnonzero(~is_kept)
    stay = np.r_[np.flatnonzero(is_kept), np.arange(len(is_kept), width)]
    places, values = [(stay, np.arange(len(stay)))], [np.ones(len(stay))]
    own, given = matrix[gone][:, gone], sparse.coo_array(matrix[gone][:, stay])
    if given.nnz:
        # The pieces between kept buses are independent, so they can share right-hand sides.
        pieces, piece = connected_components(abs(own), directed=False)
        pairs, pair = np.unique(piece[given.row] * len(stay) + given.col, return_inverse=True)
        owner, column = np.divmod(pairs, len(stay))
        slot = np.arange(len(pairs)) - np.searchsorted(owner, owner)
        sides = np.zeros((len(gone), slot.max() + 1), dtype=complex)
        sides[given.row, slot[pair]] = -given.data
        column_at = np.full((pieces, sides.shape[1]), -1)
        column_at[owner, slot] = column
        solved = splu(sparse.csc_array(own, dtype=complex)).solve(sides)
        rows, slots = np.nonzero((column_at[piece] >= 0) & (solved != 0))
        places.append((gone[rows], column_at[piece[rows], slots]))
        values.append(solved[rows, slots])
    return sparse.csr_array((np.concatenate(values), np.hstack(places)), shape=(width, len(stay)))
