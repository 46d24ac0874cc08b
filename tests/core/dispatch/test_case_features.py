"""Islands, dispatchable loads, rounded costs and fixed generators. The optima are PYPOWER's."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from support.cosim import small_scenario, table
from support.grid_checks import solved

import quickflex_core as qf
from quickflex_core.dispatch import CentralOpf, Dispatcher, Feeder, Offer
from quickflex_core.grid.conditions import Conditions
from quickflex_core.io.load import load_grid
from quickflex_scenarios import run_scenario

# Buses are (type, MW, Mvar), units (bus, least and most MW, least and most Mvar), and lines
# (from, to, r, x, b, MVA).
TRIANGLE = {
    "buses": [(3, 0, 0), (2, 40, 10), (1, 90, 30)],
    "units": [(1, 0, 200, -80, 80), (2, 0, 120, -60, 60)],
    "lines": [(1, 2, 0.01, 0.08, 0.02, 100), (1, 3, 0.02, 0.1, 0.02, 60)],
    "costs": ["2 0 0 3 0.02 20 0", "2 0 0 3 0.03 35 0"],
}
TRIANGLE["lines"].append((2, 3, 0.02, 0.12, 0.02, 100))
ISLAND = {
    "buses": [(3, 0, 0), (1, 30, 5)],
    "units": [(4, 0, 50, -30, 30)],
    "lines": [(4, 5, 0.01, 0.1, 0, 0)],
    "costs": ["2 0 0 3 0 25 0"],
}
TWO_ISLANDS = {key: TRIANGLE[key] + ISLAND[key] for key in TRIANGLE}
BIDDING_LOAD = {
    "buses": [*TRIANGLE["buses"][:2], (1, 0, 0)],
    "units": [*TRIANGLE["units"], (3, -90, 0, -45, 0)],
    "lines": [(*x[:5], mva) for x, mva in zip(TRIANGLE["lines"], (100, 50, 40), strict=True)],
    "costs": [*TRIANGLE["costs"], "2 0 0 3 0 200 0"],
}


def write_case(folder, buses, units, lines, costs):
    rows = {
        "bus": [
            f"{k} {t} {p} {q} 0 0 1 1 0 220 1 1.05 .95" for k, (t, p, q) in enumerate(buses, 1)
        ],
        "gen": [f"{at} 0 0 {q1} {q0} 1 100 1 {p1} {p0}" for at, p0, p1, q0, q1 in units],
        "branch": [" ".join(map(str, line)) + " 0 0 0 0 1" for line in lines],
        "gencost": costs,
    }
    text = "".join(f"mpc.{name} = [{';'.join(each)}];\n" for name, each in rows.items())
    (folder / "case.m").write_text(f"mpc.baseMVA = 100;\n{text}")
    return folder / "case.m"


def system(folder, case, **changes):
    return load_grid(write_case(folder, **case | changes), role="transmission")


def cost_per_h(grid, formulation="ac"):
    return Dispatcher(grid, formulation).solve().cost_per_h


def saved(grid):
    return load_grid(qf.to_pandapower(grid), role="transmission")


def test_each_island_is_dispatched_on_its_own_reference(tmp_path):
    grid = system(tmp_path, TWO_ISLANDS)
    for each in (grid, saved(grid), saved(saved(grid))):
        assert cost_per_h(each) == pytest.approx(4200.92, abs=0.01)
    alone = cost_per_h(system(tmp_path, TRIANGLE), "dc")
    assert cost_per_h(grid, "dc") == pytest.approx(alone + 30 * 25)
    theirs = solved(qf.to_pandapower(grid)).res_bus.vm_pu
    assert qf.power_flow(grid).vm_pu == pytest.approx(theirs.to_numpy())


@pytest.mark.parametrize("formulation", ["ac", "dc"])
def test_an_island_bears_its_own_dso_s_deviation(tmp_path, formulation):
    grid = system(tmp_path, TWO_ISLANDS, lines=[*TRIANGLE["lines"], (4, 5, 0.01, 0.1, 0, 40)])
    dispatcher = Dispatcher(grid, formulation, {"far": 4})
    scheduled = dispatcher.solve({"far": Offer.fixed(2, 0)})
    within = dispatcher.redispatch(scheduled, {"far": (7, 0)})
    assert within.violations == ()
    assert within.cost_per_h == pytest.approx(5 * 25, rel=0.01)
    beyond = dispatcher.redispatch(scheduled, {"far": (14, 0)})
    assert any(text.startswith("branch:4 carries 11") for text in beyond.violations)
    assert set(beyond.dispatch.slack) == {"bus:5"}
    with pytest.raises(qf.InputError, match="its buses are in separate islands"):
        Dispatcher(grid, formulation, {"both": {"one": 1, "other": 4}})


def test_the_central_opf_feeds_a_dso_from_its_island(tmp_path):
    feeder = Feeder(grid=qf.prepare_grid("five_bus"), bus=4, follows_voltage=True)
    dispatch = CentralOpf(system(tmp_path, TWO_ISLANDS), {"far": feeder}).solve()
    drawn_mw = 30 + dispatch.exchanges["far"].p_mw
    assert dispatch.generators["gen:3"][0] == pytest.approx(drawn_mw, abs=0.1)
    assert dispatch.price_per_mwh[3] == pytest.approx(25) and not dispatch.slack


@pytest.mark.parametrize("mode", ["coordinated", "tariff"])
def test_a_scenario_runs_on_two_islands(tmp_path, mode):
    scenario = small_scenario(tmp_path, intervals=1) | {"mode": mode}
    scenario["tso"] = {"grid": str(write_case(tmp_path, **TWO_ISLANDS))}
    scenario["dso"][0]["bus"] = 5
    run_scenario(scenario, tmp_path / "out", workers=1)
    p_mw = table(tmp_path / "out", "generators").set_index("generator").p_mw
    [delivered_mw] = table(tmp_path / "out").p_mw
    assert p_mw["gen:3"] == pytest.approx(30 + delivered_mw, abs=0.1)
    assert p_mw["gen:1"] == pytest.approx(90.233, abs=0.01)


def test_a_dispatchable_load_keeps_its_power_factor(tmp_path):
    grid = system(tmp_path, BIDDING_LOAD)
    for each in (grid, saved(grid)):
        assert cost_per_h(each) == pytest.approx(-12_330.88, abs=0.01)
    assert Dispatcher(grid, "dc").solve().generators["gen:3"][0] < -80


@pytest.mark.parametrize("least_mw", [-90, -100])
def test_it_does_so_when_served_whole_and_beyond_the_file_s_limit(tmp_path, least_mw):
    grid = system(tmp_path, BIDDING_LOAD, lines=[(*x[:5], 0) for x in TRIANGLE["lines"]])
    conditions = replace(Conditions.of(grid), min_p_mw=np.array([0, 0, least_mw, 0.0]))
    dispatch = Dispatcher(grid).solve(conditions=conditions)
    assert dispatch.generators["gen:3"] == pytest.approx((least_mw, least_mw / 2), abs=1e-4)


def test_it_does_so_in_a_region(tmp_path):
    region = qf.find_region(qf.prepare_grid(write_case(tmp_path, **BIDDING_LOAD)), tol=0.02)
    p_mw, q_mvar = np.transpose([setpoints["gen:3"] for setpoints in region.setpoints])
    assert np.ptp(p_mw) > 30
    assert q_mvar == pytest.approx(p_mw / 2, abs=1e-4)


def test_rounded_points_are_a_straight_cost_and_a_real_bend_is_refused(tmp_path):
    def with_curve(points):
        return system(
            tmp_path, TRIANGLE, costs=[f"1 0 0 4 {points}", "1 0 0 2 0 0 120 4200 0 0 0 0"]
        )

    grid = with_curve("0 0 33.33 666.7 66.67 1333.3 200 4000")
    for each in (grid, saved(grid)):
        assert cost_per_h(each) == pytest.approx(3236.06, abs=0.01)
    for points in ("0 0 30 700 60 1200 200 4000", "0 0 0.01 1 100 2000 200 4000"):
        with pytest.raises(qf.InputError, match="gen:1: the cost is not convex"):
            with_curve(points)


def test_a_generator_that_cannot_move_has_its_cost_as_in_runopp():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, 1, 20, 0.1, 0.4, 10, 1)
    pp.create_load(net, 1, 100, 20)
    limits = {"min_p_mw": 0, "max_p_mw": 300, "min_q_mvar": -200, "max_q_mvar": 200}
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, 1.02, **limits), "ext_grid", 20)
    fixed = pp.create_gen(net, 1, 40, 1.0, controllable=False, **limits)
    pp.create_poly_cost(net, fixed, "gen", 70, cp0_eur=15, cp2_eur_per_mw2=0.1)
    grid = load_grid(net, role="transmission")
    assert cost_per_h(grid, "dc") == pytest.approx(60 * 20 + 15 + 40 * 70 + 160)
    pp.runopp(net, numba=False)
    assert cost_per_h(grid) == pytest.approx(net.res_cost, abs=0.01)
