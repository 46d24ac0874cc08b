"""What the Newton kernel needs for a call: its tapes, its memory, and a clock to stop it."""

from __future__ import annotations

import threading
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from quickflex_core.base.arrays import Bools, Floats
from quickflex_core.solver.deadline import alarm
from quickflex_core.solver.kernel import (
    NOTES,
    Limits,
    Queue,
    Workspace,
    fill_slacks,
    solve_queue,
)
from quickflex_core.solver.lanes import WIDTH
from quickflex_core.solver.layout import Layout
from quickflex_core.solver.tape import Tape

_KEPT_TAPES = 4  # a region uses one with all the limits, with none, and with the near ones


class _Scratch(threading.local):
    """No call leaves anything in the kernel's memory, so all models of a thread use the same."""

    memory = np.zeros((0, WIDTH))

    def at_least(self, slots: int) -> Floats:
        if len(self.memory) < slots:
            # No slot may straddle two cache lines.
            raw = np.zeros((slots + 1) * WIDTH)
            offset = -raw.ctypes.data // raw.itemsize % WIDTH
            self.memory = raw[offset : offset + slots * WIDTH].reshape(slots, WIDTH)
        return self.memory


_SCRATCH = _Scratch()


class Runner:
    """Runs the kernel on one model: a layout with its own numbers."""

    def __init__(self, layout: Layout, numbers: Floats) -> None:
        self._layout, self._numbers = layout, numbers
        self._newton_tape = lru_cache(_KEPT_TAPES)(
            lambda rows: layout.newton_tape(numbers, np.frombuffer(rows, dtype=np.int64))
        )

    @staticmethod
    def is_loaded() -> bool:
        """Whether this process has the kernel's machine code."""
        return bool(solve_queue.signatures)

    @cached_property
    def _limits_tape(self) -> Tape:
        return self._layout.limits_tape(self._numbers)

    def solve(
        self,
        limits: Limits,
        parameters: Floats,
        states: Floats,
        mu: Floats,
        *,
        most_iterations: int,
        deadline: float | None = None,
    ) -> Bools:
        """Newton steps from and into `states`. Returns which met the KKT conditions.

        An inequality that is not among the limits' rows gets its slack, which may be negative.
        """
        layout, iterations = self._layout, np.full(len(states), -1)
        if layout.recording is None or not len(states):
            return iterations >= 0
        tape = self._newton_tape(limits.rows.tobytes())
        memory = _SCRATCH.at_least(max(tape.slots, self._limits_tape.slots))
        work = Workspace._make([*(memory[a:b] for a, b in pairwise(layout.edges)), memory])
        with alarm(deadline) as is_stopped:
            idle = np.full(WIDTH, -1)
            queue = Queue(parameters, states, mu, iterations, idle, most_iterations, is_stopped)
            solve_queue(layout.structure, tape, work, limits, queue, np.ones((NOTES, WIDTH)))
        is_left_out = np.ones(len(limits.d), dtype=bool)
        is_left_out[limits.rows] = False
        rows, solved = np.flatnonzero(is_left_out), np.flatnonzero(iterations >= 0)
        fill_slacks(self._limits_tape, work, limits.d, rows, parameters, states, solved)
        return iterations >= 0
