import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.wire import PATIENCE, message
from typer.testing import CliRunner

from quickflex_agents.wire import Keys, Publisher
from quickflex_scenarios.cli.main import app


def quickflex(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def test_listen_prints_a_line_for_a_region_of_the_chosen_dso(publisher):
    publisher.publish(message("north"))
    publisher.publish(message("south"))
    result = quickflex("listen", publisher.endpoint, "--dso", "south", "--count", 1)
    assert result.stdout.startswith("2026-06-15T00:00:00Z  south  #1  ok  P -1 to 2 MW  Q -1 to 1")


def test_listen_counts_the_pieces_and_gives_their_whole_range(publisher):
    pieces = [np.array([[0.0, 0], [1, 0], [0, 0.5]]), np.array([[-1.0, 0], [0, -1]])]
    publisher.publish(message(firm=pieces[0], pieces=pieces))
    line = quickflex("listen", publisher.endpoint, "--count", 1).stdout
    assert "P -1 to 1 MW  Q -1 to 0.5 Mvar" in line and "2 pieces" in line


def test_listen_adds_to_a_recording_even_one_cut_short(publisher, tmp_path):
    sent = publisher.publish(message()).to_json()
    file = tmp_path / "regions.jsonl"
    file.write_text('earlier\n{"cut')
    result = quickflex("listen", publisher.endpoint, "--json", "--count", 1, "--out", file)
    assert result.stdout == sent + "\n"
    assert file.read_text().splitlines() == ["earlier", '{"cut', sent]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_listen_names_a_full_disk(publisher):
    publisher.publish(message())
    result = quickflex("listen", publisher.endpoint, "--out", "/dev/full")
    assert result.exit_code == 2 and "No space left" in result.stderr


def test_listen_gives_up_after_its_timeout(publisher):
    result = quickflex("listen", publisher.endpoint, "--timeout", 0.1)
    assert result.exit_code == 1 and "no region came" in result.stderr


@pytest.mark.parametrize("ending", ["finished", signal.SIGINT])
def test_listen_ends_cleanly(publisher, ending):
    publisher.publish(message())
    command = ["-m", "quickflex_scenarios.cli.main", "listen", publisher.endpoint, "--log", "json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, *command], **pipes) as process:
        assert b"north" in process.stdout.readline()
        publisher.close() if ending == "finished" else process.send_signal(ending)
        _, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0
    assert json.loads(errors.splitlines()[0])["event"] == "listening"


def test_keys_made_by_the_command_open_a_stream(tmp_path):
    assert quickflex("keys", "north", "tso", "--out", tmp_path).exit_code == 0
    assert quickflex("keys", "north", "--out", tmp_path).exit_code == 2
    keys = Keys.load(tmp_path / "north.key_secret", tmp_path / "tso.key")
    with Publisher(dsos=["north"], keys=keys) as publisher:
        publisher.publish(message())
        listen = ["listen", publisher.endpoint, "--count", 1, "--key", tmp_path / "tso.key_secret"]
        assert "go together" in quickflex(*listen).stderr
        assert "north" in quickflex(*listen, "--server-key", tmp_path / "north.key").stdout
