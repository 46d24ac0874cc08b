import json
import shutil

import numpy as np
import pytest
from support.browser import drawn, keep_screenshot
from support.cosim import small_scenario
from support.reports import EXACT, TITLE, page_data

from quickflex_agents.recorder.cells import csv_bytes
from quickflex_core.errors import InputError
from quickflex_scenarios import load_results, run_study, write_report
from quickflex_scenarios.output.figures import number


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
    columns = {0: "operating_cost", 1: "operating_excess_cost", 7: "area_overestimated_percent"}
    columns |= {8: "area_missed_percent", 10: "shortfall_mwh"}
    for place, column in columns.items():
        shown = float(cells[place].replace("\N{MINUS SIGN}", "-").replace(",", ""))
        assert shown == pytest.approx(linear[column].mean(), rel=6e-3, abs=6e-3)
    extra = table.query("mode == 'uncoordinated'")["operating_cost"].mean()
    extra -= table.groupby(["mode", "formulation"], dropna=False)["operating_cost"].mean().min()
    assert f"no coordination (+{number(round(extra, 2))})" in page.inner_text(".lead")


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

    page = changed(study, tmp_path, alone)[0]
    assert "The cheapest is coordination with “" in page
    assert "above promised" in page and "above central" not in page


def test_a_study_with_nothing_finished_has_a_report(study, tmp_path):
    page, data = changed(study, tmp_path, lambda table: table.assign(status="missing"))
    assert "No case has finished" in page and data["groups"] == []


def test_an_unknown_case_is_bad_input(study):
    with pytest.raises(InputError, match="has no case 'soc'"):
        load_results(study).case("soc")


def test_a_case_s_name_opens_its_report_in_a_moved_folder(study, tmp_path, page):
    moved = shutil.copytree(study, tmp_path / "moved #1")
    names = load_results(moved).table["case"].tolist()
    page.goto((moved / "report.html").as_uri())
    assert page.locator("#cases a").all_text_contents() == names
    page.get_by_role("link", name=names[-1]).click()
    page.wait_for_url((moved / "cases" / names[-1] / "report.html").as_uri())
    assert page.inner_text("h1") == names[-1]


def test_files_that_a_study_chooses_go_by_their_names_and_stay_apart(study, tmp_path):
    folder = shutil.copytree(study, tmp_path / "study")
    results = load_results(folder)
    paths = results.table["seed"].map("/private/{}/load.csv".format)
    table = results.table.assign(seed=paths).rename(columns={"seed": "tso.forecast"})
    table.to_csv(folder / "study.csv", index=False)
    summary = results.summary | {"choices": ["formulation", "tso.forecast"]}
    (folder / "summary.json").write_text(json.dumps(summary | {"notices": ["/private/a.m: old"]}))
    assert "private" not in write_report(folder).read_text(encoding="utf-8")
    names = [group["name"] for group in page_data(folder)["groups"]]
    assert names == ["tso.forecast load.csv", "tso.forecast load.csv (2)"]
