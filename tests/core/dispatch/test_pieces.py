"""The dispatch within pieces, against trying every combination of them."""

from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pytest
import shapely
from support.transmission import CITY, battery, box, plant_and_city, price_of_moving, with_load

from quickflex_core.contract.price import LayerPrice, Price
from quickflex_core.dispatch import Dispatcher, Offer
from quickflex_core.dispatch.opf import Opf
from quickflex_core.errors import InputError
from quickflex_core.geometry import polygon


@pytest.fixture
def solves(monkeypatch):
    """The model of each solve so far."""
    models, solve = [], Opf.solve
    monkeypatch.setattr(Opf, "solve", lambda opf: models.append(opf) or solve(opf))
    return models


def of_pieces(pieces, **terms):
    return Offer(vertices=pieces[0], pieces=pieces, **terms)


def gap_mva(exchange, pieces):
    point = shapely.Point(exchange.p_mw, exchange.q_mvar)
    return min(point.distance(polygon.to_shape(np.array(piece))) for piece in pieces)


def curve(segments):
    """An inverter without sun, whose losses grow with its reactive power."""
    q_mvar = np.linspace(-20, 20, segments + 1)
    return [np.array(ends) for ends in pairwise(np.column_stack([1 + q_mvar**2 / 200, q_mvar]))]


def random_offer(random):
    corners = random.permutation([1, 2, 5])
    pieces = [random.uniform(-12, 12, 2) + random.uniform(-2, 2, (n, 2)) for n in corners]
    slopes = np.column_stack([random.uniform(-60, -10, 3), random.uniform(-20, 20, 3)])
    planes = np.column_stack([slopes, random.uniform(0, 30, 3)])
    return of_pieces(pieces, price=Price(p_mw=0, q_mvar=0, cost_per_h=0, planes=planes))


@pytest.mark.parametrize("formulation", ["ac", "dc"])
def test_the_dispatch_is_the_cheapest_of_all_combinations_of_pieces(formulation):
    grid = plant_and_city(r_pu=0.01)
    dispatcher = Dispatcher(grid, formulation, {"a": 1, "b": 1, "c": 0})
    random, in_gaps = np.random.default_rng(5), 0
    for _ in range(6):
        offers = {name: random_offer(random) for name in "abc"}
        conditions = with_load(grid, random.uniform(90, 110))

        def cost_within(polygons, offers=offers, conditions=conditions):
            pairs = zip(offers.items(), polygons, strict=True)
            single = {name: Offer(vertices=each, price=o.price) for (name, o), each in pairs}
            return dispatcher.solve(single, conditions).cost_per_h

        dispatch = dispatcher.solve(offers, conditions)
        best = min(map(cost_within, product(*(offer.pieces for offer in offers.values()))))
        assert dispatch.cost_per_h == pytest.approx(best, abs=0.3)
        assert all(gap_mva(dispatch.exchanges[n], offers[n].pieces) < 1e-4 for n in offers)
        in_gaps += cost_within([np.vstack(o.pieces) for o in offers.values()]) < best - 1
    assert in_gaps >= 4, "the hulls alone would have done"


def test_a_farther_island_is_taken_where_the_nearest_needs_slack():
    # The generators give 100 Mvar, and the city and the line take 4 more than that.
    grid = plant_and_city()
    dear_export = Price(p_mw=0, q_mvar=0, cost_per_h=0, planes=np.array([[0, -5.0, 0]]))
    offer = of_pieces([box(0, 1, -1, 1), box(0, 1, -21, -19)], price=dear_export)
    conditions = with_load(grid, 60, q_mvar=np.array([0, 0, 101.0]))
    dispatch = Dispatcher(grid, "ac", CITY).solve({"dso": offer}, conditions)
    assert dispatch.status == "ok"
    assert dispatch.exchanges["dso"].q_mvar == pytest.approx(-19, abs=1e-3)


def test_many_like_dsos_share_what_is_needed_in_few_solves(solves):
    # Each of 30 can shed 2 MW or nothing. The hulls would have each shed 0.7 of the 21 MW missing.
    grid, names = plant_and_city(), [f"dso{k}" for k in range(30)]
    offer = of_pieces([[[0, 0]], [[-2, 0]]], price=price_of_moving(0, 0, per_mwh=300))
    dispatcher = Dispatcher(grid, "dc", dict.fromkeys(names, 1))
    dispatch = dispatcher.solve(dict.fromkeys(names, offer), with_load(grid, 221))
    assert dispatch.status == "ok"
    shed_mw = sorted(exchange.p_mw for exchange in dispatch.exchanges.values())
    assert shed_mw == pytest.approx([-2] * 11 + [0] * 19, abs=1e-5)
    assert len(solves) < 150, "there are 2**30 combinations"


