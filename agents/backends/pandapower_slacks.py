"""A net's slacks: the voltages that they hold, and the power that they deliver."""

from __future__ import annotations

from typing import Any

import numpy as np

from quickflex_core.grid.model import Grid

Voltages = list[list[float]]  # [vm_pu, va_degree] of each infeed


class Slacks:
    """For a net that `to_pandapower` made."""

    def __init__(self, net: Any, grid: Grid) -> None:
        self._net, self._grid = net, grid
        if grid.has_several_infeeds:
            _as_external_grids(net)
        slacks = {"ext_grid": net.ext_grid.in_service, "gen": net.gen.in_service & net.gen.slack}
        node = {table: net.bus.quickflex_node[net[table].bus].to_numpy() for table in slacks}
        # For each infeed's node, its rows in each table.
        self._rows = {
            bus: {
                t: np.flatnonzero(rows & (node[t] == bus))
                for t, rows in slacks.items()
                if rows.any()
            }
            for bus in grid.infeed_buses
        }

    def hold(self, voltages: Voltages) -> None:
        """Give the slacks these voltages. The angle of one alone is of no account."""
        for tables, (vm_pu, va_degree) in zip(self._rows.values(), voltages, strict=True):
            for table, rows in tables.items():
                frame = self._net[table]
                frame.loc[frame.index[rows], "vm_pu"] = vm_pu
                if table == "ext_grid" and len(voltages) > 1:
                    frame.loc[frame.index[rows], "va_degree"] = va_degree

    def read(self) -> tuple[float, float, dict[str, dict[str, float]]]:
        """The exchange's P and Q, and the readings of each of several infeeds."""
        net, grid, infeeds = self._net, self._grid, {}
        for each in grid.infeeds if grid.has_several_infeeds else ():
            bus = net.ext_grid.bus.iloc[self._rows[each.bus]["ext_grid"][0]]
            infeeds[each.id] = {key: self._total(key, [each.bus]) for key in ("p_mw", "q_mvar")}
            infeeds[each.id] |= {
                key: float(net.res_bus[key][bus]) for key in ("vm_pu", "va_degree")
            }
        buses = grid.exchange_buses
        return self._total("p_mw", buses), self._total("q_mvar", buses), infeeds

    def _total(self, column: str, buses: list[int]) -> float:
        parts = (part for bus in buses for part in self._rows[bus].items())
        return float(sum(self._net[f"res_{t}"][column].to_numpy()[rows].sum() for t, rows in parts))


def _as_external_grids(net: Any) -> None:
    """A slack generator has no angle to set."""
    import pandapower as pp

    for gen in net.gen[net.gen.in_service & net.gen.slack].itertuples():
        pp.create_ext_grid(net, gen.bus, gen.vm_pu)
        net.gen.loc[gen.Index, "in_service"] = False
