"""Warm starts and deadlines."""

import pickle
import time
from dataclasses import replace

import numpy as np
import pytest
import shapely
from support.regions import scaled, with_elements

from quickflex_core.grid.conditions import Conditions
from quickflex_core.io.load import load_grid
from quickflex_core.powerflow.balanced import power_flow
from quickflex_core.region.tracker import RegionTracker


@pytest.fixture(scope="module")
def compiled():
    return RegionTracker(load_grid("ieee37"))


@pytest.fixture
def tracker(compiled):
    return compiled.fork()


def without(conditions, row):
    """A resource that is out of service."""
    names = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
    is_out = np.arange(len(conditions.p_mw)) == row
    return replace(conditions, **{n: np.where(is_out, 0.0, getattr(conditions, n)) for n in names})


def test_warm_is_cold_through_sunrise_a_load_step_and_an_outage(tracker):
    grid = tracker.grid
    day = [scaled(grid, 0.4, sun) for sun in (0.0, 0.0, 0.001, 0.02, 0.1, 0.3)]
    day += [scaled(grid, 1.0, 0.3), without(scaled(grid, 1.0, 0.3), grid.elements.resources[0])]
    day += [scaled(grid, 1.0, 0.3), scaled(grid, 0.3, 1.0), scaled(grid, 0.9, 0.0)]

    for conditions in day:
        warm, cold = tracker.update(conditions), tracker.fork().update(conditions, cold=True)
        assert warm.status == "ok"
        assert warm.area == pytest.approx(cold.area, rel=1e-3)
        # No vertex is a leftover: each is a power flow under this interval's conditions.
        for vertex, setpoints in zip(warm.vertices, warm.setpoints, strict=True):
            flow = power_flow(grid, conditions, setpoints)
            assert [flow.p_mw, flow.q_mvar] == pytest.approx(vertex, abs=1e-5)
            assert not flow.violations(grid)


def test_an_infeasible_interval_does_not_spoil_the_next(tracker):
    before = tracker.update()
    assert tracker.update(scaled(tracker.grid, 4.0, 0.0)).status == "infeasible"
    assert tracker.update().area == pytest.approx(before.area, rel=1e-3)


def test_the_work_does_not_creep_up():
    tracker = RegionTracker(load_grid("five_bus"))
    random = np.random.default_rng(0)
    solves = [
        tracker.update(scaled(tracker.grid, *random.uniform(0.5, 1.0, 2))).solves
        for _ in range(400)
    ]
    assert np.mean(solves[-100:]) < 1.1 * np.mean(solves[10:110])


def test_a_deadline_gives_a_smaller_polygon_inside_the_whole_one(tracker):
    whole = tracker.fork().update()
    early = tracker.update(deadline=time.monotonic())

    assert (early.status, early.solves) == ("deadline", 4)
    assert 0 < early.area < whole.area <= early.area_bound
    assert shapely.Polygon(whole.vertices).buffer(5e-3).contains(shapely.Polygon(early.vertices))


def test_the_papers_rule_takes_fewer_solves_for_nearly_the_area(tracker):
    bounded = tracker.update()
    paper = RegionTracker(tracker.grid, stopping="paper", history=True)
    region = paper.update()

    assert region.solves < bounded.solves
    assert 0.99 * bounded.area < region.area <= bounded.area_bound
    assert region.history[-1].area == pytest.approx(region.area, rel=1e-5)
    assert paper.update(Conditions.of(tracker.grid)).area == pytest.approx(region.area, rel=5e-3)


def test_the_power_base_of_the_file_does_not_matter(tracker):
    area = tracker.update().area
    for base_mva in (1e-3, 1e4):
        other = RegionTracker(tracker.grid.rebased(base_mva)).update()
        assert other.area == pytest.approx(area, rel=1e-3)


def test_boxes_far_wider_than_the_grid_can_carry_are_cut_by_its_limits():
    grid = load_grid("five_bus")
    areas = []
    for reach in (50.0, 1e6):
        box = {"min_p_mw": -reach, "max_p_mw": reach, "min_q_mvar": -reach, "max_q_mvar": reach}
        areas.append(RegionTracker(with_elements(grid, **box)).update().area)
    assert areas[1] == pytest.approx(areas[0], rel=1e-3)


def test_a_region_can_be_pickled(tracker):
    region = tracker.update()
    assert pickle.loads(pickle.dumps(region)).to_dict() == region.to_dict()
