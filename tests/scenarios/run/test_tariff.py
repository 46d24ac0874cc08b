"""The yardstick of DSOs that answer a tariff, and values that repeat each day."""

import pandas as pd
import pytest
from support.cosim import small_scenario, table, write_profile
from typer.testing import CliRunner

import quickflex_core as qf
from quickflex_scenarios import load_scenario, run_scenario, run_study
from quickflex_scenarios.cli.main import app
from quickflex_scenarios.run.participants import open_dso, open_tso
from quickflex_scenarios.run.tariffs import with_tariffs


def test_a_dso_generates_and_cycles_its_storage_by_its_tariff(tmp_path):
    scenario = small_scenario(tmp_path, battery=True) | {"mode": "tariff"}
    scenario["time"]["look_ahead"] = 4
    scenario["dso"][0] |= {"tariff_per_mwh": [20, 60] + [40] * 10, "copies": 2}
    run_scenario(scenario, out := tmp_path / "out", workers=1)
    assert table(out, "storage")["energy_mwh"][[1, 3]].tolist() == pytest.approx([3, 0], abs=0.02)
    # The diesel sets make 5 MW each at 35, and the tariff itself is no cost to the system.
    assert table(out)["real_cost_per_h"].tolist() == pytest.approx([0, 0, 350, 350], abs=5)
    assert table(out, "events").empty


def test_the_default_tariff_is_the_marginal_cost_after_the_dsos_answer(tmp_path):
    scenario = small_scenario(tmp_path) | {"mode": "tariff"}
    scenario["tso"]["formulation"] = "dc"
    scenario = load_scenario(scenario)
    dso = with_tariffs(open_tso(scenario), {"north": open_dso(scenario, scenario.dso[0])})["north"]
    # The generators' marginal costs are 10 + P and 20 + 1.6 P. The diesel set runs in hour 3.
    for hour, load_mw in ((0, 14 + 1.25), (3, 98 + 2 - 5)):
        price_per_mwh = (load_mw + 10 + 20 / 1.6) / (1 + 1 / 1.6)
        assert dso.actual(hour).tariff_per_mwh == pytest.approx(price_per_mwh, rel=0.02)


def test_a_study_gives_the_benefit_against_both_yardsticks(tmp_path):
    scenario = small_scenario(tmp_path, intervals=1)
    scenario["time"]["start"] = "2026-06-15T03:00:00Z"
    study = {"scenario": scenario, "yardsticks": "all"}
    study["choices"] = {"dso.north.tariff_per_mwh": [[30], []]}
    rows = run_study(study, tmp_path / "out", workers=1)
    too_low, nodal = rows[rows["mode"] == "coordinated"].itertuples()
    # Below the diesel's cost a tariff gains nothing, and the nodal one gains nearly everything.
    assert too_low.tariff_benefit_percent == pytest.approx(too_low.benefit_percent, abs=0.5)
    assert too_low.benefit_percent > 95
    worth = nodal.uncoordinated_cost - nodal.central_cost
    assert -0.01 < nodal.tariff_cost - nodal.central_cost < 0.05 * worth
    assert "a tariff alone" in (tmp_path / "out" / "report.html").read_text()


def test_a_daily_shape_repeats_is_averaged_and_yields_to_a_forecast(tmp_path):
    scenario = small_scenario(tmp_path, intervals=3)
    scenario["time"] |= {"start": "2026-06-15T10:00:00Z", "step_minutes": 480}
    later = write_profile(tmp_path / "later.csv", "2026-06-16T02:00Z", 480, load=[2, 2])
    scenario["tso"] |= {"forecast": None, "daily": {"load:*.scale": [0.6, 1]}}
    scenario["tso"]["revisions"] = [{"at": "2026-06-16T02:00:00Z", "forecast": later}]
    tso = open_tso(load_scenario(scenario))
    row = tso.grid.elements.row_of["load:2"]
    assert [tso.actual(at).p_mw[row] / 40 for at in range(3)] == pytest.approx([0.9, 0.9, 2])
    scenario["tso"]["daily"] = {"load:9.scale": 1}
    with pytest.raises(qf.InputError, match=r"daily: .*load:9"):
        open_tso(load_scenario(scenario))


def test_the_battery_of_a_new_scenario_works_again_after_it_is_empty(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "battery.csv").write_text(
        "kind,bus,max_p_mw,max_energy_mwh,energy_mwh,efficiency\nstorage,2,0.2,0.4,0,0.95\n"
    )
    times = pd.date_range("2031-01-01", periods=4, freq="3h", name="time")
    pd.DataFrame({"load:*.scale": 0.8}, times).to_csv("day.csv")
    arguments = ["init", "five_bus", "--resources", "battery.csv", "--forecast", "day.csv"]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    run_scenario("scenario.toml", "out", overrides={"tso.formulation": "dc"}, workers=1)
    energy_mwh = table(tmp_path / "out", "storage")["energy_mwh"]
    assert [energy_mwh.max(), energy_mwh.iloc[-1]] == pytest.approx([0.4, 0], abs=0.01)
