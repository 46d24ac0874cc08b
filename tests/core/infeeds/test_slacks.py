"""Every slack is a slack, as in pandapower's power flow."""

import math
from dataclasses import replace

import pandapower as pp
import pytest
from support.grid_checks import assert_same_flow, solved
from support.infeeds import IDS, two_infeeds
from support.regions import Replay, scaled

import quickflex_core as qf
from quickflex_agents.feeder import PhysicalFeeder


def at_slacks(net):
    return net.res_ext_grid[["p_mw", "q_mvar"]].to_numpy()


@pytest.mark.parametrize(
    ("joined", "pcc", "formulation"),
    [(True, None, "ac"), (True, "ext_grid:1", "ac"), (False, None, "distflow")],
)
def test_every_vertex_replays_with_all_slacks_in_place(joined, pcc, formulation):
    net = two_infeeds(joined=joined)
    grid = qf.prepare_grid(net, {"pcc": pcc})
    tracker = qf.RegionTracker(grid, tol=0.02)
    for load, sun in ((1.0, 1.0), (0.2, 0.1)):
        region = tracker.update(scaled(grid, load, sun))
        assert (region.status, region.formulation) == ("ok", formulation)
        net.load["scaling"] = load
        for vertex, setpoints in zip(region.vertices, region.setpoints, strict=True):
            total = Replay(net).exchange(setpoints)
            assert vertex == pytest.approx(at_slacks(net)[1] if pcc else total, abs=1e-4)


def test_a_second_slack_follows_the_forecast():
    """Frozen at the power of a sunny base case, it overloaded a line all night."""
    net = two_infeeds()
    net.sgen[["p_mw", "controllable"]] = 90.0, False
    grid = qf.prepare_grid(net, {"pcc": "ext_grid:0"})
    night = qf.power_flow(grid, scaled(grid, 1.0, 0.0))
    net.sgen["p_mw"] = 0.0
    assert [*night.infeeds[IDS[0]], *night.infeeds[IDS[1]]] == pytest.approx(
        at_slacks(solved(net)).ravel(), abs=1e-6
    )
    assert (night.p_mw, night.q_mvar) == night.infeeds[IDS[0]]


def test_the_physical_feeder_measures_each_infeed_at_its_own_voltage():
    net = two_infeeds()
    net.ext_grid = net.ext_grid.iloc[:1]
    pp.create_gen(net, 1, 0.0, 1.01, slack=True)
    grid = qf.prepare_grid(net)
    voltages = {"ext_grid:0": (1.0, -3.0), "gen:0": (1.03, 1.0)}
    conditions = replace(qf.Conditions.of(grid), infeed_voltages=voltages)
    measured = PhysicalFeeder(grid, copies=2).run(conditions, {})
    same = two_infeeds()
    same.ext_grid[["vm_pu", "va_degree"]] = list(voltages.values())
    for name, power in zip(voltages, at_slacks(solved(same)), strict=True):
        assert list(measured.infeeds[name].values()) == pytest.approx([*2 * power, *voltages[name]])
        assert qf.power_flow(grid, conditions).infeeds[name] == pytest.approx(power)


@pytest.mark.parametrize("has_source", [True, False])
def test_an_export_keeps_every_slack(has_source):
    grid = qf.prepare_grid(two_infeeds(), {"vm_pcc_pu": 1.03})
    net = solved(qf.to_pandapower(grid if has_source else replace(grid, source_net=None)))
    assert net.ext_grid[["vm_pu", "va_degree"]].to_numpy().tolist() == [[1.03, 10], [1.03, 9]]
    assert_same_flow(grid, net)


def test_each_slack_keeps_its_own_limits():
    net = two_infeeds()
    net.ext_grid["max_p_mw"] = [1000.0, 5.0]
    region = qf.find_region(qf.prepare_grid(net, {"slack_limits": True}), tol=0.02)
    most = region.vertices[:, 0].argmax()
    Replay(net).exchange(region.setpoints[most])
    assert at_slacks(net)[1, 0] == pytest.approx(5.0, abs=1e-4)
    assert "ext_grid:1 max_p" in region.binding[most]


def test_a_radial_model_refuses_infeeds_that_feed_each_other():
    with pytest.raises(qf.InputError, match=r"join two infeeds: .*line:1"):
        qf.find_region(two_infeeds(), "distflow")


def test_matpowers_reference_buses_keep_their_angles(tmp_path):
    """A lossless line between two voltages carries V1 V2 sin(angle) / x."""
    (tmp_path / "two.m").write_text(
        "mpc.version = '2'; mpc.baseMVA = 100;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 35 110 1 1.1 0.9; 2 3 0 0 0 0 1 1 5 110 1 1.1 0.9];\n"
        "mpc.gen = [1 0 0 99 -99 1 100 1 99 -99; 2 0 0 99 -99 1.04 100 1 99 -99];\n"
        "mpc.branch = [1 2 0 0.5 0 0 0 0 0 0 1 -360 360];\n"
    )
    flow = qf.power_flow(qf.prepare_grid(tmp_path / "two.m"))
    assert [p_mw for p_mw, _ in flow.infeeds.values()] == pytest.approx([104, -104])


def test_a_transmission_grid_s_slacks_start_from_their_shares():
    flow = qf.power_flow(qf.prepare_grid(two_infeeds(), role="transmission"))
    net = solved(two_infeeds())
    assert flow.va_rad[1] - flow.va_rad[0] == pytest.approx(math.radians(-1.0))
    assert flow.vm_pu[:6] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-8)
