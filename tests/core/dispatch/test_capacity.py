"""Offers of any size are data for one compiled model."""

import numpy as np
import pytest
from support.transmission import CITY, plant_and_city

from quickflex_core import Dispatcher, Offer, prepare_grid
from quickflex_core.contract.price import Price
from quickflex_core.dispatch import dispatcher

RADIUS_MVA = 5.0


def disc(corners, planes):
    """A round region whose cost is a bowl, as its tangents at so many points of the P axis."""
    angles = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    at_mw = np.linspace(-RADIUS_MVA, RADIUS_MVA, planes)
    tangents = np.column_stack([20 * at_mw, 0 * at_mw, -10 * at_mw**2])
    price = Price(p_mw=0.0, q_mvar=0.0, cost_per_h=0.0, planes=tangents)
    vertices = RADIUS_MVA * np.column_stack([np.cos(angles), np.sin(angles)])
    return Offer(vertices=vertices, price=price)


def test_larger_polygons_more_pieces_and_a_redispatch_compile_nothing(monkeypatch):
    built, build = [], dispatcher.OfferOpf
    monkeypatch.setattr(dispatcher, "OfferOpf", lambda *x: built.append(x) or build(*x))
    tso = Dispatcher(prepare_grid("case14", role="transmission"), "ac", {"a": 3})
    tso.solve({"a": Offer.fixed(1.0, 0.0)})

    for corners, planes in ((4, 41), (70, 75), (500, 400)):
        dispatch = tso.solve({"a": disc(corners, planes)})
        point = dispatch.exchanges["a"]
        assert np.hypot(point.p_mw, point.q_mvar) < RADIUS_MVA + 1e-6
        # 10 P^2 + price * P is least where 20 P = -price.
        assert point.p_mw == pytest.approx(-point.price_per_mwh / 20, abs=0.13)
    apart = [disc(90, 2).vertices / 5 + [p_mw, 0] for p_mw in (-9, 9)]
    dispatch = tso.solve({"a": Offer(vertices=apart[0], pieces=apart)})
    assert dispatch.exchanges["a"].p_mw == pytest.approx(-10, abs=5e-3)
    assert tso.redispatch(dispatch, {"a": (-8.0, 0.0)}).moved_mw == pytest.approx(2, rel=0.2)
    assert len(built) == 1


@pytest.mark.parametrize("formulation", ["ac", "dc"])
def test_an_offer_beyond_the_room_loses_no_edge_and_no_plane(formulation):
    grid = plant_and_city(prices=(20.0, 50.0))
    tso = Dispatcher(grid, formulation, CITY)
    tso.solve({"dso": Offer.fixed(1.0, 0.0)})

    # The bowl is least at -1 MW, where 20 P = -20; its 2,001 tangents are 0.005 MW apart.
    assert tso.solve({"dso": disc(4, 2001)}).exchanges["dso"].p_mw == pytest.approx(-1, abs=0.003)
    # A slope of 20 in P and 15 in Q leads to the disc's edge at (-4, -3).
    tilted = Price(p_mw=0.0, q_mvar=0.0, cost_per_h=0.0, planes=np.array([[0.0, 15.0, 0.0]]))
    point = tso.solve({"dso": Offer(vertices=disc(3000, 2).vertices, price=tilted)}).exchanges[
        "dso"
    ]
    assert (point.p_mw, point.q_mvar) == pytest.approx((-4, -3), abs=0.01)
