"""Small unbalanced circuits of every build, and the public feeders."""

import numpy as np

HEAD = """clear
new circuit.test basekv=12.47 pu=1.02 bus1=sub mvasc3=200 mvasc1=180
new linecode.c nphases=3 r1=0.3 x1=0.4 r0=0.7 x0=1.2 c1=10 c0=5 units=km normamps=100
new line.head bus1=sub bus2=m linecode=c length=1
new line.main bus1=m bus2=a linecode=c length=2
new load.a1 bus1=a.1 phases=1 kv=7.2 kw=500 kvar=200
new load.a2 bus1=a.2.3 phases=1 conn=delta kv=12.47 kw=300 kvar=100 model=5
"""
TAIL = """
batchedit load..* vminpu=0.01 vlowpu=0.005 vmaxpu=10
set voltagebases=[12.47 4.16 0.48 0.208]
calcv
set tolerance=1e-9 maxiterations=300
"""
LINE_B = "new line.b bus1=a bus2=b linecode=c length=2\n"
LOAD_B = "\nnew load.b bus1=b.2 phases=1 kv=7.2 kw=200 kvar=60 "
STEP_DOWN = "new transformer.t kvs=[12.47 0.48] kvas=[750 750] xhl=5 %noloadloss=0.3 "
CABLE = "\nnew line.b bus1=t bus2=b r1=0.01 x1=0.005 r0=0.03 x0=0.02 c1=0 c0=0 normamps=500"
DELTA_LOAD = "\nnew load.b bus1=b.1.2 phases=1 conn=delta kv=0.48 kw=90 kvar=30"
REGULATOR = (
    "new transformer.r{0} phases=1 buses=[a.{0} r.{0}] kvs=[7.2 7.2] kvas=[2000 2000] xhl=0.01\n"
    "new regcontrol.r{0} transformer=r{0} winding=2 vreg=123 band=2 ptratio=60\n"
)

