"""Reading scenarios, the bundled ones, and the command."""

import json
import re

import pandapower.networks
import pytest
from support.cosim import lines, small_scenario, table, write_scenario
from typer.testing import CliRunner

from quickflex_core.errors import InputError
from quickflex_scenarios import load_scenario, run_scenario, run_study
from quickflex_scenarios.cli.main import app
from quickflex_scenarios.run.identity import resolved

MINIMAL = """
[time]
start = "2026-06-15T02:00:00+02:00"
step_minutes = 15
intervals = 96

[tso]
grid = "case14.m"
formulation = "ac"

[[dso]]
name = "north"
grid = "north.json"
bus = 4
forecast = 'data\\north.csv'

[[dso]]
name = "north.east"
grid = "ieee13"
bus = 5
"""


@pytest.fixture
def minimal(tmp_path):
    (tmp_path / "day.toml").write_text(MINIMAL)
    return tmp_path / "day.toml"


def test_paths_are_relative_to_the_file_and_names_stay_names(minimal):
    scenario = load_scenario(minimal)
    assert scenario.name == "day"
    assert scenario.time.of(2).isoformat() == "2026-06-15T00:30:00+00:00"
    assert scenario.dso[0].forecast == str(minimal.parent / "data" / "north.csv")
    assert [dso.grid for dso in scenario.dso] == [str(minimal.parent / "north.json"), "ieee13"]
    assert load_scenario(scenario) == scenario


def test_overrides_reach_one_dso_or_all(minimal):
    overrides = {"dso.*.tol": 0.01, "dso.north.east.errors.seed": 3, "dso.north.forecast": None}
    north, east = load_scenario(minimal, overrides).dso
    assert (north.tol, east.tol) == (0.01, 0.01)
    assert (north.errors, east.errors.seed, north.forecast) == (None, 3, None)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"dso.north.forcast": "a.csv"}, r"unknown key 'forcast' in dso\[1\].*'forecast'"),
        ({"time.start": 2026}, "write a time such as"),
        ({"time.start": "0001-01-01T00:00:00+02:00"}, "time.start: 0001.*outside the years"),
        ({"time.start": "1600-01-01T00:00:00Z"}, "outside the years 1678 to 2261"),
        ({"time.start": "9999-12-31T23:00:00-05:00"}, "outside the years"),
        ({"time.start": "2261-12-31T12:00:00Z"}, "would end after the years"),
        ({"dso.north.revisions": [{"at": "9999-12-31", "forecast": "a.csv"}]}, "at: 9999"),
        ({"dso.north.tariff_per_mwh": []}, r"dso\[1\]: tariff_per_mwh is empty"),
        ({"tso.slack_per_mwh": 1e300}, r"slack_per_mwh: 1e\+300 is too large"),
        ({"time.step_minutes": 0.123}, "whole number of seconds"),
        ({"time.intervals": 10**9}, "time.intervals"),
        ({"version": 2, "novelty": 1}, "version 2 scenario"),
        ({"dso.*.name": "same"}, "2 DSOs are named 'same'"),
        ({"dso.north.name": "a/b"}, "neither '/'"),
        ({"dso.north.grid": 14}, "a file or a name"),
        ({"dso.south.tol": 0.1}, "where NAME is"),
        ({"dso.north.errors.load": 5}, "errors.load"),
        ({"dso.north.errors.load": 0.1, "dso.north.actual": "a.csv"}, "not both"),
        ({"dso.north.margin.load": 0.1, "dso.north.region": "hull"}, "shrinks the firm region"),
        ({"dso.north.voltage": "follows", "tso.formulation": "dc"}, 'an "ac" dispatch'),
        ({"dso.north.connect": "somewhere"}, "HOST:PORT"),
    ],
)
def test_a_bad_key_is_named(minimal, overrides, message):
    with pytest.raises(InputError, match=message):
        load_scenario(minimal, overrides)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("dso.north.bus=9", "no supplied bus .9."),
        ("time.intervals=41", "is needed"),
        ("dso.north.forecast=feedr.csv", "feeder.csv"),
        ("dso.north.errors.certain=sgen:coal", "matches nothing"),
        ("tso.outside.timeout_seconds=5", "--publish"),
    ],
)
def test_everything_is_checked_before_anything_is_written(tmp_path, setting, message):
    path = write_scenario(tmp_path / "s.toml", small_scenario(tmp_path))
    arguments = ["run", str(path), "--out", str(tmp_path / "out"), "--set", setting]
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 2 and re.search(message, result.stderr)
    assert not (tmp_path / "out").exists()


