"""The pivot order and the fill of a KKT matrix, worked out once for a model.

1. Each equation is paired with a variable that it determines, as in a power flow. The pairs are the
   matching that makes the product of their Jacobian entries largest (Duff and Koster), at the
   model's start. Such a 2x2 pivot stays sound as the point moves, so the order can be fixed in
   advance and be the same in every lane.
2. The pair with the fewest neighbours is eliminated next (Tinney and Walker's minimum degree). On a
   radial grid that follows the tree, and the work is linear in its size.
3. A model may ask for its controls to wait until the pairs are gone. The pairs' pivots are then
   those of a power flow, and the last ones show the true curvature along the equations. That costs
   fill. It is needed where a control enters several equations, as on three phases: until all of
   them are eliminated, a pivot can show a negative curvature that the problem does not have.

I. S. Duff and J. Koster, "On algorithms for permuting large entries to the diagonal of a sparse
matrix", SIAM Journal on Matrix Analysis and Applications 22, 973-996, 2001.
W. F. Tinney and J. W. Walker, "Direct solutions of sparse network equations by optimally ordered
triangular factorization", Proceedings of the IEEE 55, 1801-1809, 1967.
"""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from quickflex_core.base.arrays import Bools, Ints

# A pair costs this less the logarithm of its entry. Entries are clipped to within e^28 of 1, so
# every cost is positive, as the matching needs.
_BASE_PENALTY = 30.0
# A control may be pinned by its bounds, and then determines nothing: almost any other entry wins.
_CONTROL_PENALTY = 30.0
_UNPAIRED_PENALTY = 1e3  # far dearer than any pair
# Controls that wait make a dense block. Where more than these meet, they wait no longer.
_MOST_WAITING = 64


class Pattern(NamedTuple):
    """A lower-triangular matrix of 2x2 blocks, its nodes numbered in pivot order.

    Block `j` is node `j`'s diagonal. The blocks below it are `start[j]` to `start[j + 1]`, in the
    rows `row[block]`. `targets` lists the blocks that elimination updates, in the order it does.
    """

    start: Ints
    row: Ints
    targets: Ints


class Ordering:
    """Where each variable and equation stands: `2 * node` and `2 * node + 1`."""

    def __init__(
        self, hessian: sparse.coo_array, jacobian: sparse.coo_array, pairs: Ints, is_waiting: Bools
    ) -> None:
        equations, variables = jacobian.shape
        partner = pairs.copy()
        unpaired = partner >= variables
        partner[unpaired] = variables + np.arange(unpaired.sum())
        nodes = variables + int(unpaired.sum())
        links = np.r_[hessian.row, partner[jacobian.row]], np.r_[hessian.col, jacobian.col]
        waiting = np.setdiff1d(np.flatnonzero(is_waiting), partner)
        order, below = _minimum_degree(nodes, *links, set(waiting.tolist()))
        order = _depth_first(order, below)
        rank = np.argsort(order)
        self.variable_position: Ints = 2 * rank[:variables]
        self.equation_position: Ints = 2 * rank[partner[:equations]] + 1

        counts = np.array([len(below[pivot]) for pivot in order], dtype=np.int64)
        rows = rank[[node for pivot in order for node in below[pivot]]]
        self._cells = np.sort(np.repeat(np.arange(nodes), counts) * nodes + rows)
        self.column: Ints = np.r_[np.arange(nodes), self._cells // nodes]  # of each block
        self._nodes, row = nodes, np.r_[np.arange(nodes), self._cells % nodes]
        start = nodes + np.r_[0, counts.cumsum()]
        # Each block, from the bottom of its column up, with each from the top down to itself.
        top = start[self.column[nodes:]]
        blocks = top + start[self.column[nodes:] + 1] - 1 - np.arange(nodes, len(row))
        spans = blocks - top + 1
        above = np.repeat(top - (spans.cumsum() - spans), spans) + np.arange(spans.sum())
        targets = self._block(row[np.repeat(blocks, spans)], row[above])
        self.pattern = Pattern(start, row, targets)

    def entry(self, one: Ints, other: Ints) -> Ints:
        """Where the entries at these pairs of positions are stored, four to a block."""
        rows, columns = np.maximum(one, other), np.minimum(one, other)
        return 4 * self._block(rows // 2, columns // 2) + 2 * (rows % 2) + columns % 2

    def _block(self, rows: Ints, columns: Ints) -> Ints:
        below = self._nodes + np.searchsorted(self._cells, columns * self._nodes + rows)
        return np.where(rows == columns, rows, below)


def pair(jacobian: sparse.coo_array, is_control: Bools) -> Ints:
    """Each equation's variable, so that the pivots' product is largest; past the last if none."""
    equations = jacobian.shape[0]
    size = np.log(np.clip(np.nan_to_num(np.abs(jacobian.data)), 1e-12, 1e12))
    penalty = _BASE_PENALTY - size + _CONTROL_PENALTY * is_control[jacobian.col]
    # Whole numbers: the matching can cycle on rounding errors.
    real = sparse.coo_array((np.round(10 * penalty), jacobian.coords), shape=jacobian.shape)
    choices = sparse.hstack([real, 10 * _UNPAIRED_PENALTY * sparse.eye_array(equations)])
    return min_weight_full_bipartite_matching(choices.tocsr())[1].astype(np.int64)


def _minimum_degree(
    nodes: int, one: Ints, other: Ints, waiting: set[int]
) -> tuple[list[int], list[set[int]]]:
    """A pivot order, and each node's neighbours at the moment it is eliminated."""
    neighbours: list[set[int]] = [set() for _ in range(nodes)]
    for i, j in zip(one.tolist(), other.tolist(), strict=True):
        if i != j:
            neighbours[i].add(j)
            neighbours[j].add(i)

    def turn(node: int) -> tuple[int, int]:
        return len(neighbours[node]) + nodes * (node in waiting), node

    queue = [turn(node) for node in range(nodes)]
    heapq.heapify(queue)
    order: dict[int, None] = {}
    while queue:
        _, pivot = due = heapq.heappop(queue)
        if pivot in order or due != turn(pivot):
            continue
        if pivot not in waiting and len(crowd := neighbours[pivot] & waiting) > _MOST_WAITING:
            waiting -= crowd
            for node in (pivot, *crowd):
                heapq.heappush(queue, turn(node))
            continue
        order[pivot] = None
        for node in neighbours[pivot]:
            neighbours[node] |= neighbours[pivot]
            neighbours[node] -= {node, pivot}
            heapq.heappush(queue, turn(node))
    return list(order), neighbours


def _depth_first(order: list[int], below: list[set[int]]) -> list[int]:
    """The same eliminations, subtree by subtree, so that a large matrix is walked in cache."""
    rank = {node: k for k, node in enumerate(order)}
    children: list[list[int]] = [[] for _ in order]
    waiting: list[int] = []
    for node in order:
        siblings = children[min(below[node], key=rank.__getitem__)] if below[node] else waiting
        siblings.append(node)
    parents_first = []
    while waiting:
        parents_first.append(node := waiting.pop())
        waiting += children[node]
    return parents_first[::-1]
