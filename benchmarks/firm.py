"""How much of the hull the firm region keeps, and whether pandapower confirms its points."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandapower as pp
import shapely
from grids import BUILT_IN, REFERENCE, open_grid
from harness import print_table

from quickflex_core.arrays import Floats
from quickflex_core.geometry import polygon
from quickflex_core.io.pandapower.to_net import to_pandapower
from quickflex_core.region.tracker import RegionTracker

POINTS = 200


def sample(vertices: Floats) -> Floats:
    """Points spaced evenly along the edge, and as many at random inside."""
    shape = shapely.Polygon(vertices)
    places = np.linspace(0, 1, POINTS, endpoint=False)
    edge = shapely.get_coordinates(shape.exterior.interpolate(places, normalized=True))
    box = np.random.default_rng(0).uniform(vertices.min(0), vertices.max(0), (50 * POINTS, 2))
    return np.vstack([edge, box[shapely.contains_xy(shape, *box.T)][:POINTS]])


def measure(name: str) -> dict[str, Any]:
    tracker = RegionTracker(open_grid(name), firm=True)
    region, net = tracker.update(), to_pandapower(tracker.grid, dispatched=True)
    misses, broken = [], 0
    for point in sample(region.offered):
        setpoints = tracker.disaggregate(*point).setpoints
        for table in (net.load, net.sgen, net.storage):
            moved = table.quickflex_id.isin(setpoints)
            if moved.any():
                values = [[*setpoints[name], 1.0] for name in table.quickflex_id[moved]]
                table.loc[moved, ["p_mw", "q_mvar", "scaling"]] = values
        pp.runpp(net, numba=False)
        misses.append(np.hypot(*(net.res_ext_grid[["p_mw", "q_mvar"]].to_numpy()[0] - point)))
        vm_pu = net.res_bus.vm_pu.drop(net.ext_grid.bus)
        excess = [net.bus.min_vm_pu - vm_pu, vm_pu - net.bus.max_vm_pu]
        for kind in ("line", "trafo"):
            limit = net[kind].get("max_loading_percent", 100.0)
            excess.append((net[f"res_{kind}"].loading_percent - limit) / 100)
        broken += any((each > 1e-5).any() for each in excess)
    return {
        "grid": name,
        "area kept %": f"{100 * polygon.area(region.offered) / region.area:.2f}",
        "worst miss, % of root area": f"{100 * max(misses) / region.area**0.5:.4f}",
        "points that break a limit": f"{broken} of {len(misses)}",
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_table("Firm regions", map(measure, ["five_bus", *BUILT_IN, *REFERENCE]))
