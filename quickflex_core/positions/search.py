"""One option for each choice, without an integer solver.

A solve lets each choice range over the hull of the options that are left to it, so its cost bounds
that of any pick among them. The search grows a tree of such solves, a batch at a time. `dive` goes
down it once, for many goals together. `best` serves one goal, and also goes back up: that is branch
and bound, for as long as it has solves to spend.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, islice
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.positions.choices import Choice, Subset

Found = TypeVar("Found")

# As shares of a choice's size: a gap that is only rounding, and one too small to upset a solution.
_INSIDE, _NEAR = 1e-6, 2e-3
_SHORT_OF_A_BOUND = 1e-3  # where an interior point stops, in a choice's own unit
_MOST_ROUNDING_SOLVES = 40
MOST_BRANCHING_SOLVES = 100


class Answer(NamedTuple, Generic[Found]):
    """What a solve `found`, and what the search must know of it."""

    found: Found
    values: Any  # a value for each choice
    rank: tuple[bool, float]  # lower is better: whether it is only a last resort, then its cost
    penalty: float = 0.0  # the part of the cost that is paid for breaking limits


class Trial(NamedTuple, Generic[Found]):
    """A solve that the search asks for: a goal's row, each choice's options, and a start."""

    goal: int
    subsets: tuple[Subset, ...]
    start: Found


@dataclass(eq=False)
class _Node(Generic[Found]):
    choices: Sequence[Choice]
    goal: int
    subsets: tuple[Subset, ...]
    answer: Answer[Found]
    is_solved: bool = True  # if not, the answer is that of a node with more options

    @cached_property
    def _rounded(self) -> list[tuple[int, float]]:
        each = zip(self.choices, self.answer.values, self.subsets, strict=True)
        return [choice.nearest(value, subset) for choice, value, subset in each]

    @property
    def nearest(self) -> dict[int, Subset]:
        return {row: (option,) for row, (option, _) in enumerate(self._rounded)}

    @cached_property
    def gaps(self) -> Floats:
        return np.array([gap for _, gap in self._rounded])

    @property
    def is_whole(self) -> bool:
        return bool(self.gaps.max(initial=0.0) <= _INSIDE)

    def sides(self, row: int) -> tuple[Subset, Subset]:
        return self.choices[row].split(self.answer.values[row], self.subsets[row])

    def narrowed(self, changes: Mapping[int, Subset]) -> _Node[Found]:
        subsets = tuple(changes.get(row, old) for row, old in enumerate(self.subsets))
        return _Node(self.choices, self.goal, subsets, self.answer, is_solved=False)


class Search(Generic[Found]):
    """One search. `solve` answers a batch of trials, with None for each that has no solution.

    It starts from answers in which every choice had all its options. Costs that differ by less
    than `tolerance` count as equal.
    """

    def __init__(
        self,
        choices: Sequence[Choice],
        solve: Callable[[Sequence[Trial[Found]]], Iterable[Answer[Found] | None]],
        tolerance: float = 0.0,
    ) -> None:
        self._choices, self._solve, self._tolerance = choices, solve, tolerance
        self._nodes: dict[tuple[int, tuple[Subset, ...]], _Node[Found] | None] = {}
        self._best: _Node[Found] | None = None

    def dive(self, free: Sequence[Answer[Found]], width: int) -> list[tuple[int, Found]]:
        """Up to `width` solutions for each goal, the best first, each with the goal's row.

        The choices take turns. Each is held at the options on either side of its value, with the
        later ones still free, and the best few are kept. That is exact for one choice whose worth
        has a single peak, and a good guess for several.
        """
        nodes = [self._root(goal, answer) for goal, answer in enumerate(free)]
        for row, choice in enumerate(self._choices):
            due, waiting = [], []
            for node in nodes:
                value = node.answer.values[row]
                option, gap = choice.nearest(value, choice.options)
                near = node.narrowed({row: (option,)})
                near.is_solved = node.is_solved and not gap
                if gap * choice.size > _SHORT_OF_A_BOUND:
                    across = choice.nearest(value, node.sides(row)[1])[0]
                    due += [near, node.narrowed({row: (across,)})]
                elif near.is_solved or row < len(self._choices) - 1:
                    waiting.append(near)  # what is all but whole is solved only at the end
                else:
                    due.append(near)
            by_goal = groupby(_best_first([*waiting, *self._solved(due)]), lambda x: x.goal)
            nodes = [node for _, its_own in by_goal for node in islice(its_own, width)]
        return [(node.goal, node.answer.found) for node in nodes]

    def best(
        self,
        free: Answer[Found],
        solves: int,
        preferred: Sequence[int] | None = None,
        safe: Callable[[], Sequence[Subset]] | None = None,
    ) -> Found | None:
        """The best solution that rounding finds, or that some more `solves` of branching do.

        `preferred` is an option for each choice. They stand unless others are cheaper.
        The result is no worse than with the `safe` options, however few solves there are to spend.
        """
        root = self._root(0, free)
        if preferred is not None:
            staying: dict[int, Subset] = {row: (each,) for row, each in enumerate(preferred)}
            if staying != root.nearest:
                self._child(root, staying)
        self._consider(root)
        if self._may_improve(root):
            path = self._round(root)
            if safe is not None and self._may_improve(root):
                self._child(root, dict(enumerate(safe())))
            self._branch(path, len(self._nodes) + solves)
        return None if self._best is None else self._best.answer.found

    def _round(self, node: _Node[Found]) -> list[_Node[Found]]:
        """Round half of the values in gaps at a time, so that the rest can make up for them."""
        path, most = [node], len(self._choices)
        while not node.is_whole and len(self._nodes) < _MOST_ROUNDING_SOLVES:
            far = [row for row in np.argsort(node.gaps).tolist() if node.gaps[row] > _NEAR]
            if not far:
                if self._is_harmless(self._child(node, node.nearest), node):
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
        if not node.is_whole:
            self._child(node, node.nearest)
        return path

    def _rounded(self, node: _Node[Found], group: Sequence[int]) -> _Node[Found] | None:
        """With these choices at their nearest options, or across their gaps if those do harm."""
        nearest = node.nearest
        near = self._child(node, {row: nearest[row] for row in group})
        if self._is_harmless(near, node):
            return near
        across = self._child(node, {row: node.sides(row)[1] for row in group})
        return next(iter(_best_first([near, across])), None)

    def _branch(self, stack: list[_Node[Found]], last: int) -> None:
        while stack and len(self._nodes) < last + (0 if self._best else MOST_BRANCHING_SOLVES):
            node = stack.pop()
            if not node.is_whole and self._may_improve(node):
                row = int(node.gaps.argmax())
                stack += reversed(_best_first(self._child(node, {row: x}) for x in node.sides(row)))

    def _root(self, goal: int, answer: Answer[Found]) -> _Node[Found]:
        root = _Node(self._choices, goal, tuple(each.options for each in self._choices), answer)
        self._nodes[goal, root.subsets] = root
        return root

    def _child(self, node: _Node[Found], changes: Mapping[int, Subset]) -> _Node[Found] | None:
        (child,) = self._solved([node.narrowed(changes)])
        if child is not None:
            self._consider(child)
        return child

    def _solved(self, nodes: Sequence[_Node[Found]]) -> list[_Node[Found] | None]:
        """The nodes with answers of their own, or None. No trial is asked for twice."""
        if new := [node for node in nodes if (node.goal, node.subsets) not in self._nodes]:
            answers = self._solve([Trial(x.goal, x.subsets, x.answer.found) for x in new])
            for node, answer in zip(new, answers, strict=True):
                solved = answer and _Node(self._choices, node.goal, node.subsets, answer)
                self._nodes[node.goal, node.subsets] = solved
        return [self._nodes[node.goal, node.subsets] for node in nodes]

    def _consider(self, node: _Node[Found]) -> None:
        if node.is_whole and self._may_improve(node):
            self._best = node

    def _may_improve(self, node: _Node[Found]) -> bool:
        if self._best is None:
            return True
        is_last_resort, cost = self._best.answer.rank
        return node.answer.rank < (is_last_resort, cost - self._tolerance)

    def _is_harmless(self, child: _Node[Found] | None, parent: _Node[Found]) -> bool:
        """Whether a rounding left a solution, with no more penalty than before."""
        allowed = 1.01 * parent.answer.penalty + self._tolerance
        return child is not None and child.answer.penalty <= allowed


def _best_first(nodes: Iterable[_Node[Found] | None]) -> list[_Node[Found]]:
    return sorted(filter(None, nodes), key=lambda node: (node.goal, node.answer.rank))
