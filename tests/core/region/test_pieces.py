"""Regions that are not convex: reactive power at night, and the cover by convex pieces."""

import itertools

import numpy as np
import pandapower as pp
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from support.pieces import reactive_range_mvar, union_of, worst_miss
from support.reference import reference_net
from support.regions import scaled
from support.stepped import night
from support.two_buses import exchange, two_buses

from quickflex_core import RegionTracker, prepare_grid
from quickflex_core.geometry import polygon
from quickflex_core.geometry.cover import convex_cover


@pytest.mark.parametrize("buses", [[17], [17, 32], [17, 32, 24, 21, 9, 28]])
def test_inverters_without_sun_offer_their_reactive_range(buses):
    net = night(buses)
    tracker = RegionTracker(prepare_grid(night(buses)), firm=True)
    region = tracker.update()

    ends = []
    for q_mvar in (net.sgen.max_q_mvar, net.sgen.min_q_mvar):
        net.sgen["q_mvar"] = q_mvar
        pp.runpp(net, numba=False)
        ends.append(net.res_ext_grid.q_mvar[0])
    assert 0.98 < reactive_range_mvar(region.pieces) / np.ptp(ends) < 1 + 1e-6
    assert worst_miss(tracker, region, net, 60, every=6) < 1


def test_a_curve_is_a_chain_of_segments_and_firm_is_the_longest():
    region = RegionTracker(prepare_grid(night([17])), firm=True).update()

    assert {len(piece) for piece in region.pieces} == {2}
    assert polygon.diameter(region.firm) == max(map(polygon.diameter, region.pieces))
    assert "only a curve" in region.message
    assert region.to_dict()["pieces"] == [piece.tolist() for piece in region.pieces]


def test_the_pieces_cover_the_closed_forms_region_and_no_more():
    side = np.linspace(-1.6, 1.6, 500)
    ring = np.r_[side - 1.6j, 1.6 + 1j * side, -side + 1.6j, -1.6 - 1j * side]
    true_region = shapely.Polygon(exchange(ring.real, ring.imag))
    region = RegionTracker(two_buses(1.6), firm=True).update()

    offered = union_of(region.pieces)
    assert polygon.area(region.firm) < 0.97 * true_region.area < offered.area
    assert true_region.buffer(5e-4 * region.area**0.5).contains(offered)


def test_the_pieces_hold_what_opposed_inverters_reach_by_their_losses():
    """A probe that stays on the branch that it started on misses some of these points."""
    net, grid = reference_net("baran33"), prepare_grid(reference_net("baran33"))
    region = RegionTracker(grid, firm=True).update(scaled(grid, 0.29, 0.0))

    net.load["scaling"], reached = 0.29, []
    for signs in itertools.product((-1, 0, 1), (-1, 1), (-1, 1), (-1, 1)):
        net.sgen["q_mvar"] = net.sgen.max_q_mvar * signs
        pp.runpp(net, numba=False)
        if net.res_bus.vm_pu.between(0.93, 1.05).all():
            reached.append(net.res_ext_grid[["p_mw", "q_mvar"]].to_numpy()[0])
    assert len(reached) > 10
    assert union_of(region.pieces).distance(shapely.points(reached)).max() < 1e-3


corners = st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), min_size=3, max_size=6)


@given(st.lists(corners, min_size=1, max_size=4), st.sampled_from([1.0, 1e-3]), st.floats(0, 3))
def test_a_cover_is_convex_inside_its_shape_and_nearly_all_of_it(clouds, squeeze, turn_rad):
    cos, sin = np.cos(turn_rad), np.sin(turn_rad)
    hulls = [polygon.to_shape(np.array(cloud, float)) for cloud in clouds]
    shape = shapely.transform(
        shapely.union_all([each for each in hulls if each.area > 0]),
        lambda points: (points * [squeeze, 1]) @ [[cos, sin], [-sin, cos]],
    )
    pieces = convex_cover(shape, [], 64)

    for piece in pieces:
        assert polygon.area(piece) == pytest.approx(polygon.to_shape(piece).area, rel=1e-6)
        assert shape.buffer(1e-6).contains(polygon.to_shape(piece))
    assert union_of(pieces).area >= 0.96 * shape.area