# Each has a bus b, where a test may put resources.
CIRCUITS = {
    "load models": LINE_B
    + "new load.z bus1=b kv=13.2 kw=100 model=2\nnew load.m bus1=b.1 phases=1 kv=7 kw=50 model=3\n"
    "new load.zip bus1=b.1.2 phases=2 kw=80 model=8 zipv=[0.2 0.3 0.5 0.6 0.1 0.3 0.1]\n"
    "new load.six bus1=b kw=40 model=6\nnew load.seven bus1=b kw=40 model=7\n"
    "new load.fixed bus1=b kw=40 status=fixed\nset loadmult=0.7"
    + LOAD_B
    + "model=4 cvrwatts=0.8 cvrvars=3",
    "delta-wye": STEP_DOWN
    + "buses=[a t] conns=[delta wye]"
    + CABLE
    + "\nnew load.b bus1=b.3 phases=1 kv=0.277 kw=50",
    "delta-delta": STEP_DOWN + "buses=[a t] conns=[delta delta]" + CABLE + DELTA_LOAD,
    "wye-delta": STEP_DOWN + "buses=[a t] conns=[wye delta]" + CABLE + DELTA_LOAD,
    "unearthed wye-delta": STEP_DOWN + "buses=[a.1.2.3.4 t] conns=[wye delta]" + CABLE + DELTA_LOAD,
    "open wye-open delta": "new transformer.t1 phases=1 buses=[a.1 b.1.2] kvs=[7.2 0.48] xhl=3\n"
    "new transformer.t2 phases=1 buses=[a.2 b.2.3] kvs=[7.2 0.48] xhl=3" + DELTA_LOAD,
    "four wires": STEP_DOWN + "buses=[a t.1.2.3.4] conns=[delta wye]\n"
    "new line.b phases=4 bus1=t.1.2.3.4 bus2=b.1.2.3.4 r1=0.02 x1=0.01 r0=0.04 x0=0.03 c1=0 c0=0"
    " normamps=400\nnew reactor.earth phases=1 bus1=b.4 bus2=b.0 r=5 x=0.1\n"
    "new load.b bus1=b.1.4 phases=1 kv=0.277 kw=40",
    "a centre tap": "new transformer.t phases=1 windings=3 buses=[a.1 t.1.0 t.0.2] xhl=2 xht=2"
    " xlt=1.4 kvs=[7.2 0.12 0.12] kvas=[75 75 75]\n"
    "new line.b phases=2 bus1=t.1.2 bus2=b.1.2 r1=0.01 x1=0.004 r0=0.02 x0=0.01 normamps=300\n"
    "new load.b bus1=b.1.2 phases=2 kv=0.208 kw=30 model=2\n"
    "new load.b1 bus1=b.1 phases=1 kv=0.12 kw=8",
    "an autotransformer": "new autotrans.t phases=3 windings=2 buses=[a b] conns=[series wye] xhx=3"
    " kvs=[12.47 4.16] kvas=[3000 3000]" + LOAD_B + "kv=2.4",
    "a large delta": "new transformer.t buses=[a b] conns=[delta delta] kvs=[12.47 4.16] xhl=6"
    " kvas=[3000 3000]\nnew load.b bus1=b.1.2 phases=1 conn=delta kv=4.16 kw=200",
    "three windings": "new transformer.t windings=3 buses=[a b c] kvs=[12.47 4.16 0.48] xhl=6 xht=8"
    " xlt=5 conns=[wye wye delta]\nnew load.c bus1=c kv=0.48 kw=200 conn=delta" + LOAD_B + "kv=2.4",
    "regulators and capacitors": "".join(map(REGULATOR.format, "123"))
    + "new line.b bus1=r bus2=b linecode=c length=4\n"
    "new capacitor.steps bus1=b numsteps=2 kvar=[150 300] states=[1 0]\n"
    "new capacitor.delta bus1=a kvar=200 conn=delta\n"
    "new capacitor.star bus1=m bus2=m.4.4.4 kvar=100" + LOAD_B,
    "a loop with switches": LINE_B + "new line.tie bus1=c bus2=sub linecode=c length=4\n"
    "new line.switch bus1=b bus2=c r1=1e-7 r0=1e-7 x1=0 x0=0 c1=0 c0=0 normamps=60" + LOAD_B,
    "phases from both ends": "new line.p1 phases=1 bus1=a.1 bus2=b.1 r1=1 x1=1 r0=1 x0=1\n"
    "new line.p2 phases=1 bus1=m.2 bus2=c.2 r1=1 x1=1 r0=1 x0=1\n"
    "new line.both phases=2 bus1=b.1.2 bus2=c.1.2 r1=0.3 x1=0.4 r0=0.7 x0=1.2\n"
    "new line.d phases=1 bus1=b.2 bus2=d.2 r1=1 x1=1 r0=1 x0=1\n"
    "new line.e phases=1 bus1=c.1 bus2=e.1 r1=1 x1=1 r0=1 x0=1\n"
    "new load.d bus1=d.2 phases=1 kv=7.2 kw=50\nnew load.e bus1=e.1 phases=1 kv=7.2 kw=70",
    "an open conductor": LINE_B + "open line.b 1 3" + LOAD_B,
    "two sources": LINE_B + "new vsource.two bus1=c basekv=12.47 pu=1.015 mvasc3=50 mvasc1=50\n"
    "new line.c bus1=b bus2=c linecode=c length=5" + LOAD_B,
    "generation": LINE_B + "new pvsystem.pv bus1=b.1 phases=1 kv=7.2 kva=300 pmpp=250\n"
    "new generator.g bus1=b kw=200 pf=0.9 conn=delta\n"
    "new storage.s bus1=b kwrated=100 kva=120 kwhrated=400 %stored=50 state=charging",
}

REAL_FEEDERS = {
    "oe1": "wild/oe1/Master.txt",
    "csiro_j": "wild/csiro_j/Master.dss",
    "au4w_n": "wild/au4w_n/Master.dss",
    "smartds_p12u": "wild/smartds_p12u/OpenDSS/Master.dss",
    "ckt7": "wild/ckt7/Master_ckt7.dss",
    "ckt5": "wild/ckt5/Master_ckt5.dss",
    "j1": "wild/j1/Master_withPV.dss",
    "ckt24": "wild/ckt24/master_ckt24.dss",
}


def write_circuit(folder, body):
    """The path of a master file with one of `CIRCUITS`, or with any other lines."""
    (folder / "master.dss").write_text(HEAD + CIRCUITS.get(body, body) + TAIL)
    return folder / "master.dss"


def plain_engine(master, *commands):
    """The engine on the file itself, with none of our code between."""
    import opendssdirect

    engine = opendssdirect.NewContext()
    engine.Text.Commands("\n".join([master.read_text(), *commands, "solve"]))
    assert engine.Solution.Converged()
    return engine


def source_mva(engine):
    engine.Circuit.SetActiveElement("vsource.source")
    return -np.array(engine.CktElement.Powers()).view(complex).sum() / 1e3


def phase_vm_pu(engine, name):
    """What a name such as `bus:b phase 2` or `bus:b phases 1-2` means, in the engine."""
    bus, _, numbers = name.removeprefix("bus:").split()
    engine.Circuit.SetActiveBus(bus)
    volts = dict(
        zip(engine.Bus.Nodes(), np.array(engine.Bus.PuVoltage()).view(complex), strict=True)
    )
    one, *other = map(int, numbers.split("-"))
    return (
        abs(volts[one] - volts[other[0]]) / 3**0.5 if other else abs(volts[one] - volts.get(4, 0))
    )
