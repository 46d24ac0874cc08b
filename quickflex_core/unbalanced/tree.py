"""Which part feeds each node, and the parts' matrices turned to face that way.

A switch has an admittance of 1e7 S, and a current that is worked out from the voltage across it is
mostly rounding. So a part gives the voltage at the nodes that it feeds from its current there,
V = gain V_supply + Z J, and only its other currents come from voltages. Any choice of feeding parts
gives the same exact equations. A tree of the lowest impedances gives the best conditioned ones.

Values are per unit, on each node's base voltage and 1 MVA.
"""

from __future__ import annotations

import heapq
from collections import defaultdict, deque
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from quickflex_core.base.arrays import Bools, Complexes, Floats, Ints
from quickflex_core.grid.three_phase import PhaseNetwork

# A voltage pattern that meets less than this share of a part's admittance is not set by that part.
_LOOSE = 3e-3
_ROUNDING = 5e-16  # of a part's largest admittance, as the engine gives it
_NEGLIGIBLE_GAIN = 1e-10
# Less conductance or inductance to ground than this leaves an island floating.
_EARTHED_PU = 1e-3


@dataclass(frozen=True, eq=False)
class Tree:
    """A terminal is one node of one part. They are numbered part by part."""

    first_terminal: Ints  # of each part, and then their count
    node: Ints  # of each terminal
    feeds: Bools  # whether each terminal is the one that feeds its node
    # From J at the terminals that feed and V at the others, to V at the first and I at the second.
    hybrid: sparse.csr_array
    order: Ints  # the nodes that a source reaches, each after its supply
    # A root is a node that no part feeds, such as the star point of a winding or a delta's corner.
    # Its island is the nodes whose voltages rise and fall with it.
    root_of: Ints  # -1 outside the islands
    rise: Complexes  # of each node in an island, for each unit of its root's
    is_floating: Bools  # of each node: whether its island lacks an earth


@lru_cache(maxsize=8)
def tree_of(network: PhaseNetwork) -> Tree:
    """The network's tree, which is worked out once."""
    parts, count = network.parts, len(network.bus)
    bases = [network.base_v[part.nodes] for part in parts]
    matrices = [p.admittance_s * np.outer(v, v) / 1e6 for p, v in zip(parts, bases, strict=True)]
    fed, order = _walk(network, matrices)
    node, feeds = np.concatenate([part.nodes for part in parts]), np.concatenate(fed)
    blocks = list(map(_hybrid, (part.admittance_s for part in parts), bases, fed))
    hybrid = sparse.csr_array(sparse.block_diag([block for block in blocks if block.size]))
    hybrid.eliminate_zeros()

    def between_nodes(rows: Bools) -> sparse.csr_array:
        entries = hybrid.tocoo()
        kept = rows[entries.row] & ~feeds[entries.col]
        places = node[entries.row[kept]], node[entries.col[kept]]
        return sparse.csr_array((entries.data[kept], places), shape=(count, count))

    gain = between_nodes(feeds)
    root_of = _islands(gain, order, np.setdiff1d(order, node[feeds]))
    is_root = root_of == np.arange(count)
    rise = splu(sparse.eye_array(count, format="csc") - within(gain, root_of)).solve(is_root + 0j)
    to_earth = np.zeros(count + 1, dtype=complex)
    np.add.at(to_earth, root_of, rise * (within(between_nodes(~feeds), root_of) @ rise))
    is_floating = (root_of >= 0) & ((to_earth.real - to_earth.imag)[root_of] < _EARTHED_PU)
    first = np.cumsum([0, *(len(part.nodes) for part in parts)])
    return Tree(first, node, feeds, hybrid, order, root_of, rise, is_floating)


def within(matrix: sparse.csr_array, root_of: Ints) -> sparse.csc_array:
    """The entries of a matrix of nodes that join two nodes of one island."""
    entries = matrix.tocoo()
    kept = (root_of[entries.row] == root_of[entries.col]) & (root_of[entries.row] >= 0)
    places = entries.row[kept], entries.col[kept]
    return sparse.csc_array((entries.data[kept].astype(complex), places), shape=matrix.shape)


def _walk(network: PhaseNetwork, matrices: list[Complexes]) -> tuple[list[Bools], Ints]:
    """Prim's algorithm from the sources: which of its nodes each part feeds, and their order."""
    parts, parts_at = network.parts, defaultdict(list)
    switched = {bank.part for bank in network.banks.values()}
    for index, part in enumerate(parts):
        for node in part.nodes.tolist() if index not in switched else ():
            parts_at[node].append(index)
    strength = [float(abs(matrix).max(initial=0)) for matrix in matrices]
    fed = [np.zeros(len(part.nodes), dtype=bool) for part in parts]
    known, order = np.zeros(len(network.bus), dtype=bool), []
    waiting = sorted((-np.inf, source.part) for source in network.sources)
    undecided: deque[int] = deque()

    def reach(nodes: Ints) -> None:
        known[nodes] = True
        order.extend(nodes.tolist())
        for index in {index for node in nodes.tolist() for index in parts_at[node]}:
            heapq.heappush(waiting, (-strength[index], index))

    while waiting or undecided:
        needs_root = not waiting
        index = undecided.popleft() if needs_root else heapq.heappop(waiting)[1]
        nodes = parts[index].nodes
        if not len(places := np.flatnonzero(~known[nodes])):
            continue
        if needs_root:
            reach(nodes[places[[np.argmax(network.conductor[nodes[places]])]]])
            continue
        _, sizes, patterns = np.linalg.svd(matrices[index][places][:, places])
        is_set = (abs(patterns[sizes < _LOOSE * strength[index]]) < 0.05).all(axis=0)
        fed[index][places[is_set]] = True
        reach(nodes[places[is_set]])
        if not is_set.all():
            undecided.append(index)
    return fed, np.array(order, dtype=np.int64)


def _hybrid(admittance_s: Complexes, base_v: Floats, fed: Bools) -> Complexes:
    """Exchange current and voltage at the fed nodes, one pivot at a time."""
    # A switch's charging is in the last digits of its admittance, so this takes some more.
    admittance = admittance_s.astype(np.clongdouble) * base_v * base_v[:, None] / 1e6
    matrix = admittance.copy()
    for k in np.flatnonzero(fed).tolist():
        pivot, row, column = matrix[k, k], matrix[k].copy(), matrix[:, k].copy()
        matrix -= np.outer(column, row) / pivot
        matrix[k], matrix[:, k], matrix[k, k] = -row / pivot, column / pivot, 1 / pivot
    matrix = matrix.astype(complex)
    by_kind = np.array([_ROUNDING * abs(admittance).max(initial=0), _NEGLIGIBLE_GAIN, 0.0])
    least = by_kind[fed[:, None].astype(int) + fed]
    return matrix.real * (abs(matrix.real) > least) + 1j * matrix.imag * (abs(matrix.imag) > least)


def _islands(gain: sparse.csr_array, order: Ints, roots: Ints) -> Ints:
    root_of = np.full(gain.shape[0], -1)
    root_of[roots] = roots
    starts, columns, gains = gain.indptr.tolist(), gain.indices.tolist(), gain.data.tolist()
    for node in order.tolist() if len(roots) else ():
        rises: dict[int, complex] = defaultdict(complex)
        for entry in range(starts[node], starts[node + 1]):
            if (root := root_of[columns[entry]]) >= 0:
                rises[root] += gains[entry]
        for root, rise in rises.items():
            if abs(rise - 1) < 0.3:
                root_of[node] = root
    return root_of
