"""Whether the controls that are not in use would give an infeasible grid an operating point."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from quickflex_core.base.names import listing
from quickflex_core.errors import InputError
from quickflex_core.formulations import Formulation
from quickflex_core.grid.model import Grid
from quickflex_core.io.controls import how_to_use, unused_ids, use_controls
from quickflex_core.region import goals
from quickflex_core.region.interval import Interval
from quickflex_core.region.problem import RegionProblem
from quickflex_core.solver.deadline import has_time_to_set_up


class UnusedControls:
    """Builds a second model, with every control in use, the first time that it is asked."""

    def __init__(self, grid: Grid, formulation: str | Formulation) -> None:
        self._grid, self._formulation = grid, formulation

    @cached_property
    def _problem(self) -> RegionProblem:
        return RegionProblem(use_controls(self._grid, ["*"]), self._formulation)

    def advice(self, infeasible: Interval) -> str:
        """A sentence to follow its message; empty if no control is unused, or time runs out."""
        size, deadline = len(infeasible.problem.compiled.constraints), infeasible.setting.deadline
        if not (unused := unused_ids(self._grid)) or infeasible.is_late:
            return ""
        if "_problem" not in vars(self) and not has_time_to_set_up(size, deadline):
            return ""
        try:
            problem = self._problem
        except InputError as error:
            return f". Whether {listing(unused)} would mend it cannot be tried: {error}"
        interval = Interval(problem, infeasible.conditions, deadline)
        solved = interval.choose(goals.cheapest(np.zeros((1, 2)), 1 / interval.top_price_per_mwh))
        if not solved.ok[0]:
            return "" if interval.is_late else f". Moving {listing(unused)} would not mend it"
        before = {x.id: x.position for control in problem.grid.controls for x in control.members}
        after = problem.positions(solved.states)[0]
        moved = [name for name in unused if after[name] != before[name]] or unused
        moves = listing([f"{name} to position {after[name]}" for name in moved])
        return f". Moving {moves} would mend it: use {how_to_use(moved)}"
