"""The cheapest dispatch in which some points each lie in one of several convex pieces.

A solve lets each point range over the hull of the pieces that are left to it, so its cost bounds
that of any choice among them. A dive rounds the points that fall in a gap until none does. Branch
and bound then goes back up the dive's path, for as long as it has solves to spend.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from quickflex_core.base.arrays import Floats
from quickflex_core.dispatch.opf import Opf, Outcome
from quickflex_core.errors import SolveError
from quickflex_core.geometry import polygon

Subset = tuple[int, ...]  # rows of a choice's pieces

# As shares of a choice's size: a gap that is only rounding, and one too small to upset a dispatch.
_INSIDE, _NEAR = 1e-6, 2e-3
_MOST_DIVE_SOLVES = 40
# Branching gets fewer solves in a larger model. A count, unlike a clock, keeps results repeatable.
_FEWEST_SOLVES, _MOST_SOLVES, _VARIABLES_TIMES_SOLVES = 4, 100, 20_000


class Choice:
    """A point that must lie in one of `pieces`. `confine` keeps it to the hull of some vertices."""

    def __init__(self, pieces: Sequence[Floats], confine: Callable[[Floats], None]) -> None:
        self._pieces, self._confine = pieces, confine
        self._shapes = polygon.to_shapes(pieces)
        self.size = float(np.hypot(*np.ptp(np.concatenate(pieces), axis=0))) or 1.0
        self.whole = self._confined_to = tuple(range(len(pieces)))

    def confine(self, subset: Subset) -> None:
        """Have the model keep the point within the hull of these pieces."""
        if subset != self._confined_to:
            self._apply(subset)
            self._confined_to = subset

    def nearest(self, point: Floats, subset: Subset) -> tuple[int, float]:
        """The nearest of these pieces, and the gap to it as a share of the choice's size."""
        if len(subset) == 1:
            return subset[0], 0.0
        gaps = self._gaps(point, subset)
        return subset[gaps.argmin()], float(gaps.min())

    def split(self, point: Floats, subset: Subset) -> tuple[Subset, Subset]:
        """The pieces on either side of a point in a gap; the nearest piece's side comes first."""
        centres = shapely.get_coordinates(shapely.centroid(self._shapes[list(subset)]))
        axis = np.linalg.svd(centres - centres.mean(axis=0), full_matrices=False)[2][0]
        order = np.array(subset)[np.argsort(centres @ axis)].tolist()
        cut = int(np.clip(np.sum(centres @ axis < point @ axis), 1, len(subset) - 1))
        one, other = tuple(sorted(order[:cut])), tuple(sorted(order[cut:]))
        return (one, other) if self.nearest(point, subset)[0] in one else (other, one)

    def _apply(self, subset: Subset) -> None:
        self._confine(self._vertices(subset))

    def _vertices(self, subset: Subset) -> Floats:
        return np.concatenate([self._pieces[row] for row in subset])

    def _gaps(self, point: Floats, subset: Subset) -> Floats:
        return shapely.distance(shapely.points(point), self._shapes[list(subset)]) / self.size


class _Node(NamedTuple):
    subsets: tuple[Subset, ...]
    outcome: Outcome
    points: Floats
    nearest: tuple[Subset, ...]
    gaps: Floats

    @property
    def is_in_pieces(self) -> bool:
        return bool(self.gaps.max() <= _INSIDE)


