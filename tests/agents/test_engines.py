"""power-grid-model against pandapower, and which of them a feeder gets."""

from dataclasses import replace

import pandapower as pp
import pytest
from pandapower import networks

from quickflex_agents.backends.engines import engine_for, open_backend
from quickflex_core import Conditions, apply_values, power_flow, prepare_grid
from quickflex_core.io.pandapower.export import source

TAP = {"id": "line:0", "kind": "tap_changer", "step_percent": 2, "max_position": 3}


def with_zip_loads():
    net = networks.case33bw()
    net.load[["const_z_p_percent", "const_i_q_percent"]] = 40.0, 70.0
    return net


def with_two_slacks():
    net = networks.case33bw()
    pp.create_ext_grid(net, 17, vm_pu=0.98, va_degree=-0.5)
    return net


GRIDS = {
    "switches, regulators and shunts": lambda: prepare_grid("ieee123"),
    "transformers that shift": lambda: prepare_grid(networks.create_cigre_network_mv("all")),
    "loads that follow the voltage": lambda: prepare_grid(with_zip_loads()),
    "two infeeds": lambda: prepare_grid(with_two_slacks()),
    "a tap changer": lambda: prepare_grid("case33bw", {"resources": [TAP | {"min_position": 0}]}),
}


@pytest.mark.parametrize("name", GRIDS)
def test_both_engines_read_the_same_and_name_the_same_violations(name):
    grid = GRIDS[name]()
    assert engine_for(grid) == "power-grid-model"
    ours, theirs = (open_backend(grid, each) for each in ("power-grid-model", "pandapower"))
    heavy = apply_values(grid, {"load:*.scale": 1.6})
    # pandapower needs a far larger impedance in a closed switch, which draws some reactive power.
    allowed = 2e-6 if grid.branches.x_pu.all() else 1e-4
    moved = {control.id: 2 for control in grid.controls}
    for conditions in (Conditions.of(grid), replace(heavy, vm_pcc_pu=0.97, positions=moved)):
        got, wanted = vars(ours.solve(conditions)), vars(theirs.solve(conditions))
        broken = [sorted(x.split()[0] for x in each.pop("violations")) for each in (got, wanted)]
        assert broken[0] == broken[1]
        for infeed, readings in wanted.pop("infeeds").items():
            assert got["infeeds"][infeed] == pytest.approx(readings, abs=2e-5)
        for key in ("p_mw", "q_mvar", "losses_mw", "vm_min_pu", "vm_max_pu"):
            assert got[key] == pytest.approx(wanted[key], abs=allowed), key
        exact = power_flow(grid, conditions, positions=conditions.positions)
        assert (got["p_mw"], got["q_mvar"]) == pytest.approx((exact.p_mw, exact.q_mvar), abs=1e-6)
        assert got["max_loading_percent"] == pytest.approx(wanted["max_loading_percent"], abs=1e-3)
    assert broken[0]
    assert ours.solve(apply_values(grid, {"load:*.scale": 60})) is None


def test_pandapower_stays_where_the_fast_engine_lacks_a_device():
    pp.create_gen(net := networks.case33bw(), 17, 0.1, vm_pu=0.96, controllable=False)
    assert engine_for(prepare_grid(net)) == "pandapower"


def test_pandapower_stays_where_the_net_has_something_that_our_tables_lack(monkeypatch):
    grid, read_again = prepare_grid("case33bw"), source.updated_source
    assert engine_for(grid) == "power-grid-model"

    def with_what_a_reader_missed(grid):
        pp.create_shunt(net := read_again(grid), 17, q_mvar=0.001)
        return net

    monkeypatch.setattr(source, "updated_source", with_what_a_reader_missed)
    assert engine_for(grid) == "pandapower"
