"""A TSO service in a thread, whose DSOs are publishers that the test speaks for."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
from support.wire import PATIENCE, START, at, logged, message, wait_until

from quickflex_agents.errors import RunError
from quickflex_agents.wire import Publisher, Reply
from quickflex_agents.wire.messages import Metered
from quickflex_core.errors import InfeasibleError, InputError
from quickflex_scenarios.run.loading import load_scenario
from quickflex_scenarios.run.services import ServiceOptions, serve_tso


@contextmanager
def running(out, names, endpoints, intervals, **options):
    tables = {"time": {"start": START, "intervals": intervals}, "tso": {"grid": "case9"}}
    tables["dso"] = [{"name": name, "grid": "unopened.json", "bus": 4} for name in names]
    scenario, stop = load_scenario(tables, {"time.deadline_seconds": 0.1}), threading.Event()
    options = ServiceOptions(out=out, stopping=stop.is_set, **options)
    with ThreadPoolExecutor(1) as thread:
        try:
            yield thread.submit(serve_tso, scenario, options, connect=endpoints)
        finally:
            stop.set()


def test_each_fault_has_its_fallback_and_only_a_fresh_region_gets_a_set_point(tmp_path):
    names = ["good", "refusing", "mute", "infeasible", "ahead", "slow", "dead"]
    with Publisher(dsos=names[:-1], accepts=["setpoint"], heartbeat_seconds=60) as publisher:
        for name in ("good", "refusing", "mute"):
            publisher.publish(message(name))
        publisher.publish(message("infeasible", vertices=[], status="infeasible"))
        publisher.publish(message("ahead", interval=1))
        publisher.publish(message("slow", interval=-1))
        with running(tmp_path, names, [publisher.endpoint], 1, pace=4) as outcome:
            asked = {}
            for _ in range(3):
                pending = publisher.next_request(PATIENCE)
                asked[pending.request.dso] = pending
            asked["good"].answer(Reply(accepted=True))
            asked["refusing"].answer(Reply.refused("=not today"))
            publisher.meter("good", Metered(time=at(0), p_mw=-0.5, q_mvar=0, had_setpoint=True))
            with pytest.raises(RunError, match="never heard from DSO 'dead'"):
                outcome.result(PATIENCE)
        assert publisher.next_request() is None
    table = pd.read_csv(tmp_path / "intervals.csv", index_col="dso")
    assert table.fallback.dropna().to_dict() == {
        "refusing": "refused",
        "mute": "unanswered",
        "infeasible": "infeasible",
        "ahead": "stale",
        "slow": "late",
        "dead": "missing",
    }
    assert list(table.p_set_mw) == pytest.approx([-1, -1, -1, 0, 0, 0, 0], abs=1e-4)
    assert table.shortfall_mva["good"] == pytest.approx(0.5, abs=1e-4)
    assert table.message["refusing"] == "'=not today"
    assert pd.read_csv(tmp_path / "system.csv").redispatch_mw[0] == pytest.approx(0.5, abs=0.05)


def test_the_tso_joins_the_dsos_clock_and_asks_a_restarted_dso_again(tmp_path):
    clock = {"closes_at": datetime.now(UTC) + timedelta(seconds=1000), "pace_seconds": 1000.0}
    with Publisher(dsos=["north"], accepts=["setpoint"]) as first:
        first.publish(message(interval=4).model_copy(update=clock))
        with running(tmp_path, ["north"], [first.endpoint], 5) as outcome:
            unanswered = first.next_request(PATIENCE).request
            first.close("stopped")
            with Publisher(first.endpoint, dsos=["north"], accepts=["setpoint"]) as second:
                pending = second.next_request(PATIENCE)
                pending.answer(Reply(accepted=True))
            assert outcome.result(PATIENCE)
    assert pending.request == unanswered and unanswered.time == at(4)
    table = pd.read_csv(tmp_path / "intervals.csv")
    assert list(table.time) == ["2026-06-15T01:00:00Z"] and table.fallback.isna().all()


def test_a_dso_of_another_scenario_is_named(tmp_path):
    with Publisher(dsos=["north"]) as publisher:
        publisher.publish(message(interval=0.5))
        with (
            running(tmp_path, ["north"], [publisher.endpoint], 2) as outcome,
            pytest.raises(InputError, match=r"'north' is at 2026-06-15T00:07:30Z"),
        ):
            outcome.result(PATIENCE)


def test_names_that_differ_are_told_and_end_the_tso(tmp_path, caplog):
    with (
        Publisher(dsos=["North"]) as publisher,
        running(tmp_path, ["north"], [publisher.endpoint], 2) as outcome,
    ):
        wait_until(lambda: logged(caplog, "names_differ"))
        publisher.close()
        with pytest.raises(RunError, match="Expected 'north', and heard 'North'"):
            outcome.result(PATIENCE)


def test_a_dso_that_never_has_a_region_ends_the_tso_as_infeasible(tmp_path):
    with Publisher(dsos=["north"]) as publisher:
        publisher.publish(message(vertices=[], status="infeasible"))
        with (
            running(tmp_path, ["north"], [publisher.endpoint], 1, pace=0.3) as outcome,
            pytest.raises(InfeasibleError, match="'north' had no operating point"),
        ):
            outcome.result(PATIENCE)


def test_after_its_own_outage_the_tso_fetches_the_readings_and_blames_nobody(tmp_path):
    pace, began = 2.0, datetime.now(UTC)
    with Publisher(dsos=["north"], accepts=["setpoint"]) as publisher:
        clock = {"closes_at": began + timedelta(seconds=1000), "pace_seconds": 1000.0}
        publisher.publish(message().model_copy(update=clock))
        with running(tmp_path, ["north"], [publisher.endpoint], 3):
            taken = publisher.next_request(PATIENCE).request  # its reply is lost
        held = {"had_setpoint": True, "p_set_mw": taken.p_mw, "q_set_mvar": taken.q_mvar}
        publisher.meter("north", Metered(time=at(0), p_mw=taken.p_mw, q_mvar=taken.q_mvar, **held))
        for interval in (1, 2):
            publisher.publish(message(interval=interval))
            alone = {"p_mw": interval, "q_mvar": 0, "had_setpoint": False, "status": "ok"}
            publisher.meter("north", Metered(time=at(interval), **alone))
        later = {"resume": True, "pace": pace, "start_at": began - timedelta(seconds=3 * pace)}
        with running(tmp_path, ["north"], [publisher.endpoint], 3, **later) as outcome:
            assert outcome.result(PATIENCE)
        assert publisher.metered_from("north") == at(3)
    table = pd.read_csv(tmp_path / "intervals.csv")
    assert list(table.fallback.fillna("")) == ["", "tso_outage", "tso_outage"]
    assert list(table.p_mw) == pytest.approx([taken.p_mw, 1, 2]) and table.delivered[0] == 1
    assert list(table.status) == ["ok"] * 3
