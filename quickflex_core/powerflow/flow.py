"""The power flow of any grid: by phase where it has phases."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

from quickflex_core.contract.setpoint import Setpoints
from quickflex_core.devices.control import Positions
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid, require_grid
from quickflex_core.powerflow import balanced as on_one_phase
from quickflex_core.powerflow.balanced import PowerFlow

if TYPE_CHECKING:
    from quickflex_core.powerflow.three_phase import PhaseFlowSolver


@lru_cache(maxsize=4)
def _phase_solver_of(grid: Grid) -> PhaseFlowSolver:
    from quickflex_core.powerflow.three_phase import PhaseFlowSolver

    return PhaseFlowSolver(grid)


def power_flow(
    grid: Grid,
    conditions: Conditions | None = None,
    setpoints: Setpoints | None = None,
    positions: Positions | None = None,
    *,
    balanced: bool = False,
) -> PowerFlow:
    """Solve the grid with each element at its forecast, or at its `{id: (p_mw, q_mvar)}`.

    Tap changers and shunts take their `positions`, or stay where they stand. An OpenDSS feeder is
    solved phase by phase, unless `balanced` asks for its equivalent. In a balanced grid, a
    generator with a voltage set point holds it, whatever reactive power that takes, unless
    `setpoints` names it. Raises `SolveError` if there is no solution.
    """
    require_grid(grid)
    if balanced or grid.three_phase is None:
        return on_one_phase.power_flow(grid, conditions, setpoints, positions)
    return _phase_solver_of(grid).solve(conditions, setpoints, positions)
