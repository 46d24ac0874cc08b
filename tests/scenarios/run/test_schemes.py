"""Schemes of a user's own: the example, rounds, fallbacks, memory and mistakes."""

import json
import shutil
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.cosim import lines, small_scenario, table, untimed, write_scenario
from support.manual import ROOT, follow

from quickflex_agents.schemes import Scheme
from quickflex_core import InputError, Offer, SolveError
from quickflex_scenarios import run_scenario, run_study, write_report

EXAMPLE = ROOT / "examples" / "schemes" / "window.py"


@pytest.fixture
def window(tmp_path, monkeypatch):
    shutil.copy(EXAMPLE, tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield "window:Window"
    sys.modules.pop("window", None)


def run(tmp_path, scheme, name="out", *, intervals=4, overrides=None, **options):
    mode = scheme if isinstance(scheme, str) else f"{__name__}:{scheme.__name__}"
    scenario = small_scenario(tmp_path, dsos=("north", "south"), intervals=intervals)
    options = {"workers": 1, "report": False, "overrides": overrides} | options
    return run_scenario(scenario | {"mode": mode}, tmp_path / name, **options)


def test_the_example_s_rounds_reach_the_whole_region_s_cost_with_dsos_in_other_processes(
    window, tmp_path
):
    assert len(EXAMPLE.read_text().splitlines()) < 60
    summary = run(tmp_path, window, workers=2, report=True)
    whole = run(tmp_path, "coordinated", "whole")
    assert summary["totals"]["real_cost"] == pytest.approx(whole["totals"]["real_cost"], rel=1e-5)
    rows = table(tmp_path / "out")
    assert rows["delivered"].all()
    assert (rows["area"] < 0.6 * table(tmp_path / "whole")["area"]).all()
    # The results keep one region for each interval: the one that the set point was chosen from.
    regions = lines(tmp_path / "out")
    assert [each["seq"] for each in regions] == [1, 1, 2, 2, 3, 3, 4, 4]
    for region, row in zip(regions, rows.itertuples(), strict=True):
        assert (np.array(region["halfplanes"]) @ [row.p_set_mw, row.q_set_mvar, -1]).max() < 1e-4
    assert table(tmp_path / "out", "events").empty
    assert "shows a window of its region" in (tmp_path / "out" / "report.html").read_text()
    run(tmp_path, window, "here")
    pd.testing.assert_frame_equal(untimed(tmp_path / "here"), untimed(tmp_path / "out"), atol=1e-6)


def test_too_few_rounds_cost_more_and_the_results_say_so(window, tmp_path, monkeypatch):
    monkeypatch.setattr("window.REACH", 0.02)
    monkeypatch.setattr("window.Window.max_rounds", 2)
    cost = run(tmp_path, window)["totals"]["real_cost"]
    assert cost > run(tmp_path, "coordinated", "whole")["totals"]["real_cost"] + 1
    said = set(table(tmp_path / "out", "events")["detail"])
    assert said == {"the scheme had not converged after max_rounds = 2"}


def test_the_example_in_a_study_whose_cases_know_its_source(window, tmp_path):
    write_scenario(tmp_path / "scenario.toml", small_scenario(tmp_path, intervals=3))
    study = {"scenario": str(tmp_path / "scenario.toml")}
    chosen = study | {"choices": {"mode": ["coordinated", window]}}
    rows = run_study(chosen, tmp_path / "out", workers=2).set_index("mode")
    assert rows.index.tolist() == ["coordinated", window, "uncoordinated", "central"]
    assert (rows["status"] == "finished").all()
    assert rows["benefit_percent"][window] == pytest.approx(100, abs=1)
    assert rows["area_missed_percent"][window] > 40 > rows["area_missed_percent"]["coordinated"]
    assert f"mode {window}" in (tmp_path / "out" / "report.html").read_text()

    alone = study | {"set": {"mode": window}, "yardsticks": False}
    (tmp_path / "window.py").write_text(EXAMPLE.read_text() + "# changed\n")
    changed = run_study(alone, tmp_path / "changed", workers=1)
    assert changed["real_cost"][0] == pytest.approx(rows["real_cost"][window])
    assert changed["case"][0] != rows["case"][window]
    with pytest.raises(InputError, match="it adds the yardsticks"):
        run_study(study | {"choices": {"mode": [window, "central"]}}, tmp_path / "refused")


def test_a_dask_cluster_is_sent_the_scheme(window, tmp_path):
    distributed = pytest.importorskip("distributed")

    def hide_the_module(*_):
        (tmp_path / "window.py").unlink(missing_ok=True)

    scenario = small_scenario(tmp_path, intervals=1) | {"mode": window}
    study = {"scenario": scenario, "yardsticks": False}
    place = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(n_workers=1, processes=False, **place) as client:
        rows = run_study(study, tmp_path / "out", scheduler=client, progress=hide_the_module)
    assert rows["status"].tolist() == ["finished"], rows["message"][0]


class Repeats(Scheme):
    max_rounds = 3

    def signals(self, tso, offers, dispatch):
        return {"north": "again"} if tso.round < 3 else {}


def test_every_round_ramps_from_the_last_interval(tmp_path):
    ramps = {"tso.ramp_percent_per_min": 0.3}
    run(tmp_path, Repeats, overrides=ramps)
    run(tmp_path, "coordinated", "once", overrides=ramps)
    assert table(tmp_path / "once", "system")["slack_mw"].max() > 1, "the ramps must bind"
    rounds, once = (table(tmp_path / name, "generators") for name in ("out", "once"))
    pd.testing.assert_frame_equal(rounds, once, atol=1e-2)


class Blind(Scheme):
    """The diesel set's range, with no feeder behind it."""

    def offer(self, dso, signal):
        now, self.row = dso.forecasts[0], dso.grid.elements.row_of["sgen:diesel"]
        self.base_mw = -dso.grid.elements.injection_sign @ now.p_mw
        return [Offer(vertices=[[self.base_mw, 0], [self.base_mw - now.max_p_mw[self.row], 0]])]

    def deliver(self, dso, setpoint, actual):
        return dso.obey({"sgen:diesel": (self.base_mw - setpoint.p_mw, 0)}, actual)


def test_a_scheme_that_ignores_the_feeder_is_judged_by_it(tmp_path):
    run(tmp_path, Blind, intervals=2)
    rows = table(tmp_path / "out")
    assert (rows["p_mw"] - rows["p_set_mw"]).tolist() == pytest.approx(rows["losses_mw"], abs=1e-4)
    assert rows["violations"].all()
    assert rows["real_cost_per_h"].tolist() == pytest.approx([5 * 35] * 4, abs=0.01)


class Counts(Scheme):
    def deliver(self, dso, setpoint, actual):
        dso.memory["deliveries"] = dso.memory.get("deliveries", 0) + 1
        return super().deliver(dso, setpoint, actual)

    def dispatch(self, tso, offers, conditions):
        tso.memory.setdefault("rounds", []).append(tso.round)
        return super().dispatch(tso, offers, conditions)


def test_memory_outlasts_a_resume(tmp_path):
    run(tmp_path, Counts, intervals=1)
    run(tmp_path, Counts, intervals=3, resume=True)
    saved = json.loads((tmp_path / "out" / "checkpoint.json").read_text())["state"]["agents"]
    assert saved["tso"]["memory"] == {"rounds": [1, 1, 1]}
    assert saved["dsos"]["south"]["memory"] == {"deliveries": 3}


class Own(Scheme):
    """Each test gives it a method."""


def fail(*_):
    raise SolveError("it found nothing")


@pytest.mark.parametrize(
    ("method", "fallback"), [("offer", "failed"), ("dispatch", "no_dispatch"), ("deliver", "")]
)
def test_a_failed_solve_ends_in_the_dso_s_own_point(method, fallback, tmp_path, monkeypatch):
    monkeypatch.setattr(Own, method, fail)
    run(tmp_path, Own, intervals=1)
    run(tmp_path, "uncoordinated", "alone", intervals=1)
    rows = table(tmp_path / "out")
    assert rows["fallback"].fillna("").tolist() == [fallback] * 2
    assert rows["p_mw"].tolist() == pytest.approx(table(tmp_path / "alone")["p_mw"], abs=1e-5)
    assert table(tmp_path / "out", "events")["detail"].str.contains("it found nothing").any()


@pytest.mark.parametrize(
    ("name", "value", "said"),
    [
        ("offer", lambda _, dso, signal: dso.regions()[0], "Own.offer must return a list of Offer"),
        ("offer", lambda *_: [], "Own.offer must return a list of Offer"),
        ("deliver", lambda *_: None, "Own.deliver must return"),
        ("dispatch", lambda *_: None, "Own.dispatch must return a Dispatch"),
        ("dispatch", lambda _, t, *x: replace(t.solve(*x), exchanges={}), "each DSO's exchange"),
        ("signals", lambda *_: {"west": 1}, "by a DSO's name"),
        ("signals", lambda *_: {"north": np.ones(2)}, "signals must be JSON values"),
        ("prepare", lambda _, tso: tso.memory.update(a={1}), "tso.memory must be JSON values"),
        ("max_rounds", 0, "max_rounds must be a whole number"),
        ("fixed_keys", {"colour": "red"}, "Own.fixed_keys.*colour"),
    ],
)
def test_a_mistake_in_a_scheme_is_named(name, value, said, tmp_path, monkeypatch):
    monkeypatch.setattr(Own, name, value)
    with pytest.raises(InputError, match=said):
        run(tmp_path, Own, intervals=1)


@pytest.mark.parametrize(
    ("mode", "said"),
    [
        ("centrall", "unknown mode 'centrall': choose coordinated, .* or module:name"),
        ("no_such_module:Mine", "cannot import 'no_such_module'"),
        (f"{__name__}:Absent", "has no class 'Absent'"),
        (f"{__name__}:fail", "no subclass of quickflex_agents.schemes.Scheme"),
    ],
)
def test_a_mode_that_names_no_scheme(mode, said, tmp_path):
    with pytest.raises(InputError, match=said):
        run(tmp_path, mode)
    assert not (tmp_path / "out").exists()


def test_a_report_is_made_without_the_scheme_s_module(window, tmp_path):
    run(tmp_path, window, intervals=1)
    (tmp_path / "window.py").unlink()
    del sys.modules["window"]
    assert "shows a window of its region" in write_report(tmp_path / "out").read_text()


def test_the_manual_s_scheme(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    follow(ROOT / "docs" / "schemes.md")
    assert table(tmp_path / "half")["delivered"].tolist() == [True] * 6
