"""Each limit that a file states is applied, or named in a notice."""

import numpy as np
import pandapower as pp
import pytest
from support.grid_checks import small_net, solved
from support.regions import Replay

import quickflex_core as qf
from quickflex_agents.backends.pandapower import PandapowerBackend

BOX = {"min_p_mw": 0, "max_p_mw": 8, "min_q_mvar": -1, "max_q_mvar": 1}


def net_with_pv():
    net = small_net()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.8, 1.2
    pp.create_sgen(net, 3, 0.0, controllable=True, **BOX)
    return net


def add_switch(net, kind):
    """One that carries what the PV exports, and is rated for about 3.5 MVA."""
    if kind == "line":
        pp.create_switch(net, 2, 0, "l", in_ka=0.1)
    elif kind in ("hv", "lv"):
        pp.create_switch(net, int(kind == "lv"), 0, "t", in_ka={"hv": 0.018, "lv": 0.1}[kind])
    elif kind == "bus":
        net.line.loc[0, "from_bus"] = bar = pp.create_bus(net, 20, min_vm_pu=0.8, max_vm_pu=1.2)
        pp.create_switch(net, 1, bar, "b", z_ohm=0.01, in_ka=0.1)
    else:
        net.trafo["in_service"] = False
        third = pp.create_bus(net, 10, min_vm_pu=0.8, max_vm_pu=1.2)
        sizes = [110, 20, 10, 40, 25, 15, 10, 11, 12, 0.3, 0.3, 0.3, 0, 0]
        pp.create_transformer3w_from_parameters(net, 0, 1, third, *sizes)
        pp.create_switch(net, 1, 0, "t3", in_ka=0.1)


@pytest.mark.parametrize("kind", ["line", "hv", "lv", "bus", "three windings"])
def test_a_switchs_rated_current_bounds_the_region(kind):
    add_switch(net := net_with_pv(), kind)
    grid, replay, loadings = qf.prepare_grid(net), Replay(net), []
    for setpoints in qf.find_region(grid, tol=0.05).setpoints:
        replay.exchange(setpoints)
        i_ka = net.res_trafo3w.i_mv_ka[0] if len(net.trafo3w) else net.res_switch.i_ka[0]
        loadings.append(i_ka / net.switch.in_ka[0])
    assert max(loadings) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("rating_scale", "broken"), [(1, ["switch:0"]), (2, [])])
def test_the_physical_feeder_meters_a_switch(rating_scale, broken):
    add_switch(net := net_with_pv(), "line")
    grid = qf.prepare_grid(net, {"rating_scale": rating_scale})
    readings = PandapowerBackend(grid).solve(qf.apply_values(grid, {"sgen:0.p_mw": 8}))
    net.sgen["p_mw"] = 8.0
    percent = solved(net).res_switch.loading_percent[0] / rating_scale
    assert readings.max_loading_percent == pytest.approx(percent)
    assert [text.split()[0] for text in readings.violations] == broken
    limit_pu = qf.prepare_grid(qf.to_pandapower(grid)).branches.limit_to_pu
    np.testing.assert_allclose(limit_pu, grid.branches.limit_to_pu)


@pytest.mark.parametrize(
    ("table", "columns", "notice"),
    [
        ("line", {"max_loading_percent_nminus1": 80}, "line:1: max_loading_percent_nminus1 is not"),
        ("line", {"max_temperature_degree_celsius": 80}, "max_temperature_degree_celsius is not"),
        ("sgen", {"max_vm_pu": 1.01}, "sgen:0: max_vm_pu is not applied"),
        ("sgen", {"sn_mva": 5}, "the sn_mva of sgen:0"),
        ("sgen", {"ramp_mw_per_min": 1}, "the ramp limit of sgen:0"),
        ("load", {"min_p_mw": 0, "max_p_mw": 1.5}, "the P and Q limits of load:0."),
        ("ext_grid", {"max_q_mvar": 1}, "the slack ext_grid:0. To bound"),
        ("bus", {"max_vm_pu": 1.01}, "ext_grid:0: the slack holds a voltage beyond"),
        ("trafo", {"tap_min": 0, "tap_max": 4}, "trafo:0: tap_pos is beyond"),
        ("switch", {"in_ka": 0.1}, "The in_ka of switch:0 is not applied"),
        ("sgen", {"max_p_mw": 0, "scaling": 0}, "sgen:0: scaling is 0"),
        ("sgen", dict.fromkeys(BOX, 0), "sgen:0: the power is 0"),
        ("sgen", dict.fromkeys(BOX, 1), "sgen:0: min_p_mw equals max_p_mw"),
    ],
)
def test_what_is_not_applied_or_cannot_move_is_named(table, columns, notice):
    net = net_with_pv()
    pp.create_switch(net, 3, pp.create_bus(net, 20), "b")
    net[table] = net[table].assign(**columns)
    assert notice in " ".join(qf.prepare_grid(net).notices)


def test_limits_that_hold_get_no_notice():
    net = net_with_pv()
    net.sgen["sn_mva"], net.ext_grid["max_p_mw"], net.ext_grid["s_sc_max_mva"] = 9, 5, 1000
    grid = qf.prepare_grid(qf.prepare_grid(net), {"slack_limits": True})
    assert not [text for text in grid.notices if "not applied" in text or "No range" in text]
