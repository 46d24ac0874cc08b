"""A reduced grid's region, replayed in pandapower on the whole grid."""

import numpy as np
import pandapower as pp
import pytest
from support.grid_checks import solved

from quickflex_core import RegionTracker, prepare_grid
from quickflex_core.formulations.ac import ac

NARROW, LOW_LIMIT, DEAD_END = 2, 3, 7


def joints_and_dead_ends(*, meshed):
    """Power enters only at buses 0, 5 and 9. The tightest limits lie between them and off them."""
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 10, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    net.bus.loc[LOW_LIMIT, "min_vm_pu"], net.bus.loc[DEAD_END, "max_vm_pu"] = 0.975, 1.025
    ends = [(0, 1), (2, 1), (2, 3), (3, 4), (5, 4), (4, 6), (7, 6), (5, 8), (8, 9)]
    for k, (one, other) in enumerate(ends + [(9, 1)] * meshed):
        ohm = {"r_ohm_per_km": 0.2 + 0.1 * k, "x_ohm_per_km": 0.5 - 0.04 * k}
        limit = {"max_i_ka": 0.11 if k == NARROW else 0.5, "max_loading_percent": 100}
        km = 12 if k == len(ends) else 3
        pp.create_line_from_parameters(net, one, other, km, c_nf_per_km=900, **ohm, **limit)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 9, 1.0, 0.3)
    box = {"min_p_mw": -6, "max_p_mw": 6, "min_q_mvar": -5, "max_q_mvar": 5}
    pp.create_sgen(net, 5, 0.0, controllable=True, **box)
    return net


@pytest.mark.parametrize("meshed", [False, True])
def test_the_limits_of_what_was_taken_out_hold_and_keep_their_names(meshed):
    net = joints_and_dead_ends(meshed=meshed)
    tracker = RegionTracker(grid := prepare_grid(net))
    region = tracker.update()
    assert len(tracker.problem.model.w) == 3 + meshed

    def share_of_limit(name):
        element, index, limit = name.replace(":", " ").split()
        if element == "line":
            return net.res_line.loading_percent[int(index)] / 100
        return net.res_bus.vm_pu[int(index)] / net.bus[f"{limit[3:]}_vm_pu"][int(index)]

    named = set()
    for point, setpoints, binding in zip(
        region.vertices[::2], region.setpoints[::2], region.binding[::2], strict=True
    ):
        net.sgen.loc[0, ["p_mw", "q_mvar"]] = setpoints["sgen:0"]
        solved(net, tolerance_mva=1e-10)
        assert net.res_ext_grid.iloc[0].tolist() == pytest.approx(point, abs=1e-6)
        assert net.res_line.loading_percent.max() < 100 + 1e-4
        assert net.res_bus.vm_pu.between(net.bus.min_vm_pu - 1e-7, net.bus.max_vm_pu + 1e-7).all()
        assert list(map(share_of_limit, binding)) == pytest.approx(np.ones(len(binding)), abs=1e-5)
        named |= set(binding)
    assert named >= {f"line:{NARROW} loading", f"bus:{LOW_LIMIT} vm_min", f"bus:{DEAD_END} vm_max"}

    whole = RegionTracker(grid, ac)  # a function is taken as a user's own, and sees every bus
    assert len(whole.problem.model.w) == 10
    assert region.area == pytest.approx(whole.update().area, rel=1e-3)


def test_an_infeasible_limit_on_a_bus_that_was_taken_out_is_named_with_its_voltage():
    net = joints_and_dead_ends(meshed=False)
    net.sgen[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = 0.0
    net.bus.loc[DEAD_END, "max_vm_pu"] = 0.95
    vm_pu = solved(net).res_bus.vm_pu[DEAD_END]
    message = RegionTracker(prepare_grid(net)).update().message
    assert f"bus:{DEAD_END} vm_max ({vm_pu:.4f} pu against 0.95)" in message


def test_a_tap_changer_and_a_shunt_stay_where_the_nodes_around_them_go():
    tap = {"id": "line:7", "kind": "tap_changer", "step_percent": 2}
    shunt = {"id": "shunt:0", "kind": "capacitor", "bus": 6, "step_mvar": 1, "max_position": 2}
    rows = [tap | {"min_position": -2, "max_position": 2}, shunt]
    grid = prepare_grid(joints_and_dead_ends(meshed=False), {"resources": rows})
    smaller, whole = RegionTracker(grid), RegionTracker(grid, ac)
    assert len(smaller.problem.model.w) < len(whole.problem.model.w)
    assert smaller.update().area == pytest.approx(whole.update().area, rel=1e-3)


def test_simbench_with_all_its_low_voltage_grids_needs_no_ipopt():
    pytest.importorskip("simbench")
    grid = prepare_grid("1-MVLV-rural-all-0-sw", {"flexible": ["sgen:*"]})
    region = RegionTracker(grid).update()
    assert (region.status, region.fallbacks) == ("ok", 0)
    net = grid.source_net
    for row in (region.vertices[:, 0].argmin(), region.vertices[:, 0].argmax()):
        powers = [region.setpoints[row][f"sgen:{k}"] for k in net.sgen.index]
        net.sgen[["p_mw", "q_mvar"]] = powers
        exchange = solved(net).res_ext_grid.sum().tolist()
        assert exchange == pytest.approx(region.vertices[row], abs=1e-3)