def test_a_curve_is_followed_by_one_model_and_one_piece_takes_one_solve(solves):
    grid = plant_and_city(prices=(-5, 50))  # it pays to waste power, which the hull's chord does
    dispatcher = Dispatcher(grid, "ac", CITY)
    for segments, own_mvar in ((8, 3.0), (64, -7.0), (200, 11.0)):
        planes = np.array([[0, 2, -2 * own_mvar], [0, -2, 2 * own_mvar]])
        price = Price(p_mw=1, q_mvar=own_mvar, cost_per_h=0, planes=planes)
        pieces = curve(segments)
        exchange = dispatcher.solve({"dso": of_pieces(pieces, price=price)}).exchanges["dso"]
        assert gap_mva(exchange, pieces) < 1e-5
        assert exchange.q_mvar == pytest.approx(own_mvar, abs=0.01)
    count = len(solves)
    dispatcher.solve({"dso": of_pieces([box(0, 1, 0, 1)])})
    assert len(solves) == count + 1
    assert len(set(solves)) == 1


def test_a_point_that_takes_a_step_is_chosen_only_if_the_step_pays():
    # Without a step the DSO gives up to 5 MW, and with one up to 8, each at 10 a MWh.
    for step_per_h, p_mw in ((20.0, -8.0), (81.0, -5.0)):
        layers = [
            LayerPrice([box(-5, 0, -1, 1)], np.array([[-10.0, 0, 0]])),
            LayerPrice([box(-8, -2, -1, 1)], np.array([[-10.0, 0, step_per_h]])),
        ]
        slope = 10 + step_per_h / 3
        under_both = np.array([[-10.0, 0, 0], [-slope, 0, 50 - 5 * slope]])
        price = Price(p_mw=0, q_mvar=0, cost_per_h=0, planes=under_both, layers=layers)
        offer = Offer(vertices=box(-8, 0, -1, 1), price=price)
        # The line is full, so the first 6 MW save 50 each, and the rest 20.
        tso = Dispatcher(plant_and_city(limit_mw=54), "dc", CITY)
        exchange = tso.solve({"dso": offer}).exchanges["dso"]
        assert exchange.p_mw == pytest.approx(p_mw, abs=1e-3)
        assert exchange.cost_per_h == pytest.approx(-10 * p_mw + step_per_h * (p_mw < -5), abs=0.01)


def test_a_plan_with_storage_keeps_to_the_pieces_with_and_without_it():
    # A unit gives 6 MW or nothing, at 35 a MWh, beside a battery of 2 MW.
    grid, idle = plant_and_city(), [np.array([[0.0, 0.0]]), np.array([[-6.0, 0.0]])]
    pieces = [np.array([[-2.0, 0.0], [2.0, 0.0]]) + point for point in idle]
    terms = {"min_p_mw": -2.0, "max_p_mw": 2.0, "idle_price": price_of_moving(0, 0, 35)}
    storage = battery(idle_pieces=idle, **terms).storage
    dispatcher = Dispatcher(grid, "dc", CITY, step_minutes=60)
    conditions = [with_load(grid, load_mw) for load_mw in (101, 103.5, 102)]

    def plan(offers):
        first = dispatcher.solve({"dso": offers}, conditions)
        return [first, *first.plan]

    def cost(steps):
        return sum(step.cost_per_h for step in steps)

    steps = plan(of_pieces(pieces, storage=storage))
    for exchange in (step.exchanges["dso"] for step in steps):
        assert gap_mva(exchange, pieces) < 1e-5
        assert gap_mva(replace(exchange, p_mw=exchange.p_mw - exchange.storage_mw), idle) < 1e-4
    singles = [
        Offer(vertices=piece, storage=replace(storage, idle_vertices=point, idle_pieces=None))
        for piece, point in zip(pieces, idle, strict=True)
    ]
    best = min(cost(plan(offers)) for offers in product(singles, repeat=3))
    assert cost(steps) == pytest.approx(best, abs=0.1)


def test_storage_beside_a_capacitor_bank_is_not_pinned_by_its_own_reactive_losses():
    idle = [np.array([[0.0, q_mvar]]) for q_mvar in (0, -5)]
    pieces = [np.array([[0.0, 0.0], [-10.0, 0.1]]) + point for point in idle]
    storage = battery(idle_pieces=idle, min_energy_mwh=-5.0).storage
    dispatcher = Dispatcher(plant_and_city(), "dc", CITY)
    exchange = dispatcher.solve({"dso": of_pieces(pieces, storage=storage)}).exchanges["dso"]
    assert exchange.storage_mw == pytest.approx(-10, abs=1e-3)


def test_a_bad_piece_is_named():
    with pytest.raises(InputError, match=r"piece 1: .* finite"):
        of_pieces([[[0, 0]], [[np.inf, 0]]])
