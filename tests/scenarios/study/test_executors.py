"""A study in series, on local cores and on Dask, with real processes that really die."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pandas as pd
import pytest
from support.studies import hanging_processes, small_study, untimed, wait_for, write_formulation

from quickflex_scenarios import load_results, run_study

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")

ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    formulations = ["exact", write_formulation(folder, "travelling")]
    small_study(folder, battery=True, formulation=formulations, error=0.05, seed=3)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield folder


@pytest.fixture(scope="module")
def in_series(inputs, tmp_path_factory):
    table = run_study(inputs / "study.toml", tmp_path_factory.mktemp("series"), workers=1)
    assert table["status"].tolist() == ["finished"] * 4
    return untimed(table)


def is_gone(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] in ("", "Z")


def start(stack, folder, *arguments, **environment):
    folder.mkdir()
    process = subprocess.Popen(
        [sys.executable, "-m", *map(str, arguments)], cwd=folder, env=os.environ | environment
    )
    stack.callback(process.wait)
    stack.callback(process.kill)
    return process


def test_local_cores_give_the_same_table_and_outlive_a_killed_case(
    inputs, in_series, tmp_path, monkeypatch
):
    monkeypatch.setenv("STUDY_FAULT", "die")
    table = untimed(run_study(inputs / "study.toml", tmp_path, workers=2))
    assert table["status"].tolist() == ["finished", "failed", "finished", "finished"]
    assert "by signal 9" in table["message"][1]
    table = untimed(run_study(inputs / "study.toml", tmp_path, workers=1))
    pd.testing.assert_frame_equal(table, in_series, check_exact=True)


def test_dask_gives_the_same_table_without_our_disk_and_with_a_worker_killed(
    inputs, in_series, tmp_path
):
    pytest.importorskip("distributed")
    contact, gate, hidden = tmp_path / "scheduler.json", tmp_path / "gate", tmp_path / "hidden"

    def hide_the_inputs(*_):
        if inputs.exists():
            inputs.rename(hidden)

    def address():
        try:
            return json.loads(contact.read_text())["address"]
        except (OSError, ValueError):
            return None

    with ThreadPoolExecutor(1) as thread, ExitStack() as stack:
        scheduler = ["distributed.cli.dask_scheduler", "--port", 0, "--scheduler-file", contact]
        start(stack, tmp_path / "scheduler", *scheduler, *ON_LOOPBACK)
        wait_for(address)
        worker = ["distributed.cli.dask_worker", address(), "--nthreads", 1, "--no-nanny"]
        environment = {"STUDY_FAULT": str(gate), "TMPDIR": str(tmp_path)}
        workers = [start(stack, tmp_path / n, *worker, *ON_LOOPBACK, **environment) for n in "ab"]
        stack.callback(lambda: hidden.exists() and hidden.rename(inputs))
        options = {"scheduler": address(), "progress": hide_the_inputs}
        study = thread.submit(run_study, inputs / "study.toml", tmp_path / "out", **options)
        wait_for(lambda: gate.exists() or study.done())
        assert not study.done(), study.result()["message"]
        case_pid, worker_pid = hanging_processes(gate)
        [victim] = [each for each in workers if each.pid == worker_pid]
        victim.kill()
        table = study.result(timeout=600)
    pd.testing.assert_frame_equal(untimed(table), in_series, check_exact=True)
    wait_for(lambda: is_gone(case_pid))


def test_a_case_s_process_waits_on_no_input_and_ends_with_a_killed_daemon(tmp_path):
    """On Windows, a thread that reads a pipe deadlocks NumPy's import. Dask runs a daemon."""
    study = small_study(tmp_path, formulation=write_formulation(tmp_path, "hanging"))
    study.write_text("yardsticks = false\n" + study.read_text())
    gate, scratch = tmp_path / "gate", tmp_path / "scratch"
    helper = tmp_path / "hanging_helper.py"
    helper.write_text(
        f"{helper.read_text()}\nimport os, stat\n"
        "assert not stat.S_ISFIFO(os.fstat(0).st_mode), 'standard input is a pipe'\n"
    )
    (tmp_path / "unguarded.py").write_text(
        "import multiprocessing, os, quickflex_scenarios\n"
        "os.dup2(os.open(os.devnull, os.O_RDONLY), 0)\n"
        "multiprocessing.current_process().daemon = True\n"
        f"open({str(tmp_path / 'started')!r}, 'x')\n"
        f"quickflex_scenarios.run_study({str(study)!r}, {str(tmp_path / 'out')!r}, workers=2)\n"
    )
    environment = {"STUDY_FAULT": str(gate), "PYTHONPATH": str(tmp_path), "TMPDIR": str(scratch)}
    with ExitStack() as stack:
        script = start(stack, scratch, "unguarded", **environment)
        wait_for(lambda: gate.exists() or script.poll() is not None)
        assert gate.exists()
        case_pid, _ = hanging_processes(gate)
        script.kill()
        wait_for(lambda: is_gone(case_pid), 30)
    assert not list(scratch.glob("quickflex-*"))


def test_ctrl_c_stops_the_processes_and_leaves_a_table(tmp_path):
    study = small_study(tmp_path, formulation=write_formulation(tmp_path, "hanging"))
    study.write_text("yardsticks = false\n" + study.read_text())
    gate, out, scratch = tmp_path / "gate", tmp_path / "out", tmp_path / "scratch"
    environment = {"STUDY_FAULT": str(gate), "PYTHONPATH": str(tmp_path), "TMPDIR": str(scratch)}
    with ExitStack() as stack:
        # A test runner in the background hands down an ignored SIGINT.
        stack.callback(signal.signal, signal.SIGINT, signal.getsignal(signal.SIGINT))
        signal.signal(signal.SIGINT, signal.default_int_handler)
        arguments = ["quickflex_scenarios.cli.main", "study", study, "--out", out]
        command = start(stack, scratch, *arguments, **environment)
        case_pid, _ = hanging_processes(gate)
        command.send_signal(signal.SIGINT)
        assert command.wait(120) == 130
    assert is_gone(case_pid)
    assert not list(scratch.glob("quickflex-*"))
    results = load_results(out)
    assert (results.summary["status"], *results.table["status"]) == ("stopped", "missing")
