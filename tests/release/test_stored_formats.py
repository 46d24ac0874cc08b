"""Files that version 0.1 wrote. Never write them again: a new format gets a folder of its own."""

import shutil
from pathlib import Path

import pytest
from support.cosim import lines, table
from typer.testing import CliRunner

from quickflex_agents.wire import RegionMessage
from quickflex_scenarios import load_results, run_scenario, run_study, write_report
from quickflex_scenarios.cli.main import app


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "stored")


def test_a_run_s_results_open(stored):
    results = load_results(stored / "run")
    assert (results.summary["status"], results.summary["intervals"]) == ("stopped", 1)
    assert list(results.intervals.dso) == list(results.regions.dso) == ["north"]
    assert results.storage.energy_mwh[0] == pytest.approx(0.5 + 0.9 * results.storage.p_mw[0])
    assert list(results.setpoints.resource) == ["sgen:pv", "storage:b"]
    assert (len(results.system), len(results.generators), len(results.events)) == (1, 2, 0)
    assert "north" in write_report(stored / "run").read_text(encoding="utf-8")


def test_a_recorded_region_is_still_a_message(stored):
    message = RegionMessage.from_json((stored / "run" / "regions.jsonl").read_text())
    now, later = message.to_offers()
    assert now.vertices.tolist() == lines(stored / "run")[0]["firm"]
    assert now.storage.min_energy_mwh == later.storage.min_energy_mwh == -0.5


def test_a_stopped_run_resumes_as_if_it_had_never_stopped(stored):
    before = (stored / "run" / "intervals.csv").read_bytes()
    resumed = run_scenario(stored / "scenario.toml", stored / "run", resume=True, report=False)
    fresh = run_scenario(stored / "scenario.toml", stored / "fresh", report=False)
    assert (stored / "run" / "intervals.csv").read_bytes().startswith(before)
    assert resumed["totals"]["real_cost"] == pytest.approx(fresh["totals"]["real_cost"], rel=1e-3)
    for column in ("p_mw", "energy_mwh"):
        expected = list(table(stored / "fresh")[column])
        assert list(table(stored / "run")[column]) == pytest.approx(expected, abs=0.02)


def test_a_dso_service_resumes(stored):
    arguments = ["dso", str(stored / "scenario.toml"), "--out", str(stored / "dso"), "--resume"]
    result = CliRunner().invoke(app, [*arguments, "--publish", "*", "--pace", "0.05"])
    assert result.exit_code == 0, result.stderr
    rows = load_results(stored / "dso").intervals
    assert list(rows.time.dt.hour) == [0, 1, 2] and rows.p_mw[0] == 1.228074447


def test_a_study_opens_and_goes_on(stored):
    results = load_results(stored / "study")
    (name,) = results.table["case"]
    assert len(results.case(name).intervals) == 3
    assert "lindistflow" in write_report(stored / "study").read_text(encoding="utf-8")
    saved = stored / "study" / "cases" / name / "case.json"
    before = saved.read_bytes()
    # Another version of QuickFlex runs the case again, beside the saved one.
    again = run_study(stored / "study.toml", stored / "study", workers=1)
    assert list(again.status) == ["finished"] and saved.read_bytes() == before
