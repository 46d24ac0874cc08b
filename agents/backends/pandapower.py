"""A feeder in pandapower's balanced AC power flow."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from quickflex_agents.backends.interface import Readings
from quickflex_agents.backends.pandapower_meters import Meters
from quickflex_agents.backends.pandapower_slacks import Voltages
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.infeeds import infeed_voltages
from quickflex_core.grid.model import Grid
from quickflex_core.io.pandapower.export.controls import set_positions
from quickflex_core.io.pandapower.to_net import to_pandapower


class PandapowerBackend:
    """Keeps one net, and starts each power flow from the last where it can."""

    def __init__(self, grid: Grid) -> None:
        self._grid, elements = grid, grid.elements
        self._net = net = to_pandapower(grid, dispatched=True)
        # pandapower would hold an sgen to these, which are the file's and not the interval's.
        net.sgen = net.sgen.drop(columns=["min_q_mvar", "max_q_mvar"], errors="ignore")
        # For each table, the row of grid.elements behind each of its rows, or -1.
        self._rows = {
            table: np.array([elements.row_of.get(name, -1) for name in net[table].quickflex_id])
            for table in ("load", "sgen", "gen", "storage")
            if net[table].quickflex_id.notna().any()
        }
        self._first_voltages = net.res_bus.copy()
        self._meters = Meters(net, grid)
        self._solved_voltages: Voltages | None = None

    def solve(self, applied: Conditions) -> Readings | None:
        """The readings at the `applied` powers and positions, or None without a solution."""
        if set_positions(self._net, applied.positions):
            self._solved_voltages = None  # the last power flow's admittances no longer hold
        self._set_powers(applied)
        voltages = infeed_voltages(self._grid, applied).tolist()
        return self._meters.read() if self._run(voltages) else None

    def _set_powers(self, applied: Conditions) -> None:
        for table, rows in self._rows.items():
            columns = {"p_mw": applied.p_mw, "q_mvar": applied.q_mvar}
            if table == "gen":  # it holds a voltage, within its reactive limits
                columns = {"p_mw": applied.p_mw} | {
                    name: np.clip(getattr(applied, name), -1e9, 1e9)
                    for name in ("min_q_mvar", "max_q_mvar")
                }
            frame = self._net[table]
            for name, values in columns.items():
                frame[name] = np.where(rows >= 0, values[rows], frame[name].to_numpy(float))

    def _run(self, voltages: Voltages) -> bool:
        import pandapower as pp

        net, regulated = self._net, "gen" in self._rows
        # numba would compile for longer than it saves on any feeder.
        options = {"numba": False, "enforce_q_lims": regulated, "max_iteration": 30}
        attempts: list[dict[str, Any]] = [{}, {"tolerance_mva": 1e-6}]
        if voltages == self._solved_voltages and not regulated:
            attempts.insert(0, {"recycle": {"bus_pq": True, "trafo": False, "gen": False}})
        else:
            self._meters.slacks.hold(voltages)
        self._solved_voltages = None
        for attempt in attempts:
            try:
                with warnings.catch_warnings(action="ignore"):
                    pp.runpp(net, **options, **attempt)
            except pp.LoadflowNotConverged:
                # Some nets converge only from the voltages that they came with.
                net.res_bus = self._first_voltages.copy()
                continue
            self._solved_voltages = voltages
            return True
        return False
