"""A feeder in the OpenDSS engine, phase by phase."""

from __future__ import annotations

from quickflex_agents.backends.interface import TOLERANCE, Readings
from quickflex_core.errors import SolveError
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.io.opendss.replay import EngineReplay
from quickflex_core.powerflow.balanced import figures_of


class OpenDssBackend:
    """The grid's own circuit, whatever the DSO's model makes of it."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._replay = grid, EngineReplay(grid)

    def solve(self, applied: Conditions) -> Readings | None:
        """The readings at the `applied` powers and positions, or None without a solution."""
        try:
            flow = self._replay.solve(applied)
        except SolveError:
            return None
        return Readings(
            **figures_of(flow, self._grid),
            phase_vm_pu={name: list(ends) for name, ends in flow.by_phase_pu().items()},
            max_unbalance_percent=max(flow.unbalance_percent.tolist(), default=None),
            violations=list(map(str, flow.violations(self._grid, TOLERANCE))),
        )
