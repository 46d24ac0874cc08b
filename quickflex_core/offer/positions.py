"""Where a feeder's controls stand, and what moving them costs."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from quickflex_core.devices.control import Control, Positions, named_positions
from quickflex_core.errors import SolveError
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.region.tracker import RegionTracker


def every_position(grid: Grid, known: Positions) -> dict[str, int]:
    """Each device's position: as it is `known`, or else as the grid's file has it."""
    return named_positions(grid.controls, (control.present(known) for control in grid.controls))


def units_off(grid: Grid, positions: Positions) -> list[str]:
    """The ids of the on/off units that these positions switch off."""
    units = (grid.elements.ids[row] for row in grid.elements.switched)
    return [name for name in units if positions.get(name) == 0]


def cost_of_steps(grid: Grid, before: Positions, after: Positions) -> float:
    """What it costs one feeder to go from some positions to others."""
    return sum(
        control.cost_per_step * abs(control.present(after) - control.present(before))
        for control in grid.controls
    )


class WayBack:
    """The way to positions that keep every limit, when they are more than one interval away.

    It builds a second model, without the limits on steps, the first time that it is asked.
    """

    def __init__(self, tracker: RegionTracker, formulation: str | None) -> None:
        self._grid, self._formulation = tracker.grid, formulation
        self._controls = tracker.problem.grid.network_controls  # as the formulation groups them

    def next_positions(self, conditions: Conditions) -> Positions:
        """As far along it as this interval allows; empty if there is no such way."""
        reach = [each.reach(each.present(conditions.positions)) for each in self._controls]
        whole = [(each.whole_positions[0], each.whole_positions[-1]) for each in self._controls]
        if reach == whole:
            return {}
        try:
            goal = self._unlimited.least_cost(conditions).positions
        except SolveError:
            return {}
        wanted = [control.present(goal) for control in self._controls]
        return named_positions(self._controls, np.clip(wanted, *np.transpose(reach)))

    @cached_property
    def _unlimited(self) -> RegionTracker:
        controls = tuple(map(_without_step_limit, self._grid.network_controls))
        return RegionTracker(replace(self._grid, network_controls=controls), self._formulation)


def _without_step_limit(control: Control) -> Control:
    """A limit of 0 stays: that device never moves."""
    members = (replace(each, max_steps=each.max_steps and math.inf) for each in control.members)
    return replace(control, members=tuple(members))
