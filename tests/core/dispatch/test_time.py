from dataclasses import replace

import numpy as np
import pytest
from support.transmission import CITY, battery, box, plant_and_city, price_of_moving, with_load

from quickflex_core.dispatch import Dispatcher, Offer


def plant_mw(dispatch):
    return [step.generators["gen:plant"][0] for step in (dispatch, *dispatch.plan)]


def storage_mw(dispatch):
    return [step.exchanges["dso"].storage_mw for step in (dispatch, *dispatch.plan)]


@pytest.fixture(scope="module", params=["ac", "dc"])
def hourly(request):
    return Dispatcher(plant_and_city(), request.param, CITY, step_minutes=60)


def loads(dispatcher, *loads_mw):
    return [with_load(dispatcher.grid, load_mw) for load_mw in loads_mw]


def test_a_generator_ramps_from_its_last_output():
    dispatcher = Dispatcher(plant_and_city(ramp_mw_per_min=1), "dc")
    dispatch = dispatcher.solve(None, loads(dispatcher, 60, 60, 60), {"gen:plant": (20, 0)})
    assert plant_mw(dispatch) == pytest.approx([35, 50, 60], abs=1e-4)
    assert plant_mw(dispatcher.solve()) == pytest.approx([60], abs=1e-4)


def test_look_ahead_ramps_down_in_time_and_redispatch_keeps_to_that():
    dispatcher = Dispatcher(plant_and_city(ramp_mw_per_min=1), "dc", CITY)
    dispatch = dispatcher.solve({"dso": Offer.fixed(0, 0)}, loads(dispatcher, 60, 20))
    assert plant_mw(dispatch) == pytest.approx([35, 20], abs=1e-4)
    assert dispatcher.redispatch(dispatch, {"dso": (2, 0)}).cost_per_h == pytest.approx(
        100, abs=0.01
    )


def test_an_outage_outranks_the_ramp():
    dispatcher = Dispatcher(plant_and_city(ramp_mw_per_min=1), "dc")
    running = with_load(dispatcher.grid, 60)
    tripped = with_load(dispatcher.grid, 60, max_p_mw=np.array([0.0, 100, 0]))
    previous = {"gen:plant": (60, 0)}
    assert plant_mw(dispatcher.solve(None, tripped, previous)) == pytest.approx([0], abs=1e-4)
    ahead = dispatcher.solve(None, [running, tripped, running], previous)
    assert plant_mw(ahead) == pytest.approx([45, 0, 15], abs=1e-4)


def test_storage_charges_when_cheap_and_pays_its_losses(hourly):
    dispatch = hourly.solve({"dso": battery(wear_per_mwh=1.0)}, loads(hourly, 60, 150))
    assert storage_mw(dispatch) == pytest.approx([5 / 0.9, -5 * 0.9], abs=1e-4)
    assert dispatch.exchanges["dso"].p_mw == pytest.approx(5 / 0.9, abs=1e-4)
    assert dispatch.exchanges["dso"].cost_per_h == pytest.approx(5 / 0.9, abs=1e-4)


def test_storage_rests_when_the_spread_does_not_pay(hourly):
    dispatch = hourly.solve({"dso": battery(wear_per_mwh=12.0)}, loads(hourly, 60, 150))
    assert storage_mw(dispatch) == pytest.approx([0, 0], abs=1e-4)


def test_the_polygon_with_storage_limits_it(hourly):
    dispatch = hourly.solve({"dso": battery([[-10, 0], [2, 0]])}, loads(hourly, 60, 150))
    assert storage_mw(dispatch) == pytest.approx([2, -2 * 0.81], abs=1e-4)


def test_reactive_losses_do_not_pin_a_lone_battery(hourly):
    dispatch = hourly.solve({"dso": battery([[-10, -0.3], [10, 0.3]])}, loads(hourly, 60, 150))
    assert storage_mw(dispatch) == pytest.approx([5 / 0.9, -5 * 0.9], abs=1e-4)


def test_the_idle_price_is_paid_for_the_rest_of_the_feeder(hourly):
    idle = {"idle_vertices": box(0, 4, -3, 3), "idle_price": price_of_moving(4, 0, per_mwh=30)}
    offer = battery(box(-10, 14, -3, 3), min_energy_mwh=-2.0, **idle)
    exchange = hourly.solve({"dso": offer}, loads(hourly, 150)).exchanges["dso"]
    assert (exchange.p_mw, exchange.storage_mw) == pytest.approx((-1.8, -1.8), abs=1e-4)
    assert exchange.cost_per_h == pytest.approx(120, abs=0.01)


def test_storage_never_costs_less_than_the_offer_s_own_price(hourly):
    # A stored MWh saves the city 50.
    for per_mwh, expected_mw in ((40, -1.8), (60, 0)):
        offer = battery(min_energy_mwh=-2.0, wear_per_mwh=1.0)
        offer = replace(offer, price=price_of_moving(0, 0, per_mwh))
        exchange = hourly.solve({"dso": offer}, loads(hourly, 150)).exchanges["dso"]
        assert exchange.storage_mw == pytest.approx(expected_mw, abs=1e-4)
        assert exchange.cost_per_h == pytest.approx(-per_mwh * expected_mw, abs=0.01)


@pytest.mark.parametrize(("value_per_mwh", "expected_mw"), [(0, -1.8), (20, 0), (30, 5 / 0.9)])
def test_stored_energy_keeps_its_value_past_the_horizon(hourly, value_per_mwh, expected_mw):
    offer = battery(min_energy_mwh=-2.0, stored_value_per_mwh=value_per_mwh)
    assert storage_mw(hourly.solve({"dso": offer})) == pytest.approx([expected_mw], abs=1e-4)


def test_no_emergency_overfills_or_overdraws_the_battery(hourly):
    surplus = hourly.solve({"dso": battery(max_energy_mwh=0.9)}, loads(hourly, -20))
    assert storage_mw(surplus) == pytest.approx([1], abs=1e-4)
    shortage = hourly.solve({"dso": battery(min_energy_mwh=-1.0)}, loads(hourly, 250, 250))
    assert sum(storage_mw(shortage)) == pytest.approx(-0.9, abs=1e-4)


def test_a_dso_may_stop_offering_storage(hourly):
    hourly.solve({"dso": battery()}, loads(hourly, 60, 150))
    exchange = hourly.solve({"dso": Offer(vertices=box(1, 3, -1, 1))}).exchanges["dso"]
    assert (exchange.p_mw, exchange.storage_mw) == (pytest.approx(1, abs=1e-4), None)
