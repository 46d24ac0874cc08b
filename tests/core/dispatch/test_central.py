from dataclasses import replace

import numpy as np
import pytest
from support.transmission import plant_and_city, with_load

from quickflex_core.dispatch import CentralOpf, Dispatcher, Feeder
from quickflex_core.errors import InfeasibleError, InputError
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Branches, Buses, Cost, Elements, Grid
from quickflex_core.io.load import load_grid
from quickflex_core.powerflow.balanced import power_flow

VILLAGE = Grid(
    name="village",
    base_mva=10,
    buses=Buses(ids=("bus:0", "bus:1"), vn_kv=20, vm_min_pu=0.9, vm_max_pu=1.1),
    branches=Branches(ids=("line:0",), from_bus=0, to_bus=1, r_pu=0.05, x_pu=0.05),
    elements=Elements(
        ids=("load:0", "gen:0"),
        kind=["load", "generator"],
        bus=1,
        p_mw=[2, 0],
        q_mvar=[0.5, 0],
        flexible=[False, True],
        min_p_mw=0,
        max_p_mw=3,
        min_q_mvar=-1,
        max_q_mvar=1,
        cost=[0, Cost(per_mwh=35)],
    ),
    pcc=0,
    vm_pcc_pu=1.01,
)


@pytest.mark.parametrize("follows", [False, True])
def test_the_feeder_runs_in_merit_order_and_its_power_flow_agrees(follows):
    grid = plant_and_city(r_pu=0.01)
    central = CentralOpf(
        grid, {"dso": Feeder(grid=VILLAGE, bus=1, count=4, follows_voltage=follows)}
    )
    for load_mw, output_mw in ((60, 0), (150, 3)):
        dispatch = central.solve(with_load(grid, load_mw))
        exchange, setpoints = dispatch.exchanges["dso"], dispatch.resources["dso"]
        assert setpoints["gen:0"][0] == pytest.approx(output_mw, abs=1e-5)
        assert exchange.cost_per_h == pytest.approx(4 * 35 * output_mw, abs=1e-3)
        conditions = replace(Conditions.of(VILLAGE), vm_pcc_pu=exchange.vm_pu if follows else 1.01)
        flow = power_flow(VILLAGE, conditions, setpoints)
        assert exchange.p_mw == pytest.approx(4 * flow.p_mw, abs=1e-6)
        assert exchange.q_mvar == pytest.approx(4 * flow.q_mvar, abs=1e-6)


def test_a_count_is_the_same_as_that_many_feeders():
    grid = plant_and_city(limit_mw=30, r_pu=0.01)
    busy = replace(Conditions.of(VILLAGE), p_mw=np.array([4.0, 0.0]))
    counted = CentralOpf(grid, {"a": Feeder(grid=VILLAGE, bus=1, count=3)}).solve(None, {"a": busy})
    listed = CentralOpf(grid, dict.fromkeys("abc", Feeder(grid=VILLAGE, bus=1)))
    dispatch = listed.solve(None, dict.fromkeys("abc", busy))
    assert counted.cost_per_h == pytest.approx(dispatch.cost_per_h, rel=1e-7)
    assert counted.exchanges["a"].p_mw == pytest.approx(3 * dispatch.exchanges["b"].p_mw, rel=1e-5)
    assert counted.exchanges["a"].p_mw > 3


def test_an_infeasible_feeder_is_an_error_and_the_next_interval_solves():
    central = CentralOpf(plant_and_city(), {"dso": Feeder(grid=VILLAGE, bus=1)})
    before = central.solve()
    overloaded = replace(Conditions.of(VILLAGE), p_mw=np.array([30.0, 0.0]))
    with pytest.raises(InfeasibleError, match="inside a feeder"):
        central.solve(None, {"dso": overloaded})
    assert central.solve().cost_per_h == pytest.approx(before.cost_per_h)


@pytest.mark.parametrize("build", [Dispatcher, lambda grid: CentralOpf(grid, {})])
def test_a_grid_that_was_read_as_a_feeder_is_not_dispatched(build):
    with pytest.raises(InputError, match="role='transmission'"):
        build(load_grid("five_bus"))
