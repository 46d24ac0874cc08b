"""Regions of ac3 and lindistflow3, against the OpenDSS engine and against other models."""

from dataclasses import replace

import numpy as np
import pytest
from support.circuits import CIRCUITS, LINE_B, LOAD_B, REAL_FEEDERS, TAIL, write_circuit
from support.replays import assert_replays, open_case, small_feeder, worst_replay

import quickflex_core as qf
from quickflex_core.io.opendss.replay import EngineReplay

pytest.importorskip("opendssdirect")


def firm_region(grid, formulation=None):
    tracker = qf.RegionTracker(grid, formulation, firm=True)
    return tracker, tracker.update()


@pytest.mark.parametrize("case", CIRCUITS)
def test_the_engine_delivers_the_region_of_every_build(tmp_path, case):
    tracker, region = firm_region(small_feeder(tmp_path, case, tolerate_base_violations=True))
    assert region.formulation == "ac3" and region.fallbacks == 0
    assert any(" phase" in name for names in region.binding for name in names)
    assert_replays(tracker, region, edge_points=5)


@pytest.mark.parametrize("name", ["ieee13_a", "ieee37_a"])
def test_published_feeders_reach_a_separate_model_s_hull(data_dir, name):
    grid, reference = open_case(data_dir, name)
    tracker, region = firm_region(grid)
    assert region.area >= 0.995 * reference["area"]
    assert_replays(tracker, region, edge_points=20)


def test_a_real_feeder_of_four_wires(data_dir):
    options = {"generators": 10, "tolerate_base_violations": True}
    tracker = qf.RegionTracker(qf.prepare_grid(data_dir / REAL_FEEDERS["csiro_j"], options))
    assert_replays(tracker, tracker.update())


def test_the_balanced_firm_region_is_not_firm(tmp_path):
    worst = worst_replay(*firm_region(small_feeder(tmp_path, LINE_B), "distflow"), edge_points=5)
    assert worst["vm_pu"] > 0.005 and worst["loading"] > 0.1


@pytest.mark.parametrize(("by_phase", "balanced"), [("ac3", "ac"), ("lindistflow3", "lindistflow")])
def test_on_a_balanced_feeder_the_two_kinds_agree(tmp_path, by_phase, balanced):
    (tmp_path / "even.dss").write_text(
        """new circuit.t basekv=12.47 pu=1.02 bus1=sub r1=0 x1=1e-6 r0=0 x0=1e-6
        new line.a bus1=sub bus2=a r1=1.5 x1=2 r0=3 x0=6 c1=0 c0=0 normamps=150
        new line.b bus1=a bus2=b r1=3 x1=2 r0=5 x0=6 c1=0 c0=0 normamps=100
        new load.a bus1=a kw=900 kvar=300 conn=delta\nnew load.b bus1=b kw=400 kvar=100"""
        + TAIL
    )
    grid = qf.prepare_grid(tmp_path / "even.dss", {"generators": 2, "generator_share": 4})
    grid = qf.prepare_grid(grid, {"vm_min_pu": 0.96, "vm_max_pu": 1.04})
    ours, theirs = (qf.find_region(grid, each, tol=1e-4) for each in (by_phase, balanced))
    assert any(ours.binding)
    assert ours.area == pytest.approx(theirs.area, rel=5e-4)


def test_a_warm_region_follows_the_forecast_and_the_source(tmp_path):
    grid = small_feeder(tmp_path, "delta-wye")
    tracker, engine = qf.RegionTracker(grid), EngineReplay(grid)
    first = tracker.update()
    later = qf.apply_values(grid, {"load:*.scale": 0.6, "sgen:a.scale": 0.5})
    later = replace(later, vm_pcc_pu=1.03)
    warm = tracker.update(later)
    assert warm.area == pytest.approx(qf.find_region(grid, conditions=later).area, rel=1e-3)
    assert abs(warm.area / first.area - 1) > 0.1
    for vertex, setpoints in zip(warm.vertices, warm.setpoints, strict=True):
        flow = engine.solve(later, setpoints)
        assert (flow.p_mw, flow.q_mvar) == pytest.approx(vertex, abs=1e-5)
        assert not flow.violations(grid, 1e-4)


