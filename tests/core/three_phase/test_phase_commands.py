"""All that is built on a formulation, on three phases."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.circuits import LINE_B, LOAD_B, phase_vm_pu, plain_engine, source_mva, write_circuit
from support.manual import ROOT, blocks, run
from support.replays import small_feeder
from support.transmission import plant_and_city, with_load

import quickflex_core as qf
from quickflex_core.dispatch import CentralOpf, Feeder
from quickflex_core.io.opendss.replay import EngineReplay

pytest.importorskip("opendssdirect")


def test_inspect_shows_each_phase(tmp_path):
    master = write_circuit(tmp_path, LINE_B + LOAD_B)
    words = ["quickflex", "inspect", str(master), "--generators", "1"]
    facts, engine = json.loads(run([*words, "--json"]).stdout), plain_engine(master)
    flow = facts["power_flow"]
    assert complex(flow["p_mw"], flow["q_mvar"]) == pytest.approx(source_mva(engine), rel=1e-6)
    for phase in "123":
        lowest = min(phase_vm_pu(engine, f"{bus} phase {phase}") for bus in ("sub", "m", "a", "b"))
        assert flow["phases"][phase]["vm_min_pu"] == pytest.approx(lowest, abs=1e-6)
    engine.Circuit.SetActiveBus("b")
    _, positive, negative = engine.Bus.SeqVoltages()
    assert flow["max_unbalance_percent"] == pytest.approx(100 * negative / positive, rel=1e-3)
    assert flow["vm_min_pu"] == flow["phases"]["1"]["vm_min_pu"]
    assert facts["resources"][0]["phases"] == "1.2.3"
    assert "% unbalance" in run([*words, "--max-unbalance-percent", "0.1"]).stdout


def test_compare_judges_both_kinds_by_the_phases(tmp_path):
    result = qf.compare(small_feeder(tmp_path, LINE_B), tol=0.01)
    table, vertices = result.to_frame().set_index("formulation"), result.to_frame("vertices")
    assert list(table.index) == ["ac3", "lindistflow3", "ac", "distflow", "soc", "lindistflow"]
    assert table.outside_share["ac"] > 0.1 > table.outside_share["lindistflow3"] > 0
    broken = vertices.groupby("formulation").ac_violations.sum()
    assert not broken["ac3"] and any(" phase 2 " in text for text in broken["distflow"])
    assert vertices[vertices.formulation == "ac3"].ac_error_mva.max() < 1e-6
    assert all(entry.outside_share < 0.01 for entry in result.methods)


def test_monte_carlo_keeps_only_what_every_phase_allows(tmp_path):
    grid = small_feeder(tmp_path, LINE_B)
    engine, region = EngineReplay(grid), qf.rival_region(grid, "monte-carlo", solves=60)
    assert len(region.setpoints) > 3
    assert not any(engine.solve(None, each).violations(grid) for each in region.setpoints)


def test_the_price_and_a_request_for_storage(tmp_path):
    battery = {"id": "storage:s", "bus": "b", "phases": 3, "max_p_mw": 0.2, "max_energy_mwh": 1}
    grid = small_feeder(tmp_path, LINE_B, battery, {"id": "sgen:*", "cost_per_mwh": 40})
    tracker = qf.RegionTracker(grid, firm=True, priced=True)
    price, target = tracker.update().price, (0.0, 0.3)
    assert price.cost_at(*target) == pytest.approx(
        tracker.disaggregate(*target).cost_per_h, rel=0.03
    )
    found = tracker.disaggregate(*target, storage_mw=0.15)
    flow = EngineReplay(grid).solve(None, found.setpoints)
    assert found.setpoints["storage:s"][0] == pytest.approx(0.15, abs=1e-3)
    assert (flow.p_mw, flow.q_mvar) == pytest.approx(target, abs=1e-5)


@pytest.mark.parametrize("follows", [False, True])
def test_the_central_opf_keeps_every_phase(tmp_path, follows):
    feeder = small_feeder(tmp_path, "regulators and capacitors", controls="capacitor:*")
    grid = plant_and_city(r_pu=0.01)
    central = CentralOpf(grid, {"dso": Feeder(grid=feeder, bus=1, follows_voltage=follows)})
    dispatch = central.solve(with_load(grid, 150))
    exchange, conditions = dispatch.exchanges["dso"], qf.Conditions.of(feeder)
    conditions = replace(conditions, vm_pcc_pu=exchange.vm_pu) if follows else conditions
    flow = EngineReplay(feeder).solve(
        conditions, dispatch.resources["dso"], dispatch.positions["dso"]
    )
    assert (flow.p_mw, flow.q_mvar) == pytest.approx((exchange.p_mw, exchange.q_mvar), abs=1e-5)
    assert not flow.violations(feeder, 1e-5) and flow.violations(feeder, -1e-4)


def test_the_manual_s_own_three_phase_formulation(tmp_path):
    names = {}
    (code,) = (text for _, _, text in blocks(ROOT / "docs/formulations.md") if "PhaseModel" in text)
    exec(code, names)
    grid = small_feeder(tmp_path, LINE_B)
    region, engine = qf.find_region(grid, names["fixed_currents"]), EngineReplay(grid)
    flows = [engine.solve(None, each) for each in region.setpoints]
    misses = np.hypot(*(region.vertices - [(flow.p_mw, flow.q_mvar) for flow in flows]).T)
    assert 1e-3 < misses.max() < 0.1 * region.area**0.5
    assert any(" phase " in name for names in region.binding for name in names)


def test_an_equivalent_that_is_far_off_is_refused(tmp_path):
    body = "new line.b bus1=a bus2=b r1=1 x1=1 r0=60 x0=60\n"
    master = write_circuit(tmp_path, body + "new load.b bus1=b.2 phases=1 kv=7.2 kw=1500 model=2")
    grid = qf.prepare_grid(master, {"generators": 1, "tolerate_base_violations": True})
    assert grid.notices[0].startswith("The balanced equivalent is far off")
    for attempt in (lambda: qf.find_region(grid, "distflow"), lambda: qf.to_pandapower(grid)):
        with pytest.raises(qf.InputError, match=r"far off.*use ac3 or lindistflow3"):
            attempt()
    compared = qf.compare(grid, tol=0.05).formulations
    assert [entry.region.formulation for entry in compared] == ["ac3", "lindistflow3"]
