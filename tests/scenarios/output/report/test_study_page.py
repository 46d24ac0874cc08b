import shutil

import numpy as np
import pytest
from support.browser import drawn, keep_screenshot
from support.cosim import small_scenario
from support.reports import EXACT, TITLE, page_data

from quickflex_agents.recorder.cells import csv_bytes
from quickflex_core.errors import InputError
from quickflex_scenarios import load_results, run_study, write_report


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    scenario = small_scenario(folder, dsos=[EXACT], intervals=3)
    choices = {"formulation": ["exact", "lindistflow"], "error": [0.2], "seed": [1, 2]}
    run_study({"name": TITLE, "scenario": scenario, "choices": choices}, folder / "out", workers=1)
    return folder / "out"


def changed(study, tmp_path, change):
    """A copy with another table, and its report."""
    folder = shutil.copytree(study, tmp_path / "study")
    table = change(load_results(study).table)
    (folder / "study.csv").write_bytes(csv_bytes([table.columns, *table.itertuples(index=False)]))
    return write_report(folder).read_text(encoding="utf-8"), page_data(folder)


def test_the_formulations_are_overlaid_and_follow_the_slider(study, open_report):
    page, results = open_report(study), load_results(study)
    keep_screenshot(page, "study")
    assert page.inner_text("h1") == TITLE
    cases = results.table.query("seed == 2").set_index("formulation")["case"]
    exact, linear = (results.case(cases[name]).regions for name in ("distflow", "lindistflow"))
    page.select_option("#conditions", "seed 2")
    for interval in (0, 2):
        page.locator("#time").fill(str(interval))
        np.testing.assert_allclose(drawn(page, "firm"), exact["firm"][interval], atol=2e-3)
        np.testing.assert_allclose(drawn(page, "hull"), linear["vertices"][interval], atol=2e-3)
    page.get_by_label("lindistflow, hull", exact=True).uncheck()
    page.select_option("#conditions", "seed 1")
    assert [page.locator(f".layers .{shape}").count() for shape in ("firm", "hull")] == [1, 0]


def test_the_findings_are_means_over_the_seeds(study, open_report):
    page, table = open_report(study), load_results(study).table
    linear = table[table["formulation"] == "lindistflow"]
    cells = page.locator(".bars tr", has_text="lindistflow").locator("td").all_text_contents()
    columns = {0: "area_overestimated_percent", 1: "area_missed_percent"}
    columns |= {3: "shortfall_mwh", 7: "excess_cost"}
    for place, column in columns.items():
        shown = float(cells[place].replace("\N{MINUS SIGN}", "-"))
        assert shown == pytest.approx(linear[column].mean(), rel=6e-3, abs=6e-3)
    assert "no coordination costs" in page.inner_text(".lead")


def test_a_failed_case_is_named_and_left_out(study, tmp_path):
    def fail(table):
        table["message"] = table["message"].astype(object)
        table.loc[0, ["status", "message"]] = "failed", "<b>broke"
        return table

    page, data = changed(study, tmp_path, fail)
    assert "leave out 1 case" in page and "&lt;b&gt;broke" in page and "(1 case only)" in page
    assert sorted(len(group["cases"]) for group in data["groups"]) == [1, 2]


def test_without_yardsticks_costs_stand_against_the_promise(study, tmp_path):
    def alone(table):
        return table[table["mode"] == "coordinated"].assign(excess_cost=None, central_case=None)

    assert "than promised." in changed(study, tmp_path, alone)[0]


def test_a_study_with_nothing_finished_has_a_report(study, tmp_path):
    page, data = changed(study, tmp_path, lambda table: table.assign(status="missing"))
    assert "No case has finished" in page and data["groups"] == []


def test_an_unknown_case_is_bad_input(study):
    with pytest.raises(InputError, match="has no case 'soc'"):
        load_results(study).case("soc")
