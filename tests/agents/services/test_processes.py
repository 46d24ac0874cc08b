"""Separate DSO and TSO processes against the co-simulation of the same scenario."""

import json
import os
import random
import signal
import time
import urllib.request
from functools import partial

import pandas as pd
import pytest
import zmq
from support.malformed import malformed
from support.services import EXAMPLE, Compose
from support.wire import PATIENCE, listen_until, plain_socket, read
from typer.testing import CliRunner

from quickflex_agents.wire import Keys, Subscriber
from quickflex_scenarios.cli.main import app
from quickflex_scenarios.run.runner import run_scenario

INTERVALS = 12
# A restarted DSO starts cold and finds other vertices, and the TSO's optimum sits on one of them.
# With a fine polygon, it does not matter in which interval the kill lands.
SETTINGS = {"time.intervals": INTERVALS, "dso.north.tol": 1e-5}
# As fast as they can, in step: no result then depends on the machine's speed.
FAST = ("--pace", 0.05, "--wait", 3600, *(f"--set={k}={v}" for k, v in SETTINGS.items()))
POWERS = ["p_set_mw", "q_set_mvar", "p_mw", "q_mvar"]


@pytest.fixture(scope="module")
def cosimulation(tmp_path_factory):
    out = tmp_path_factory.mktemp("cosimulation")
    run_scenario(EXAMPLE, out, overrides=SETTINGS, workers=1)
    return out


@pytest.fixture
def compose(tmp_path):
    compose = Compose(tmp_path)
    for _ in range(2):  # as a second `docker compose up` does
        assert CliRunner().invoke(app, compose.command("keys")).exit_code == 0
    yield compose
    compose.close()


def curve(compose, dso):
    """The options with which a plain socket speaks to a DSO as the TSO."""
    folder = compose.folder / "keys"
    keys = Keys.load(folder / "tso.key_secret", folder / f"{dso}.key")
    ours = {"curve_publickey": keys.public, "curve_secretkey": keys.secret}
    return ours | {"curve_serverkey": keys.peers[0]}


def assert_same_day(results, cosimulation):
    expected = pd.read_csv(cosimulation / "intervals.csv")
    both = [pd.read_csv(results / name / "intervals.csv") for name in ("north", "south")]
    of_dsos = pd.concat(both).sort_values(["time", "dso"], ignore_index=True)
    for table in (of_dsos, pd.read_csv(results / "tso" / "intervals.csv")):
        assert table[["time", "dso", "status"]].equals(expected[["time", "dso", "status"]])
        assert list(table) == list(expected) and table.delivered.notna().all()
        assert table.fallback.isna().all()
        error = (table[POWERS] - expected[POWERS]).abs().max(axis=1, skipna=False)
        assert (error < 1e-3 * expected.area**0.5).all(), error.max()
    stored = expected.energy_mwh.dropna()
    assert stored.max() - stored.min() > 1, "the storage must matter"
    assert list(of_dsos.energy_mwh.dropna()) == pytest.approx(list(stored), abs=0.01)
    generators = [pd.read_csv(each / "generators.csv") for each in (results / "tso", cosimulation)]
    assert list(generators[0].p_mw) == pytest.approx(list(generators[1].p_mw), abs=0.05)
    lines = (results / "north" / "regions.jsonl").read_text().splitlines()
    assert [json.loads(line)["time"] for line in lines] == list(both[0].time)


