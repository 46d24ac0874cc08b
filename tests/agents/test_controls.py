"""Positions in the physical feeder, in a DSO's costs, and on their way between processes."""

import json
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandapower as pp
import pytest
from support.cosim import DIESEL, FEEDER, PV, TAP

from quickflex_agents.feeder import PhysicalFeeder
from quickflex_agents.recorder.record import DsoRecord, Measurement, Offered
from quickflex_agents.simulators import values
from quickflex_agents.wire import RegionMessage
from quickflex_core.contract.setpoint import Setpoint
from quickflex_core.errors import InputError
from quickflex_core.grid.conditions import Conditions
from quickflex_core.io.prepare import prepare_grid
from quickflex_core.offer.delivery import cost_per_h, within_limits
from quickflex_core.powerflow.balanced import power_flow
from quickflex_core.region.result import Region

BANK = {"id": "shunt:c", "kind": "capacitor", "bus": 3, "step_mvar": 0.3, "max_position": 2}
UNIT = DIESEL | {"min_p_mw": 2, "p_mw": 2, "on_off": True, "cost_per_step": 10}


@pytest.fixture
def grid(tmp_path):
    (tmp_path / "feeder.m").write_text(FEEDER)
    return prepare_grid(tmp_path / "feeder.m", {"resources": [PV, UNIT, TAP, BANK]})


def substation():
    net = pp.create_empty_network()
    hv, mv, lv, far = pp.create_buses(net, 4, [110, 20, 10, 20])
    pp.create_ext_grid(net, hv)
    pp.create_transformer3w(net, hv, mv, lv, "63/25/38 MVA 110/20/10 kV", tap_pos=0)
    pp.create_transformers(net, [hv] * 2, [far] * 2, "25 MVA 110/20 kV", tap_pos=1)
    for table in (net.trafo, net.trafo3w):
        table["tap_changer_type"] = "Ratio"
    pp.create_shunt(net, lv, q_mvar=-2, step=1, max_step=3)
    pp.create_loads(net, [mv, lv, far], [10, 8, 20], [3, 2, 6])
    return net


def test_the_feeder_is_pandapower_s_own_net_at_each_position():
    net = substation()
    grid = prepare_grid(substation(), {"controls": ["trafo*", "shunt:*"]})
    feeder, was = PhysicalFeeder(grid), np.array([1, 0, 1])
    for tap, three, step in ((1, 0, 1), (-3, 0, 1), (-3, 4, 1), (-3, 4, 3), (-3, 4, 3), (1, 0, 0)):
        positions = {"trafo:0": tap, "trafo:1": tap, "trafo3w:0": three, "shunt:0": step}
        measured = feeder.run(Conditions.of(grid), {}, positions)
        net.trafo["tap_pos"], net.trafo3w["tap_pos"], net.shunt["step"] = tap, three, step
        pp.runpp(net, numba=False)
        assert [measured.p_mw, measured.q_mvar] == pytest.approx(net.res_ext_grid.iloc[0])
        assert measured.vm_max_pu == pytest.approx(net.res_bus.vm_pu.max())
        assert measured.positions == positions
        assert sum(measured.steps.values()) == abs(was - [tap, three, step]) @ [2, 1, 1]
        was = np.array([tap, three, step])


def test_a_table_s_controls_move_and_then_stay_through_a_restart(grid):
    feeder, base = PhysicalFeeder(grid), Conditions.of(grid)
    positions = {"branch:1": -2, "shunt:c": 2, "sgen:diesel": 0}
    before, moved = feeder.run(base, {}), feeder.run(base, {}, positions)
    flow = power_flow(grid, base, {"sgen:diesel": (0, 0)}, positions)
    assert [moved.p_mw, moved.q_mvar] == pytest.approx([flow.p_mw, flow.q_mvar])
    assert moved.p_mw - before.p_mw == pytest.approx(2, abs=0.1)
    assert moved.vm_max_pu == pytest.approx(flow.vm_pu.max()) and moved.vm_max_pu > 1.02
    restarted = PhysicalFeeder(grid)
    restarted.restore(json.loads(json.dumps(feeder.state())))
    again = restarted.run(base, {})
    assert again.q_mvar == pytest.approx(moved.q_mvar) and not any(again.steps.values())
    with pytest.raises(InputError, match="whole number from -4 to 4"):
        feeder.run(base, {}, {"branch:1": 0.5})


def test_a_unit_that_is_off_makes_nothing_and_steps_are_paid_for(grid):
    conditions = replace(Conditions.of(grid), positions={"branch:1": 1}, step_minutes=30)
    asked, costs = {"sgen:pv": (2, 0), "sgen:diesel": (0, 0)}, []
    for on, p_mw in ((1, 2), (0, 0)):
        positions = {"branch:1": -1, "shunt:c": 0, "sgen:diesel": on}
        held = within_limits(grid, asked, positions, conditions)
        assert held["sgen:diesel"] == (p_mw, 0)
        costs.append(cost_per_h(grid, held, positions, conditions))
    assert costs == pytest.approx([2 * 35 + 2 * 3 / 0.5, (2 * 3 + 10) / 0.5])


def test_controls_and_positions_survive_mosaik_s_json(grid):
    conditions = replace(Conditions.of(grid), positions={"branch:1": 3}, step_minutes=5)
    sent = json.dumps([values.encode_grid(grid), values.encode_conditions(conditions)])
    other, there = values.decode_grid(json.loads(sent)[0]), json.loads(sent)[1]
    there = values.decode_conditions(there)
    assert [control.cost_per_step for control in other.controls] == [3, 1, 10]
    assert there.step_minutes == 5
    assert (
        power_flow(other, there).p_mw == power_flow(grid, conditions).p_mw != power_flow(grid).p_mw
    )


def test_the_offer_s_figures_and_the_delivered_rule_follow_the_pieces():
    square = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    region = Region(
        status="ok",
        formulation="ac",
        vertices=np.array([[0.0, 0], [100, 0], [1.5, 1], [0, 1]]),
        firm=square,
        pieces=[square, square + np.array([0.5, 0]), np.array([[2.0, 0], [100, 0]])],
        **{"area": 49.0, "area_bound": 49.0, "solves": 1, "seconds": 0.0},
    )
    message = RegionMessage.build(region, dso="a", time=datetime.now(UTC), step_minutes=15)
    offered = Offered.from_values(json.loads(json.dumps(vars(Offered.of(message)))))
    assert (offered.offered_area, offered.p_max_mw) == (1.5, 100)

    def delivered(p_mw, short_mva):
        parts = {"setpoint": Setpoint(p_mw=p_mw, q_mvar=0), "offered": offered}
        measured = Measurement(p_mw=p_mw, q_mvar=short_mva)
        return DsoRecord(name="a", copies=1, measured=measured, **parts).delivered

    assert delivered(50, 0.049) and not delivered(50, 0.051)
    assert delivered(1, 0.0034) and not delivered(1, 0.0036)
