import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.grid_checks import (
    add_line,
    assert_read_as_pandapower_does,
    assert_same_flow,
    multivoltage_net,
    small_net,
    solved,
)

from quickflex_core.errors import InputError
from quickflex_core.grid.model import Cost
from quickflex_core.grid.topology import bus_count, is_radial
from quickflex_core.io.load import load_grid


def said(grid, *words):
    return any(all(word in notice for word in words) for notice in grid.notices)


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_random_radial_grids_agree_with_pandapower(seed):
    random, net = np.random.default_rng(seed), small_net()
    net.sn_mva = random.choice([0.1, 1.0, 100.0])
    net.trafo["tap_pos"] = random.integers(-3, 4)
    for _ in range(random.integers(1, 12)):
        parent, bus = random.choice(net.bus.index[1:]), pp.create_bus(net, 20.0)
        if random.random() < 0.3:
            pp.create_switch(net, parent, bus, "b", z_ohm=random.choice([0.0, 0.05]))
        else:
            ends = random.permutation([parent, bus])
            add_line(net, *ends, random.uniform(0.01, 3), parallel=random.integers(1, 3))
        if random.random() < 0.3:
            spare = add_line(net, bus, 1)
            pp.create_switch(net, 1, spare, "l", closed=False)
        shares = {f"const_{part}_percent": random.choice([0, 40]) for part in ("z_p", "i_p", "z_q")}
        pp.create_load(net, bus, *random.uniform(0, 0.5, 2), scaling=random.random(), **shares)
        pp.create_sgen(net, bus, *random.uniform(0, 0.5, 2), in_service=random.random() < 0.5)
    pp.create_shunt(net, bus, -0.2, 0.01, step=2, max_step=2)
    grid, flow = assert_read_as_pandapower_does(net)
    assert is_radial(grid)
    assert bus_count(grid) == len(net.bus)
    for name, loading in zip(grid.branches.ids, flow.loading, strict=True):
        table, index = name.split(":")
        if table != "switch":
            expected = net[f"res_{table}"].loading_percent[int(index)]
            assert 100 * loading == pytest.approx(expected, abs=1e-4)


def test_three_windings_impedances_wards_and_gens():
    net = multivoltage_net()
    pp.create_ward(net, 34, 1.0, 0.5, 0.3, 0.2)
    pp.create_motor(net, 34, 0.8, 0.85, efficiency_percent=92, loading_percent=70, scaling=0.9)
    pp.create_asymmetric_load(net, 34, 0.1, 0.2, 0.3, 0.1)
    pp.create_storage(net, 34, 0.4, 2.0, q_mvar=0.1)
    net.impedance["rtf_pu"] *= 1.2
    grid, flow = assert_read_as_pandapower_does(net)
    windings = [grid.branches.row_of[f"trafo3w:0:{side}"] for side in ("hv", "mv", "lv")]
    assert 100 * flow.loading[windings].max() == pytest.approx(net.res_trafo3w.loading_percent[0])


def test_a_voltage_dependent_load_at_the_pcc():
    net = small_net()
    pp.create_load(net, 0, 10.0, 3.0, const_z_p_percent=100, const_i_q_percent=100)
    assert_read_as_pandapower_does(net)


def test_a_line_that_a_switch_bypasses_still_charges():
    net = small_net()
    pp.create_switch(net, 2, 3, "b")
    grid, _ = assert_read_as_pandapower_does(net)
    assert is_radial(grid)


