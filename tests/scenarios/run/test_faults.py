"""Kills, signals, full disks, dead agents and folders that are in the way."""

import asyncio
import gc
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time

import pandas as pd
import pytest
from support.cosim import PV, lines, small_scenario, table, untimed, write_scenario
from typer.testing import CliRunner

from quickflex_agents.recorder.folder import Folder
from quickflex_agents.simulators.workers import Worker
from quickflex_core.errors import InputError
from quickflex_scenarios import RunError, run_scenario
from quickflex_scenarios.cli.main import app
from quickflex_scenarios.run import runner

QUICKFLEX = [sys.executable, "-m", "quickflex_scenarios.cli.main"]
TABLES = ("intervals", "system", "generators", "storage")


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """A scenario with every kind of state, and its results when nothing goes wrong."""
    folder = tmp_path_factory.mktemp("reference")
    scenario = small_scenario(folder, dsos=("north", "south"), battery=True, intervals=6)
    scenario["time"]["look_ahead"] = 2
    scenario["tso"]["ramp_percent_per_min"] = 0.7
    scenario["dso"][1]["errors"] = {"load": 0.05, "seed": 4}
    path = write_scenario(folder / "scenario.toml", scenario)
    return path, folder / "out", run_scenario(path, folder / "out", workers=1)


@pytest.fixture
def workers(monkeypatch):
    """The worker processes that a run starts."""
    started = []
    monkeypatch.setattr(runner, "Worker", lambda: started.append(Worker()) or started[-1])
    return started


def assert_like_the_reference(out, summary, reference):
    assert summary["status"] == "finished"
    assert summary["totals"]["real_cost"] == pytest.approx(
        reference[2]["totals"]["real_cost"], 1e-4
    )
    assert [region["seq"] for region in lines(out)] == [n for n in range(1, 7) for _ in "ns"]
    assert len(lines(out, "details")) == 12
    for name, columns in (
        ("intervals", ["time", "dso", "p_mw", "energy_mwh"]),
        ("generators", ["time", "p_mw"]),
    ):
        ours, theirs = table(out, name)[columns], table(reference[1], name)[columns]
        pd.testing.assert_frame_equal(ours, theirs, atol=0.02, rtol=0, check_dtype=False)


