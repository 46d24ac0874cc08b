import numpy as np
import pytest
from support.transmission import CITY, box, plant_and_city, price_of_moving, with_load

from quickflex_core.dispatch import Dispatcher, Offer
from quickflex_core.errors import InputError


@pytest.fixture(scope="module", params=["ac", "dc"])
def dispatcher(request):
    return Dispatcher(plant_and_city(), request.param, CITY)


def set_point(dispatch):
    return dispatch.exchanges["dso"].p_mw, dispatch.exchanges["dso"].q_mvar


@pytest.mark.parametrize(
    ("vertices", "expected"),
    [
        ([[5, 0], [0, 4], [-3, 1]], (-3, 1)),
        ([[5, 0], [-3, 1], [0, 4], [5, 0]], (-3, 1)),  # clockwise, and closed
        ([[4, 2], [-2, -1]], (-2, -1)),
        ([[4, 2], [-2, -1], [1, 0.5 + 1e-11]], (-2, -1)),
        ([[7, -2]], (7, -2)),
        ([[0.005, 0], [0, 0.004], [-0.003, 0.001]], (-0.003, 0.001)),
    ],
)
def test_free_flexibility_is_used_to_the_full(dispatcher, vertices, expected):
    dispatch = dispatcher.solve({"dso": Offer(vertices=vertices)})
    assert set_point(dispatch) == pytest.approx(expected, rel=1e-4)
    assert dispatch.cost_per_h == pytest.approx(20 * (60 + expected[0]), rel=1e-6)


def test_the_model_grows_for_a_polygon_with_more_edges(dispatcher):
    for corners in (4, 200, 8):
        angles = np.linspace(0, 2 * np.pi, corners, endpoint=False)
        offer = Offer(vertices=np.column_stack([np.cos(angles), np.sin(angles)]))
        assert set_point(dispatcher.solve({"dso": offer})) == pytest.approx((-1, 0), abs=1e-4)


@pytest.mark.parametrize(("load_mw", "p_mw", "price"), [(60, 8, 20), (95, 5, 30), (120, 0, 50)])
def test_priced_flexibility_takes_its_place_in_the_merit_order(dispatcher, load_mw, p_mw, price):
    offer = Offer(vertices=box(0, 10, -5, 5), price=price_of_moving(8, 2, per_mwh=30))
    dispatch = dispatcher.solve({"dso": offer}, with_load(dispatcher.grid, load_mw))
    exchange = dispatch.exchanges["dso"]
    assert exchange.p_mw == pytest.approx(p_mw, abs=1e-4)
    assert exchange.cost_per_h == pytest.approx(30 * (8 - p_mw), abs=1e-2)
    assert exchange.price_per_mwh == pytest.approx(price, rel=1e-3)
    assert exchange.q_mvar == pytest.approx(2, abs=1e-3), "Q is worth nothing, so it stays put"


@pytest.mark.parametrize("size", [1.0, 0.01])
def test_a_dso_without_a_price_stays_central_where_nothing_is_gained(dispatcher, size):
    offer = Offer(vertices=size * box(0, 10, -1, 5))
    assert set_point(dispatcher.solve({"dso": offer})) == pytest.approx(
        (0, 2 * size), abs=size / 100
    )
    free_power = Dispatcher(plant_and_city(prices=(0, 50)), dispatcher.formulation, CITY)
    assert set_point(free_power.solve({"dso": offer})) == pytest.approx(
        (5 * size, 2 * size), rel=0.01
    )


@pytest.mark.parametrize(("load_mw", "slack_mw"), [(60, 30), (-80, -10)])
def test_slack_says_where_and_how_much(load_mw, slack_mw):
    grid = plant_and_city(limit_mw=20)
    conditions = with_load(
        grid, load_mw, max_p_mw=np.array([100.0, 0, 0]), min_p_mw=np.array([-100.0, 0, 0])
    )
    offer = Offer(vertices=box(-10, 50, -1, 1))
    dispatch = Dispatcher(grid, "dc", CITY).solve({"dso": offer}, conditions)
    assert dispatch.status == "slack"
    assert dispatch.slack == {"bus:city": pytest.approx((slack_mw, 0), abs=1e-4)}
    assert dispatch.penalty_per_h == pytest.approx(10_000 * abs(slack_mw))


def test_missing_reactive_power_is_slack_too():
    dispatch = Dispatcher(plant_and_city(), "ac", CITY).solve({"dso": Offer.fixed(0, 130)})
    # 130 Mvar against the generators' 100, and the line takes x |S|^2 / V^2, a little over 1.
    assert list(dispatch.slack) == ["bus:city"]
    assert 31 < dispatch.slack_mvar < 31.5


def test_slack_never_undercuts_a_dear_offer_unless_it_is_given_a_price():
    grid = plant_and_city()
    offers = {"dso": Offer(vertices=box(0, 10, -1, 1), price=price_of_moving(10, 0, 50_000))}
    conditions = with_load(grid, 195)
    dispatch = Dispatcher(grid, "dc", CITY).solve(offers, conditions)
    assert dispatch.status == "ok"
    assert dispatch.exchanges["dso"].price_per_mwh == pytest.approx(50_000, rel=1e-4)
    shed = Dispatcher(grid, "dc", CITY, slack_per_mwh=3000).solve(offers, conditions)
    assert shed.slack_mw == pytest.approx(5, abs=1e-4)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda grid: Dispatcher(grid, "soc"), "choose ac or dc"),
        (lambda grid: Dispatcher(grid, "dc", {"dso": 2}), "no row of the buses"),
        (
            lambda grid: Dispatcher(grid, "dc", CITY).solve({}),
            "'dso' is connected but has no offer",
        ),
        (lambda grid: Dispatcher(grid).solve({"dso": Offer.fixed(1, 0)}), "no connection"),
        (lambda grid: Dispatcher(grid, "dc", CITY).solve({"dso": []}), "at least one step"),
        (lambda grid: Dispatcher(grid, slack_per_mwh=-1).solve(), "positive"),
        (lambda _: Offer(vertices=np.empty((0, 2))), "at least one vertex"),
        (lambda _: Offer(vertices=[[np.nan, 0]]), "finite"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call(plant_and_city())
