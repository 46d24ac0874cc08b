"""Disaggregation and prices, on a lossless grid where the merit order is the answer."""

from dataclasses import replace

import numpy as np
import pytest
from support.regions import around
from support.two_buses import exchange, two_buses

from quickflex_core.errors import InputError
from quickflex_core.grid.model import Cost, Elements
from quickflex_core.region.tracker import RegionTracker


@pytest.fixture(scope="module")
def market():
    """A load of 1 MW that can shift by half, generators at 20 and 50, and a battery."""
    elements = Elements(
        ids=("load:0", "gen:0", "gen:1", "storage:0"),
        kind=["load", "generator", "generator", "storage"],
        bus=1,
        flexible=True,
        p_mw=[1.0, 0.0, 0.0, 0.0],
        min_p_mw=[0.5, 0.0, 0.0, -0.2],
        max_p_mw=[1.5, 0.4, 0.4, 0.2],
        min_q_mvar=[0.0, -0.3, 0.0, 0.0],
        max_q_mvar=[0.0, 0.3, 0.0, 0.0],
        cost=[
            Cost(shift_per_mwh=100.0),
            Cost(per_mwh=20.0, reactive_per_mvarh=2.0),
            Cost(segments=((50.0, 0.0), (70.0, -4.0))),
            Cost(shift_per_mwh=30.0),
        ],
    )
    tracker = RegionTracker(replace(two_buses(1.0), elements=elements), "lindistflow", priced=True)
    return tracker, tracker.update()


MERIT_ORDER = [
    (1.0, 0.0, 0.0),
    (0.8, 0.1, 0.2 * 20 + 0.2),
    (0.5, 0.0, 0.4 * 20 + 0.1 * 30),
    (0.1, -0.3, 0.4 * 20 + 0.2 * 30 + 0.2 * 50 + 0.1 * 70 + 0.6),
    (1.5, 0.0, 0.2 * 30 + 0.3 * 100),
]


@pytest.mark.parametrize(("p_mw", "q_mvar", "cost_per_h"), MERIT_ORDER)
def test_the_price_and_the_set_points_follow_the_merit_order(market, p_mw, q_mvar, cost_per_h):
    tracker, region = market
    result = tracker.disaggregate(p_mw, q_mvar)

    assert result.shortfall_mva < 1e-5
    assert result.cost_per_h == pytest.approx(cost_per_h, abs=0.01)
    assert region.price.cost_at(p_mw, q_mvar) == pytest.approx(cost_per_h, abs=0.01)


def test_the_own_operating_point_moves_nothing(market):
    tracker, region = market
    for own in (region.price, tracker.least_cost()):
        assert (own.p_mw, own.q_mvar, own.cost_per_h) == pytest.approx((1.0, 0.0, 0.0), abs=1e-4)


def test_a_point_out_of_reach_gets_the_nearest_at_least_cost(market):
    result = market[0].disaggregate(0.8, 5.0)

    assert (result.p_mw, result.q_mvar) == pytest.approx((0.8, 0.3), abs=1e-4)
    assert result.shortfall_mva == pytest.approx(4.7, abs=1e-5)
    assert result.cost_per_h == pytest.approx(0.2 * 20 + 0.6, abs=0.01)


def test_storage_follows_its_request_as_far_as_the_exchange_allows(market):
    tracker = market[0]
    charging = tracker.disaggregate(0.8, 0.0, storage_mw=0.15)
    assert charging.setpoints["storage:0"][0] == pytest.approx(0.15, abs=1e-3)

    exporting = tracker.disaggregate(-0.5, 0.0, storage_mw=0.2)
    assert exporting.shortfall_mva < 1e-4
    assert exporting.setpoints["storage:0"][0] == pytest.approx(-0.2, abs=1e-3)


def test_the_nearest_point_is_that_of_the_closed_form():
    box = around(np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]]), 40000)
    boundary, tracker = exchange(*box.T), RegionTracker(two_buses(1.0))

    for target in ([1.3, 0.1], [0.2, 1.4], [-3.0, -0.5], [400.0, 900.0]):
        nearest = np.hypot(*(boundary - target).T).min()
        assert tracker.disaggregate(*target).shortfall_mva == pytest.approx(nearest, abs=1e-5)
    inside = tracker.disaggregate(*exchange(0.3, -0.6))
    assert inside.setpoints["sgen:0"] == pytest.approx([0.3, -0.6], abs=1e-5)


def test_a_set_point_must_be_a_number(market):
    with pytest.raises(InputError, match="finite"):
        market[0].disaggregate(float("nan"), 0.0)