def test_the_compose_files_services_reach_the_cosimulations_set_points(
    compose, cosimulation, context
):
    north, south = compose.start("north", *FAST, "--metrics", 0), compose.start("south", *FAST)
    serving = north.wait_for("serving")
    north.wait_for("region")

    # While north waits for its TSO: a late joiner that then stalls, a wrong key, and rubbish.
    folder = compose.folder / "keys"
    keys = curve(compose, "north")
    stalled = plain_socket(context, zmq.SUB, serving["publish"], "region/", rcvhwm=1, **keys)
    region = read(stalled)[1]
    assert region["time"] == "2026-06-15T00:00:00Z"
    unlisted = Keys.load(folder / "south.key_secret", folder / "north.key")
    with Subscriber(serving["publish"], keys=unlisted) as subscriber:
        assert listen_until(subscriber, lambda: north.events("key_refused")) == []
    requests = plain_socket(context, zmq.REQ, serving["requests"], **keys)
    setpoint = {"type": "setpoint", "dso": "north", "time": region["time"], "p_mw": 1, "q_mvar": 0}
    for text in malformed(setpoint, ["p_mw", "q_mvar"], 1000):
        requests.send(text)
        assert not requests.recv_json()["accepted"]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://127.0.0.1:{serving['metrics_port']}", timeout=PATIENCE) as page:
        metrics = page.read().decode()
    assert "quickflex_refused_messages 1000.0" in metrics
    assert 'quickflex_region_latency_seconds_count{dso="north"} 1.0' in metrics

    for process in (compose.start("tso", *FAST), north, south):
        process.ends_well()
    assert_same_day(compose.folder / "results", cosimulation)


def test_a_day_with_both_sides_killed_matches_an_uninterrupted_one(compose, cosimulation):
    north, south = compose.start("north", *FAST), compose.start("south", *FAST)
    tso = compose.start("tso", *FAST)
    north.wait_for("interval", 2)
    assert north.kill() == -signal.SIGKILL
    north = compose.start("north", *FAST)
    assert north.wait_for("started")["resumed"]

    north.wait_for("interval", 2)
    assert tso.kill() == -signal.SIGKILL
    tso = compose.start("tso", *FAST)
    assert 2 < tso.wait_for("started")["interval"] < INTERVALS

    for process in (tso, north, south):
        process.ends_well()
    assert_same_day(compose.folder / "results", cosimulation)


def test_after_a_soak_the_tso_s_rows_are_the_dsos(compose, context):
    """Once they all run, no service waits for another, so each kill or pause costs intervals."""
    chance, count = random.Random(int(os.environ.get("QUICKFLEX_SOAK_SEED", 1))), 24
    names, length = ["north", "south", "tso"], f"--set=time.intervals={count}"
    start = {x: partial(compose.start, x, length, "--pace", 0.6, "--wait", 0) for x in names}
    services = {"tso": start["tso"]()}
    services["tso"].wait_for("waiting_for_dsos")
    services |= {name: start[name]() for name in names[:2]}
    for service in services.values():
        service.wait_for("interval", 2)
    faults = [("kill", "tso"), ("kill", chance.choice(names[:2]))]
    faults += [(fault, name) for fault in ("pause", "rubbish") for name in chance.sample(names, 2)]
    for fault, name in chance.sample(faults, len(faults)):
        time.sleep(chance.uniform(0.2, 1.2))
        if fault == "kill":
            services[name].kill()
            services[name] = start[name]()
        elif fault == "pause":
            services[name].popen.send_signal(signal.SIGSTOP)
            time.sleep(chance.uniform(0.5, 2))
            services[name].popen.send_signal(signal.SIGCONT)
        elif name != "tso":
            endpoint = services[name].wait_for("serving")["requests"]
            requests = plain_socket(context, zmq.DEALER, endpoint, linger=0, **curve(compose, name))
            valid = {"type": "setpoint", "dso": name, "time": "2026-06-15T00:00:00Z", "q_mvar": 0}
            for text in malformed(valid | {"p_mw": 1}, ["p_mw"], 100):
                requests.send(text)
    for service in services.values():
        service.ends_well()

    *dsos, tso = (
        pd.read_csv(compose.folder / "results" / name / "intervals.csv") for name in names
    )
    tso = tso.set_index(["time", "dso"])
    theirs = pd.concat(dsos).set_index(["time", "dso"]).loc[tso.index]
    assert len(tso) >= 2 * (count - 2) and "tso_outage" in set(tso.fallback)
    assert list(tso.status) == list(theirs.status)
    had = tso.fallback.isna()
    assert list(had) == list(theirs.fallback.isna()) and had.any()
    for columns, rows in ((POWERS[2:], slice(None)), (POWERS[:2], had)):
        assert tso[columns][rows].to_numpy() == pytest.approx(theirs[columns][rows].to_numpy())