def test_limits_and_their_defaults():
    net = small_net()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = [1, 0.95, np.nan, 0.97], [1, 1.05, np.nan, 1.04]
    net.line["max_loading_percent"] = [50, np.nan]
    pp.create_sgen(net, 3, 1.0, 0.1, sn_mva=1.0, scaling=0.5, controllable=True, max_p_mw=2.0)
    grid = load_grid(net)
    assert grid.buses.vm_min_pu.tolist() == [0, 0.95, 0.9, 0.97]
    assert grid.buses.vm_max_pu.tolist() == [np.inf, 1.05, 1.1, 1.04]
    assert grid.branches.limit_to_pu[:2] == pytest.approx(np.sqrt(3) * 20 * np.array([0.15, 0.3]))
    (row,) = grid.elements.resources
    names = ("p_mw", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar", "rating_mva")
    assert [getattr(grid.elements, name)[row] for name in names] == [0.5, 0, 2, 0.05, 0.05, np.inf]
    assert said(grid, "voltage limits", "bus:2")
    assert said(grid, "max_loading_percent", "line:1, trafo:0")
    assert said(grid, "Default limits", "sgen:0")


def test_costs():
    net = small_net()
    pp.create_sgens(net, [1, 2, 3], 1.0, controllable=True, min_p_mw=0.0, max_p_mw=3.0)
    pp.create_poly_cost(net, 0, "sgen", 20, cp0_eur=5, cp2_eur_per_mw2=0.5)
    pp.create_pwl_cost(net, 1, "sgen", [[0, 1, 10], [1, 3, 30]])
    pp.create_pwl_cost(net, 2, "sgen", [[0, 1, 30], [1, 3, 10]])
    grid = load_grid(net)
    assert grid.elements.cost[grid.elements.resources].tolist() == [
        Cost(fixed_per_h=5, per_mwh=20, per_mw2h=0.5),
        Cost(segments=((10, 0), (30, -20))),
        0,
    ]
    assert said(grid, "sgen:2", "not convex")
    with pytest.raises(InputError, match="sgen:2: the cost is not convex"):
        load_grid(net, role="transmission")


def test_the_slack_is_an_element_only_in_a_transmission_grid():
    net = small_net()
    net.ext_grid["max_p_mw"] = 50.0
    feeder, system = load_grid(net), load_grid(net, role="transmission")
    assert "ext_grid:0" not in feeder.elements.ids
    assert (feeder.pcc_limits, feeder.slack_limits) == (None, (-np.inf, 50, -np.inf, np.inf))
    (row,) = system.elements.resources
    assert (system.elements.ids[row], system.elements.max_p_mw[row]) == ("ext_grid:0", 50)
    assert system.buses.vm_min_pu[system.pcc] == system.buses.vm_max_pu[system.pcc] == 1.02


def test_islands_are_reported():
    net = small_net()
    net.line.loc[1, "in_service"] = False
    grid, _ = assert_read_as_pandapower_does(net)
    assert said(grid, "bus:3", "load:1", "1 MW")


@pytest.mark.parametrize("joined", [True, False])
def test_the_user_picks_among_external_grids(joined):
    net = small_net()
    pp.create_ext_grid(net, 3, 1.055, va_degree=-150.5)
    net.line.loc[1, "in_service"] = joined
    assert said(assert_read_as_pandapower_does(net)[0], "sum of 2 infeeds")
    with pytest.raises(InputError, match=r"be '2'.* ext_grid:0 \(at bus:0\), ext_grid:1 \(at"):
        load_grid(net, pcc="2")
    for pcc in ("ext_grid:0", "3"):
        grid, _ = assert_read_as_pandapower_does(net, pcc=pcc)
        assert said(grid, "also fed by" if joined else "islands")


def test_an_ignored_tap_gets_a_notice():
    net = small_net()
    assert not said(load_grid(net), "tap_pos")
    net.trafo["tap_changer_type"] = None
    grid, _ = assert_read_as_pandapower_does(net)
    assert said(grid, "tap_pos", "trafo:0")


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("load", "bus", 99, "load:0, load:1: its bus is not in the bus table"),
        ("load", "p_mw", np.nan, "load:0, load:1: the power is not a number"),
        ("load", "max_p_mw", "1,5", "max_p_mw of row 0 is '1,5'"),
        ("line", "length_km", "n/a", "line table, length_km of row 0 is 'n/a'"),
        ("line", "length_km", np.nan, "line:0, line:1: the impedance is missing"),
        ("trafo", "vkr_percent", 50.0, "trafo:0: vk_percent must be"),
        ("bus", "vn_kv", 0.0, "vn_kv is not a positive number"),
        ("ext_grid", "in_service", False, "no external grid"),
        ("ext_grid", "vm_pu", 110.0, "110 is no voltage in per unit"),
    ],
)
def test_bad_values_are_refused_by_name(table, column, value, message):
    net = small_net()
    net[table][column] = value
    with pytest.raises(InputError, match=message):
        load_grid(net)


def test_numbers_typed_as_text():
    net = small_net()
    net.line["length_km"], net.f_hz = "2.0", "50"
    assert_same_flow(load_grid(net), solved(small_net()))
    net.f_hz = "n/a"
    with pytest.raises(InputError, match="f_hz is 'n/a'"):
        load_grid(net)


def test_unmodelled_elements_are_refused_while_in_service():
    net = small_net()
    pp.create_dcline(net, 1, 3, 1.0, 1.0, 0.0, 1.0, 1.0)
    with pytest.raises(InputError, match="dcline:0: this kind of element is not modelled"):
        load_grid(net)
    net.dcline["in_service"] = False
    assert_read_as_pandapower_does(net)


def test_the_users_net_is_left_alone():
    net, twin = solved(small_net()), solved(small_net())
    load_grid(net).source_net.load["p_mw"] = 0.0
    assert pp.to_json(net) == pp.to_json(twin)


@pytest.mark.parametrize("change", ["renamed", "swapped", "halved"])
def test_a_pandapower_whose_conversion_has_changed_is_refused(monkeypatch, change):
    from pandapower import pd2ppc
    from pandapower.pypower import idx_brch

    from quickflex_core.io.pandapower import probe

    convert = pd2ppc._pd2ppc

    def changed(net):
        ppc, internal = convert(net)
        branch, (r, x) = ppc["branch"], (idx_brch.BR_R, idx_brch.BR_X)
        if change == "swapped":
            branch[:, [r, x]] = branch[:, [x, r]]
        else:
            branch[:, idx_brch.BR_B] /= 2
        return ppc, internal

    monkeypatch.setattr(pd2ppc, "_pd2ppc", changed)
    if change == "renamed":
        monkeypatch.delattr(pd2ppc, "_pd2ppc")
    monkeypatch.setattr(probe, "_fault", probe._fault.__wrapped__)
    with pytest.raises(InputError, match=r"case9: .* pandapower 3.*conversion has changed"):
        load_grid("case9")
