"""Regions against those of a separate AC model, and against pandapower's power flow."""

import json

import numpy as np
import pandapower as pp
import pytest
from support.regions import REFERENCE, Replay

from quickflex_core.forecast.reading import read_forecast
from quickflex_core.io.load import load_grid
from quickflex_core.region.tracker import RegionTracker


def reference_area(data_dir, name):
    return json.loads((data_dir / "reference" / f"{name}.region.json").read_text())["area"]


@pytest.mark.parametrize("formulation", ["ac", "distflow"])
@pytest.mark.parametrize("name", REFERENCE)
def test_the_area_is_the_references_and_every_vertex_is_real(data_dir, name, formulation):
    path = data_dir / "reference" / f"{name}.json"
    region = RegionTracker(load_grid(path), formulation).update()

    assert region.status == "ok"
    assert region.area == pytest.approx(reference_area(data_dir, name), rel=1.5e-3)
    assert reference_area(data_dir, name) <= region.area_bound <= region.area / (1 - 1e-3)
    replay = Replay(pp.from_json(str(path)))
    for vertex, setpoints in zip(region.vertices, region.setpoints, strict=True):
        assert np.hypot(*(replay.exchange(setpoints) - vertex)) < 1e-4 * region.area**0.5


def test_a_fine_tolerance_still_finds_the_peak_behind_a_long_edge(data_dir):
    region = RegionTracker(load_grid(data_dir / "reference" / "baran33.json"), tol=1e-6).update()

    assert region.area_bound - region.area <= 1e-6 * region.area_bound
    assert region.area == pytest.approx(reference_area(data_dir, "baran33"), rel=5e-5)


@pytest.mark.parametrize("name", [*REFERENCE, "ieee13"])
def test_warm_and_cold_agree_all_day(data_dir, name):
    grid = load_grid(data_dir / "reference" / f"{name}.json" if name in REFERENCE else name)
    forecast = read_forecast(data_dir / "reference" / "day.csv", grid)
    tracker = RegionTracker(grid)
    afresh = tracker.fork()

    for row in range(len(forecast)):
        warm = tracker.update(forecast.conditions(row))
        cold = afresh.update(forecast.conditions(row), cold=True)
        assert (warm.status, cold.status) == ("ok", "ok")
        assert warm.area == pytest.approx(cold.area, rel=1e-3), row


def test_a_peak_that_a_swing_in_load_flattened_is_found_again(data_dir):
    grid = load_grid("ieee123")
    forecast = read_forecast(data_dir / "reference" / "day.csv", grid)
    tracker = RegionTracker(grid)

    for row in range(87):
        warm = tracker.update(forecast.conditions(row))

    cold = tracker.update(forecast.conditions(86), cold=True)
    assert warm.area == pytest.approx(cold.area, rel=1e-3)
