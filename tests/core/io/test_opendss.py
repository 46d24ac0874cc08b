import os

import numpy as np
import pytest

from quickflex_core.errors import InputError
from quickflex_core.grid.topology import is_radial
from quickflex_core.io.load import load_grid
from quickflex_core.powerflow.balanced import power_flow
from quickflex_core.powerflow.flow import power_flow as by_phase

opendssdirect = pytest.importorskip("opendssdirect")

HEAD = """clear
new circuit.test basekv=12.47 pu=1.02 bus1=sub mvasc3=1e6 mvasc1=1e6
new linecode.c nphases=3 r1=0.3 x1=0.4 r0=0.7 x0=1.2 c1=10 c0=5 units=km normamps=200
new line.main bus1=sub bus2=a linecode=c length=3
new load.a bus1=a kv=12.47 kw=900 kvar=300
"""
TAIL = "\nset voltagebases=[12.47 4.16 0.48 0.208]\ncalcv\n"
LOAD_B = "\nnew load.b bus1=b kw=400 kvar=100 vminpu=0.8 vmaxpu=1.2 "
LINE_B = "new line.b bus1=a bus2=b linecode=c length=2"
STEP_DOWN = "new transformer.t buses=[a b] kvs=[12.47 0.48] kvas=[750 750] xhl=5 %noloadloss=0.3 "

BALANCED = {
    "delta-wye with a tap": STEP_DOWN + "conns=[delta wye] taps=[1 1.03]" + LOAD_B + "kv=0.48",
    "delta-delta": STEP_DOWN + "conns=[delta delta] %imag=1" + LOAD_B + "kv=0.48 conn=delta",
    "three windings": "new transformer.t windings=3 buses=[a b c] kvs=[12.47 4.16 0.48] xhl=6 xht=8"
    " xlt=5 conns=[wye wye delta] taps=[1 1.02 0.98]\nnew load.c bus1=c kv=0.48 kw=200 conn=delta"
    + LOAD_B
    + "kv=4.16",
    "regulator": "new transformer.r buses=[a b] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.01\n"
    "new regcontrol.r transformer=r winding=2 vreg=126 ptratio=60" + LOAD_B,
    "reactors and capacitors": "new reactor.s bus1=a bus2=b r=1 x=3\nnew reactor.p bus1=a kvar=99\n"
    "new capacitor.c bus1=b kvar=300 conn=delta" + LOAD_B,
    "constant impedance": LINE_B + LOAD_B + "kv=13.2 model=2\nset loadmult=0.7",
    "ZIP": LINE_B + LOAD_B + "kv=12 model=8 zipv=[0.2 0.3 0.5 0.6 0.1 0.3 0.1]",
    "a loop": LINE_B + "\nnew line.tie bus1=b bus2=sub linecode=c length=4" + LOAD_B,
    "an open switch": LINE_B + "\nnew line.tie bus1=b bus2=sub switch=y\nopen line.tie 2" + LOAD_B,
    "generation": LINE_B + "\nnew pvsystem.pv bus1=b kva=600 pmpp=500 irradiance=0.8\n"
    "new generator.g bus1=b kw=200 pf=0.9\nnew storage.s bus1=b kwrated=100 kva=120 kwhrated=400"
    " %stored=50 state=charging",
    "two sources": LINE_B + "\nnew vsource.two bus1=b basekv=12.47 pu=1.015" + LOAD_B,
}
ONE_PHASE = {
    "a lateral": "new line.b bus1=a.2 bus2=b.2 phases=1 r1=1 x1=1 r0=1 x0=1\n"
    "new load.b bus1=b.2 phases=1 kv=7.2 kw=100",
    "a centre tap": "new transformer.t phases=1 windings=3 buses=[a.1 b.1.0 b.0.2] kvas=[50 50 50]"
    " kvs=[7.2 0.12 0.12] xhl=2 xht=2 xlt=1.4\nnew load.b bus1=b.1.2 phases=1 kv=0.24 kw=40"
    " model=2",
}


def read(folder, body, **options):
    (folder / "master.dss").write_text(HEAD + body + TAIL)
    return load_grid(folder / "master.dss", **options)


