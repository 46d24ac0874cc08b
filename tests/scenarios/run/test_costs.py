"""What a run costs: storage that is paid to charge, costs over time, and no operating point."""

import re

import pandas as pd
import pytest
from support.cosim import PV, START, small_scenario, table, write_profile, write_scenario
from support.reports import page_text, short_of_power
from typer.testing import CliRunner

from quickflex_scenarios import run_scenario
from quickflex_scenarios.cli.main import app


def test_storage_that_is_paid_to_charge_does_so_with_look_ahead_too(tmp_path):
    vehicle = {"id": "ev", "kind": "storage", "bus": 3, "min_p_mw": 0, "max_p_mw": 0.5}
    vehicle |= {"max_energy_mwh": 2, "energy_mwh": 0, "cost_per_mwh": -100}
    scenario = {
        "time": {"start": START, "step_minutes": 60, "intervals": 4, "look_ahead": 4},
        "tso": {"grid": "case14", "formulation": "dc"},
        "dso": [{"name": "d", "grid": "five_bus", "bus": 4, "resources": [vehicle]}],
    }
    totals = run_scenario(scenario, tmp_path, workers=1)["totals"]
    assert table(tmp_path, "storage")["p_mw"].tolist() == pytest.approx([0.5] * 4, abs=1e-3)
    # As without look-ahead, but for the storage's effect on the losses. Idle storage gives 30,353.
    assert totals["real_cost"] == pytest.approx(30_261, abs=1.5)


@pytest.mark.parametrize("mode", ["coordinated", "central"])
def test_the_recorded_costs_are_those_of_each_interval(tmp_path, mode):
    scenario = small_scenario(tmp_path, intervals=2) | {"mode": mode}
    times = pd.date_range(START, periods=2, freq="h", name="time")
    diesel, first = [5.0, 200.0], [10.0, 40.0]
    scenario["dso"][0]["forecast"] = pd.DataFrame({"sgen:diesel.cost_per_mwh": diesel}, times)
    scenario["tso"]["forecast"] = pd.DataFrame({"gen:1.cost_per_mwh": first}, times)
    run_scenario(scenario, out := tmp_path / "out", workers=1)
    rows, p_mw = table(out), table(out, "generators").pivot(columns="generator", index="time").p_mw
    # The diesel set makes its 5 MW while it is cheap, and nothing after that.
    assert rows["real_cost_per_h"].tolist() == pytest.approx([5 * 5.0, 0], abs=1)
    one, two = p_mw["gen:1"].to_numpy(), p_mw["gen:2"].to_numpy()
    generation = 0.5 * one**2 + first * one + 0.8 * two**2 + 20 * two
    real = table(out, "system")["real_cost_per_h"] - rows["real_cost_per_h"]
    assert real.to_numpy() == pytest.approx(generation)


@pytest.mark.parametrize(("loads", "status"), [([50, 50], 3), ([50, 1], 0)])
def test_a_dso_that_is_never_feasible_ends_the_command_with_the_cause(tmp_path, loads, status):
    scenario = small_scenario(tmp_path, intervals=2)
    scenario["dso"][0]["forecast"] = write_profile(tmp_path / "heavy.csv", load=loads)
    path = write_scenario(tmp_path / "scenario.toml", scenario)
    result = CliRunner().invoke(app, ["run", str(path), "--out", str(tmp_path / "out")])
    assert result.exit_code == status
    assert ("operating cost" in result.output) == (status == 0)
    assert ("more than the grid can carry" in " ".join(result.output.split())) == (status == 3)


def test_a_run_leads_with_the_operating_cost_and_gives_the_slack_beside_it(tmp_path):
    scenario = short_of_power(tmp_path, q_mvar=-0.78) | {"mode": "uncoordinated"}
    path, out = write_scenario(tmp_path / "scenario.toml", scenario), tmp_path / "out"
    lines = CliRunner().invoke(app, ["run", str(path), "--out", str(out)]).stdout.splitlines()
    shown = dict(line.strip().rsplit(maxsplit=1) for line in lines[1:7])
    shown = {label: float(figure) for label, figure in shown.items()}
    assert next(iter(shown.items())) == ("operating cost", pytest.approx(41 * 50))
    assert [shown["slack (MWh)"], shown["slack (Mvarh)"]] == pytest.approx([1, 0.78], abs=3e-3)
    assert shown["penalty for slack, on top"] == pytest.approx(1780, abs=3)
    lead = r"The operating cost is 2,050, but it leans on slack: 1[.0]* MWh and 0\.7\d* Mvarh"
    assert re.search(lead, page_text(out))
    details = " ".join(table(out, "events")["detail"])
    assert "has a surplus of 0.7" in details and " -0.7" not in details


def test_an_interval_without_a_set_point_has_no_shortfall(tmp_path):
    scenario = small_scenario(tmp_path, intervals=2)
    # The power flow has a solution at this load, but no set points keep the voltage band.
    scenario["dso"][0] |= {"resources": [PV]}
    scenario["dso"][0]["forecast"] = write_profile(tmp_path / "heavy.csv", load=[0.5, 2])
    totals = run_scenario(scenario, tmp_path / "out", workers=1, report=False)["totals"]
    last = table(tmp_path / "out").iloc[1]
    assert last["fallback"] == "infeasible" and last["shortfall_mva"] > 1
    for key in ("shortfall_mwh", "shortfall_mvarh", "max_shortfall_mva"):
        assert totals[key] < 1e-3
