"""The region against the true optima of a case small enough to enumerate, by pandapower."""

import itertools

import numpy as np
import pandapower as pp
import pytest
from support.regions import Replay

from quickflex_core.forecast.reading import apply_values
from quickflex_core.io.load import load_grid
from quickflex_core.region.tracker import RegionTracker

# For each bus: the one that feeds it, the line's km, its load's Mvar, and its inverter's.
BUSES = [
    (0, 4, 0.7, 0.7),
    (0, 5, 0.3, 1.8),
    (1, 6, 0.0, 1.0),
    (2, 6, 0.7, 0.8),
    (0, 3, 0.0, 0.7),
    (0, 10, 0.0, 0.5),
]
# Along (a, b), losses are rewarded while a * r + b * x > 0. The exchange is then convex in the
# inverters' powers, and since no limit binds, its true maximum is at a corner of their box.
ANGLES = np.radians(np.linspace(-50, 90, 561))
DIRECTIONS = np.array([np.cos(ANGLES), np.sin(ANGLES)])


def night_net():
    net = pp.create_empty_network()
    pp.create_buses(net, len(BUSES) + 1, 20.0, min_vm_pu=0.8, max_vm_pu=1.2)
    pp.create_ext_grid(net, 0)
    for bus, (parent, km, load_mvar, most_mvar) in enumerate(BUSES, start=1):
        pp.create_line_from_parameters(net, parent, bus, km, 0.6, 0.35, 0.0, 1.0)
        pp.create_load(net, bus, 0.5, load_mvar)
        box = {"min_p_mw": 0.0, "max_p_mw": 0.0, "min_q_mvar": -most_mvar, "max_q_mvar": most_mvar}
        pp.create_sgen(net, bus, 0.0, controllable=True, **box)
    return net


@pytest.fixture(scope="module")
def true_reach():
    replay = Replay(night_net())
    corners = [
        replay.exchange({f"sgen:{k}": (0.0, q_mvar) for k, q_mvar in enumerate(corner)})
        for corner in itertools.product(*[(-most, most) for *_, most in BUSES])
    ]
    return (np.array(corners) @ DIRECTIONS).max(axis=0)


def reach(region):
    return (region.vertices @ DIRECTIONS).max(axis=0)


@pytest.mark.parametrize("formulation", ["distflow", "ac"])
def test_the_region_reaches_the_best_corner_in_every_direction(true_reach, formulation):
    tracker = RegionTracker(load_grid(night_net()), formulation, tol=1e-4)
    assert reach(tracker.update()) == pytest.approx(true_reach, abs=1e-4)

    # From the optima of a very different load, which are other corners.
    tracker.update(apply_values(tracker.grid, {"load:*.scale": 0.1}), cold=True)
    assert reach(tracker.update()) == pytest.approx(true_reach, abs=1e-4)


def test_the_case_is_one_that_needs_the_search(true_reach):
    tracker = RegionTracker(load_grid(night_net()), tol=1e-4)
    tracker.multistart = None
    assert np.max(true_reach - reach(tracker.update())) > 1e-2
