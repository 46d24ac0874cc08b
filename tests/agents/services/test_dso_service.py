"""A DSO service in a thread, driven over real sockets."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import pytest
from support.wire import PATIENCE, START, at, free_endpoints, listen_until

from quickflex_agents.errors import RunError
from quickflex_agents.schemes import Scheme
from quickflex_agents.wire import Client, ForecastRequest, RegionMessage, SetpointRequest
from quickflex_core import Offer
from quickflex_core.errors import InfeasibleError, InputError
from quickflex_core.geometry import polygon
from quickflex_core.io.load import load_grid
from quickflex_core.region.tracker import RegionTracker
from quickflex_scenarios.run.loading import load_scenario
from quickflex_scenarios.run.services import ServiceOptions, serve_dso

LOCKSTEP = {"pace": 0.01, "wait": 10 * PATIENCE}


@contextmanager
def running(out, keys=None, **options):
    """Yields a client, and the service's outcome as a future."""
    tables = {"time": {"start": START, "intervals": 3}, "tso": {"grid": "unopened.m"}}
    tables["dso"] = [{"name": "north", "grid": "five_bus", "bus": 1}]
    scenario = load_scenario(tables, keys)
    [endpoint], stop = free_endpoints(1), threading.Event()
    options = ServiceOptions(out=out, stopping=stop.is_set, **options)
    with ThreadPoolExecutor(1) as thread, Client(endpoint) as client:
        outcome = thread.submit(serve_dso, scenario, scenario.dso[0], options, publish=endpoint)
        try:
            yield client, outcome
        finally:
            stop.set()


def rows(out):
    return pd.read_csv(out / "intervals.csv")


def test_set_points_are_answered_with_what_the_feeder_then_delivers(tmp_path):
    with running(tmp_path, **LOCKSTEP) as (client, outcome):
        first = client.receive(PATIENCE)
        inside = first.offered.mean(axis=0)
        refused = client.send_setpoint(first.model_copy(update={"time": at(1)}), *inside)
        assert refused.reason == "the present interval starts at 2026-06-15T00:00:00Z"
        exact = client.send_setpoint(first, *inside, timeout=PATIENCE)
        second = client.receive(PATIENCE)
        assert not client.send_setpoint(first, *inside, timeout=PATIENCE).accepted
        nearest = client.send_setpoint(second, 10, 0, timeout=PATIENCE)
        client.send_setpoint(client.receive(PATIENCE), *inside, timeout=PATIENCE)
        assert list(client) == [] and outcome.result()
        assert client.metered("north").p_mw == pytest.approx(inside[0], abs=1e-4)
    assert (exact.p_mw, exact.q_mvar) == pytest.approx(inside, abs=1e-4)
    assert nearest.accepted and nearest.shortfall_mva > 7
    assert list(rows(tmp_path).p_mw[:2]) == pytest.approx([exact.p_mw, nearest.p_mw], abs=1e-4)


class Narrow(Scheme):
    def offer(self, dso, signal):
        return [Offer(vertices=[[1.0, 0.0], [1.5, 0.0]])]


class InRounds(Scheme):
    max_rounds = 2


def test_a_scheme_of_one_s_own_is_served_unless_it_has_rounds(tmp_path):
    with running(tmp_path / "one", {"mode": f"{__name__}:Narrow"}, **LOCKSTEP) as (client, _):
        region = client.receive(PATIENCE)
        reply = client.send_setpoint(region, 1.2, 0, timeout=PATIENCE)
    assert sorted(region.offered.tolist()) == [[1.0, 0.0], [1.5, 0.0]]
    assert reply.p_mw == pytest.approx(1.2, abs=1e-4)
    with (
        running(tmp_path / "two", {"mode": f"{__name__}:InRounds"}, **LOCKSTEP) as (_, outcome),
        pytest.raises(InputError, match="InRounds"),
    ):
        outcome.result(PATIENCE)


def test_forecast_updates_move_the_region_and_outlast_a_restart(tmp_path):
    with running(tmp_path, pace=10 * PATIENCE) as (client, outcome):
        before = client.receive(PATIENCE)
        for interval, values, reason in [
            (0, {"load:99.p_mw": 1}, "load:99"),
            (3, {"load:*.scale": 1}, "to 2026-06-15T00:30:00Z"),
            (0.5, {"load:*.scale": 1}, "every 15 minutes"),
        ]:
            assert reason in client.send_forecast("north", at(interval), values).reason
        assert client.send_forecast("north", at(1), {"load:*.scale": 0.5}).accepted
        assert client.send_setpoint(before, 1.0, 0.5, timeout=PATIENCE).accepted
        reply = client.send_forecast("north", at(0), {"load:*.scale": 0.5}, timeout=PATIENCE)
        assert reply.p_mw == pytest.approx(1.0, abs=1e-4)
        revised = client.receive(PATIENCE)
    assert outcome.result() is False
    assert (revised.time, revised.seq) == (at(0), 2)
    # With the generators off, the import falls by half of the 2.5 MW of load, and by some losses.
    assert 1.25 < before.offered[:, 0].max() - revised.offered[:, 0].max() < 1.4

    with running(tmp_path, resume=True, start_at="now", **LOCKSTEP) as (client, outcome):
        regions = listen_until(client, lambda: (r := client.latest("north")) and r.time == at(1))
        later = client.latest("north")
    assert (regions or [later])[0].run != revised.run
    assert later.offered[:, 0].max() == pytest.approx(revised.offered[:, 0].max(), abs=1e-2)
    assert list(rows(tmp_path).p_mw) == pytest.approx([1.0], abs=1e-4)


