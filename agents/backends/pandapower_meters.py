"""Readings from a solved pandapower net, against the limits that the net itself holds."""

from __future__ import annotations

from typing import Any

import numpy as np

from quickflex_agents.backends.interface import TOLERANCE, Readings
from quickflex_agents.backends.pandapower_slacks import Slacks
from quickflex_core.base.arrays import Floats
from quickflex_core.grid.model import Grid
from quickflex_core.io.pandapower.switches import rated_switches
from quickflex_core.io.pandapower.tables import WINDINGS
from quickflex_core.powerflow.balanced import Violation

_ENDS = {"line": ("from", "to"), **WINDINGS, "impedance": ("from", "to")}


class Meters:
    """For a net that `to_pandapower` made."""

    def __init__(self, net: Any, grid: Grid) -> None:
        self._net, self._buses = net, grid.buses
        node = net.bus.quickflex_node
        # Buses that a closed switch joins are one node, and one meter.
        nodes, first = np.unique(node.to_numpy(), return_index=True)
        self._nodes, self._bus_rows = nodes[nodes >= 0], first[nodes >= 0]
        self.slacks = Slacks(net, grid)
        self._branches = {table: _Branches(net, table) for table in _ENDS if len(net[table])}
        self._switches = list(rated_switches(net))

    def read(self) -> Readings:
        """The readings, and the limits that are broken."""
        net = self._net
        vm_pu = net.res_bus.vm_pu.to_numpy()[self._bus_rows]
        low, high = self._buses.vm_min_pu[self._nodes], self._buses.vm_max_pu[self._nodes]
        nearest_pu = np.clip(vm_pu, low, high)
        broken = [
            Violation(self._buses.ids[self._nodes[row]], "vm_pu", vm_pu[row], nearest_pu[row])
            for row in np.flatnonzero(abs(vm_pu - nearest_pu) > TOLERANCE)
        ]
        losses_mw, loading = 0.0, 0.0
        for table, branches in self._branches.items():
            results = net[f"res_{table}"]
            shares = branches.shares(results, net.res_bus)
            losses_mw += np.nansum(results.pl_mw.to_numpy())
            loading = max(loading, shares.max())
            for row in np.flatnonzero(shares > 1 + TOLERANCE):
                broken.append(Violation(branches.ids[row], "loading", shares[row], 1))
        for switch in self._switches:
            current = f"i_{switch.side}_ka" if switch.side else "i_ka"
            i_ka = net[f"res_{switch.table}"].at[switch.row, current]
            share = float(np.nan_to_num(i_ka / switch.limit_ka))
            loading = max(loading, share)
            if share > 1 + TOLERANCE:
                broken.append(Violation(f"switch:{switch.label}", "loading", share, 1))
        p_mw, q_mvar, infeeds = self.slacks.read()
        return Readings(
            p_mw=p_mw,
            q_mvar=q_mvar,
            losses_mw=float(losses_mw),
            vm_min_pu=float(np.nanmin(vm_pu)),
            vm_max_pu=float(np.nanmax(vm_pu)),
            max_loading_percent=100 * float(loading),
            infeeds=infeeds,
            violations=list(map(str, broken)),
        )


class _Branches:
    """One table of branches, and the limits of its rows."""

    def __init__(self, net: Any, table: str) -> None:
        rows, self._ends = net[table], _ENDS[table]
        # A net that was built from a grid's arrays has that grid's ids as its names.
        built = "limits_current" in rows
        self.ids = list(rows.name) if built else [f"{table}:{index}" for index in rows.index]
        self._limit_percent = rows.max_loading_percent.to_numpy(float)
        self._limits_current = rows.limits_current.to_numpy(bool) if built else np.array(True)
        self._has_own_loading = table != "impedance" and self._limits_current.all()
        if not self._has_own_loading:
            self._buses = [net.bus.index.get_indexer(rows[f"{end}_bus"]) for end in self._ends]
            if table == "line":
                vn_kv = net.bus.vn_kv.to_numpy()[self._buses[0]]
                self._rated_mva = np.sqrt(3) * vn_kv * (rows.max_i_ka * rows.parallel).to_numpy()
            else:
                self._rated_mva = rows.sn_mva.to_numpy(float)

    def shares(self, results: Any, bus_results: Any) -> Floats:
        """Each row's loading as a share of its limit."""
        if self._has_own_loading:
            return np.nan_to_num(results.loading_percent.to_numpy() / self._limit_percent)
        vm_pu, percent = bus_results.vm_pu.to_numpy(), np.zeros(len(self.ids))
        for end, buses in zip(self._ends, self._buses, strict=True):
            mva = np.hypot(results[f"p_{end}_mw"].to_numpy(), results[f"q_{end}_mvar"].to_numpy())
            carried = np.where(self._limits_current, mva / vm_pu[buses], mva)
            percent = np.fmax(percent, 100 * carried / self._rated_mva)
        if "loading_percent" in results:
            percent = np.where(self._limits_current, results.loading_percent.to_numpy(), percent)
        return np.nan_to_num(percent / self._limit_percent)
