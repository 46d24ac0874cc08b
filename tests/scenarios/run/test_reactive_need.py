"""A TSO that needs reactive power gets it from a curve or from islands, in whole runs."""

import numpy as np
import pytest
import shapely
from support.cosim import BATTERY
from support.weak_line import VM_MAX_PU, VM_MIN_PU, far_voltage_pu, island_scenario, night_scenario

from quickflex_core.dispatch.offer_opf import OfferOpf
from quickflex_core.geometry.polygon import to_shape
from quickflex_scenarios import load_results, run_scenario

# The voltage is too high in the first two hours of the night, and too low in the others.
NIGHT, DAY = [1.3, 1.8, 3.6, 3.65], [2.4, 4.2, 4.6, 4.9]
SMALL_BATTERY = BATTERY | {"max_p_mw": 0.1, "min_q_mvar": 0, "max_q_mvar": 0}


def run(scenario, folder, **overrides):
    run_scenario(scenario, folder / "out", overrides=overrides, overwrite=True, workers=1)
    return load_results(folder / "out")


def is_held(loads, p_mw, q_mvar, tolerance_pu=1e-4):
    vm_pu = np.array(list(map(far_voltage_pu, loads, p_mw, q_mvar)))
    return (VM_MIN_PU - tolerance_pu <= vm_pu) & (vm_pu <= VM_MAX_PU + tolerance_pu)


def assert_served(results, loads):
    """Each set point is in a piece and is delivered, and the TSO's voltage holds."""
    rows = results.intervals
    for row, pieces in zip(rows.itertuples(), results.regions["pieces"], strict=True):
        point = shapely.Point(row.p_set_mw, row.q_set_mvar)
        assert min(point.distance(to_shape(piece)) for piece in pieces) < 1e-4
    assert rows["delivered"].all() and not rows["violations"].any()
    assert is_held(loads, rows["p_mw"], rows["q_mvar"]).all()


def test_one_inverter_without_sun_holds_the_transmission_voltage(tmp_path, monkeypatch):
    used, solve = [], OfferOpf.solve
    monkeypatch.setattr(OfferOpf, "solve", lambda *given: used.append(given[0]) or solve(*given))
    scenario = night_scenario(tmp_path, NIGHT)
    results = run(scenario, tmp_path)
    rows = results.intervals
    assert not is_held(NIGHT, rows["p_own_mw"], rows["q_own_mvar"]).any()
    assert all(len(piece) == 2 for pieces in results.regions["pieces"] for piece in pieces)
    assert_served(results, NIGHT)
    assert len(set(used)) <= 2, "one model for the dispatch, and one for the redispatch"
    cost = results.summary["totals"]["real_cost"]
    central = run(scenario, tmp_path, mode="central").summary["totals"]["real_cost"]
    assert cost == pytest.approx(central, rel=1e-4)


def test_a_margin_leaves_the_night_s_reactive_power_on_offer(tmp_path):
    scenario = night_scenario(tmp_path, NIGHT[:2])
    scenario["dso"][0] |= {"margin": {"load": 0.05}, "errors": {"load": 0.05}}
    rows = run(scenario, tmp_path).intervals
    # Nothing can make up for the loads' error in P, and the status says so.
    assert list(rows["status"]) == ["inexact"] * 2
    assert (rows["q_max_mvar"] - rows["q_min_mvar"] > 13).all()
    assert is_held(NIGHT[:2], rows["p_mw"], rows["q_mvar"], tolerance_pu=5e-4).all()


def test_islands_are_dispatched_as_the_central_opf_would(tmp_path):
    scenario = island_scenario(tmp_path, DAY)
    results = run(scenario, tmp_path)
    assert_served(results, DAY)
    assert list(results.positions["position"]) == [0, 1, 2, 2]
    cost = results.summary["totals"]["real_cost"]

    central = run(scenario, tmp_path, mode="central")
    assert list(central.positions["position"]) == [0, 1, 2, 2]
    assert is_held(DAY, central.intervals["p_mw"], central.intervals["q_mvar"]).all()
    assert 1 <= cost / central.summary["totals"]["real_cost"] < 1.001

    # The test can fail: offered the hull, the TSO asks for a point in a gap.
    hull = run(scenario, tmp_path, **{"dso.north.region": "hull", "time.intervals": 2})
    assert hull.intervals["shortfall_mva"][1] > 0.5


@pytest.mark.parametrize("make", [island_scenario, night_scenario])
def test_storage_is_planned_within_the_pieces(tmp_path, make):
    loads = DAY[:3] if make is island_scenario else NIGHT[1:]
    scenario = make(tmp_path, loads)
    scenario["dso"][0]["resources"].append(SMALL_BATTERY | {"energy_mwh": 0.1})
    results = run(scenario, tmp_path, **{"time.look_ahead": 2})
    assert_served(results, loads)
    assert results.intervals["storage_mw"].min() < -0.5


def test_islands_with_a_margin_are_delivered_whatever_the_error(tmp_path):
    scenario = island_scenario(tmp_path, DAY)
    scenario["dso"][0] |= {"margin": {"load": 0.02}, "errors": {"load": 0.02}}
    results = run(scenario, tmp_path)
    assert [len(pieces) for pieces in results.regions["pieces"]] == [3] * len(DAY)
    assert_served(results, DAY)