def test_with_no_time_the_polygon_is_smaller_and_says_so_and_nobody_is_awaited(tmp_path):
    with running(tmp_path, {"dso.north.region": "hull"}, pace=1e-5) as (_, outcome):
        assert outcome.result(PATIENCE)
    table = rows(tmp_path)
    assert set(table.fallback) == {"timeout"} and table.p_set_mw.isna().all()
    own = RegionTracker(load_grid("five_bus")).least_cost()
    assert list(table.p_mw) == pytest.approx([own.p_mw] * 3, abs=1e-3)
    full = RegionTracker(load_grid("five_bus"), tol=1e-5).update()
    for line in (tmp_path / "regions.jsonl").read_text().splitlines():
        region = RegionMessage.from_json(line)
        assert region.status == "deadline" and 0 < region.area < full.area
        assert polygon.to_shape(full.vertices).buffer(1e-3).covers(polygon.to_shape(region.offered))


def test_an_infeasible_grid_is_published_as_such_and_takes_no_set_point(tmp_path):
    with running(tmp_path, {"dso.north.vm_min_pu": 1.049}, pace=10 * PATIENCE) as (client, _):
        region = client.receive(PATIENCE)
        assert (region.status, region.halfplanes) == ("infeasible", [])
        assert "no region" in client.send_setpoint(region, 0, 0, timeout=PATIENCE).reason


def test_a_new_service_joins_a_running_clock_at_its_present_interval(tmp_path):
    start_at = datetime.fromtimestamp(round(time.time()) - 1500, UTC)
    with running(tmp_path, pace=1000, start_at=start_at) as (client, _):
        region = client.receive(PATIENCE)
    assert (region.time, (region.closes_at - start_at).total_seconds()) == (at(1), 2000)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_ends_the_service_and_promises_nothing(tmp_path):
    with running(tmp_path, **LOCKSTEP) as (client, outcome):
        region = client.receive(PATIENCE)
        (tmp_path / ".checkpoint.json.part").symlink_to("/dev/full")
        request = SetpointRequest(dso="north", time=region.time, p_mw=1, q_mvar=0)
        stopped = lambda: client.state("north") == "stopped"  # noqa: E731
        assert client.request_all([request], PATIENCE, stopped) == [None] and stopped()
        with pytest.raises(RunError, match="No space left"):
            outcome.result(PATIENCE)


def test_no_request_at_the_edges_of_the_schema_ends_the_service(tmp_path):
    chance = random.Random(3)
    edges = [0.0, -0.0, 5e-324, 1e-9, 1.0, 999_999.0, -999_999.0, 1e15, -1e15]
    fields = ["scale", "p_mw", "q_mvar", "min_p_mw", "max_p_mw", "max_q_mvar", "cost_per_mwh"]
    columns = ["pcc.vm_pu", *(f"{x}.{y}" for x in ("load:*", "sgen:0", "*") for y in fields)]
    optional = {
        "storage_mw": edges,
        "vm_pu": [0.5, 1.5],
        "levels": [[], [1.0] * 64],
        "infeeds": [{}, {"x": {}}, {"x": {"p_mw": 1e15, "q_mvar": 0}}],
    }
    keys = {"dso.north.voltage": "follows", "dso.north.copies": 1000}
    with running(tmp_path, keys, pace=10 * PATIENCE) as (client, outcome):
        region, accepted = client.receive(PATIENCE), 0
        corner = SetpointRequest(dso="north", time=at(0), p_mw=1e15, q_mvar=-1e15)
        assert "1e15 MVA" in client.request(corner, PATIENCE).reason
        patterns = {f"load:{'*' * count}.scale": 1 for count in range(1, 300)}
        assert "can be patterns" in client.send_forecast("north", at(1), patterns).reason
        for number in range(40):
            values = {"dso": "north", "time": at(chance.choice([0, 0, 1, 2]))}
            if number % 2:
                values |= {"p_mw": chance.choice(edges), "q_mvar": chance.choice(edges)}
                values |= {
                    k: chance.choice(x) for k, x in optional.items() if chance.random() < 0.3
                }
                request = SetpointRequest(**values | {"time": region.time})
            else:
                values["values"] = {chance.choice(columns): chance.choice(edges)}
                request = ForecastRequest(**values)
            accepted += client.request(request, PATIENCE).accepted
        assert 8 < accepted < 35 and not outcome.done()
    # What it accepted must not end it later either.
    again = running(tmp_path, keys, resume=True, start_at="now", pace=0.01)
    with again as (_, outcome), suppress(InfeasibleError):
        outcome.result(PATIENCE)
    assert len(rows(tmp_path)) == 3


def test_a_dso_that_is_never_feasible_ends_with_the_cause(tmp_path):
    with (
        running(tmp_path, {"dso.north.rating_scale": 0.001}, pace=0.01) as (_, outcome),
        pytest.raises(InfeasibleError, match=r"no operating point in any interval.*loading"),
    ):
        outcome.result(PATIENCE)
    assert list(rows(tmp_path).status) == ["infeasible"] * 3