def test_a_killed_run_resumes_with_no_row_lost_or_doubled(reference, tmp_path):
    command = [*QUICKFLEX, "run", reference[0], "--out", tmp_path, "--pace", "600"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        checkpoint, give_up = tmp_path / "checkpoint.json", time.monotonic() + 300
        try:
            while not checkpoint.exists() or '"intervals": 0' in checkpoint.read_text():
                assert process.poll() is None and time.monotonic() < give_up
                time.sleep(0.02)
        finally:
            process.kill()
    for name in ("intervals.csv", "regions.jsonl"):
        with (tmp_path / name).open("a") as file:
            file.write("half of a row that the kill cut sh")
    assert_like_the_reference(
        tmp_path, run_scenario(reference[0], tmp_path, resume=True), reference
    )


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_run_in_good_order(tmp_path, number):
    before, out = signal.getsignal(number), tmp_path / "out"
    summary = run_scenario(
        small_scenario(tmp_path),
        out,
        pace=600,
        progress=lambda done: done == 1 and os.kill(os.getpid(), number),
    )
    assert (summary["status"], summary["intervals"], len(table(out))) == ("stopped", 1, 1)
    assert json.loads((out / "summary.json").read_text())["message"].endswith(number.name)
    assert signal.getsignal(number) is before


def test_workers_match_one_process_until_one_dies_and_the_run_resumes(reference, tmp_path, workers):
    def kill_a_worker(done):
        if done == 3:
            workers[0]._process.kill()

    with pytest.raises(RunError, match=r"DSO 'north' has died.*3 intervals are kept"):
        run_scenario(reference[0], tmp_path, workers=2, progress=kill_a_worker)
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "failed"
    assert [worker._process.poll() is None for worker in workers] == [False, False]
    for name in TABLES:
        ours, in_series = untimed(tmp_path, name), untimed(reference[1], name)
        half = in_series.head(len(in_series) // 2)
        pd.testing.assert_frame_equal(ours, half, check_exact=True, check_dtype=False)
    assert_like_the_reference(
        tmp_path, run_scenario(reference[0], tmp_path, resume=True), reference
    )


def test_a_remote_agent_that_is_silent_or_absent_does_not_hang_the_run(tmp_path):
    scenario = small_scenario(tmp_path) | {"agent_timeout_seconds": 0.5}
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        scenario["dso"][0]["connect"] = f"127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(RunError, match="cannot reach the process of DSO 'north'"):
            run_scenario(scenario, tmp_path / "out")
        silent.listen()
        with pytest.raises(RunError, match=r"has not answered for 0.5 s"):
            run_scenario(scenario, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_remote_simulator_gives_the_same_results(reference, tmp_path):
    with subprocess.Popen([*QUICKFLEX, "simulator", "*"], stderr=subprocess.PIPE) as remote:
        try:
            address = remote.stderr.readline().split()[-1].decode()
            run_scenario(reference[0], tmp_path, overrides={"dso.south.connect": address})
            assert remote.wait(60) == 0
        finally:
            remote.kill()
    pd.testing.assert_frame_equal(untimed(tmp_path), untimed(reference[1]), check_exact=True)


def test_a_full_disk_leaves_whole_rows(reference, tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_the_disk(done):
        if done == 2:
            room = (tmp_path / "regions.jsonl").stat().st_size + 100
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))

    try:
        with pytest.raises(RunError, match=r"cannot write .*regions.jsonl.*2 intervals are kept"):
            run_scenario(reference[0], tmp_path, progress=fill_the_disk)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert len(table(tmp_path)) == len(lines(tmp_path)) == 4


def test_results_are_replaced_only_when_asked_and_only_by_a_sound_scenario(tmp_path):
    scenario, out = small_scenario(tmp_path, intervals=2), tmp_path / "out"
    run_scenario(scenario, out)
    (out / "notes.txt").write_text("mine")
    before = {path: path.read_bytes() for path in out.iterdir()}
    for options, message in (
        ({}, "already holds results"),
        ({"overwrite": True, "overrides": {"dso.*.formulation": "sock"}}, "unknown formulation"),
        ({"overwrite": True, "overrides": {"dso.*.forecast": out / "system.csv"}}, "this input"),
        ({"resume": True, "overrides": {"dso.*.copies": 2}}, r"changed in dso\[1\].copies"),
        ({"resume": True, "overrides": {"time.intervals": 1}}, "more than the scenario"),
    ):
        with pytest.raises(InputError, match=message):
            run_scenario(scenario, out, **options)
    assert {path: path.read_bytes() for path in out.iterdir()} == before
    assert run_scenario(scenario, out, resume=True)["intervals"] == len(table(out)) == 2
    run_scenario(scenario, out, overwrite=True, overrides={"time.intervals": 1})
    assert len(table(out)) == 1 and (out / "notes.txt").read_text() == "mine"
    with (tmp_path / "feeder.csv").open("a") as forecast:
        forecast.write("2026-06-16 16:00:00+00:00,1,1\n")
    with pytest.raises(InputError, match=r"changed in dso\[1\].forecast"):
        run_scenario(scenario, out, resume=True)


def test_two_runs_cannot_share_a_folder(tmp_path):
    first, second = (Folder(tmp_path, ["rows.csv"], overwrite=True) for _ in range(2))
    first.open({}, {"rows.csv": b"header\n"})
    with pytest.raises(InputError, match="another run is writing"):
        second.open({}, {})
    first.close()
    second.close()
    assert (tmp_path / "rows.csv").read_text() == "header\n"


def test_a_folder_that_has_lost_rows_or_is_newer_does_not_resume(tmp_path):
    folder = Folder(tmp_path, ["rows.csv"])
    folder.open({}, {"rows.csv": b"header\n"})
    folder.close()
    (tmp_path / "rows.csv").write_text("head")
    for checkpoint, message in ((None, "lost rows"), ('{"format": 2}', "newer"), ("{", "damaged")):
        if checkpoint:
            (tmp_path / "checkpoint.json").write_text(checkpoint)
        with pytest.raises(InputError, match=message):
            Folder(tmp_path, ["rows.csv"], resume=True)


def test_a_port_in_use_is_refused_before_anything_is_written(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="in use"):
        run_scenario(
            small_scenario(tmp_path), tmp_path / "out", publish=str(taken.getsockname()[1])
        )
    assert not (tmp_path / "out").exists()


def test_a_run_works_inside_a_notebook_s_event_loop(tmp_path):
    async def cell():
        return run_scenario(small_scenario(tmp_path, intervals=1), tmp_path / "out")

    assert asyncio.run(cell())["status"] == "finished"


def test_nothing_piles_up_in_mosaik_as_the_intervals_pass(tmp_path):
    waiting = {}

    def count_futures(done):
        if done in (5, 25):
            gc.collect()
            waiting[done] = sum(type(item) is asyncio.Future for item in gc.get_objects())

    scenario = small_scenario(tmp_path, intervals=26) | {"mode": "uncoordinated"}
    run_scenario(scenario, tmp_path / "out", progress=count_futures)
    assert waiting[25] <= waiting[5] + 5


def test_a_dso_that_is_never_feasible_leads_the_output_and_the_report(tmp_path):
    scenario = small_scenario(tmp_path, intervals=2)
    scenario["dso"][0] |= {
        "resources": [PV | {"min_q_mvar": 0, "max_q_mvar": 0}],
        "vm_min_pu": 0.97,
    }
    path, out = write_scenario(tmp_path / "day.toml", scenario), tmp_path / "out"
    words = ["run", str(path), "--out", str(out), "--overwrite"]
    never = CliRunner().invoke(app, [*words, "--set", "dso.north.vm_min_pu=0.999"])
    assert never.exit_code == 3 and "operating cost" not in never.stdout
    cause = r"has no operating point in any interval.*bus:3 vm_min"
    assert re.search(cause, " ".join(never.stderr.split()))
    assert re.search(
        f'id="findings"><p class="warning">.*{cause}', (out / "report.html").read_text()
    )
    once = CliRunner().invoke(app, [*words, "--set", "time.intervals=3"])
    assert once.exit_code == 0 and "1 times a DSO got no set point (1 infeasible)" in once.stderr
    assert "once (1 infeasible)" in (out / "report.html").read_text()
