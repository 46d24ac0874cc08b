"""The dso command: what it refuses before any grid is opened, and how it stops."""

import os
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.services import EXAMPLE
from support.wire import PATIENCE, free_endpoints, listen_until
from typer.testing import CliRunner

from quickflex_agents.wire import Subscriber
from quickflex_scenarios.cli.main import app

ALONE = ("--name", "south", "--publish", "*", "--set", "time.intervals=1", "--pace", 0.01)


def dso(out, *arguments):
    return CliRunner().invoke(app, ["dso", *map(str, [EXAMPLE, "--out", out, *arguments])])


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ((), "north, south"),
        ((*ALONE, "--pace", "nan"), "--pace"),
        ((*ALONE, "--wait", -1), "--wait"),
        ((*ALONE, "--start-at", "noon"), "--start-at"),
        ((*ALONE, "--start-at", "2001-01-01T00:00:00Z"), "every interval is over"),
        ((*ALONE, "--set", "mode=central"), "coordinated"),
        ((*ALONE, "--publish", "tcp://nosuchcard0:5555"), "--insecure"),
    ],
)
def test_bad_options(tmp_path, arguments, reason):
    result = dso(tmp_path / "out", *arguments)
    assert result.exit_code == 2 and reason in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("option", ["--publish", "--requests", "--metrics"])
def test_a_port_in_use(tmp_path, option):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        result = dso(tmp_path, *ALONE, option, holder.getsockname()[1])
    assert result.exit_code == 2 and "already in use" in result.stderr


def test_results_are_neither_overwritten_unasked_nor_resumed_by_another(tmp_path):
    assert dso(tmp_path, *ALONE).exit_code == 0
    rows = (tmp_path / "intervals.csv").read_text()
    assert "--resume" in dso(tmp_path, *ALONE).stderr
    assert "cannot resume" in dso(tmp_path, *ALONE, "--resume", "--name", "north").stderr
    assert dso(tmp_path, *ALONE, "--resume").exit_code == 0
    assert (tmp_path / "intervals.csv").read_text() == rows


def test_a_name_is_no_path_and_an_earlier_folder_is_found(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "a:b\\..\\..\\c?"
    words = ["dso", EXAMPLE, *ALONE, "--set", f"dso.south.name='{name}'", "--name", name]
    assert CliRunner().invoke(app, list(map(str, words))).exit_code == 0
    [folder] = (tmp_path / "results").iterdir()
    assert folder.name.startswith("scenario-dso-a_b") and not set(folder.name) & set(":\\?")
    if os.name == "posix":
        earlier = folder.rename(folder.with_name(f"scenario-dso-{name}"))
        assert CliRunner().invoke(app, [*map(str, words), "--resume"]).exit_code == 0
        assert list((tmp_path / "results").iterdir()) == [earlier]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_service_in_good_order(tmp_path, number):
    [endpoint] = free_endpoints(1)

    def interrupt():
        with Subscriber(endpoint) as subscriber:
            assert subscriber.receive(PATIENCE)
            os.kill(os.getpid(), number)
            listen_until(subscriber, lambda: subscriber.state("south") == "stopped")

    with ThreadPoolExecutor(1) as thread:
        interrupted = thread.submit(interrupt)
        result = dso(tmp_path, *ALONE, "--publish", endpoint, "--pace", PATIENCE)
        interrupted.result()
    assert result.exit_code == 0 and "stopped" in result.stderr
    assert len((tmp_path / "intervals.csv").read_text().splitlines()) == 1
