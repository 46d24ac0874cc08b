"""Where a feeder's controls stand, and what moving them costs."""

from __future__ import annotations

from quickflex_core.devices.control import Positions, named_positions
from quickflex_core.grid.model import Grid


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
