"""What pieces cost the TSO's dispatch in time, from the night into the morning."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np
from grids import day_of
from harness import apart, print_table

from quickflex_core.dispatch import Dispatcher, Offer
from quickflex_core.dispatch.opf import Opf
from quickflex_core.grid.model import Grid
from quickflex_core.io.prepare import prepare_grid
from quickflex_core.region.tracker import RegionTracker

CASES = (("case14", 3), ("case118", 30))
HOURS = 12
NIGHT_HOURS = 4


def _morning(inverters: int) -> list[Offer]:
    grid = prepare_grid("case33bw", {"generators": inverters, "generator_share": 0.5})
    tracker = RegionTracker(grid, firm=True, priced=True)
    regions = [tracker.update(conditions) for conditions in day_of(grid)[: 4 * HOURS : 4]]
    return [Offer(vertices=each.offered, pieces=each.pieces, price=each.price) for each in regions]


def _timed(grid: Grid, offers: Sequence[Sequence[Offer]]) -> tuple[float, float, int]:
    """The night's median seconds and solves, and how many models were compiled in all."""
    buses = np.linspace(0, len(grid.buses) - 1, len(offers)).astype(int).tolist()
    tso = Dispatcher(grid, "ac", {str(dso): bus for dso, bus in enumerate(buses)})
    seconds, solves = [], []
    with patch.object(Opf, "solve", autospec=True, side_effect=Opf.solve) as counted:
        for hour in range(HOURS):
            started, before = time.process_time(), counted.call_count
            tso.solve({str(dso): each[hour] for dso, each in enumerate(offers)})
            seconds.append(time.process_time() - started)
            solves.append(counted.call_count - before)
    models = len({id(call.args[0]) for call in counted.call_args_list})
    night = slice(1, NIGHT_HOURS + 1)
    return float(np.median(seconds[night])), float(np.median(solves[night])), models


def measure(name: str, dsos: int) -> dict[str, Any]:
    grid = prepare_grid(name, role="transmission")
    kinds = [_morning(inverters) for inverters in (1, 2, 4)]
    offers = [kinds[dso % len(kinds)] for dso in range(dsos)]
    seconds, solves, models = _timed(grid, offers)
    alone = _timed(grid, [[replace(offer, pieces=None) for offer in each] for each in offers])[0]
    return {
        "grid": name,
        "DSOs": dsos,
        "pieces": ", ".join(str(len(kind[1].offered_pieces)) for kind in kinds),
        "ms": round(1e3 * seconds),
        "solves": f"{solves:g}",
        "times one polygon's": f"{seconds / alone:.1f}",
        f"models in {HOURS} hours": models,
    }


if __name__ == "__main__":
    print_table("The dispatch at night", (apart(measure, *case) for case in CASES))
