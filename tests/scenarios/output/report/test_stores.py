"""Each kind of store apart. The chargers are too weak for the van and the depot."""

import shutil

import pandas as pd
import pytest
from support.browser import keep_screenshot
from support.cosim import BATTERY, START, small_scenario, table, write_scenario
from support.energy import stays_table
from support.reports import page_data, page_text
from typer.testing import CliRunner

from quickflex_scenarios import load_results, run_study, write_report
from quickflex_scenarios.cli.main import app
from quickflex_scenarios.output import result_files

RESOURCES = [
    BATTERY,
    # It has no upper bound on its energy.
    {"id": "storage:depot", "bus": 2, "min_p_mw": 0, "max_p_mw": 0.2, "energy_mwh": 0}
    | {"efficiency": 1},
    {"id": "heat_pump:h", "bus": 3, "max_p_mw": 0.2, "cop": 3, "heat_demand_mw": 0.3}
    | {"min_energy_mwh": 0.4, "max_energy_mwh": 1.5},
    {"id": "load:s", "bus": 2, "p_mw": 0.2, "min_p_mw": 0.1, "max_p_mw": 0.4, "max_delay_hours": 1},
]


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    """The folder, and what the command printed."""
    folder = tmp_path_factory.mktemp("stores")
    stays = stays_table([[0, 1.5], [0, 3], [2, 9]], [20, 15, 5], 10, 2)
    stays.assign(id=["<b>van", "taxi", "late"]).to_csv(folder / "cars.csv", index=False)
    times = pd.date_range(START, periods=3, freq="h", name="time")
    columns = {"load:2.scale": 0.5, "load:3.scale": 0.5, "storage:depot.min_energy_mwh": [0, 1, 0]}
    pd.DataFrame(columns, times).to_csv(folder / "due.csv")
    scenario = small_scenario(folder, intervals=3)
    scenario["dso"][0] |= {"resources": RESOURCES, "vehicles": "cars.csv", "forecast": "due.csv"}
    scenario["dso"][0]["copies"] = 2
    path = write_scenario(folder / "scenario.toml", scenario)
    result = CliRunner().invoke(app, ["run", str(path), "--out", str(folder / "out")])
    assert result.exit_code == 0, result.output
    return folder / "out", result.stdout


def cells(page, name):
    return [row.locator("td").all_text_contents() for row in page.locator(f"{name} tbody tr").all()]


def test_the_page_lists_each_kind_with_its_deadlines(short, open_report):
    page = open_report(short[0])
    keep_screenshot(page, "stores")
    assert {row[0]: row[2:7] for row in cells(page, "#stores")} == {
        "Storage": ["1", "0", "0", "0", "0"],
        "Depots": ["1", "1", "0", "1", "1.20"],
        "Vehicles": ["3", "2", "1", "1", "0.01"],
        "Heat pumps": ["1", "3", "3", "0", "0"],
        "Shiftable loads": ["1", "3", "3", "0", "0"],
    }
    assert cells(page, "#deadlines-vehicle") == [
        ["2026-06-15 02:00", "north", "vehicle:<b>van", "missed charge", "0.04", "0.03"],
        ["2026-06-15 03:00", "north", "vehicle:taxi", "met", "0.03", "0.03"],
    ]
    assert {"Heat pumps: stored heat", "Vehicles: power"} < {
        *page.locator("figcaption").all_text_contents()
    }
    [vehicles] = [x for x in page_data(short[0])["tracks"][0]["stores"] if x["name"] == "Vehicles"]
    assert vehicles["low"] == pytest.approx([0, 0.04, 0.07])


def test_a_missed_charge_is_no_broken_limit(short, open_report):
    page = open_report(short[0])
    assert "no limit was broken" in page.inner_text(".lead")
    assert "2 missed charges (depots: 1, vehicles: 1)" in page.inner_text(".lead")
    assert page.locator(".problem span").all_text_contents() == ["Missed charge: 2"]
    page.get_by_label("Next: Missed charge").click()
    assert page.locator("#facts .warning").all_text_contents() == ["Missed charges: 2"]
    assert [row[2] for row in cells(page, "#events") if row[2] != "offer"] == ["missed charge"] * 2
    heading, _, row = short[1].partition("\nDSO")[2].splitlines()[:3]
    assert "limits broken   missed charges" in heading and row.split()[-3:-1] == ["0", "2"]


def test_the_released_counts_still_hold_the_missed_charges(short):
    results = load_results(short[0])
    totals = results.summary["totals"]
    assert totals["missed_charges"] == totals["feeder_violations"] == 2
    assert results.intervals["missed_charges"].tolist() == [0, 2, 0]
    assert (results.events["kind"] == "violation").sum() == 2


def test_a_study_counts_missed_charges_and_mends_none(short, tmp_path):
    study = {"scenario": short[0].parent / "scenario.toml", "yardsticks": False}
    study["choices"] = {"formulation": "lindistflow"}
    [row] = run_study(study, tmp_path, workers=1).itertuples()
    assert (row.missed_charges, row.remedy_cost, row.unmended) == (2, 0, 0)
    assert "Missed charges: 2" in page_text(tmp_path)


def test_a_folder_without_roles_read_in_small_pieces_gives_the_same(short, tmp_path, monkeypatch):
    folder = shutil.copytree(short[0], tmp_path / "old")
    for name, column in (("storage", "role"), ("intervals", "missed_charges")):
        table(folder, name).drop(columns=column).to_csv(folder / f"{name}.csv", index=False)
    monkeypatch.setattr(result_files, "CHUNK_ROWS", 4)
    write_report(folder)
    assert page_text(folder) == page_text(short[0])
    assert page_data(folder)["tracks"][0]["stores"] == page_data(short[0])["tracks"][0]["stores"]
