"""The OpenDSS engine as the physical feeder.

recorder/opendss_format_1 is what version 0.1 wrote of an OpenDSS feeder. Never write it again.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.circuits import phase_vm_pu, plain_engine, source_mva, write_circuit
from support.cosim import lines
from typer.testing import CliRunner

from quickflex_agents.feeder import PhysicalFeeder
from quickflex_agents.simulators.values import decode_grid, encode_grid
from quickflex_core.grid.conditions import Conditions
from quickflex_core.io.prepare import prepare_grid
from quickflex_scenarios import load_results, run_scenario
from quickflex_scenarios.cli.main import app


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).parent / "recorder/opendss_format_1", tmp_path / "stored")


def test_a_grid_that_came_as_json_reads_as_the_engine_does_on_the_file(tmp_path):
    master = write_circuit(tmp_path, "regulators and capacitors")
    grid = prepare_grid(master, {"generators": 1, "rating_scale": 0.5})
    grid = decode_grid(json.loads(json.dumps(encode_grid(grid))))
    measured = PhysicalFeeder(grid, copies=2).run(Conditions.of(grid), {"sgen:0": (0.3, 0.1)})
    engine = plain_engine(
        master, "solve", "set controlmode=off", "new generator.g bus1=b kw=300 kvar=100"
    )
    assert complex(measured.p_mw, measured.q_mvar) == pytest.approx(2 * source_mva(engine), 1e-5)
    for phase in "123":
        vm_pu = [phase_vm_pu(engine, f"{bus} phase {phase}") for bus in ("sub", "m", "a", "r", "b")]
        assert measured.phase_vm_pu[phase] == pytest.approx([min(vm_pu), max(vm_pu)], abs=1e-5)
    engine.Circuit.SetActiveElement("line.main")
    amps = engine.CktElement.CurrentsMagAng()[0:6:2]
    broken = {text.split()[2] for text in measured.violations if text.startswith("line:main")}
    assert broken == {str(phase) for phase in (1, 2, 3) if amps[phase - 1] > 50} == {"1"}


def test_a_balanced_model_s_run_is_measured_by_phase(stored):
    settings = {"dso.north.formulation": "distflow", "dso.north.vm_min_pu": 0.985}
    run_scenario(stored / "scenario.toml", stored / "new", overrides=settings)
    results = load_results(stored / "new")
    lowest = results.phases.set_index("phase").vm_min_pu
    assert lowest[1] == results.intervals.vm_min_pu[0] < 0.985 < lowest[2]
    assert results.events.detail.str.startswith("bus:b phase 1 is at").any()
    assert results.intervals.max_unbalance_percent[0] > 0.5 and not results.intervals.delivered[0]


def test_a_run_that_began_balanced_goes_on_so(stored):
    assert load_results(stored / "run").phases.empty
    for intervals in (2, 3):
        more = {"time.intervals": intervals}
        summary = run_scenario(
            stored / "scenario.toml", stored / "run", overrides=more, resume=True
        )
    arguments = ["dso", str(stored / "scenario.toml"), "--out", str(stored / "dso"), "--resume"]
    arguments += ["--publish", "*", "--pace", "0.05", "--set", "time.intervals=3"]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    for name in ("run", "dso"):
        results = load_results(stored / name)
        assert [region["formulation"] for region in lines(stored / name)] == ["distflow"] * 3
        # Nothing changes from hour to hour, so neither may the model, nor the feeder that it fits.
        rows, own_mw = results.intervals, [x["price"]["p_mw"] for x in lines(stored / name)]
        assert np.allclose([*own_mw, *rows.p_mw[1:]], own_mw[0], rtol=1e-5)
        assert np.allclose(rows.vm_min_pu, rows.vm_min_pu[0], rtol=1e-3)
        assert results.phases.empty
    assert any("goes on so" in notice for notice in summary["notices"])
