"""Pieces, positions and phases, as the pages draw them."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
from support.browser import drawn, keep_screenshot
from support.circuits import LINE_B, write_circuit
from support.cosim import PV
from support.reports import page_data
from support.weak_line import island_scenario, night_scenario
from support.wire import message

from quickflex_core.errors import InputError
from quickflex_scenarios import load_results, run_scenario, write_report
from quickflex_scenarios.output.report import timeline
from quickflex_scenarios.output.report.live import LiveView

LOADS = [2.4, 4.2, 4.6, 4.9]


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """One DSO has islands, one a curve, and one an unbalanced feeder."""
    folder = tmp_path_factory.mktemp("mixed")
    night = night_scenario(tmp_path_factory.mktemp("night"), LOADS)["dso"][0]
    unbalanced = {"grid": str(write_circuit(folder, LINE_B)), "formulation": "distflow"}
    unbalanced |= {"resources": [PV | {"bus": "b", "p_mw": 0.5}]}
    scenario = island_scenario(folder, LOADS)
    scenario["dso"] += [night | {"name": "night", "bus": 1}, unbalanced | {"name": "007", "bus": 1}]
    run_scenario(scenario, folder / "out", workers=1)
    return folder / "out"


def pieces_of(folder, dso, interval):
    return load_results(folder).regions.query("dso == @dso")["pieces"].iloc[interval]


def assert_same_points(shown, pieces):
    one, other = shapely.multipoints(shown), shapely.multipoints(np.concatenate(pieces))
    assert shapely.hausdorff_distance(one, other) < 0.02


def test_islands_and_a_curve_are_drawn_whole(mixed, open_report):
    page = open_report(mixed)
    page.locator("#time").fill("1")
    keep_screenshot(page, "islands")
    assert_same_points(drawn(page, "firm"), pieces_of(mixed, "north", 1))
    assert page.locator(".layers .firm").get_attribute("d").count("Z") == 3
    assert "in 3 pieces" in page.inner_text("#facts")
    page.select_option("#dso", "night")
    keep_screenshot(page, "curve")
    pieces = pieces_of(mixed, "night", 1)
    assert_same_points(drawn(page, "curve"), pieces)
    assert f"a curve of {len(pieces)} pieces" in page.inner_text("#facts")
    assert page.get_by_role("heading", name="Controls: night").count() == 0


def test_positions_are_charted_and_their_steps_counted(mixed, open_report):
    page = open_report(mixed)
    assert page.get_by_role("img", name="shunt:c: 2 steps").count() == 1
    assert page.locator("#controls td").all_text_contents() == ["north", "shunt:c", *"0222"]
    [control] = page_data(mixed)["tracks"][0]["controls"]
    assert control["low"] == control["high"] == [0, 1, 2, 2]


def test_only_an_unbalanced_feeder_has_its_voltages_by_phase(mixed, open_report):
    page = open_report(mixed)
    assert page.get_by_role("heading", name="By phase").count() == 0
    page.select_option("#dso", index=2)
    keep_screenshot(page, "phases")
    section = page.locator("section", has=page.get_by_role("heading", name="By phase: 007"))
    assert section.get_by_role("img").count() == 3
    assert section.get_by_text("Phase 3").count() == 2
    recorded = load_results(mixed).phases.groupby("phase")
    phases = page_data(mixed)["tracks"][2]["phases"]
    assert [phase["number"] for phase in phases] == [1, 2, 3]
    for phase in phases:
        for column in ("vm_min_pu", "vm_max_pu"):
            expected = recorded.get_group(phase["number"])[column].tolist()
            assert phase[column] == pytest.approx(expected, abs=1e-4)


def test_a_thinned_report_keeps_every_step_and_the_extreme_positions(mixed, tmp_path, monkeypatch):
    monkeypatch.setattr(timeline, "MOST_SLOTS", 2)
    write_report(folder := shutil.copytree(mixed, tmp_path / "copy"))
    [control] = page_data(folder)["tracks"][0]["controls"]
    assert (control["low"], control["high"], control["steps"]) == ([0, 2], [1, 2], 2)


@pytest.mark.parametrize("name", ["positions.csv", "phases.csv"])
def test_a_damaged_table_is_named_and_an_older_folder_needs_none(mixed, tmp_path, name):
    folder = shutil.copytree(mixed, tmp_path / "copy")
    (folder / name).write_text((folder / name).read_text().replace(",1,", ",one,"))
    with pytest.raises(InputError, match=name):
        write_report(folder)
    (folder / name).unlink()
    assert write_report(folder).is_file()


def test_the_live_view_draws_an_area_a_segment_and_a_point(page):
    area = np.array([[0.5, -0.5], [2.0, 0.0], [0.5, 0.5]])
    segment, point = np.array([[0.0, 0.5], [-0.3, 0.2]]), np.array([[-0.6, 0.0]])
    with LiveView(0) as view:
        view.update(message(firm=area, pieces=[area, segment, point]), SimpleNamespace(dsos=[]))
        page.goto(view.url)
        page.get_by_text("0.7500 MW·Mvar in 3 pieces").wait_for()
        keep_screenshot(page, "live_pieces")
        for shape, piece in (("firm", area), ("curve", segment), ("dot", point)):
            assert_same_points(drawn(page, shape), [piece])
        page.goto("about:blank")
