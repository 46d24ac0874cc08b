"""The central OPF with a tap changer, a capacitor bank and a unit that is on or off."""

from dataclasses import replace
from itertools import product

import pandapower as pp
import pytest
from support.transmission import plant_and_city, with_load

from quickflex_core.dispatch import CentralOpf, Dispatcher, Feeder, Offer
from quickflex_core.grid.conditions import Conditions
from quickflex_core.io.prepare import prepare_grid

UNIT_MW, UNIT_PER_MWH, STEP_COST = 3.0, 35.0, 0.05


def town():
    """Its far bus is too low at the file's positions."""
    net = pp.create_empty_network()
    high, near, far = (
        pp.create_bus(net, kv, min_vm_pu=0.97, max_vm_pu=1.04) for kv in (110, 20, 20)
    )
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, near, "25 MVA 110/20 kV", tap_pos=0)
    net.trafo[["tap_min", "tap_max"]] = -4, 2
    pp.create_line(net, near, far, 8, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_load(net, far, 9, 4)
    pp.create_shunt(net, far, q_mvar=-2.5, step=0, max_step=2)
    pp.create_sgen(net, far, 0)
    return net


def town_grid(**tap):
    unit = {"min_p_mw": UNIT_MW, "max_p_mw": UNIT_MW, "min_q_mvar": 0, "max_q_mvar": 0}
    rows = [
        {"id": "sgen:0", "on_off": True, "cost_per_mwh": UNIT_PER_MWH, **unit},
        {"id": "trafo:0", **tap},
        {"id": "shunt:0"},
    ]
    return prepare_grid(town(), {"resources": [{"cost_per_step": STEP_COST} | r for r in rows]})


@pytest.fixture(scope="module")
def flows():
    """pandapower's exchange at every (tap, bank, unit) that keeps the voltages."""
    net, found = town(), {}
    for key in product(range(-4, 3), range(3), range(2)):
        net.trafo.tap_pos, net.shunt.step, net.sgen.p_mw = key[0], key[1], UNIT_MW * key[2]
        pp.runpp(net, numba=False)
        if net.res_bus.vm_pu[1:].between(0.97, 1.04).all():
            found[key] = tuple(net.res_ext_grid.iloc[0])
    return found


@pytest.mark.parametrize(("tap", "reach"), [({}, 9), ({"max_steps_per_interval": 1}, 1)])
def test_it_takes_the_whole_positions_that_trying_them_all_finds(flows, tap, reach):
    grid, feeder = plant_and_city(r_pu=0.01), town_grid(**tap)
    central = CentralOpf(grid, {"dso": Feeder(grid=feeder, bus=1)})
    dispatcher, before, seen = Dispatcher(grid, "ac", {"dso": 1}), (0, 0, 0), set()
    assert before not in flows
    # At 91.5 MW the cheap plant runs out, and half of the unit would be best.
    for load_mw in (60, 91.5, 150, 150, 90.5):
        conditions, costs = with_load(grid, load_mw), {}
        for key, point in flows.items():
            steps = [abs(a - b) for a, b in zip(key, before, strict=True)]
            own_per_h = key[2] * UNIT_MW * UNIT_PER_MWH + 4 * STEP_COST * sum(steps)
            if steps[0] <= reach:
                offer = Offer.fixed(*point, own_per_h)
                costs[key] = dispatcher.solve({"dso": offer}, conditions).cost_per_h
        names = ("trafo:0", "shunt:0", "sgen:0")
        standing = replace(Conditions.of(feeder), positions=dict(zip(names, before, strict=True)))
        dispatch = central.solve(conditions, {"dso": standing})
        before = tuple(dispatch.positions["dso"][name] for name in names)
        assert dispatch.cost_per_h == pytest.approx(costs[before], abs=1e-3)
        assert costs[before] == pytest.approx(min(costs.values()), abs=0.01)
        exchange = dispatch.exchanges["dso"]
        assert (exchange.p_mw, exchange.q_mvar) == pytest.approx(flows[before], abs=1e-5)
        assert dispatch.resources["dso"]["sgen:0"] == pytest.approx([UNIT_MW * before[2], 0])
        seen.add(before[2])
    assert seen == {0, 1}


def test_a_tap_whose_steps_are_free_stays_where_moving_gains_nothing():
    feeder = town_grid(cost_per_step=0)
    central = CentralOpf(plant_and_city(prices=(0, 50)), {"dso": Feeder(grid=feeder, bus=1)})
    for tap in (-1, -2):
        positions = {"trafo:0": tap, "shunt:0": 2, "sgen:0": 0}
        standing = replace(Conditions.of(feeder), positions=positions)
        assert central.solve(None, {"dso": standing}).positions["dso"] == positions
