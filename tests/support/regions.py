"""Checks of a region against pandapower's power flow, which shares nothing with the optimiser."""

from dataclasses import replace

import numpy as np
import pandapower as pp

from quickflex_core.forecast.reading import apply_values
from quickflex_core.grid.conditions import Conditions
from quickflex_core.io.pandapower.to_net import to_pandapower


class Replay:
    """Runs set points on a pandapower net, and fails if they break one of its limits."""

    def __init__(self, net, vm_pu=1e-6, loading_percent=1e-3):
        self.net, self.vm_pu, self.loading_percent = net, vm_pu, loading_percent
        self.row_of = {
            name: (table, index)
            for table in ("load", "sgen", "storage")
            for index, name in net[table]
            .get("quickflex_id", net[table].index.to_series().map(f"{table}:{{}}".format))
            .items()
        }

    @classmethod
    def of(cls, grid):
        """An export is not exact: a closed switch gets an impedance, and a cable that has a ratio
        becomes a transformer, whose loading leaves out the charging current."""
        return cls(to_pandapower(grid, dispatched=True), vm_pu=1e-5, loading_percent=1e-2)

    def exchange(self, setpoints):
        net = self.net
        for name, (p_mw, q_mvar) in setpoints.items():
            table, index = self.row_of[name]
            box = net[table].loc[index]
            assert box.min_p_mw - 1e-6 <= p_mw <= box.max_p_mw + 1e-6, name
            assert box.min_q_mvar - 1e-6 <= q_mvar <= box.max_q_mvar + 1e-6, name
            net[table].loc[index, ["p_mw", "q_mvar", "scaling"]] = p_mw, q_mvar, 1.0
        pp.runpp(net, numba=False)
        others = ~net.bus.index.isin(net.ext_grid.bus)
        assert not (net.res_bus.vm_pu > net.bus.max_vm_pu + self.vm_pu)[others].any()
        assert not (net.res_bus.vm_pu < net.bus.min_vm_pu - self.vm_pu)[others].any()
        for table in ("line", "trafo"):
            limit = net[table].get("max_loading_percent", 100.0)
            assert not (net[f"res_{table}"].loading_percent > limit + self.loading_percent).any()
        return net.res_ext_grid[["p_mw", "q_mvar"]].to_numpy().sum(axis=0)


def around(vertices, count):
    """Points evenly spaced along a polygon's edge."""
    ring = np.vstack([vertices, vertices[:1]])
    along = np.r_[0, np.hypot(*np.diff(ring, axis=0).T).cumsum()]
    places = np.linspace(0, along[-1], count, endpoint=False)
    return np.column_stack([np.interp(places, along, axis) for axis in ring.T])


def scaled(grid, load, sun):
    return apply_values(grid, {"load:*.scale": load, "sgen:*.scale": sun})


def with_elements(grid, **columns):
    return replace(grid, elements=replace(grid.elements, **columns))


def with_conditions(grid, **columns):
    return replace(Conditions.of(grid), **{k: np.array(v, float) for k, v in columns.items()})
