"""CGMES equipment that pandapower's converter drops or bends, judged by PowSyBl's power flow."""

import numpy as np
import pytest
from support.cgmes import Model, write_zip

import quickflex_core as qf
from quickflex_core.dispatch import Dispatcher
from quickflex_core.io.load import load_grid

powsybl = pytest.importorskip("pypowsybl")


def of(owner, **values):
    return " ".join(f"{owner}.{key}={value}" for key, value in values.items())


def station(version=2, first=(), second=()):
    """110 kV at 1 pu, a transformer with these values at its two ends, and 30 MW at 20 kV."""
    model = Model(version)
    model.node("high", 110)
    model.node("low", 20)
    control(model, "grid", 110)
    outside = "ExternalNetworkInjection"
    model.equipment(
        outside,
        "grid",
        "high",
        "RegulatingCondEq.RegulatingControl=#grid_control "
        + of(outside, minP=-500, maxP=500, minQ=-500, maxQ=500),
        SSH="RegulatingCondEq.controlEnabled=true " + of(outside, p=0, q=0, referencePriority=1),
    )
    model.equipment("PowerTransformer", "t", "high low", "Equipment.EquipmentContainer=#site")
    for k, own in enumerate(({"r": 1, "x": 36, **dict(first)}, dict(second)), 1):
        values = {"ratedU": (110, 20)[k - 1], "ratedS": 40, **dict.fromkeys("rxgb", 0), **own}
        text = of("PowerTransformerEnd", PowerTransformer="#t", **values)
        place = of("TransformerEnd", endNumber=k, Terminal=f"#t_{k}")
        model.add("PowerTransformerEnd", f"t_end{k}", f"{text} {place}")
    model.equipment("EnergyConsumer", "town", "low", SSH=of("EnergyConsumer", p=30, q=10))
    return model


def control(model, name, kv):
    kind = "RegulatingControl"
    target = {"targetValue": kv, "targetValueUnitMultiplier": "@UnitMultiplier.k"}
    model.add(
        kind,
        f"{name}_control",
        of(kind, mode="@RegulatingControlModeKind.voltage", Terminal=f"#{name}_1"),
        SSH=of(kind, enabled="true", discrete="false", **target),
    )


def motor(version, p_mw=3, q_mvar=2.5):
    model = station(version)
    rated = of("RotatingMachine", ratedS=6, ratedU=20, ratedPowerFactor=0.9)
    power = of("RotatingMachine", p=p_mw, q=q_mvar) + " RegulatingCondEq.controlEnabled=false"
    power += " AsynchronousMachine.asynchronousMachineType=@AsynchronousMachineKind.motor"
    model.equipment("AsynchronousMachine", "pump", "low", rated, SSH=power)
    return model


def with_table(first, **changes):
    model = station(first=first)
    model.add("RatioTapChangerTable", "table")
    for step in range(1, 20):
        point = of("TapChangerTablePoint", step=step, ratio=0.9 + step / 100, **changes)
        text = f"{point} RatioTapChangerTablePoint.RatioTapChangerTable=#table"
        model.add("RatioTapChangerTablePoint", f"point{step}", text)
    own = of("RatioTapChanger", stepVoltageIncrement=1, RatioTapChangerTable="#table")
    model.tap("RatioTapChanger", "t_end1", 12, own)
    return model


def compensator():
    model, kind = station(), "StaticVarCompensator"
    own = of(kind, voltageSetPoint=0, capacitiveRating=40, inductiveRating=-40, slope=0)
    model.equipment(
        kind, "svc", "low", own, SSH=f"{kind}.q=0 RegulatingCondEq.controlEnabled=false"
    )
    return model


def bank(sections, kind="NonlinearShuntCompensator", **own):
    model = station()
    text = of("ShuntCompensator", maximumSections=2, normalSections=1, **own)
    text += f" {kind}.bPerSection=0.01" * kind.startswith("Linear")
    state = f"ShuntCompensator.sections={sections} RegulatingCondEq.controlEnabled=false"
    model.equipment(kind, "bank", "low", text, SSH=state)
    for k in (1, 2) * kind.startswith("Non"):
        point = of(f"{kind}Point", b=0.01 * k, g=0, sectionNumber=k, **{kind: "#bank"})
        model.add(f"{kind}Point", f"section{k}", point)
    return model


def equivalent(kv):
    model = station()
    model.node("far", kv)
    own = of("EquivalentBranch", r=0.2, x=1) + " ConductingEquipment.BaseVoltage=#far_kv"
    model.equipment("EquivalentBranch", "rest", "low far", own)
    model.equipment("EnergyConsumer", "farm", "far", SSH=of("EnergyConsumer", p=4, q=1))
    return model


def machine(unit="ThermalGeneratingUnit", own="", target_kv=None):
    model = station()
    model.add(unit, "unit", of("GeneratingUnit", minOperatingP=0, maxOperatingP=10))
    if target_kv is not None:
        control(model, "engine", target_kv)
        own += " RegulatingCondEq.RegulatingControl=#engine_control"
    own += " RotatingMachine.GeneratingUnit=#unit"
    power = of("RotatingMachine", p=-5, q=-1) + " RegulatingCondEq.controlEnabled=true"
    mode = "@SynchronousMachineOperatingMode.generator"
    power += " " + of("SynchronousMachine", operatingMode=mode, referencePriority=0)
    model.equipment("SynchronousMachine", "engine", "low", own, SSH=power)
    return model


