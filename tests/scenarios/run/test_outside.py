"""A run as other tools see it: over ZeroMQ, and from somebody else's mosaik scenario."""

import json
import queue
import re
import runpy
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import zmq
from support.cosim import small_scenario, table

from quickflex_scenarios import run_scenario


class Tool:
    """Plain sockets on a run that goes on in another thread."""

    def __init__(self, thread, scenario, out, **options):
        notices = queue.Queue()
        self.run = thread.submit(
            run_scenario, scenario, out, publish="*", notify=notices.put, **options
        )
        endpoints = re.findall(r"tcp://[\d.:]+", notices.get(timeout=60))
        self.regions, self.requests = (zmq.Context.instance().socket(k) for k in (zmq.SUB, zmq.REQ))
        for socket, endpoint in zip((self.regions, self.requests), endpoints, strict=True):
            socket.rcvtimeo, socket.linger = 60_000, 0
            socket.connect(endpoint)
        self.regions.subscribe("region/")

    def send(self, region, p_mw, q_mvar, **changes):
        request = {"type": "setpoint", "dso": region["dso"], "time": region["time"]}
        self.requests.send_json(request | {"p_mw": p_mw, "q_mvar": q_mvar} | changes)
        return self.requests.recv_json()

    def close(self):
        self.regions.close()
        self.requests.close()


@pytest.fixture
def start_tool(tmp_path):
    tools = []
    with ThreadPoolExecutor(1) as thread:

        def start(scenario, **options):
            tools.append(Tool(thread, scenario, tmp_path / "out", **options))
            return tools[-1]

        yield start
    for tool in tools:
        tool.close()


def test_a_subscriber_hears_what_is_recorded_at_the_pace(tmp_path, start_tool):
    started = time.monotonic()
    tool = start_tool(small_scenario(tmp_path, dsos=("a", "b"), intervals=3), pace=0.5)
    heard = {}
    while len(heard) < 6:
        topic, text = tool.regions.recv_multipart()
        heard[text.decode()] = topic
    tool.run.result()
    assert time.monotonic() - started > 1.5
    assert list(heard) == (tmp_path / "out" / "regions.jsonl").read_text().splitlines()
    assert list(heard.values()) == [b"region/a/", b"region/b/"] * 3


def test_a_subscriber_hears_only_the_last_of_several_rounds(tmp_path, start_tool, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "examples" / "schemes")
    tool = start_tool(small_scenario(tmp_path, intervals=3) | {"mode": "window:Window"})
    heard = {}
    while len(heard) < 3:
        heard[tool.regions.recv_multipart()[1].decode()] = None
    tool.run.result()
    sys.modules.pop("window")
    assert list(heard) == (tmp_path / "out" / "regions.jsonl").read_text().splitlines()


def test_an_outside_tool_takes_the_tso_s_role(tmp_path, start_tool):
    scenario = small_scenario(tmp_path, intervals=2)
    tool = start_tool(scenario, overrides={"tso.outside.timeout_seconds": 120})
    first = json.loads(tool.regions.recv_multipart()[1])
    refusal = tool.send(first, 0, 0, time="2026-06-15T01:00:00Z")
    assert not refusal["accepted"] and "present interval" in refusal["reason"]
    centre = np.mean(first["firm"], axis=0).tolist()
    replies = [tool.send(first, *centre)]
    while (second := json.loads(tool.regions.recv_multipart()[1]))["seq"] == 1:
        pass
    replies.append(tool.send(second, 50, 0))
    tool.run.result()
    rows = table(tmp_path / "out")
    assert rows[["p_set_mw", "q_set_mvar"]].to_numpy() == pytest.approx(np.array([centre, [50, 0]]))
    assert list(rows.delivered) == [1, 0]
    for reply, row in zip(replies, rows.itertuples(), strict=True):
        promised = [reply["p_mw"], reply["q_mvar"], reply["shortfall_mva"]]
        assert promised == pytest.approx([row.p_mw, row.q_mvar, row.shortfall_mva], abs=1e-5)


def test_without_an_answer_the_dso_runs_on_its_own(tmp_path):
    scenario = small_scenario(tmp_path, intervals=2)
    scenario["tso"]["outside"] = {"timeout_seconds": 0.05}
    run_scenario(scenario, tmp_path / "out", publish="*")
    rows = table(tmp_path / "out")
    assert list(rows.fallback) == ["timeout", "timeout"]
    assert rows.p_mw.to_numpy() == pytest.approx(rows.p_own_mw, abs=1e-3)


def test_the_agents_work_in_a_scenario_with_mosaik_csv():
    pytest.importorskip("mosaik_csv")
    example = Path(__file__).parents[3] / "examples" / "mosaik" / "with_csv.py"
    readings = runpy.run_path(str(example))["simulate"]()
    assert list(readings) == [0, 900, 1800, 2700]
    for values in readings.values():
        assert values["p_min_mw"] - 1e-5 <= values["p_set_mw"] <= values["p_max_mw"] + 1e-5
        assert values["p_mw"] == pytest.approx(values["p_set_mw"], abs=1e-3)
    # The load in the file rises, and with it the most that the feeder can draw.
    assert (np.diff([values["p_max_mw"] for values in readings.values()]) > 0.1).all()
