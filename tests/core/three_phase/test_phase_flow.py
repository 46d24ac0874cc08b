"""Our three-phase power flow, and the replay, against the OpenDSS engine on the file itself."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from support.circuits import (
    CIRCUITS,
    LINE_B,
    REAL_FEEDERS,
    phase_vm_pu,
    plain_engine,
    source_mva,
    write_circuit,
)

from quickflex_core.grid.conditions import Conditions
from quickflex_core.io.load import load_grid
from quickflex_core.io.opendss.replay import EngineReplay
from quickflex_core.io.prepare import prepare_grid
from quickflex_core.powerflow.three_phase import PhaseFlowSolver

pytest.importorskip("opendssdirect")


def assert_matches(flow, engine):
    assert complex(flow.p_mw, flow.q_mvar) == pytest.approx(source_mva(engine), rel=2e-5)
    assert flow.losses_mw == pytest.approx(engine.Circuit.Losses()[0] / 1e6, abs=1e-5)
    expected_pu = [phase_vm_pu(engine, name) for name in flow.gauges.phases.ids]
    assert flow.phase_vm_pu == pytest.approx(expected_pu, abs=2e-6)
    engine.Circuit.SetActiveElement("line.main")
    for phase, amps in enumerate(np.reshape(engine.CktElement.CurrentsMagAng()[::2], (2, 3)).T, 1):
        ends = np.array(flow.gauges.conductors.ids) == f"line:main phase {phase}"
        assert flow.conductor_loading[ends] == pytest.approx(amps / 100, abs=1e-5)


@pytest.mark.parametrize("case", CIRCUITS)
def test_every_build_matches_the_engine(tmp_path, case):
    master = write_circuit(tmp_path, case)
    grid, engine = load_grid(master, pcc="sub"), plain_engine(master)
    master.unlink()  # a grid in another process has its circuit without the file
    for solver in (PhaseFlowSolver(grid), EngineReplay(pickle.loads(pickle.dumps(grid)))):
        assert_matches(solver.solve(), engine)


@pytest.mark.parametrize(
    ("case", "names"),
    [
        ("delta-wye", ["phase 1", "phase 2", "phase 3"]),
        ("four wires", ["phase 1", "phase 2", "phase 3"]),
        ("delta-delta", ["phases 1-2", "phases 2-3", "phases 3-1"]),
        ("unearthed wye-delta", ["phases 1-2", "phases 2-3", "phases 3-1"]),
        ("a centre tap", ["phase 1", "phase 2"]),
        ("an open conductor", ["phase 1", "phase 2"]),
    ],
)
def test_each_bus_is_measured_as_it_is_earthed(tmp_path, case, names):
    ids = PhaseFlowSolver(load_grid(write_circuit(tmp_path, case))).solve().gauges.phases.ids
    assert [name[6:] for name in ids if name.startswith("bus:b ")] == names
    assert "bus:a phase 1" in ids


def test_set_points_forecasts_and_the_source_voltage(tmp_path):
    master = write_circuit(tmp_path, LINE_B)
    grid = prepare_grid(master, {"resources": [{"id": "sgen:new", "bus": "b", "max_p_mw": 1}]})
    conditions = replace(Conditions.of(grid), vm_pcc_pu=0.97 * grid.vm_pcc_pu)
    setpoints = {"sgen:new": (0.6, -0.2), "load:a1": (0.0, 0.1)}
    engine = plain_engine(
        master,
        "new generator.new bus1=b kw=600 kvar=-200\nedit load.a1 kw=0 kvar=100",
        f"edit vsource.source pu={0.97 * 1.02}",
    )
    for solver in (PhaseFlowSolver(grid), EngineReplay(grid)):
        solver.solve()
        assert_matches(solver.solve(conditions, setpoints), engine)


def test_the_charging_of_a_stiff_switch_is_not_lost_in_rounding(tmp_path):
    switch = "new line.b bus1=a bus2=b r1=1e-8 r0=1e-8 x1=0 x0=0 c1={0} c0={0}"
    grids = [load_grid(write_circuit(tmp_path, switch.format(nf))) for nf in (0, 1)]
    without, charged = (PhaseFlowSolver(grid).solve().q_mvar for grid in grids)
    assert without - charged == pytest.approx(12.47**2 * 377e-9, rel=0.2)


def test_one_phase_breaks_limits_that_the_mean_keeps(tmp_path):
    (tmp_path / "pv.dss").write_text(
        """new circuit.t bus1=s basekv=0.4 pu=1.02 r1=0 x1=0.0001 r0=0 x0=0.0001
        new line.a bus1=s bus2=a r1=0.446 x1=0.071 r0=1.505 x0=0.083 c1=0 c0=0 length=0.3
        ~ normamps=100
        new generator.g phases=1 bus1=a.1 kv=0.23 kw=30 kvar=0 vmaxpu=2"""
    )
    grid = load_grid(tmp_path / "pv.dss")
    assert [str(each) for each in PhaseFlowSolver(grid).solve().violations(grid)] == [
        "bus:a phase 1 is at 1.1384 pu, 0.0384 above 1.1",
        "line:a phase 1 carries 114.1% of its limit",
    ]


@pytest.mark.parametrize(
    "master",
    [
        *(REAL_FEEDERS[name] for name in ("oe1", "csiro_j", "au4w_n", "smartds_p12u", "ckt7")),
        "opendss/ieee34/ieee34Mod1.dss",
    ],
)
def test_public_feeders_match_the_engine(data_dir, master):
    grid = load_grid(data_dir / master)
    ours, engines = PhaseFlowSolver(grid).solve(), EngineReplay(grid).solve()
    assert complex(ours.p_mw, ours.q_mvar) == pytest.approx(
        complex(engines.p_mw, engines.q_mvar), rel=1e-5
    )
    assert ours.phase_vm_pu == pytest.approx(engines.phase_vm_pu, abs=1e-6)
    assert ours.conductor_loading == pytest.approx(engines.conductor_loading, abs=1e-5)
