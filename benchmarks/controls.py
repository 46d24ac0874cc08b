"""What tap changers and switched shunts add to a region, and what they cost in time."""

from __future__ import annotations

import time
import warnings
from typing import Any

import numpy as np
from grids import day_of
from harness import apart, print_table
from support.pieces import REACH, union_of, worst_miss
from support.stepped import AREAS, stepped_net

from quickflex_core import RegionTracker, prepare_grid

REPLAYED = 200


def measure(name: str) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    frozen, moving = (
        RegionTracker(prepare_grid(stepped_net(name), {"controls": patterns}), firm=True)
        for patterns in ([], ["*"])
    )
    region, (hull_area, union_area) = moving.update(), AREAS[name]
    assert region.pieces
    # This raises if a set point breaks a limit in pandapower's power flow.
    miss = worst_miss(moving, region, stepped_net(name), REPLAYED)
    offered = union_of(region.pieces).area
    gain = offered / union_of(frozen.update().offered_pieces).area

    seconds = []
    for conditions in day_of(frozen.grid):
        # By turns, so that a machine whose speed drifts slows both alike.
        for tracker in (frozen, moving):
            started = time.perf_counter()
            tracker.update(conditions)
            seconds.append(time.perf_counter() - started)
    without_ms, with_ms = 1e3 * np.reshape(seconds, (-1, 2))[1:].T
    return {
        "grid": name,
        "hull, % of reference": f"{100 * region.area / hull_area:.2f}",
        "pieces, % of union": f"{100 * offered / union_area:.1f}",
        "pieces": len(region.pieces),
        "area, with : without": f"{gain:.2f}",
        "worst miss %": f"{100 * REACH * miss:.3f}",
        "warm firm, without / with (ms)": f"{np.median(without_ms):.0f} / {np.median(with_ms):.0f}",
        "ratio of medians": f"{np.median(with_ms) / np.median(without_ms):.2f}",
        "of totals": f"{with_ms.sum() / without_ms.sum():.2f}",
    }


if __name__ == "__main__":
    title = "Controls. Areas and misses are at the file's conditions, and times over the day."
    print_table(title, (apart(measure, name) for name in AREAS))