def saved(folder, model):
    return write_zip(folder / "grid.zip", model.files())


CASES = {
    "a motor": motor(2),
    "a motor in version 3": motor(3),
    "an induction generator": motor(2, -3, 1.5),
    "a motor at no load": motor(2, 0, 1),
    "ends of opposite signs": station(first={"x": 40}, second={"x": -0.13}),
    "a negative resistance": station(first={"r": -1}),
    "a positive b": station(first={"b": 2e-4, "g": 1e-5}),
    "a negative x with a table": with_table({"x": -20}, x=5),
    "a table that turns x round": with_table({}, x=-150),
    "a table of b": with_table({"b": -2e-7}, x=-10, b=50),
    "a compensator set to 0 kV": compensator(),
    "a bank with no section on": bank(0, nomU=20),
    "a bank with both on": bank(2, nomU=20),
    "an equivalent between unlike voltages": equivalent(21),
}


@pytest.mark.parametrize("case", CASES)
def test_the_power_flow_is_powsybl_s(tmp_path, case):
    network = powsybl.network.load(path := saved(tmp_path, CASES[case]))
    own = {"newtonRaphsonConvEpsPerEq": "1e-9"}
    settings = powsybl.loadflow.Parameters(distributed_slack=False, provider_parameters=own)
    assert powsybl.loadflow.run_ac(network, settings)[0].status_text == "Converged"
    theirs = network.get_2_windings_transformers().loc["t"]
    grid = qf.prepare_grid(path)
    flow = qf.power_flow(grid)
    assert (flow.p_mw, flow.q_mvar) == pytest.approx((theirs.p1, theirs.q1), abs=1e-3)
    low_kv = network.get_buses().v_mag[theirs.bus2_id]
    assert 20 * flow.vm_pu[grid.node_of_bus["low"]] == pytest.approx(low_kv, abs=1e-3)
    assert any("opposite signs" in text for text in grid.notices) == ("opposite" in case)


def test_what_means_nothing_to_a_power_flow_may_be_missing_or_zero(tmp_path):
    linear = "LinearShuntCompensator"
    for pair in ((bank(1, linear), bank(1, linear, nomU=20)), (machine(target_kv=0), machine())):
        odd, plain = (qf.power_flow(load_grid(saved(tmp_path, model))) for model in pair)
        assert odd.q_mvar == pytest.approx(plain.q_mvar) and odd.q_mvar < 12


def test_two_shares_of_an_impedance_are_each_at_their_own_voltage(tmp_path):
    whole = load_grid(saved(tmp_path, station())).branches
    halves = station(first={"x": 18}, second={"x": 18 * (20 / 110) ** 2})
    shared = load_grid(saved(tmp_path, halves)).branches
    assert (shared.r_pu, shared.x_pu) == (pytest.approx(whole.r_pu), pytest.approx(whole.x_pu))


def test_a_machine_keeps_its_capability_curve(tmp_path):
    model = machine(own="SynchronousMachine.InitialReactiveCapabilityCurve=#curve", target_kv=20)
    model.add("ReactiveCapabilityCurve", "curve")
    for p_mw, q_mvar in ((0, 6), (10, 2)):
        point = of("CurveData", Curve="#curve", xvalue=p_mw, y1value=-q_mvar, y2value=q_mvar)
        model.add("CurveData", f"at{p_mw}", point)
    [unit] = qf.inspect_grid(saved(tmp_path, model))["resources"]
    assert unit["q_curve"] == [[0, -6, 6], [10, -2, 2]]


@pytest.mark.parametrize(("unit", "per_mwh"), [("Thermal", 60), ("Wind", 0)])
def test_a_machine_that_holds_no_voltage_costs_as_its_unit_does(tmp_path, unit, per_mwh):
    grid = load_grid(saved(tmp_path, machine(f"{unit}GeneratingUnit")), role="transmission")
    assert grid.elements.resource_costs[grid.elements.row_of["sgen:0"]].per_mwh == per_mwh


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_largest_number_is_no_limit(tmp_path):
    most = np.finfo(float).max
    own = of("SynchronousMachine", minQ=-3.4e38, maxQ=3.4e38) + f" RotatingMachine.ratedS={most}"
    grid = qf.prepare_grid(saved(tmp_path, machine(own=own, target_kv=20)), role="transmission")
    assert Dispatcher(grid, "dc").solve().cost_per_h == pytest.approx(30 * 60)
    assert not any("sn_mva" in text for text in grid.notices)


def test_a_record_that_leads_nowhere_is_named(tmp_path):
    def refused(model, message):
        with pytest.raises(qf.InputError, match=f"^grid.zip: .*{message}"):
            load_grid(saved(tmp_path, model))

    (model := station()).add("ConformLoad", "adrift", SSH=of("EnergyConsumer", p=1, q=0))
    refused(model, "ConformLoad 'adrift'")
    (model := station()).equipment("ConformLoad", "twice", "low high", SSH=of("A", p=1, q=0))
    refused(model, "ConformLoad 'twice': it would count more often")
    (model := station()).equipment("SeriesCompensator", "stub", "low", of("A", r=0, x=-1))
    refused(model, "SeriesCompensator 'stub'")
    (model := station()).tap("RatioTapChanger", "gone", 12, "")
    refused(model, "'gone_RatioTapChanger': its winding is in none of the files")
    (model := station()).limit("gone", 400)
    assert any("'gone_always'" in text for text in load_grid(saved(tmp_path, model)).notices)