def test_the_command_prints_the_summary_and_keeps_names_as_text(tmp_path):
    name, out = '=SUM(A1),"$x^$" [bold]', tmp_path / "out"
    path = write_scenario(tmp_path / "s.toml", small_scenario(tmp_path, dsos=[name], intervals=2))
    arguments = ["run", str(path), "--out", str(out)]
    result = CliRunner().invoke(app, [*arguments, "--json", "--plot", str(tmp_path / "a.svg")])
    summary = json.loads(result.stdout)
    assert summary == json.loads((out / "summary.json").read_text())
    assert summary["totals"]["real_cost"] == pytest.approx(
        table(out, "system").real_cost_per_h.sum()
    )
    assert summary["scenario"]["dso"][0]["tol"] == 0.001
    assert set(table(out).dso) == {f"'{name}"} and lines(out)[0]["dso"] == name
    assert "region at 01:00" in (tmp_path / "a.svg").read_text()
    assert name in CliRunner().invoke(app, [*arguments, "--resume"]).stdout


def test_a_scenario_can_hold_a_net(tmp_path):
    scenario = small_scenario(tmp_path, intervals=1)
    net = pandapower.networks.simple_four_bus_system()
    scenario["dso"] = [{"name": "net", "grid": net, "bus": 2, "flexible": "sgen:*"}]
    summary = run_scenario(scenario, tmp_path / "out")
    assert summary["totals"]["setpoints_delivered"] == 1
    assert summary["scenario"]["dso"][0]["grid"] == "(pandapowerNet in memory)"
    assert net.res_bus.empty


def test_the_demo_delivers_and_saves(tmp_path):
    coarse = {"time.step_minutes": 720, "time.intervals": 2}
    ours, alone = (
        run_scenario("demo", tmp_path / mode, overrides=coarse | {"mode": mode})["totals"]
        for mode in ("coordinated", "uncoordinated")
    )
    assert ours["setpoints_delivered"] == 6
    assert ours["feeder_violations"] == ours["transmission_violations"] == 0
    assert ours["real_cost"] < 0.97 * alone["real_cost"]


def test_the_storage_scenario_gains_from_its_look_ahead(tmp_path):
    coarse = {"time.step_minutes": 180, "time.intervals": 3}
    blind, planned = (
        run_scenario("storage", tmp_path / str(n), overrides=coarse | {"time.look_ahead": n})
        for n in (1, 3)
    )
    assert planned["totals"]["real_cost"] < blind["totals"]["real_cost"] - 10
    assert planned["totals"]["setpoints_delivered"] == 3
    stored = table(tmp_path / "3", "storage")
    assert stored.energy_mwh.between(0, stored.max_energy_mwh).all()


def test_a_summary_s_scenario_loads_again_though_it_lists_no_tariff(minimal):
    stored = resolved(load_scenario(minimal))
    assert stored["dso"][0]["tariff_per_mwh"] == []
    assert resolved(load_scenario(stored)) == stored


@pytest.mark.parametrize("start", ["0001-01-01T00:00+02:00", "9999-12-31T23:00-05:00"])
def test_a_service_refuses_a_start_that_no_table_can_hold(minimal, start):
    result = CliRunner().invoke(app, ["tso", str(minimal), "--start-at", start])
    assert result.exit_code == 2 and re.search("--start-at.*outside the years", result.stderr)


def test_a_notice_is_said_once_with_its_dsos_and_without_a_path(tmp_path):
    (folder := tmp_path / "my data").mkdir()
    scenario, printed = small_scenario(folder, dsos="abc", intervals=1), []
    (folder / "naive.csv").write_text("time,load:*.scale\n2026-06-15 00:00,1\n")
    for dso in scenario["dso"][::2]:
        dso["forecast"] = str(folder / "naive.csv")
    summary = run_scenario(scenario, tmp_path / "run", notify=printed.append)
    assert printed == summary["notices"]
    run_study({"scenario": scenario, "yardsticks": False}, tmp_path / "study", workers=1)
    stored = [json.loads(path.read_text()) for path in tmp_path.rglob("summary.json")]
    assert len(stored) == 3  # the run, the study and its case
    for notices in (each["notices"] for each in stored):
        assert "a, c: naive.csv: the times name no zone, so they are taken as UTC." in notices
        assert [text[:9] for text in notices if "sgen:pv: no max_p_mw" in text] == ["a, b, c: "]