@dataclass
class Branching:
    """One search. `points` reads a row for each choice out of a solution's x and parameters.

    Costs that differ by less than `tolerance_per_h` count as equal.
    """

    opf: Opf
    choices: Sequence[Choice]
    points: Callable[[Floats, Floats], Floats]
    tolerance_per_h: float

    def __post_init__(self) -> None:
        self._nodes: dict[tuple[Subset, ...], _Node | None] = {}
        self._best: _Node | None = None
        self._failure: SolveError | None = None

    def solve(
        self,
        preferred: Sequence[int] | None = None,
        safe: Callable[[], tuple[Subset, ...]] | None = None,
    ) -> Outcome:
        """The best outcome found, given a model that starts with the hulls of all the pieces.

        `preferred` is a piece for each choice. They stand unless others are cheaper.
        The result is no worse than with the `safe` pieces, however few solves there are to spend.
        """
        if not self.choices:
            return self.opf.solve()
        root = self._solved(tuple(choice.whole for choice in self.choices))
        if preferred is not None and root.nearest != (rows := tuple((row,) for row in preferred)):
            self._attempt(rows)
        self._consider(root)
        if self._may_improve(root):
            path = self._dive(root)
            if safe is not None and self._may_improve(root):
                self._attempt(safe())
            self._branch(path)
        if self._best is None:
            assert self._failure is not None
            raise self._failure
        return self._best.outcome

    def _dive(self, node: _Node) -> list[_Node]:
        """Round half of the points in gaps at a time, so that the rest can make up for them."""
        path, most = [node], len(self.choices)
        while not node.is_in_pieces and len(self._nodes) < _MOST_DIVE_SOLVES:
            far = [row for row in np.argsort(node.gaps).tolist() if node.gaps[row] > _NEAR]
            if not far:
                if self._is_harmless(self._attempt(node.nearest), node):
                    return path
                far = np.flatnonzero(node.gaps > _INSIDE).tolist()
            group = far[: min(-(-len(far) // 2), most)]
            child = self._rounded(node, group)
            if len(group) > 1 and not self._is_harmless(child, node):
                most = len(group) // 2
            elif child is None:
                break
            else:
                node, most = child, 2 * most
                path.append(node)
        if not node.is_in_pieces:
            self._attempt(node.nearest)
        return path

    def _rounded(self, node: _Node, group: Sequence[int]) -> _Node | None:
        """With these points in their nearest pieces, or across their gaps if those do harm."""
        near = self._child(node, {row: node.nearest[row] for row in group})
        if self._is_harmless(near, node):
            return near
        across = self._child(node, {row: self._sides(node, row)[1] for row in group})
        return next(iter(_cheapest_first([near, across])), None)

    def _branch(self, stack: list[_Node]) -> None:
        solves = _VARIABLES_TIMES_SOLVES // len(self.opf.compiled.x0)
        last = len(self._nodes) + int(np.clip(solves, _FEWEST_SOLVES, _MOST_SOLVES))
        while stack and len(self._nodes) < last + (0 if self._best else _MOST_SOLVES):
            node = stack.pop()
            if not node.is_in_pieces and self._may_improve(node):
                row = int(node.gaps.argmax())
                children = [self._child(node, {row: side}) for side in self._sides(node, row)]
                stack += reversed(_cheapest_first(children))

    def _sides(self, node: _Node, row: int) -> tuple[Subset, Subset]:
        return self.choices[row].split(node.points[row], node.subsets[row])

    def _child(self, node: _Node, changes: dict[int, Subset]) -> _Node | None:
        return self._attempt(tuple(changes.get(row, old) for row, old in enumerate(node.subsets)))

    def _attempt(self, subsets: tuple[Subset, ...]) -> _Node | None:
        if subsets not in self._nodes:
            try:
                self._consider(self._solved(subsets))
            except SolveError as error:
                self._nodes[subsets], self._failure = None, error
        return self._nodes[subsets]

    def _solved(self, subsets: tuple[Subset, ...]) -> _Node:
        for choice, subset in zip(self.choices, subsets, strict=True):
            choice.confine(subset)
        outcome = self.opf.solve()
        points = self.points(outcome.solution.x, outcome.p)
        rows, gaps = zip(*map(Choice.nearest, self.choices, points, subsets), strict=True)
        node = _Node(subsets, outcome, points, tuple((row,) for row in rows), np.array(gaps))
        self._nodes[subsets] = node
        return node

    def _consider(self, node: _Node) -> None:
        if node.is_in_pieces and self._may_improve(node):
            self._best = node

    def _may_improve(self, node: _Node) -> bool:
        if self._best is None:
            return True
        needs_slack, cost_per_h = self._best.outcome.rank
        return node.outcome.rank < (needs_slack, cost_per_h - self.tolerance_per_h)

    def _is_harmless(self, child: _Node | None, parent: _Node) -> bool:
        """Whether a rounding left a solution, with no more slack than before."""
        allowed_per_h = 1.01 * parent.outcome.penalty_per_h + self.tolerance_per_h
        return child is not None and child.outcome.penalty_per_h <= allowed_per_h


def _cheapest_first(nodes: Iterable[_Node | None]) -> list[_Node]:
    return sorted(filter(None, nodes), key=lambda node: node.outcome.rank)
