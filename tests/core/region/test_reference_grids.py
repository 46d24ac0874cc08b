"""Regions against those of a separate AC model, and against pandapower's power flow."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from support.reference import AREAS, REFERENCE, reference_day, reference_net
from support.regions import Replay

from quickflex_core.forecast.reading import read_forecast
from quickflex_core.io.load import load_grid
from quickflex_core.region.tracker import RegionTracker


@pytest.mark.parametrize("name", REFERENCE)
def test_the_grids_are_those_that_the_areas_were_found_on(data_dir, name):
    built = load_grid(reference_net(name))
    original = load_grid(data_dir / "reference" / f"{name}.json")
    for table in ("buses", "branches", "elements"):
        ours, theirs = (pd.DataFrame(asdict(getattr(grid, table))) for grid in (built, original))
        pd.testing.assert_frame_equal(ours, theirs)


@pytest.mark.parametrize("formulation", ["ac", "distflow"])
@pytest.mark.parametrize("name", REFERENCE)
def test_the_area_is_the_references_and_every_vertex_is_real(name, formulation):
    region = RegionTracker(load_grid(reference_net(name)), formulation).update()

    assert region.status == "ok"
    assert region.area == pytest.approx(AREAS[name], rel=1.5e-3)
    assert AREAS[name] <= region.area_bound <= region.area / (1 - 1e-3)
    replay = Replay(reference_net(name))
    for vertex, setpoints in zip(region.vertices, region.setpoints, strict=True):
        assert np.hypot(*(replay.exchange(setpoints) - vertex)) < 1e-4 * region.area**0.5


def test_a_fine_tolerance_still_finds_the_peak_behind_a_long_edge():
    region = RegionTracker(load_grid(reference_net("baran33")), tol=1e-6).update()

    assert region.area_bound - region.area <= 1e-6 * region.area_bound
    assert region.area == pytest.approx(AREAS["baran33"], rel=5e-5)


@pytest.mark.parametrize("name", [*REFERENCE, "ieee13"])
def test_warm_and_cold_agree_all_day(name):
    grid = load_grid(reference_net(name) if name in REFERENCE else name)
    forecast = read_forecast(reference_day(), grid)
    tracker = RegionTracker(grid)
    afresh = tracker.fork()

    for row in range(len(forecast)):
        warm = tracker.update(forecast.conditions(row))
        cold = afresh.update(forecast.conditions(row), cold=True)
        assert (warm.status, cold.status) == ("ok", "ok")
        assert warm.area == pytest.approx(cold.area, rel=1e-3), row


def test_a_peak_that_a_swing_in_load_flattened_is_found_again():
    grid = load_grid("ieee123")
    forecast = read_forecast(reference_day(), grid)
    tracker = RegionTracker(grid)

    for row in range(87):
        warm = tracker.update(forecast.conditions(row))

    cold = tracker.update(forecast.conditions(86), cold=True)
    assert warm.area == pytest.approx(cold.area, rel=1e-3)


def test_a_corner_that_is_proposed_along_one_direction_and_wins_along_another_is_kept():
    grid = load_grid(reference_net("oberrhein_a"))
    forecast, compiled = read_forecast(reference_day(), grid), RegionTracker(grid)
    for first in range(65, 78, 2):  # each history has other random corners
        tracker = compiled.fork()
        *_, region = (tracker.update(forecast.conditions(row)) for row in range(first, 79))
        assert region.vertices[:, 0].max() == pytest.approx(8.7077, abs=1e-3), first