@pytest.mark.parametrize("case", [*BALANCED, *ONE_PHASE])
def test_the_equivalent_matches_the_engine(tmp_path, case):
    body, tolerance = (BALANCED | ONE_PHASE)[case], 3e-5 if case in BALANCED else 1e-3
    grid = read(tmp_path, body, pcc="sub")
    flow, engine = power_flow(grid), opendssdirect.NewContext()
    engine.Text.Commands(HEAD + body + TAIL + "set tolerance=1e-9 maxiterations=99\nsolve")
    engine.Circuit.SetActiveElement("vsource.source")
    drawn = -np.array(engine.CktElement.TotalPowers()[:2]) / 1e3
    assert (flow.p_mw, flow.q_mvar) == pytest.approx(drawn, abs=10 * tolerance)
    for bus in engine.Circuit.AllBusNames():
        engine.Circuit.SetActiveBus(bus)
        mean_pu = np.mean(engine.Bus.puVmagAngle()[::2])
        assert flow.vm_pu[grid.node_of_bus[bus]] == pytest.approx(mean_pu, abs=tolerance)
    assert is_radial(grid) == (case not in ("a loop", "two sources"))
    assert "balanced equivalent" in grid.notices[0]


def test_the_exchange_of_two_sources_is_their_sum(tmp_path):
    grid, engine = read(tmp_path, BALANCED["two sources"]), opendssdirect.NewContext()
    engine.Text.Commands(HEAD + BALANCED["two sources"] + TAIL + "set tolerance=1e-9\nsolve")
    drawn = -np.array(engine.Circuit.TotalPower()) / 1e3
    for flow in (power_flow(grid), by_phase(grid)):
        assert (flow.p_mw, flow.q_mvar) == pytest.approx(drawn, abs=3e-4)


def test_ratings_and_storage(tmp_path):
    grid = read(tmp_path, BALANCED["generation"])
    rating_mva = grid.branches.limit_from_pu[0] * grid.base_mva
    assert rating_mva == pytest.approx(np.sqrt(3) * 12.47 * 0.2)
    assert grid.elements.ids == ("load:a", "pvsystem:pv", "generator:g", "storage:s")
    assert grid.elements.p_mw[1:] == pytest.approx([0.4, 0.2, 0.1], abs=1e-4)
    assert (grid.elements.energy_mwh[3], grid.elements.max_energy_mwh[3]) == (0.2, 0.4)


def test_a_script_from_windows_opens_and_writes_nothing(tmp_path, monkeypatch):
    (parts := tmp_path / "Größe 1" / "Parts").mkdir(parents=True)
    (parts / "LINES.DSS").write_text(LINE_B + "\r\nredirect ..\\parts\\loads", encoding="utf-16")
    (parts / "Loads.dss").write_text(
        "/* not\nthis */\nnew loadshape.s npts=2 mult=(file=SHAPE.csv) action=dblsave" + LOAD_B
    )
    (parts / "shape.csv").write_text("1\n0.5\n")
    script = f"""set datapath="C:\\Users\\someone"
        Redirect "größe 1\\parts\\lines.dss" ! a comment{TAIL}
        new energymeter.m line.main
        set demandinterval=true
        solve
        Show voltages
        sh currents
        plot profile
        export voltages {tmp_path / "voltages.csv"}
        save circuit dir={tmp_path / "saved"}
        buscoords missing.csv"""
    monkeypatch.chdir(parts)
    before = {*tmp_path.rglob("*"), tmp_path / "master.dss"}
    assert read(tmp_path, script).elements.ids == ("load:a", "load:b")
    assert set(tmp_path.rglob("*")) == before
    assert os.getcwd() == str(parts)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("redirect gone.dss", "master.dss, line 6: there is no file 'gone.dss'"),
        ("redirect MASTER.dss", "line 6: master.dss redirects to itself"),
        ("new line.x bus1=a bus2=b linecode=unknown", "line 6: OpenDSS says: .*unknown"),
        ("new isource.i bus1=a amps=5", "isource:i: this kind of element is not modelled"),
    ],
)
def test_bad_scripts(tmp_path, body, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, body)


def test_a_file_that_is_not_the_master(tmp_path):
    (tmp_path / "notes.dss").write_text("! nothing here")
    with pytest.raises(InputError, match="defines no circuit"):
        load_grid(tmp_path / "notes.dss")


def test_islands_are_reported(tmp_path):
    grid = read(tmp_path, LINE_B + " enabled=no" + LOAD_B)
    assert any("bus:b, with load:b" in notice for notice in grid.notices)
