"""Resources on some of a bus's phases, regulators and capacitors."""

import pandapower as pp
import pytest
from support.circuits import LINE_B, phase_vm_pu, plain_engine, source_mva, write_circuit
from support.replays import assert_replays, small_feeder

import quickflex_core as qf
from quickflex_core.io.pandapower.export.controls import set_positions

pytest.importorskip("opendssdirect")

REGULATED = "regulators and capacitors"
BANK = [f"transformer:r{phase}" for phase in "123"]


@pytest.mark.parametrize(
    ("case", "cell", "in_opendss"),
    [
        (LINE_B, "3", "bus1=b.3 phases=1 kv=7.2"),
        (LINE_B, "1.0", "bus1=b.1 phases=1 kv=7.2"),
        (LINE_B, "2.3", "bus1=b.2.3 phases=2 kv=12.47"),
        (LINE_B, "ca", "bus1=b.1.3 phases=2 kv=12.47"),
        (LINE_B, "", "bus1=b kv=12.47"),
        ("four wires", "2.4", "bus1=b.2.4 phases=1 kv=0.277"),
        ("delta-delta", "3.1", "bus1=b.1.3 phases=1 conn=delta kv=0.48"),
        ("delta-delta", "1.2.3", "bus1=b conn=delta kv=0.48"),
        ("a centre tap", "1.2", "bus1=b.1.2 phases=2 kv=0.208"),
    ],
    ids=lambda value: value[:8],
)
def test_the_phases_column(tmp_path, case, cell, in_opendss):
    master = write_circuit(tmp_path, case)
    (tmp_path / "new.csv").write_text(f"id,bus,phases,max_p_mw\nsgen:g,b,{cell},1\n")
    grid = qf.prepare_grid(master, {"resources": str(tmp_path / "new.csv")})
    assert any("third phase alone" in notice for notice in grid.notices) == (cell == "3")
    flow = qf.power_flow(grid, setpoints={"sgen:g": (0.06, 0.02)})
    engine = plain_engine(master, f"new generator.g {in_opendss} kw=60 kvar=20")
    expected_pu = [phase_vm_pu(engine, name) for name in flow.gauges.phases.ids]
    assert flow.phase_vm_pu == pytest.approx(expected_pu, abs=2e-6)


@pytest.mark.parametrize(
    ("case", "row", "message"),
    [
        ("a centre tap", {"phases": 3}, "sgen:g is at bus b, which has no phase 3. Its phases are"),
        ("delta-delta", {"phases": 1}, "has no neutral. Connect it between two phases"),
        (LINE_B, {"phases": "1.1"}, "phases: write them as OpenDSS does"),
        (LINE_B, {"phases": "01.02.2003"}, "phases: write them as OpenDSS does"),
        (LINE_B, {"id": "load:a2", "bus": "a", "phases": 1}, "load:a2 on phases 2.3, not 1"),
    ],
    ids=range(5),
)
def test_phases_that_cannot_be(tmp_path, case, row, message):
    row = {"id": "sgen:g", "bus": "b", "max_p_mw": 1} | row
    with pytest.raises(qf.InputError, match=message):
        qf.prepare_grid(write_circuit(tmp_path, case), {"resources": [row]})


def test_a_balanced_grid_has_no_phases():
    with pytest.raises(
        qf.InputError, match="five_bus is balanced, so sgen:0 cannot be on phases 2"
    ):
        qf.prepare_grid("five_bus", {"resources": [{"id": "sgen:0", "phases": 2}]})
    with pytest.raises(qf.InputError, match="a three-phase model needs an OpenDSS feeder"):
        qf.find_region("five_bus", "ac3")


def test_positions_are_the_engine_s_own(tmp_path):
    master = write_circuit(tmp_path, REGULATED)
    grid = qf.prepare_grid(master, {"controls": "*"})
    flow = qf.power_flow(grid, positions={"transformer:r2": -5, "capacitor:steps": 2})
    engine = plain_engine(
        master,
        "solve\nset controlmode=off",
        "edit regcontrol.r2 tapnum=-5\nedit capacitor.steps states=[1 1]",
    )
    assert complex(flow.p_mw, flow.q_mvar) == pytest.approx(source_mva(engine), rel=1e-5)
    expected_pu = [phase_vm_pu(engine, name) for name in flow.gauges.phases.ids]
    assert flow.phase_vm_pu == pytest.approx(expected_pu, abs=2e-6)


def test_regulators_move_by_phase_or_ganged(tmp_path):
    def steps_apart(region):
        return {at[BANK[0]] - at[BANK[1]] for at in region.positions}

    narrow = {"vm_min_pu": 0.98, "vm_max_pu": 1.04}
    frozen = small_feeder(tmp_path, REGULATED, **narrow)
    assert any("--control 'transformer:*' --control 'capacitor:*'" in x for x in frozen.notices)
    regions = [qf.find_region(frozen)]
    for rows in ([{"id": "transformer:r*", "gang": "bank"}], []):
        tracker = qf.RegionTracker(
            small_feeder(tmp_path, REGULATED, *rows, controls="*", **narrow), firm=True
        )
        regions.append(tracker.update())
        assert_replays(tracker, regions[-1], edge_points=5)
    _, ganged, by_phase = regions
    assert 1.02 * regions[0].area < ganged.area < by_phase.area
    assert len(steps_apart(ganged)) == 1 < len(steps_apart(by_phase))
    assert {at["capacitor:steps"] for at in by_phase.positions} >= {0, 2}
    assert len(steps_apart(qf.find_region(tracker.grid, "distflow"))) == 1
    linear = qf.find_region(tracker.grid, "lindistflow3")
    assert linear.area == pytest.approx(by_phase.area, rel=0.2)


def test_the_equivalent_and_its_export_follow_the_controls(tmp_path):
    grid = qf.prepare_grid(write_circuit(tmp_path, REGULATED), {"controls": "*"})
    moved = {name: at - 8 for name, at in grid.three_phase.positions.items() if name in BANK}
    moved |= {"capacitor:steps": 2, "capacitor:delta": 0}
    real, node = qf.power_flow(grid, positions=moved), grid.node_of_bus["b"]
    equivalent = qf.power_flow(grid, positions=moved, balanced=True)
    net = qf.to_pandapower(grid)
    set_positions(net, moved)
    pp.runpp(net, numba=False)
    assert abs(real.vm_pu[node] - qf.power_flow(grid).vm_pu[node]) > 0.03
    exported_pu = net.res_bus.vm_pu[net.bus.quickflex_node == node].iloc[0]
    assert [equivalent.vm_pu[node], exported_pu] == pytest.approx([real.vm_pu[node]] * 2, abs=1e-3)
    assert equivalent.q_mvar == pytest.approx(real.q_mvar, abs=0.02)


def test_other_words_for_the_controls(tmp_path):
    grid = qf.prepare_grid(write_circuit(tmp_path, REGULATED))
    for patterns, ids in (
        (["trafo:*"], BANK),
        (["RegControl:r2", "shunt:*"], [BANK[1], "capacitor:steps", "capacitor:delta"]),
    ):
        assert [each.id for each in qf.prepare_grid(grid, {"controls": patterns}).controls] == ids


def test_a_control_that_the_script_lacks_is_refused(tmp_path):
    with pytest.raises(qf.InputError, match="add a Capacitor there, or give the transformer a Reg"):
        small_feeder(tmp_path, LINE_B, {"kind": "capacitor", "bus": "b", "step_mvar": 0.3})
