import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from support.cosim import small_scenario
from support.reports import INFEASIBLE, page_data, page_text, stretched
from typer.testing import CliRunner

from quickflex_scenarios import load_results, run_scenario, write_report
from quickflex_scenarios.cli.main import app
from quickflex_scenarios.output import result_files
from quickflex_scenarios.output.report import markup, timeline
from quickflex_scenarios.output.report.timeline import Timeline


def report(folder, *flags):
    return CliRunner().invoke(app, ["report", str(folder), *flags])


def test_the_command_rebuilds_the_same_page_in_a_moved_folder(run, copy):
    (copy / "report.html").unlink()
    assert json.loads(report(copy, "--json").stdout) == {"report": str(copy / "report.html")}
    assert (copy / "report.html").read_bytes() == (run / "report.html").read_bytes()


def test_a_report_gives_away_no_path(run):
    assert str(run.parent) not in (run / "report.html").read_text(encoding="utf-8")


def test_a_fault_in_the_report_does_not_lose_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(markup, "_asset", lambda _: 1 / 0)
    notices = []
    scenario = small_scenario(tmp_path, intervals=1)
    assert run_scenario(scenario, tmp_path / "out", notify=notices.append)["status"] == "finished"
    assert "no new report (division by zero)" in notices[-1]
    assert len(load_results(tmp_path / "out").intervals) == 1


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("summary.json", lambda text: text.replace('"format": 1', '"format": 2'), "newer"),
        ("summary.json", lambda text: text[:100], "not as QuickFlex wrote it"),
        ("summary.json", lambda text: "[]", "not as QuickFlex wrote it"),
        ("intervals.csv", lambda text: text.replace(",", ";"), "not as QuickFlex wrote it"),
        ("intervals.csv", lambda text: text.replace("007", "7"), "names a DSO"),
        ("intervals.csv", lambda text: text.replace("2026-", "2025-"), "outside the run"),
        ("intervals.csv", lambda text: text.partition("\n")[0], "rows are missing"),
        ("regions.jsonl", lambda text: text.partition("\n")[2], "does not go with"),
        ("details.jsonl", lambda text: "", "lines are missing"),
        ("system.csv", None, "cannot be read"),
    ],
)
def test_a_damaged_file_is_named_and_the_old_report_stays(copy, name, change, cause):
    before = (copy / "report.html").read_bytes()
    file = copy / name
    file.write_text(change(file.read_text())) if change else file.unlink()
    result = report(copy)
    assert result.exit_code == 2 and f"{file}: " in result.stderr and cause in result.stderr
    assert (copy / "report.html").read_bytes() == before


def test_other_bad_places_are_named(copy, tmp_path):
    assert "no such folder" in report(tmp_path / "nowhere").stderr
    assert "holds no results" in report(tmp_path).stderr
    assert "is a file" in report(copy / "report.html").stderr
    (copy / "report.html").unlink()
    (copy / "report.html").mkdir()
    assert "cannot be written" in report(copy).stderr
    assert not list(copy.glob(".*"))


def test_slots_hold_the_means_and_extremes_of_their_intervals(copy, monkeypatch):
    monkeypatch.setattr(timeline, "MOST_SLOTS", 2)
    monkeypatch.setattr(result_files, "CHUNK_ROWS", 4)
    write_report(copy)
    rows = load_results(copy).intervals
    for track in page_data(copy)["tracks"]:
        slots = rows[rows["dso"] == track["name"]].groupby(np.arange(6) // 3)
        for column, statistic in (("p_mw", "mean"), ("p_min_mw", "min"), ("q_max_mvar", "max")):
            expected = slots[column].agg(statistic)
            np.testing.assert_allclose(track["series"][column], expected, atol=1e-3)
    worst = page_data(copy)["tracks"][0]["frames"][0]
    assert pd.Timestamp(worst["time"], unit="ms").hour == INFEASIBLE


@pytest.mark.parametrize("tracks", [1, 3, 50, 1000])
def test_a_thinned_year_shows_every_hour_of_the_day(tracks):
    time = {"start": "2026-01-01T00:00:00Z", "step_minutes": 15}
    year = Timeline.of({"scenario": {"time": time}, "intervals": 35_040}, tracks)
    shown = np.flatnonzero(year.turn(np.arange(35_040)) == 0)
    assert year.slots <= max(5000 / tracks, 24)
    assert len(set(shown % 96 // 4)) >= min(year.slots / 4, 24)


def test_memory_does_not_grow_with_the_run(run, tmp_path, monkeypatch):
    monkeypatch.setattr(timeline, "MOST_SLOTS", 10)
    monkeypatch.setattr(result_files, "CHUNK_ROWS", 1000)
    peaks = []
    for intervals in (3000, 15_000):
        folder = stretched(run, tmp_path / str(intervals), intervals)
        tracemalloc.start()
        write_report(folder)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_a_page_gives_only_the_names_of_the_paths_in_an_old_folder(copy):
    summary = json.loads((copy / "summary.json").read_text())
    summary["notices"] = ["007: /home/private eye/cars.csv: 2 stays"]
    summary |= {"status": "failed", "message": r"cannot write D:\private\system.csv: disk full"}
    (copy / "summary.json").write_text(json.dumps(summary))
    with (copy / "events.csv").open("a") as events:
        events.write("2026-06-15T05:00:00Z,007,region,failed: /srv/private/own.py: line 3\n")
        events.write("2026-06-15T05:00:00Z,,slack,real: bus:2 lacks 0 MW and -0.78 Mvar\n")
    write_report(copy)
    text = page_text(copy)
    assert "private" not in text and "has a surplus of 0 MW and 0.78 Mvar" in text
    assert all(name in text for name in ("007: cars.csv: 2", "write system.csv", ": own.py: line"))
