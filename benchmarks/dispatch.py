"""What pieces, and a long look-ahead, cost the TSO's dispatch in time."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np
from grids import day_of
from harness import apart, print_table

from quickflex_core.contract.offer import COARSE_EDGES, COARSE_PLANES
from quickflex_core.dispatch import Dispatcher, GroupOffer, Offer, StorageOffer
from quickflex_core.dispatch.opf import Opf
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.io.prepare import prepare_grid
from quickflex_core.region.tracker import RegionTracker

CASES = (("case14", 3), ("case118", 30))
HOURS = 12
NIGHT_HOURS = 4
SHORT, LONG = 12, 96  # steps of look-ahead
# What the DSO offers beside its region: a battery, and so many groups of timed loads.
STORES = {"nothing": None, "a battery": 0, "a battery and 8 groups": 8}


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


def _some(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[:: -(-len(rows) // most)]


def _day(groups: int | None) -> list[Offer]:
    grid = prepare_grid("case33bw", {"generators": 4, "generator_share": 0.5})
    tracker, offers = RegionTracker(grid, priced=True), []
    # Each group's loads draw 0.2 MWh in all, and none can give any back.
    group = GroupOffer(p_mw=[-0.8, 0.8], halfplanes=[[1, -1, 0]], cost_lines=[[0, 0]])
    for region in map(tracker.update, day_of(grid)):
        offer = Offer(vertices=region.offered, price=region.price)
        if groups:  # then a DSO sends coarse polygons and prices
            price = replace(region.price, planes=_some(region.price.planes, COARSE_PLANES))
            offer = Offer(vertices=_some(region.offered, COARSE_EDGES // 2), price=price)
        if groups is not None:
            storage = StorageOffer(
                idle_vertices=offer.vertices,
                idle_price=offer.price,
                min_p_mw=-1.0,
                max_p_mw=1.0,
                min_energy_mwh=-2.0,
                max_energy_mwh=2.0,
                charge_efficiency=0.95,
                discharge_efficiency=0.95,
                groups=[replace(group, cost_lines=[[-20.0 - k, 0.0]]) for k in range(groups)],
            )
            wider = np.vstack([np.add(offer.vertices, [p_mw, 0.0]) for p_mw in (-1.0, 1.0)])
            offer = Offer(vertices=wider, storage=storage)
        offers.append(offer)
    return offers


def _look_ahead(grid: Grid, day: list[Offer], steps: int) -> tuple[float, float, int]:
    """The seconds to the first dispatch, the mean of the later ones, and the models built."""
    tso, usual = Dispatcher(grid, "ac", {"dso": 4}), Conditions.of(grid)
    shares = 0.8 - 0.2 * np.cos(np.linspace(0, 2 * np.pi, LONG, endpoint=False))
    loads, seconds = [replace(usual, p_mw=share * usual.p_mw) for share in shares], []
    with patch.object(Opf, "solve", autospec=True, side_effect=Opf.solve) as counted:
        # The short windows cover the day once, so both lengths meet the same offers.
        for start in (0, *range(0, LONG, SHORT)):
            ahead, started = slice(start, start + steps), time.process_time()
            dispatch = tso.solve({"dso": (2 * day)[ahead]}, (2 * loads)[ahead])
            seconds.append(time.process_time() - started)
            exchange = dispatch.exchanges["dso"]
            tso.redispatch(dispatch, {"dso": (exchange.p_mw + 0.1, exchange.q_mvar)})
    models = len({id(call.args[0]) for call in counted.call_args_list})
    return seconds[0], float(np.mean(seconds[1:])), models


def measure_look_ahead(stores: str) -> dict[str, Any]:
    grid, day = prepare_grid("case9", role="transmission"), _day(STORES[stores])
    _look_ahead(grid, day, 1)  # loads the solvers
    short, long = (_look_ahead(grid, day, steps) for steps in (SHORT, LONG))
    return {
        "beside the region": stores,
        "to the first dispatch, s": f"{long[0]:.2f}",
        f"times that of {SHORT}": f"{long[0] / short[0]:.1f}",
        "a later dispatch, s": f"{long[1]:.2f}",
        f"times one of {SHORT}": f"{long[1] / short[1]:.1f}",
        "models": long[2],
    }


if __name__ == "__main__":
    print_table("The dispatch at night", (apart(measure, *case) for case in CASES))
    print_table(f"A look-ahead of {LONG}", (apart(measure_look_ahead, each) for each in STORES))
