"""Whole positions without an integer solver: a dive.

A solve with the positions free shows where each control would like to stand. The first control is
then held at the whole positions on either side, and both are solved again with the others still
free. The best few are kept, and the next control takes its turn. That is branch and bound without
the going back: exact for one control whose worth has a single peak, and a good guess for several.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from quickflex_core.base.arrays import Bools, Floats, Ints

# An interior point stops about this far short of a bound.
_WHOLE = 1e-3


class Branches(NamedTuple):
    """Solved states, the best first for each goal, and the row of the goal that each answers."""

    goal: Ints
    states: Floats


def dive(
    free: Branches,
    slots: Ints,
    width: int,
    solve: Callable[[Ints, Floats, int], Bools],
    objective: Callable[[Ints, Floats], Floats],
) -> Branches:
    """Up to `width` answers for each goal, all with whole numbers in their `slots`.

    `solve(goals, states, count)` solves in place with the first `count` slots held.
    """
    goal, states = free.goal, free.states.copy()
    is_solved = np.ones(len(goal), dtype=bool)
    for count, slot in enumerate(slots, 1):
        wanted = states[:, slot].copy()
        states[:, slot] = np.round(wanted)
        splits = np.abs(wanted - states[:, slot]) > _WHOLE
        others = states[splits]
        others[:, slot] += np.sign(wanted[splits] - others[:, slot])
        is_solved &= wanted == states[:, slot]
        goal, states = np.r_[goal, goal[splits]], np.concatenate([states, others])
        is_solved = np.r_[is_solved, np.zeros(len(others), dtype=bool)]
        # What was all but whole can wait for its solve until the end.
        due = ~is_solved if count == len(slots) else np.r_[splits, np.ones(len(others), dtype=bool)]
        if not due.any():
            continue
        trials, alive = states[due], np.ones(len(goal), dtype=bool)
        alive[due] = solve(goal[due], trials, count)
        states[due], is_solved[due] = trials, True
        rows = np.flatnonzero(alive)
        rows = rows[np.lexsort((objective(goal[rows], states[rows]), goal[rows]))]
        rank = np.arange(len(rows)) - np.searchsorted(goal[rows], goal[rows])
        goal, states, is_solved = (each[rows[rank < width]] for each in (goal, states, is_solved))
    return Branches(goal, states)
