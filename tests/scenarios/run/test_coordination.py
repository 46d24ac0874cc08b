"""Whole runs, with real mosaik, sockets, solvers and power flows."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from support.cosim import START, lines, small_scenario, table, write_profile

from quickflex_core.geometry import polygon
from quickflex_core.io.pandapower.to_net import to_pandapower
from quickflex_core.io.prepare import prepare_grid
from quickflex_scenarios import run_scenario


@pytest.fixture(scope="module")
def modes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("modes")
    scenario = small_scenario(folder, dsos=("north", "south"))
    scenario["dso"][1]["copies"] = 3
    for mode in ("coordinated", "uncoordinated", "central"):
        run_scenario(scenario, folder / mode, overrides={"mode": mode})
    return folder, scenario


def test_every_set_point_lies_in_its_region_and_is_delivered(modes):
    out = modes[0] / "coordinated"
    rows, regions = table(out), lines(out)
    assert list(rows.dso) == ["north", "south"] * 4
    assert [region["seq"] for region in regions] == [1, 1, 2, 2, 3, 3, 4, 4]
    for row, region in zip(rows.itertuples(), regions, strict=True):
        assert (region["time"], region["dso"]) == (row.time, row.dso)
        assert "setpoints" not in region and "binding" not in region
        planes = np.array(region["halfplanes"])
        assert (planes @ [row.p_set_mw, row.q_set_mvar, -1]).max() < 1e-5
        assert row.shortfall_mva < 5e-4 * np.sqrt(row.area)
    assert table(out, "events").empty


def test_the_recorded_set_points_give_the_recorded_exchange(modes):
    folder, scenario = modes
    dso = scenario["dso"][1]
    net = to_pandapower(prepare_grid(dso["grid"], {"resources": dso["resources"]}))
    row, details = table(folder / "coordinated").iloc[7], lines(folder / "coordinated", "details")
    net.load.scaling = 0.8
    for name, power in details[7]["setpoints"].items():
        net.sgen.loc[net.sgen.quickflex_id == name, ["p_mw", "q_mvar"]] = power
    pp.runpp(net, numba=False)
    assert 3 * net.res_ext_grid.iloc[0].to_numpy() == pytest.approx([row.p_mw, row.q_mvar])
    assert len(details[7]["binding"]) == len(lines(folder / "coordinated")[7]["vertices"])
    assert any("vm_max" in limit for limits in details[7]["binding"] for limit in limits)


def test_copies_multiply_the_region_and_its_price(modes):
    one, three = lines(modes[0] / "coordinated")[:2]
    assert three["area"] == pytest.approx(9 * one["area"])
    assert np.array(three["firm"]) == pytest.approx(3 * np.array(one["firm"]))
    rows = table(modes[0] / "coordinated")
    assert rows.real_cost_per_h.max() > 300
    assert rows.promised_cost_per_h.to_numpy() == pytest.approx(rows.real_cost_per_h, 0.02, 1)


def test_coordination_nearly_reaches_the_central_optimum(modes):
    alone, ours, best = (
        table(modes[0] / mode, "system").real_cost_per_h
        for mode in ("uncoordinated", "coordinated", "central")
    )
    assert (alone - best).sum() > 0.05 * alone.sum()
    assert (best <= ours * 1.0001).all()
    assert (alone - ours).sum() >= 0.95 * (alone - best).sum()


def test_an_inexact_region_is_not_delivered_and_the_tso_pays(tmp_path):
    overrides = {"dso.*.formulation": "lindistflow", "dso.*.copies": 4}
    summary = run_scenario(small_scenario(tmp_path), tmp_path / "out", overrides=overrides)
    system, last = table(tmp_path / "out", "system").iloc[-1], table(tmp_path / "out").iloc[-1]
    assert "firm" not in lines(tmp_path / "out")[0]
    # The lossless model misses exactly the losses.
    assert last.p_mw - last.p_set_mw == pytest.approx(last.losses_mw, rel=1e-4)
    assert system.redispatch_mw == pytest.approx(last.losses_mw, rel=0.05)
    assert system.redispatch_cost_per_h == pytest.approx(last.losses_mw * last.price_per_mwh, 0.05)
    assert summary["totals"]["setpoints_delivered"] == 0


@pytest.mark.parametrize("look_ahead", [1, 4])
def test_storage_follows_what_was_delivered(tmp_path, look_ahead):
    scenario = small_scenario(tmp_path, battery=True)
    summary = run_scenario(scenario, tmp_path / "out", overrides={"time.look_ahead": look_ahead})
    rows = table(tmp_path / "out", "storage")
    gained = np.where(rows.p_mw > 0, 0.9 * rows.p_mw, rows.p_mw / 0.9)
    assert rows.energy_mwh.to_numpy() == pytest.approx(0.5 + gained.cumsum(), abs=1e-8)
    assert rows.energy_mwh.between(0, 1.5).all()
    assert summary["totals"]["setpoints_delivered"] == 4
    # With foresight it fills up while power is cheap; without, it is emptied at once.
    expected = [1.5, 0] if look_ahead > 1 else [0, 0]
    assert rows.energy_mwh[[1, 3]].to_numpy() == pytest.approx(expected, abs=0.01)
    ahead = [len(region.get("look_ahead", ())) for region in lines(tmp_path / "out")]
    assert ahead == ([3, 2, 1, 0] if look_ahead > 1 else [0] * 4)


def test_a_margin_buys_delivery_with_area(tmp_path):
    band = {"load": 0.1, "generation": 0.2, "certain": ["sgen:diesel"]}
    scenario = small_scenario(tmp_path, intervals=12)
    scenario["dso"][0]["errors"] = band | {"seed": 1}
    bare = run_scenario(scenario, tmp_path / "bare")["totals"]
    safe = run_scenario(scenario, tmp_path / "safe", overrides={"dso.*.margin": band})["totals"]
    assert bare["setpoints_delivered"] < 12 and bare["shortfall_mwh"] > 0.1
    assert safe["setpoints_delivered"] == 12 and safe["feeder_violations"] == 0
    assert 0.5 < safe["mean_offered_area"] / bare["mean_offered_area"] < 0.95


def test_revisions_and_actual_values_override_only_what_they_name(tmp_path):
    scenario = small_scenario(tmp_path) | {"mode": "uncoordinated"}
    revised = write_profile(tmp_path / "revised.csv", pv=[0.1, 0.1, 0.1])
    scenario["dso"][0] |= {
        "revisions": [{"at": "2026-06-15T01:30:00Z", "forecast": revised}],
        "actual": write_profile(tmp_path / "actual.csv", load=[0.5, 0.6, 1, 0.4]),
    }
    run_scenario(scenario, tmp_path / "out")
    rows = table(tmp_path / "out")
    # 2.5 MW of load and 2 MW of sun; the revision counts from 02:00, and its file ends at 03:00.
    assert (rows.p_mw - rows.losses_mw).to_numpy() == pytest.approx([1.25, -0.5, 2.3, 1], abs=1e-4)
    assert list(rows.delivered) == [1, 1, 1, 0]


def test_the_pcc_can_follow_the_transmission_voltage(tmp_path):
    run_scenario(small_scenario(tmp_path), tmp_path / "out", overrides={"dso.*.voltage": "follows"})
    rows, regions = table(tmp_path / "out"), lines(tmp_path / "out")
    assert rows.vm_pcc_pu.between(1.02, 1.04).all()
    assert rows.vm_max_pu.max() < 1.0501
    # The same forecast at night, but the higher voltage leaves less room to export.
    assert polygon.area(np.array(regions[3]["firm"])) < 0.9 * regions[0]["area"]


def test_generators_keep_their_ramps(tmp_path):
    overrides = {"tso.ramp_percent_per_min": 0.5}
    run_scenario(small_scenario(tmp_path), tmp_path / "out", overrides=overrides)
    moves = table(tmp_path / "out", "generators").groupby("generator").p_mw.diff().abs()
    assert moves.max() == pytest.approx(30, abs=1e-4)


def test_an_infeasible_feeder_gets_the_fallback_and_runs_uncontrolled(tmp_path):
    scenario = small_scenario(tmp_path, intervals=3)
    scenario["dso"][0]["forecast"] = pd.DataFrame(
        {"time": pd.date_range(START, periods=3, freq="h"), "load:*.scale": [1, 5, 1]}
    )
    summary = run_scenario(scenario, tmp_path / "out")
    rows, events = table(tmp_path / "out"), table(tmp_path / "out", "events")
    assert list(rows.status) == ["ok", "infeasible", "ok"]
    assert list(rows.fallback.fillna("")) == ["", "infeasible", ""]
    assert rows.p_set_mw[1] == pytest.approx(rows.p_mw[0])
    assert rows.p_mw[1] - rows.losses_mw[1] == pytest.approx(12.5 - 2, abs=1e-4)
    assert {"region", "fallback", "delivery", "violation"} <= set(events.kind)
    assert summary["totals"]["fallbacks"] == 1 and summary["totals"]["redispatch_mwh"] > 10


def test_an_infeasible_feeder_does_not_cost_the_central_opf_its_dispatch(tmp_path):
    scenario = small_scenario(tmp_path, dsos=("north", "south"), intervals=3) | {"mode": "central"}
    scenario["dso"][0]["forecast"] = write_profile(tmp_path / "heavy.csv", load=[1, 1, 5])
    run_scenario(scenario, tmp_path / "out")
    rows = table(tmp_path / "out")
    assert list(rows.fallback.fillna("")) == ["", "", "", "", "infeasible", ""]
    assert table(tmp_path / "out", "system").real_cost_per_h.notna().all()
    assert rows.p_set_mw[4] == pytest.approx(rows.p_mw[2])
    # Power is dear by now, so the other feeder runs its diesel set.
    assert rows.delivered[5] == 1 and rows.p_mw[5] < rows.p_own_mw[5] - 1


def test_a_late_region_is_not_used(tmp_path):
    scenario = small_scenario(tmp_path, intervals=2)
    summary = run_scenario(scenario, tmp_path / "out", overrides={"time.deadline_seconds": 1e-6})
    rows = table(tmp_path / "out")
    assert set(rows.status) == {"deadline"} and set(rows.fallback) == {"late"}
    assert rows.p_mw.to_numpy() == pytest.approx(rows.p_own_mw, abs=1e-3)
    assert summary["totals"]["deadline_misses"] == 2
