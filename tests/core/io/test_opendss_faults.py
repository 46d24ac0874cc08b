"""What real feeders' files do, and the reader once got wrong."""

import os
import subprocess
import sys

import numpy as np
import pytest
from support.circuits import HEAD, LINE_B, REGULATOR, TAIL, plain_engine, source_mva, write_circuit

from quickflex_core.errors import InputError
from quickflex_core.io.load import load_grid
from quickflex_core.powerflow.balanced import PowerFlowSolver

pytest.importorskip("opendssdirect")


def read(folder, text, name="master.dss"):
    (folder / name).write_text(text)
    return load_grid(folder / name)


def test_a_source_made_of_three(tmp_path):
    grid = read(
        tmp_path,
        """new circuit.t bus1=s.1 basekv=7.2 phases=1
        new vsource.b bus1=s.2 basekv=7.2 phases=1 angle=-120
        new vsource.c bus1=s.3 basekv=7.2 phases=1 angle=120
        new transformer.t buses=[s b] conns=[delta wye] kvs=[12.47 0.48] kvas=[500 500] xhl=4
        new load.b bus1=b kv=0.48 kw=300 kvar=100""",
    )
    flow = PowerFlowSolver(grid).solve()
    assert flow.vm_pu == pytest.approx([1.0, 0.989], abs=1e-3)
    assert ", 0.0% from the three-phase" in grid.notices[0]


def test_phases_fed_from_opposite_ends(tmp_path):
    master = write_circuit(tmp_path, "phases from both ends")
    grid = load_grid(master)
    assert {"load:d", "load:e"} <= set(grid.elements.ids)
    expected_mw = source_mva(plain_engine(master)).real
    assert PowerFlowSolver(grid).solve().p_mw == pytest.approx(expected_mw, rel=0.01)


def test_a_two_phase_load_on_a_centre_tap(tmp_path):
    elements = load_grid(write_circuit(tmp_path, "a centre tap")).elements
    assert elements.p_mw[elements.row_of["load:b"]] == pytest.approx(0.03)


@pytest.mark.parametrize(
    ("lines", "amps"),
    [
        ("new line.b bus1=a bus2=b", np.inf),
        ("new line.b bus1=a bus2=b NormAmps = 400", 400),
        ("new linecode.d normamps=400.0\nnew line.b bus1=a bus2=b linecode=d", 400),
        ("new line.b bus1=a bus2=b\nline.b.normamps=400", 400),
        ("new line.b bus1=a bus2=b normamps=4000", 4000),
    ],
)
def test_only_the_default_400_a_is_no_rating(tmp_path, lines, amps):
    branches = load_grid(write_circuit(tmp_path, lines)).branches
    limit_mva = branches.limit_from_pu[branches.row_of["line:b"]]
    assert limit_mva == pytest.approx(np.sqrt(3) * 12.47e-3 * amps)


def test_the_load_of_an_island(tmp_path):
    body = """new line.sw bus1=a bus2=b switch=y\nopen line.sw 1
        new transformer.t buses=[b c] conns=[delta wye] kvs=[12.47 0.208] kvas=[45 45]
        new load.c bus1=c kv=0.208 kw=10 kvar=3 model=2"""
    assert "with load:c (0.01 MW of load)" in " ".join(read(tmp_path, HEAD + body + TAIL).notices)


def test_nul_bytes_and_any_name(tmp_path):
    text = HEAD + LINE_B + "new load.b bus1=b kw=10 enabled=y\0" + TAIL
    assert "load:b" in read(tmp_path, text, "Master.txt").elements.ids
    with pytest.raises(InputError, match="not a known kind of grid file"):
        read(tmp_path, "a list of loads", "notes.txt")
    with pytest.raises(InputError, match="not a text file"):
        read(tmp_path, "\x01\x02\0\0\x03 and more")


def test_a_frequency_set_after_the_circuit(tmp_path):
    circuit, hertz = "new circuit.t bus1=s basekv=0.4\n", "set defaultbasefrequency=50\n"
    rest = "new line.a bus1=s bus2=a r1=0.03 x1=0.01\nnew load.a bus1=a kv=0.4 kw=30 kvar=10"
    late, early = (read(tmp_path, head + rest) for head in (circuit + hertz, hertz + circuit))
    assert PowerFlowSolver(late).solve().q_mvar == PowerFlowSolver(early).solve().q_mvar > 0.01


def test_the_engines_own_voltage_bases_are_not_believed(tmp_path):
    grid = read(
        tmp_path,
        """new circuit.t bus1=s basekv=22
        new transformer.t buses=[s a] conns=[delta wye] kvs=[22 0.4] taps=[1.025 1] kvas=[500 500]
        new load.a bus1=a kv=0.4 kw=100\ncalcv""",
    )
    assert grid.buses.vn_kv == pytest.approx([22, 0.4])
    assert any("sets no voltage base at s, a" in notice for notice in grid.notices)


def test_each_kind_of_frozen_control_is_named(tmp_path):
    body = """new pvsystem.pv bus1=a kva=440 pmpp=400
        new xycurve.vv npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[0.4 0.4 -0.4 -0.4]
        new invcontrol.c mode=voltvar vvc_curve1=vv\n"""
    notices = load_grid(write_circuit(tmp_path, body + REGULATOR.format(1))).notices
    assert any(notice.endswith("1 InvControl, 1 RegControl.") for notice in notices)


def test_a_new_thread_after_the_environment_has_grown(tmp_path):
    code = f"""import os, pathlib, threading, quickflex_core.io.opendss.script as script
def read():
    with script.solved_circuit(pathlib.Path({str(write_circuit(tmp_path, LINE_B))!r})): print("ok")
os.environ["BEFORE"] = "1"
read()
os.environ.update({{f"AFTER_{{k}}": "1" for k in range(2000)}})
threading.Thread(target=read).start()"""
    spoil_freed_memory = os.environ | {"MALLOC_PERTURB_": "165"}
    done = subprocess.run([sys.executable, "-c", code], env=spoil_freed_memory, capture_output=True)
    assert (done.returncode, done.stdout.split()) == (0, [b"ok", b"ok"])


def test_a_trace_leaves_standard_input_alone(tmp_path):
    master = write_circuit(tmp_path, REGULATOR.format(1) + "~ debugtrace=yes\nsolve")
    (tmp_path / "input").write_text("unread")
    code = f"""import pathlib, sys, quickflex_core.io.opendss.script as script
with script.solved_circuit(pathlib.Path({str(master)!r})): print(sys.stdin.read())"""
    with open(tmp_path / "input") as given:
        done = subprocess.run([sys.executable, "-c", code], stdin=given, capture_output=True)
    assert done.stdout.strip() == b"unread"