def test_the_unbalance_limit_holds_in_the_engine(tmp_path):
    free = qf.find_region(small_feeder(tmp_path, LINE_B))
    grid = small_feeder(tmp_path, LINE_B, max_unbalance_percent=1)
    tracker, region = firm_region(grid)
    assert_replays(tracker, region, edge_points=5)
    assert any("bus:b unbalance" in names or "bus:a unbalance" in names for names in region.binding)
    engine = EngineReplay(grid)

    def most_percent(found):
        return max(engine.solve(None, each).unbalance_percent.max() for each in found.setpoints)

    assert most_percent(region) == pytest.approx(1, abs=1e-3) and most_percent(free) > 1.3
    assert qf.find_region(grid, "lindistflow3").area == pytest.approx(region.area, rel=0.15)


def test_an_infeasible_feeder_names_the_bus_and_the_phase(tmp_path):
    master = write_circuit(tmp_path, LINE_B + LOAD_B.replace("bus1=b.2", "bus1=b.1"))
    region = qf.find_region(qf.prepare_grid(master, {"vm_min_pu": 0.99, "rating_scale": 0.9}))
    flow = EngineReplay(qf.prepare_grid(master)).solve()
    assert region.status == "infeasible"
    assert f"bus:b phase 1 vm_min ({flow.phase_vm_pu.min():.4f} pu against 0.99)" in region.message
    assert "line:main phase 1 loading" in region.message and "phase 3" not in region.message


def test_large_generators_on_unrated_services_stay_short_of_the_nose(tmp_path):
    body = "new transformer.t phases=1 buses=[a.1 t.1] kvs=[7.2 0.24] kvas=[25 25] xhl=2\n"
    body += "".join(
        f"new line.{house} phases=1 bus1=t.1 bus2={house}.1 r1=0.05 x1=0.01 r0=0.05 x0=0.01\n"
        for house in "xyz"
    )
    master = write_circuit(tmp_path, body)
    master.write_text(master.read_text().replace("0.48 0.208", "0.416"))
    tracker = qf.RegionTracker(qf.prepare_grid(master, {"generators": 3, "generator_share": 20}))
    assert_replays(tracker, tracker.update())


def test_a_bus_with_many_services(tmp_path):
    services = "".join(
        f"new line.s{k} phases=1 bus1=b.3 bus2=s{k}.3 r1=1 x1=1 r0=1 x0=1 c1=0 c0=0\n"
        f"new load.s{k} phases=1 bus1=s{k}.3 kv=7.2 kw={k % 7} kvar=1\n"
        for k in range(50)
    )
    tracker = qf.RegionTracker(small_feeder(tmp_path, LINE_B + services), tol=0.01)
    assert len(tracker.problem.model.subtotal)
    assert_replays(tracker, tracker.update())


def test_the_linear_model_is_right_to_the_first_order(tmp_path):
    """At a tenth of the power, its miss in the engine is about a hundredth."""
    misses = []
    for scale in (0.5, 0.05):
        grid = small_feeder(tmp_path, "delta-wye", rating_scale=np.inf, vm_max_pu=2, vm_min_pu=0)
        conditions = qf.apply_values(grid, {"load:*.scale": scale})
        conditions = replace(
            conditions,
            **{
                name: scale * getattr(conditions, name)
                for name in ("max_p_mw", "min_q_mvar", "max_q_mvar")
            },
        )
        region, engine = (
            qf.find_region(grid, "lindistflow3", conditions=conditions),
            EngineReplay(grid),
        )
        flows = [engine.solve(conditions, each) for each in region.setpoints]
        delivered = np.array([(flow.p_mw, flow.q_mvar) for flow in flows])
        misses.append(np.hypot(*(delivered - region.vertices).T).max())
    assert misses[0] > 0.01 and misses[1] < misses[0] / 50


def test_a_regulator_makes_no_power_in_the_lossless_model(tmp_path):
    regulators = {"id": "transformer:*", "max_steps_per_interval": 0}
    master = write_circuit(tmp_path, "regulators and capacitors")
    spans = []
    for position in (-8, 8):
        options = {"generators": 1, "vm_min_pu": 0.5, "vm_max_pu": 1.5, "rating_scale": 10}
        grid = qf.prepare_grid(
            master, options | {"resources": [regulators | {"position": position}]}
        )
        spans.append(np.ptp(qf.find_region(grid, "lindistflow3").vertices[:, 0]))
    # The load of constant current moves the exchange by a little, too.
    assert spans == pytest.approx([grid.elements.max_p_mw[grid.elements.resources].sum()] * 2, 0.02)
