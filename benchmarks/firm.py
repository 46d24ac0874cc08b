"""How much of what a grid can reach the firm region offers over a day, and if it is delivered."""

from __future__ import annotations

import argparse
import warnings
from typing import Any

import numpy as np
from grids import BUILT_IN, REFERENCE, day_of, open_grid
from harness import print_table
from reachable import reachable
from support.pieces import REACH, points_of, union_of, worst_miss

from quickflex_core.geometry import polygon
from quickflex_core.io.pandapower.to_net import to_pandapower
from quickflex_core.region.tracker import RegionTracker

REPLAYED, POINTS_IN_AN_INTERVAL = 200, 10
# pandapower needs a small impedance in each closed switch, which moves ieee123 by 1.5e-6 pu.
SLACK_PU = 1e-5


def measure(name: str, every: int) -> dict[str, Any]:
    tracker = RegionTracker(open_grid(name), firm=True)
    # This raises if a point of the pieces breaks a limit in pandapower's power flow.
    net = to_pandapower(tracker.grid, dispatched=True)
    replayed = worst_miss(tracker, tracker.update(), net, REPLAYED, slack_pu=SLACK_PU)
    shares, counts, misses = [], [], []
    for k, conditions in enumerate(day_of(tracker.grid)):
        region = tracker.update(conditions)
        assert region.pieces and region.status == "ok", region.message
        counts.append(len(region.pieces))
        sizes_mva = region.area**0.5, polygon.diameter(region.vertices)
        for point, is_segment in points_of(region.pieces, POINTS_IN_AN_INTERVAL, seed=k):
            misses.append(tracker.disaggregate(*point).shortfall_mva / sizes_mva[is_segment])
        if k % every == 0:
            true, offered = reachable(tracker, conditions), union_of(region.pieces)
            covered = offered.intersection(true).area / true.area
            shares.append([covered, polygon.area(region.offered) / region.area])
    (pieces, firm), (least_pieces, least_firm) = np.median(shares, axis=0), np.min(shares, axis=0)
    return {
        "grid": name,
        "pieces, % of reachable": f"{100 * pieces:.1f} / {100 * least_pieces:.1f}",
        "firm, % of hull": f"{100 * firm:.0f} / {100 * least_firm:.0f}",
        "pieces": f"{np.median(counts):.0f} / {max(counts)}",
        "worst miss over the day %": f"{100 * max(misses):.3f}",
        "worst miss replayed %": f"{100 * REACH * replayed:.3f}",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*", default=["five_bus", *BUILT_IN, *REFERENCE])
    parser.add_argument("--every", type=int, default=1, help="probe every Nth interval densely")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = (measure(name, options.every) for name in options.grids)
    print_table("Firm regions over a day: median / worst", rows)
