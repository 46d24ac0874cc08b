"""The table's figures, and what a second run does."""

import json
import shutil
from types import SimpleNamespace

import pandas as pd
import pytest
import shapely
from support.cosim import write_profile
from support.studies import small_study, untimed
from typer.testing import CliRunner

from quickflex_scenarios import load_results, run_study
from quickflex_scenarios.cli.main import app
from quickflex_scenarios.study import audit, cases
from quickflex_scenarios.study import executors as places
from quickflex_scenarios.study.table import _figures


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    study = small_study(
        folder, formulation=["exact", "soc", "lindistflow"], region="hull", tol=1e-4
    )
    table = run_study(study, folder / "out", workers=1)
    return folder, table.set_index(table["formulation"].fillna(table["mode"]))


@pytest.fixture
def again(done, tmp_path, monkeypatch):
    """The same study in another place, and a list of the cases that are run from now on."""
    shutil.copytree(done[0] / "out", tmp_path / "out")
    ran, run = [], places.run_checked
    monkeypatch.setattr(places, "run_checked", lambda job: ran.append(job.name) or run(job))
    choices = {"formulation": ["exact", "soc", "lindistflow"], "region": "hull", "tol": 1e-4}
    return small_study(tmp_path, **choices), tmp_path / "out", ran


def test_areas_are_against_the_exact_regions(done):
    folder, table = done
    results = load_results(folder / "out")

    def shapes(name):
        return [*map(shapely.Polygon, results.case(table["case"][name]).regions["vertices"])]

    exact = shapes("distflow")
    for name in ("soc", "lindistflow"):
        outside = shapely.area(shapely.difference(shapes(name), exact)).sum()
        missed = shapely.area(shapely.difference(exact, shapes(name))).sum()
        found = table.loc[name, ["area_overestimated_percent", "area_missed_percent"]].tolist()
        percent = 100 / shapely.area(exact).sum()
        assert found == pytest.approx([outside * percent, missed * percent], abs=0.02)
        assert found[0] > 1
    assert table["area_overestimated_percent"]["distflow"] < 0.02


def test_no_case_beats_the_central_optimum_by_breaking_limits(done):
    table = done[1]
    central, linear = table["real_cost"]["central"], table.loc["lindistflow"]
    assert (table["central_cost"] == central).all()
    assert (table["uncoordinated_cost"] == table["real_cost"]["uncoordinated"]).all()
    assert (table["real_cost"] > central - 0.01).all()
    assert table["benefit_percent"]["distflow"] > 99
    assert linear["undelivered_percent"] == 100
    assert linear["promised_cost"] < central < linear["real_cost"]
    assert table["undelivered_percent"]["distflow"] == 0


def test_a_violation_costs_what_it_takes_to_mend(tmp_path):
    """A lossless line whose 2 MVA the square of LinDistFlow oversteps, and a flat price of 50."""
    (tmp_path / "grid.m").write_text("""function mpc = grid
        mpc.version = '2'; mpc.baseMVA = 100;
        mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 40 0 0 0 1 1 0 110 1 1.1 0.9];
        mpc.gen = [1 0 0 100 -100 1 100 1 100 0];
        mpc.branch = [1 2 0 0.01 0 0 0 0 0 0 1 -360 360];
        mpc.gencost = [2 0 0 2 50 0];""")
    (tmp_path / "feeder.m").write_text("""function mpc = feeder
        mpc.version = '2'; mpc.baseMVA = 10;
        mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.1 0.9; 2 1 0 1.2 0 0 1 1 0 20 1 1.1 0.9];
        mpc.gen = [1 0 0 100 -100 1 10 1 100 -100];
        mpc.branch = [1 2 0 0.0001 0 2 0 0 0 0 1 -360 360];""")
    engine = {"id": "sgen:engine", "bus": 2, "max_p_mw": 5, "cost_per_mwh": 20}
    engine |= {"min_p_mw": 0, "min_q_mvar": 0, "max_q_mvar": 0}
    dso = {"name": "007", "grid": tmp_path / "feeder.m", "bus": 2, "copies": 3}
    scenario = {
        "time": {"start": "2026-06-15T00:00:00Z", "step_minutes": 30, "intervals": 1},
        "tso": {"grid": tmp_path / "grid.m"},
        "dso": [dso | {"resources": [engine]}],
    }
    study = {"scenario": scenario, "choices": {"formulation": "lindistflow"}}
    linear, _, central = run_study(study, tmp_path / "out", workers=1).itertuples()
    # Beside 1.2 Mvar the line carries 1.6 MW, not 2. The rest costs 50 in place of 20.
    assert linear.remedy_cost == pytest.approx(3 * 0.4 * (50 - 20) * 0.5, abs=0.02)
    assert (linear.feeder_violations, linear.unmended) == (1, 0)
    assert linear.operating_cost < central.real_cost - 17
    assert linear.real_cost == pytest.approx(central.real_cost, abs=0.02)


