"""Every point of the firm region can be delivered, and the hull's cannot."""

import numpy as np
import pytest
import shapely
from support.reference import REFERENCE, reference_net
from support.regions import Replay, around, scaled
from support.two_buses import exchange, two_buses

from quickflex_core import power_flow
from quickflex_core.geometry import polygon
from quickflex_core.io.load import load_grid
from quickflex_core.region.tracker import RegionTracker

REACH = 5e-4  # of the root of the area


@pytest.mark.parametrize("name", ["five_bus", "ieee13", "ieee37", "ieee123", *REFERENCE])
def test_the_firm_region_is_nearly_the_hull_and_can_be_delivered(name):
    """benchmarks/firm.py does the same with 400 points, and replays each."""
    grid = load_grid(reference_net(name) if name in REFERENCE else name)
    tracker = RegionTracker(grid, firm=True)
    region = tracker.update()

    assert 0.97 * region.area <= polygon.area(region.firm) < region.area
    edge, centre = around(region.firm, 60), region.firm.mean(axis=0)
    inside = centre + (edge[::6] - centre) * np.random.default_rng(0).random((10, 1))
    replay = Replay.of(tracker.grid)
    for count, point in enumerate(np.vstack([edge, inside])):
        result = tracker.disaggregate(*point)
        assert result.shortfall_mva < REACH * region.area**0.5
        assert not power_flow(tracker.grid, None, result.setpoints).violations(tracker.grid, 1e-6)
        if count % 10 == 0:
            assert np.hypot(*(replay.exchange(result.setpoints) - point)) < REACH * region.area**0.5


def test_against_the_closed_form_the_hull_overstates_and_the_firm_region_does_not():
    box = around(np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]]), 4000)
    true_region = shapely.Polygon(exchange(*box.T))
    region = RegionTracker(two_buses(1.0), firm=True).update()

    def overstated(vertices):
        return shapely.distance(true_region, shapely.points(around(vertices, 500))).max()

    assert overstated(region.vertices) > 0.02 * region.area**0.5
    assert overstated(region.firm) < REACH * region.area**0.5
    assert polygon.area(region.firm) > 0.93 * true_region.area


def test_a_tracked_firm_region_stays_deliverable():
    tracker = RegionTracker(load_grid("ieee13"), firm=True)
    for load, sun in ((0.3, 0.0), (0.35, 0.05), (0.6, 0.2), (0.9, 0.25), (0.5, 0.9)):
        region = tracker.update(scaled(tracker.grid, load, sun))
        shortfalls = [tracker.disaggregate(*x).shortfall_mva for x in around(region.firm, 60)]
        assert max(shortfalls) < REACH * region.area**0.5


def test_a_convex_formulation_is_firm_as_it_is():
    region = RegionTracker(two_buses(1.0), "lindistflow", firm=True).update()
    assert region.firm == pytest.approx(region.vertices)
