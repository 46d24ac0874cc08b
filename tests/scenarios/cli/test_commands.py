"""The commands, as a user runs them."""

import json
import subprocess
import sys
import tomllib

import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from typer.testing import CliRunner

from quickflex_scenarios.cli.main import app

FORECAST = "time,load:*.scale,sgen:*.scale\n2026-06-15T00:00Z,0.5,0.2\n2026-06-15T00:15Z,0.6,0.4\n"


def run(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def run_json(*arguments, status=0):
    return [
        json.loads(line) for line in run(*arguments, "--json", status=status).stdout.splitlines()
    ]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "day.csv").write_text(FORECAST)
    return tmp_path


def test_inspect_agrees_with_pandapower():
    net = pandapower.networks.case33bw()
    pp.runpp(net, numba=False)
    [facts] = run_json("inspect", "case33bw", "--flexible", "load:3")
    assert (facts["buses"], facts["radial"]) == (33, True)
    assert [resource["id"] for resource in facts["resources"]] == ["load:3"]
    expected = {
        "p_mw": net.res_ext_grid.p_mw.sum(),
        "q_mvar": net.res_ext_grid.q_mvar.sum(),
        "losses_mw": net.res_line.pl_mw.sum(),
        "vm_min_pu": net.res_bus.vm_pu.min(),
        "vm_max_pu": net.res_bus.vm_pu.max(),
    }
    assert {key: facts["power_flow"][key] for key in expected} == pytest.approx(expected, abs=1e-6)


def test_a_users_name_stays_text_in_tables(folder):
    (folder / "r.csv").write_text("id,kind,bus,max_p_mw\n[/red]\x1b[2J,pv,3,1\n")
    result = run("inspect", "five_bus", "--resources", "r.csv")
    assert r"sgen:[/red]\x1b[2J" in result.stdout
    assert "\x1b" not in result.output


def test_region_and_disaggregate_agree(folder):
    [region] = run_json("region", "five_bus", "--firm", "--price", "--plot", "plots/r.svg")
    assert region["status"] == "ok"
    assert len(region["setpoints"]) == len(region["vertices"])
    assert 0 <= region["area_bound"] - region["area"] <= 1e-3 * region["area_bound"]
    assert "(Mvar)" in (folder / "plots/r.svg").read_text()
    p_mw, q_mvar = pd.DataFrame(region["firm"]).mean()
    [inside] = run_json("disaggregate", "five_bus", f"--p={p_mw}", f"--q={q_mvar}")
    assert (inside["p_mw"], inside["q_mvar"]) == pytest.approx((p_mw, q_mvar), abs=1e-5)
    [outside] = run_json("disaggregate", "five_bus", "--p=-100", "--q=0", "--plot", "d.png")
    assert outside["shortfall_mva"] > 90
    assert "firm area" in run("region", "five_bus", "--firm", "--stopping", "paper").stdout
    assert "shortfall" in run("disaggregate", "five_bus", "--p=0", "--q=0").stdout


def test_options_from_a_file_limit_the_region_and_flags_override_them(folder):
    (folder / "in").mkdir()
    (folder / "in/r.csv").write_text("id,max_p_mw\nsgen:*,9\n")
    (folder / "in/o.toml").write_text('resources = "r.csv"\npcc_min_p_mw = -0.5\nvm_min_pu = 1.5')
    [region] = run_json("region", "five_bus", "--options", "in/o.toml", "--vm-min-pu", 0.9)
    assert min(p_mw for p_mw, _ in region["vertices"]) == pytest.approx(-0.5, abs=1e-5)


def test_track_gives_a_line_for_each_row(folder):
    arguments = ("track", "five_bus", "--forecast", "day.csv")
    warm, cold = run_json(*arguments), run_json(*arguments, "--cold")
    assert [line["time"] for line in warm] == ["2026-06-15T00:00:00Z", "2026-06-15T00:15:00Z"]
    assert warm[0]["area"] < warm[1]["area"] == pytest.approx(cold[1]["area"], rel=1e-3)
    assert len(run(*arguments, "--step-minutes", 5).stdout.splitlines()) == 1 + 6


def test_track_goes_on_past_an_infeasible_interval(folder):
    (folder / "day.csv").write_text(FORECAST.replace("0.5,", "30,"))
    lines = run_json("track", "five_bus", "--forecast", "day.csv", "--plot", "t.png", status=3)
    assert [line["status"] for line in lines] == ["infeasible", "ok"]
    assert (folder / "t.png").read_bytes().startswith(b"\x89PNG")


def test_no_feasible_point_is_status_3():
    limits = ("five_bus", "--rating", "*=0.001")
    assert run_json("region", *limits, status=3)[0]["status"] == "infeasible"
    assert run("disaggregate", *limits, "--p=0", "--q=0", status=3).stdout == ""


def test_a_formulation_in_the_working_directory(folder):
    text = "from quickflex_core.formulations.lindistflow import lindistflow as mine\n"
    (folder / "my_own_model.py").write_text(text)
    [mine] = run_json("region", "five_bus", "--formulation", "my_own_model:mine")
    [built_in] = run_json("region", "five_bus", "--formulation", "lindistflow")
    assert mine["area"] == pytest.approx(built_in["area"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("inspect missing.json", "no such file"),
        ("inspect five_bus --rating 5", "PATTERN=MVA"),
        ("region five_bus --tol nan", "--tol"),
        ("region five_bus --formulation exact", "unknown formulation"),
        ("region five_bus --plot r.doc", "--plot"),
        ("region five_bus --generators -1", "generators"),
        ("track five_bus --forecast dya.csv", "day.csv"),
        ("track five_bus --forecast .", "cannot be read"),
        ("track five_bus --forecast day.csv --timezone Mars", "unknown time zone"),
        ("track five_bus --forecast day.csv --step-minutes 0", "step"),
        ("disaggregate five_bus --p=inf --q=0", "--p"),
        ("init five_bus --bus 99", "no supplied bus"),
    ],
)
def test_bad_input_is_status_2_with_a_message(arguments, message):
    result = run(*arguments.split(), "--json", status=2)
    assert message in result.stderr
    assert result.stdout == ""


def test_help_loads_nothing_heavy():
    code = "import sys, quickflex_scenarios.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pandas", "pyomo", "casadi", "matplotlib", "mosaik"} & set(loaded)


def test_what_init_writes_runs_from_anywhere(folder):
    pp.to_json(pandapower.networks.case33bw(), "my grid.json")
    run("init", "my grid.json", "--forecast", "day.csv", "--fill", "hold", "--out", "case")
    run("run", "case/scenario.toml", "--out", "results")
    rows = pd.read_csv("results/intervals.csv")
    assert rows.status.tolist() == ["ok", "ok"]
    assert (rows.area > 0).all()


def test_every_suggestion_of_init_is_valid_and_nothing_is_overwritten(folder):
    run("init", "five_bus")
    text = (folder / "scenario.toml").read_text()
    assert "exists" in run("init", "ieee13", status=2).stderr
    assert (folder / "scenario.toml").read_text() == text
    lines = [line.removeprefix("# ") if " = " in line else line for line in text.splitlines()]
    text = (
        "\n".join(lines)
        .replace("intervals = 96", "intervals = 1")
        .replace("ahead = 12", "ahead = 2")
    )
    assert tomllib.loads(text)["dso"][0]["copies"] == 10
    (folder / "scenario.toml").write_text(text)
    run("run", "scenario.toml", "--out", "results")
    assert pd.read_csv("results/intervals.csv").status.tolist() == ["ok"]