def test_the_exact_region_has_the_runs_own_storage_and_voltage(tmp_path):
    study = {"scenario": tmp_path / "scenario.toml", "yardsticks": False}
    small_study(tmp_path, battery=True)
    settings = {"dso.*.voltage": "follows", "dso.*.region": "hull", "dso.*.copies": 2}
    [row] = run_study(study, tmp_path / "out", overrides=settings, workers=1).itertuples()
    run = load_results(tmp_path / "out").case(row.case)
    assert abs(run.intervals["storage_mw"][0]) > 0.1
    assert abs(run.intervals["vm_pcc_pu"][0] - 1) > 0.01
    assert row.area_overestimated_percent < 0.02
    assert row.area_missed_percent < 0.12


def test_a_failed_dispatch_leaves_no_cost_that_looks_low(done):
    folder, table = done
    record = json.loads((folder / "out/cases" / table["case"]["soc"] / "case.json").read_text())
    record["figures"]["failed_dispatches"] = 1
    row = _figures(record)
    assert row["real_cost"] is None
    assert "costs are unknown" in row["message"]


def test_a_second_run_does_only_what_is_missing(done, again):
    (study, out, ran), table = again, done[1]
    (out / "cases" / table["case"]["uncoordinated"] / "intervals.csv").unlink()
    second = run_study(study, out, workers=1)
    assert ran == [table["case"]["uncoordinated"]]
    pd.testing.assert_frame_equal(untimed(second), untimed(table.reset_index(drop=True)))


def test_another_version_is_named_alone_whatever_settings_it_has(again, monkeypatch):
    (study, out, _), notices = again, []
    monkeypatch.setattr(cases, "metadata", SimpleNamespace(version=lambda _: "99"))
    choices = {"formulation": "lindistflow", "region": "hull", "tol": 1e-4}
    one = {"scenario": str(study.parent / "scenario.toml"), "yardsticks": False, "choices": choices}
    run_study(one, out, workers=1, overrides={"time.intervals": 1}, notify=notices.append)
    assert "changed since the last run: QuickFlex's version" in notices


def test_a_changed_input_is_named_and_its_failed_cases_are_tried_again(again, monkeypatch):
    (study, out, ran), notices = again, []
    write_profile(study.parent / "grid.csv", load=[1, 1, 1])
    study.write_text('scenario = "scenario.toml"\nyardsticks = false\n[choices]\n')
    study.write_text(study.read_text() + "formulation = 'soc'\nregion = 'hull'\ntol = 1e-4")
    with monkeypatch.context() as patch:
        patch.setattr(audit, "audit_run", lambda *_: 1 / 0)
        [row] = run_study(study, out, workers=1, notify=notices.append).itertuples()
    assert "changed since the last run: tso.forecast" in notices
    assert (row.status, row.message) == ("failed", "ZeroDivisionError: division by zero")
    assert "Traceback" in (out / "cases" / row.case / "error.txt").read_text()
    assert len(list((out / "cases").iterdir())) == 6
    assert run_study(study, out, workers=1)["status"].tolist() == ["finished"]
    assert ran == [row.case] * 2


def test_the_command_prints_the_table_and_names_stay_text(again):
    study, out, ran = again
    result = CliRunner().invoke(app, ["study", str(study), "--out", str(out), "--json"])
    assert (result.exit_code, ran) == (0, [])
    printed = json.loads(result.stdout)
    assert printed["cases"] == {"finished": 5, "failed": 0, "missing": 0}
    assert [row["mode"] for row in printed["table"]][-2:] == ["uncoordinated", "central"]
    assert "lindistflow" in (out / "report.html").read_text()

    study.write_text(
        'scenario = "scenario.toml"\nyardsticks = false\n[choices]\n"dso.*.name" = ["=1+1"]'
    )
    arguments = ["study", str(study), "--out", str(out), "--workers", "1", "--overwrite"]
    printed = CliRunner().invoke(app, arguments).stdout
    [row] = load_results(out).table.itertuples()
    assert "distflow" in printed and str(out / "report.html") in printed
    assert "area missed (%)" in printed and f" {round(row.area_missed_percent, 2):g} " in printed
    assert ",'=1+1," in (out / "study.csv").read_text()
    assert load_results(out).table["dso.*.name"].tolist() == ["=1+1"]
    assert len(list((out / "cases").iterdir())) == 1
