import pytest
from support.transmission import CITY, box, plant_and_city, with_load

from quickflex_core.dispatch import Dispatcher, Offer


@pytest.fixture(scope="module", params=["ac", "dc"])
def congested(request):
    dispatcher = Dispatcher(plant_and_city(limit_mw=40), request.param, CITY)
    return dispatcher, dispatcher.solve({"dso": Offer(vertices=box(-10, 10, -1, 1))})


def test_a_kept_promise_costs_nothing(congested):
    dispatcher, scheduled = congested
    exchange = scheduled.exchanges["dso"]
    for error_mw in (0.0, 1e-3):
        after = dispatcher.redispatch(
            scheduled, {"dso": (exchange.p_mw + error_mw, exchange.q_mvar)}
        )
        assert after.cost_per_h == pytest.approx(50 * error_mw, abs=1e-3)
        assert after.violations == ()


def test_a_shortfall_overloads_the_line_until_dear_generation_makes_up(congested):
    dispatcher, scheduled = congested
    after = dispatcher.redispatch(scheduled, {"dso": (-6, 0)})
    assert after.violations == ("line:0 carries 110.0% of its limit",)
    assert after.moved_mw == pytest.approx(4, abs=1e-3)
    assert after.cost_per_h == pytest.approx(4 * 50, abs=0.01)
    assert after.dispatch.loading.max() == pytest.approx(1, abs=1e-6)
    assert after.dispatch.exchanges["dso"].p_mw == -6


def test_the_grids_own_forecast_error_counts_too(congested):
    dispatcher, scheduled = congested
    after = dispatcher.redispatch(scheduled, {"dso": (-10, 0)}, with_load(dispatcher.grid, 57))
    assert after.cost_per_h == pytest.approx(-3 * 50, abs=0.01)


def test_generators_of_equal_cost_are_not_shuffled():
    dispatcher = Dispatcher(plant_and_city(prices=(20, 20), ramp_mw_per_min=1), "dc", CITY)
    scheduled = dispatcher.solve({"dso": Offer.fixed(0, 0)}, None, {"gen:plant": (0, 0)})
    assert dispatcher.redispatch(scheduled, {"dso": (1, 0)}).moved_mw == pytest.approx(1, abs=0.01)
