"""Generated feeders, spread over processes on loopback, and the report of many."""

import json
import subprocess
import sys
from contextlib import ExitStack

import pandas as pd
import psutil
import pytest
from support.cosim import TRANSMISSION, table, untimed
from support.grid_checks import assert_same_flow, solved
from support.reports import page_data

from quickflex_core import InputError, prepare_grid, to_pandapower
from quickflex_scenarios import load_scenario, run_scenario
from quickflex_scenarios.run.participants import Opened, open_dso

FEEDERS = 14


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """`national` on a small transmission grid, in this process: its overrides and its folder."""
    folder = tmp_path_factory.mktemp("many")
    (folder / "grid.m").write_text(TRANSMISSION)
    keys = {"tso.grid": str(folder / "grid.m"), "synthetic.feeders": FEEDERS, "time.intervals": 2}
    # One feeder's load is far more than its forecast, so it misses its set points.
    (folder / "real.csv").write_text(
        "time,load:*.scale\n2016-06-08T07:00Z,3\n2016-06-08T07:15Z,3\n"
    )
    keys["dso.feeder14.actual"] = str(folder / "real.csv")
    steps = []
    run_scenario(
        "national", folder / "out", overrides=keys, workers=1, set_up=lambda *x: steps.append(x)
    )
    assert steps == [(done + 1, 2 * FEEDERS) for done in range(2 * FEEDERS)]
    return keys, folder / "out"


def test_a_seed_names_the_same_distinct_feeders_in_every_release():
    grids = [prepare_grid(f"synthetic-1-{number}") for number in range(1, 41)]
    assert len({grid.branches.from_bus.tobytes() for grid in grids}) == len(grids)
    assert not any(grid.notices for grid in grids)
    flow = assert_same_flow(grids[0], solved(to_pandapower(grids[0])))
    assert (len(grids[0].buses), flow.p_mw) == pytest.approx((31, 4.281525), abs=1e-5)


def test_more_feeders_leave_the_first_where_they_are_and_another_seed_does_not(reference):
    def places(**keys):
        given = {f"synthetic.{key}": value for key, value in keys.items()}
        return [
            (x.name, x.grid, x.bus) for x in load_scenario("national", reference[0] | given).dso
        ]

    many = places(feeders=700)
    assert many[:FEEDERS] == places()
    assert not {grid for _, grid, _ in places(seed=2)} & {grid for _, grid, _ in many}
    # The two buses with load have 40 and 30 MW.
    assert sum(bus == "2" for *_, bus in many) == pytest.approx(400, abs=40)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"synthetic.feeders": 0}, "feeders"),
        ({"synthetic.feeder": 3}, "feeders"),
        ({"synthetic.dso.bus": 3}, "takes no 'bus'"),
        ({"synthetic.dso.forcast": "a.csv"}, r"\[synthetic.dso\]: unknown key 'forcast'"),
        ({"simulators": ["127.0.0.1"]}, "HOST:PORT"),
        ({"simulators": ["127.0.0.1:1"] * 2}, "twice"),
        ({"simulators": "127.0.0.1:1", "scheduler": "tcp://127.0.0.1:2"}, "not both"),
    ],
)
def test_faulty_keys_are_refused_by_name(reference, keys, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("national", reference[0] | keys)


def test_a_loaded_scenario_does_not_get_its_feeders_twice(reference):
    with pytest.raises(InputError, match="has a DSO 'feeder1' already"):
        load_scenario(load_scenario("national", reference[0]), {"synthetic.feeders": 3})


def test_the_report_leads_with_the_sum_and_with_the_dso_in_trouble(reference):
    rows, data = table(reference[1]), page_data(reference[1])
    assert set(rows.dso[rows.delivered == 0]) == {"feeder14"}
    areas = rows[rows.dso != "feeder14"].groupby("dso").offered_area.mean()
    shown = [track["name"] for track in data["tracks"]]
    assert shown == ["feeder14", *areas.nlargest(11).index]
    assert data["whole"]["p_mw"] == pytest.approx(
        rows.groupby("time").p_mw.sum().tolist(), abs=1e-3
    )
    assert data["tracks"][0]["series"]["p_mw"] == pytest.approx(
        rows.p_mw[rows.dso == "feeder14"].tolist(), abs=1e-3
    )


def assert_as_in_one_process(reference, out, **keys):
    run_scenario("national", out, overrides=reference[0] | keys, report=False)
    for name in ("intervals", "system"):
        pd.testing.assert_frame_equal(
            untimed(out, name), untimed(reference[1], name), check_exact=True
        )


def test_a_list_of_simulators_shares_the_dsos(reference, tmp_path):
    command = [sys.executable, "-m", "quickflex_scenarios", "simulator", "*"]
    with ExitStack() as stack:
        remotes = [
            stack.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE)) for _ in "ab"
        ]
        for remote in remotes:
            stack.callback(remote.kill)
        addresses = [remote.stderr.readline().split()[-1].decode() for remote in remotes]
        assert_as_in_one_process(reference, tmp_path, simulators=addresses)
        assert [remote.wait(60) for remote in remotes] == [0, 0]  # each ends with its run
    # Where the DSOs ran is no part of the run, so it goes on without those machines.
    assert run_scenario("national", tmp_path, overrides=reference[0], resume=True)["intervals"] == 2


def test_a_dask_cluster_gets_a_simulator_for_each_thread_and_is_left_clean(reference, tmp_path):
    distributed = pytest.importorskip("distributed")

    def simulators():
        children = psutil.Process().children(recursive=True)
        lines = (x.as_dict(["cmdline"])["cmdline"] or () for x in children)
        return sum("quickflex_agents.simulators.server" in line for line in lines)

    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    on_loopback |= {"worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **on_loopback) as cluster:
        counts = []
        keys = reference[0] | {"scheduler": cluster.scheduler_address}
        run_scenario(
            "national", tmp_path, overrides=keys, progress=lambda _: counts.append(simulators())
        )
        assert (counts[1], simulators()) == (2, 0)
    pd.testing.assert_frame_equal(untimed(tmp_path), untimed(reference[1]), check_exact=True)


def test_the_national_scenario_delivers_every_set_point(tmp_path):
    summary = run_scenario("national", tmp_path, overrides={"time.intervals": 2})
    totals = json.loads((tmp_path / "summary.json").read_text())["totals"]
    assert len(summary["dsos"]) == 100
    assert totals["setpoints_delivered"] == 200
    assert totals["slack_mwh"] == totals["feeder_violations"] == 0


def test_dsos_that_name_one_net_share_its_reading_and_keep_their_own_options(reference):
    tables = [{"name": str(n), "grid": "case33bw", "bus": 2, "generators": n} for n in (1, 3)]
    scenario = load_scenario(load_scenario("national", reference[0]), {"dso": tables})
    opened = Opened()
    one, other = (open_dso(scenario, table, opened=opened) for table in scenario.dso)
    assert one.grid.source_net is other.grid.source_net
    assert [len(each.grid.elements.resources) for each in (one, other)] == [1, 3]
    assert (one.engine, other.engine, len(opened.verdicts)) == (*["power-grid-model"] * 2, 1)
