"""A tap changer through the intervals of a run and of a study."""

import subprocess
import sys

import numpy as np
import pytest
from support.cosim import DIESEL, PV, TAP, small_scenario, table, write_profile, write_scenario

from quickflex_scenarios import load_results, run_scenario, run_study

SLOW = {"max_steps_per_interval": 1, "step_percent": 0.5}


def run(folder, name, scenario, mode="coordinated", **tap):
    resources = [PV | {"cost_reactive_per_mvarh": 0}, DIESEL, TAP | tap]
    settings = {"mode": mode, "dso.north.resources": resources}
    summary = run_scenario(scenario, folder / name, overrides=settings)
    assert summary["totals"]["setpoints_delivered"] == summary["totals"]["setpoints"]
    assert summary["totals"]["feeder_violations"] == 0
    return summary["totals"], load_results(folder / name)


@pytest.fixture
def export(tmp_path):
    """The TSO wants all of the diesel, which the voltage at the feeder's end holds back."""
    scenario = small_scenario(tmp_path, intervals=3)
    scenario["tso"]["forecast"] = write_profile(tmp_path / "high.csv", load=[1.4] * 9)
    scenario["dso"][0]["forecast"] = write_profile(tmp_path / "low.csv", load=[0.2] * 9, pv=[1] * 9)
    return scenario


@pytest.mark.parametrize("mode", ["coordinated", "central"])
def test_a_tap_goes_on_from_where_it_stands_within_its_limit_and_at_a_cost(tmp_path, export, mode):
    totals, results = run(tmp_path, "out", export, mode, **SLOW)
    assert list(results.positions.position) == [1, 2, 3] and totals["steps"] == 3
    rows, setpoints = results.intervals, results.setpoints
    assert (np.diff(rows.p_mw) < -0.1).all()
    diesel_mw = setpoints[setpoints.resource == "sgen:diesel"].p_mw.to_numpy()
    assert rows.real_cost_per_h.to_numpy() == pytest.approx(35 * diesel_mw + 3, abs=0.01)


def test_a_resume_hands_the_position_to_a_dso_in_another_process(tmp_path, export):
    export["dso"][0]["resources"].append(TAP | SLOW)
    run_scenario(export, tmp_path / "out", overrides={"time.intervals": 1})
    command = [sys.executable, "-m", "quickflex_scenarios.cli.main", "simulator", "*"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as remote:
        try:
            place = {"dso.north.connect": remote.stderr.readline().split()[-1].decode()}
            summary = run_scenario(export, tmp_path / "out", overrides=place, resume=True)
        finally:
            remote.kill()
    assert list(table(tmp_path / "out", "positions").position) == [1, 2, 3]
    assert summary["totals"]["steps"] == summary["totals"]["setpoints_delivered"] == 3


def test_a_tap_stays_unless_moving_pays_or_a_limit_needs_it(tmp_path):
    scenario, load = small_scenario(tmp_path, intervals=4), [0.3, 2.2] * 2
    scenario["dso"][0]["forecast"] = write_profile(tmp_path / "flicker.csv", load=load, pv=[0] * 4)
    scenario["tso"]["forecast"] = write_profile(tmp_path / "low.csv", load=[0.2] * 4)
    # The heavy load would take the voltage below its limit, and the light load does not mind.
    assert list(run(tmp_path, "dear", scenario)[1].positions.position) == [0, -2, -2, -2]
    free = run(tmp_path, "cheap", scenario, cost_per_step=0.001)[1]
    assert free.positions.steps[1:].all()


def test_a_study_compares_each_region_with_the_exact_one_at_the_run_s_positions(tmp_path, export):
    export["dso"][0]["resources"].append(TAP | SLOW)
    write_scenario(tmp_path / "scenario.toml", export)
    study = {"scenario": str(tmp_path / "scenario.toml"), "yardsticks": False}
    study["choices"] = {"formulation": ["exact", "lindistflow"], "region": "hull"}
    exact, linear = run_study(study, tmp_path / "out", workers=1).itertuples()
    assert list(table(tmp_path / "out/cases" / exact.case, "positions").position) == [1, 2, 3]
    assert exact.area_overestimated_percent < 0.02 and exact.area_missed_percent < 0.2
    assert linear.area_overestimated_percent > 1 and linear.undelivered_percent == 100


@pytest.mark.parametrize("mode", ["coordinated", "central"])
def test_a_slow_tap_walks_toward_a_position_that_is_out_of_reach(tmp_path, mode):
    scenario = small_scenario(tmp_path, intervals=4) | {"mode": mode}
    scenario["dso"][0]["forecast"] = write_profile(tmp_path / "top.csv", load=[1.5] * 4, pv=[0] * 4)
    scenario["dso"][0]["resources"] = [PV, TAP | SLOW]
    run_scenario(scenario, tmp_path / "out")
    results = load_results(tmp_path / "out")
    assert list(results.positions.position) == [-1, -2, -3, -3]
    assert list(results.intervals.vm_min_pu > 0.9499) == [False, False, True, True]
    assert list(results.intervals.fallback.dropna()) == ["infeasible"] * 2
