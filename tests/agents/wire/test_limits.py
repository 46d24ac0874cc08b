"""Requests that are large in one way or another, paths in place of ports, and few open files."""

import json
import subprocess
import sys

import pytest
import zmq
from support.wire import PATIENCE, ask, at, message, plain_socket

from quickflex_agents.wire import Client, Publisher, Reply, SetpointRequest
from quickflex_agents.wire.frames import MOST_FRAMES
from quickflex_agents.wire.messages import read_request
from quickflex_core.errors import InputError

FORECAST = {"type": "forecast", "dso": "north", "time": "2026-06-15T00:00:00Z"}
SETPOINT = FORECAST | {"type": "setpoint", "p_mw": 0, "q_mvar": 0}
posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no ipc paths or ulimit")


@pytest.mark.parametrize(
    ("request_", "reason"),
    [
        (SETPOINT | dict.fromkeys(map(str, range(300_000)), 0), "300005 keys"),
        (SETPOINT | {"infeeds": {"a": dict.fromkeys(map(str, range(300_000)), 0)}}, "too many"),
        (FORECAST | {"values": {"load:" + "*a" * 100_000 + ".scale": 1}}, "500 characters"),
        (FORECAST | {"values": dict.fromkeys(map(str, range(150_000)), "")}, "must be a number"),
    ],
    ids=["keys", "infeeds", "pattern", "values"],
)
def test_a_bulky_request_is_refused_at_its_first_fault(context, request_, reason):
    with Publisher(dsos=["north"], accepts=["setpoint", "forecast"]) as publisher:
        assert reason in ask(context, publisher.requests, request_)["reason"]
        assert publisher.next_request() is None


def test_a_request_of_many_frames_is_not_kept(context, monkeypatch):
    kept = []
    monkeypatch.setattr(
        "quickflex_agents.wire.publisher.read_request",
        lambda frames: kept.append(len(frames)) or read_request(frames),
    )
    with Publisher(dsos=["north"]) as publisher:
        with plain_socket(context, zmq.REQ, publisher.requests) as socket:
            socket.send_multipart([b"x" * 1000] * 30_000)
            assert "one frame, not many" in socket.recv_json()["reason"]
        replay = {"type": "replay", "dso": "north", "metered_from": FORECAST["time"]}
        assert ask(context, publisher.requests, replay)["accepted"]
    assert kept[0] <= MOST_FRAMES and len(kept) == 2


def test_waiting_requests_are_capped_in_bytes(context):
    values = {f"load:{number:0>200}.scale": 1 for number in range(15_000)}
    with (
        Publisher(dsos=["north"], accepts=["forecast"]) as publisher,
        plain_socket(context, zmq.DEALER, publisher.requests) as socket,
    ):
        for _ in range(3):
            socket.send_json(FORECAST | {"values": values})
        assert "too many requests are waiting" in socket.recv_json()["reason"]


@posix
def test_requests_on_a_path_are_announced_and_the_path_is_not_taken_over(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Publisher(dsos=["north"], requests="ipc://asks", accepts=["setpoint"]) as publisher:
        with pytest.raises(InputError, match="already in use"):
            Publisher("ipc://asks", dsos=["south"])
        publisher.publish(message())
        with Client(publisher.endpoint) as client:

            def answer():
                if pending := publisher.next_request():
                    pending.answer(Reply(accepted=True))

            request = SetpointRequest(dso="north", time=at(0), p_mw=0, q_mvar=0)
            assert client.request_all([request], PATIENCE, answer)[0].accepted
    (tmp_path / "notes").write_text("kept")
    with pytest.raises(InputError, match="a file of that name exists"):
        Publisher("ipc://notes", dsos=["north"])
    assert (tmp_path / "notes").read_text() == "kept"


@posix
def test_many_dsos_under_a_low_limit_on_open_files():
    code = """
import json, resource, sys
from quickflex_agents.wire import Subscriber
for ceiling in (4096, 256):
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, ceiling))
    try:
        Subscriber([sys.argv[1]] * 80).close()
        print(json.dumps("ok"))
    except ValueError as error:
        print(json.dumps(str(error)))
"""
    with Publisher(dsos=["north"]) as publisher:
        done = subprocess.run([sys.executable, "-c", code, publisher.endpoint], capture_output=True)
    raised, refused = map(json.loads, done.stdout.splitlines())
    assert raised == "ok" and "following 80 endpoints" in refused and "ulimit -n" in refused
