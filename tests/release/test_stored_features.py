"""Files that commit 27b2ac4 wrote, with positions, pieces, phases, infeeds and timed loads.

Never write them again. The inputs' folder, which the summaries name, was replaced by /data.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from support.manual import blocks, run
from support.services import Process
from support.wire import free_endpoints

from quickflex_agents.wire import Heartbeat, RegionMessage, Reply
from quickflex_agents.wire.messages import read_request
from quickflex_scenarios import load_results, run_scenario, run_study, write_report

STORED = Path(__file__).with_name("format_1_27b2ac4")
DSOS = ["town", "steps", "ring", "lane"]
KINDS = {"vertices": RegionMessage, "state": Heartbeat, "accepted": Reply}


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def tables(folder):
    return {path: path.read_bytes() for path in folder.glob("*.csv")}


def have_grown(before):
    return all(path.read_bytes().startswith(text) for path, text in before.items())


def is_within(old, new):
    """Whether every key and value of the old JSON is in the new."""
    if isinstance(old, dict):
        return all(key in new and is_within(old[key], new[key]) for key in old)
    if isinstance(old, list):
        return len(old) == len(new) and all(map(is_within, old, new))
    return old == new


@pytest.mark.parametrize(
    "folder", sorted({path.parent.relative_to(STORED) for path in STORED.rglob("intervals.csv")})
)
def test_every_row_and_number_opens(folder):
    results = load_results(STORED / folder)
    for path in (STORED / folder).glob("*.csv"):
        written, opened = pd.read_csv(path), getattr(results, path.stem)
        assert len(opened) == len(written) and set(written) <= set(opened)
        for column in written.select_dtypes("number").dropna(axis=1, how="all"):
            expected = pytest.approx(list(written[column]), nan_ok=True)
            assert list(opened[column].astype(float)) == expected, (path.name, column)


def test_a_run_has_its_pieces_and_its_report(stored):
    results = load_results(stored / "run")
    assert len(results.regions.set_index("dso").pieces["steps"]) > 1
    assert "sgen:roof" in set(results.setpoints.resource)
    page = write_report(stored / "run").read_text(encoding="utf-8")
    assert all(name in page for name in (*DSOS, "shunt:bank", "gen:2"))


def test_a_stopped_run_resumes(stored):
    before = tables(stored / "run")
    totals = run_scenario(stored / "scenario.toml", stored / "run", resume=True)["totals"]
    assert have_grown(before)
    assert (totals["setpoints_delivered"], totals["feeder_violations"]) == (12, 0)
    results = load_results(stored / "run")
    tap = results.positions.query("control == 'branch:1'")
    assert (list(tap.position), list(tap.steps)) == ([-1, -1, -1], [1, 0, 0])
    for store, due_mwh in (("storage:depot", 0.5), ("vehicle:van", 0.04)):
        rows = results.storage[results.storage.storage == store]
        assert list(rows.energy_mwh) == pytest.approx(list(rows.p_mw.cumsum()), abs=1e-6)
        assert rows.energy_mwh.iloc[-1] >= due_mwh - 1e-5
    assert (len(results.phases), len(results.infeeds)) == (3 * 3, 3 * 2)


@pytest.mark.parametrize("name", DSOS)
def test_a_dso_service_resumes_alone(stored, name):
    before = tables(out := stored / "services" / name)
    words = ["quickflex", "dso", str(stored / "scenario.toml"), "--name", name, "--out", str(out)]
    run([*words, "--resume", "--publish", "*", "--pace", "0.05", "--start-at", "now"])
    assert have_grown(before) and list(load_results(out).intervals.time.dt.hour) == [0, 1, 2]


def test_the_services_resume_together(stored):
    def start(name, *words):
        out = ["--out", stored / "services" / name, "--resume", "--start-at", "now"]
        clock = ["--pace", "1", "--wait", "60", "--set", "time.intervals=2"]
        return Process([*words, stored / "scenario.toml", *out, *clock], stored / f"{name}.log")

    before, endpoints = tables(stored / "services/tso"), free_endpoints(len(DSOS))
    started = [start("tso", "tso", *(f"--connect={each}" for each in endpoints))]
    try:
        for name, endpoint in zip(DSOS, endpoints, strict=True):
            started.append(start(name, "dso", "--name", name, "--publish", endpoint))
        for process in started:
            process.ends_well()
    finally:
        for process in started:
            process.kill()
    assert have_grown(before)
    assert list(load_results(stored / "services/tso").intervals.delivered) == [1] * 8


def test_a_study_opens_and_reports(stored):
    results = load_results(stored / "study")
    written = pd.read_csv(stored / "study/study.csv")
    assert list(results.table.real_cost) == pytest.approx(list(written.real_cost))
    assert [len(results.case(name).intervals) for name in results.table["case"]] == [4] * 4
    assert "tariff" in write_report(stored / "study").read_text(encoding="utf-8")


def test_a_study_goes_on_beside_its_saved_cases(stored):
    saved = {path: path.read_bytes() for path in stored.glob("study/cases/*/case.json")}
    written = pd.read_csv(stored / "study/study.csv")
    again = run_study(stored / "study.toml", stored / "study", workers=1)
    assert set(written) <= set(again) and have_grown(saved)
    assert list(again.real_cost) == pytest.approx(list(written.real_cost), rel=1e-3)


def test_every_message_is_read_without_losing_a_key():
    page = STORED.with_name("version_27b2ac4") / "manual/protocol.md"
    texts = [text for language, _, text in blocks(page) if language == "json"]
    for name in ("run/regions.jsonl", "heartbeats.jsonl", "requests.jsonl"):
        texts += (STORED / name).read_text(encoding="utf-8").splitlines()
    assert all(f'"{key}"' in "".join(texts) for key in ("pieces", "groups", "infeeds", "levels"))
    for text in texts:
        values = json.loads(text)
        kind = next((kind for key, kind in KINDS.items() if key in values), None)
        message = kind.from_json(text) if kind else read_request([text.encode()])
        assert is_within(values, json.loads(message.to_json()))
