"""The agents without mosaik."""

import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandapower.networks
import pytest
from support.cosim import PV, small_scenario

from quickflex_agents.feeder import PhysicalFeeder
from quickflex_agents.simulators.values import decode_grid, encode_grid
from quickflex_core.grid.conditions import Conditions
from quickflex_core.io.prepare import prepare_grid
from quickflex_core.offer.storage import Storage
from quickflex_core.powerflow.balanced import power_flow
from quickflex_scenarios import load_scenario
from quickflex_scenarios.run.participants import open_dso, open_tso


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    values = small_scenario(tmp_path_factory.mktemp("agents"), battery=True)
    return load_scenario(values, {"dso.*.errors": {"load": 0.1, "generation": 0.2, "seed": 7}})


@pytest.fixture(scope="module")
def dso(scenario):
    return open_dso(scenario, scenario.dso[0])


def test_the_tso_never_uses_a_region_that_is_not_for_this_interval(scenario, dso):
    agent, tso, now = dso.agent(), open_tso(scenario).agent(), scenario.time.start
    region = agent.message(agent.offer(dso.forecasts(0)), now)
    nothing_known = tso.dispatch(now, {})
    assert nothing_known.fallbacks == {"north": "missing"} and not nothing_known.setpoints
    assert nothing_known.expected["north"] == pytest.approx((0, 0), abs=1e-6)
    assert list(tso.dispatch(now, {"north": region}).setpoints) == ["north"]
    tso.settle({"north": (1.5, 0.5)})
    restarted = open_tso(scenario).agent()
    restarted.restore(json.loads(json.dumps(tso.state())))
    for time, message in (
        (now + timedelta(hours=1), region),
        (now, region.model_copy(update={"step_minutes": 15})),
    ):
        decision = restarted.dispatch(time, {"north": message})
        assert decision.fallbacks == {"north": "stale"} and not decision.setpoints
        assert decision.expected["north"] == pytest.approx((1.5, 0.5), abs=1e-6)


def test_storage_offers_only_what_it_can_hold_for_the_interval(dso):
    storage, row = Storage(dso.grid, 60), dso.grid.elements.row_of["storage:b"]
    for energy_mwh, limits in ((0.5, [-0.45, 1]), (1.41, [-1, 0.1]), (0, [0, 1])):
        storage.observe({"storage:b": energy_mwh})
        held = storage.holdable(Conditions.of(dso.grid))
        assert [held.min_p_mw[row], held.max_p_mw[row]] == pytest.approx(limits)


def test_storage_takes_up_the_losses_that_it_saves_but_else_follows_the_plan(dso):
    agent, forecast = dso.agent(), dso.forecasts(2)[0]
    agent.offer([forecast])
    own = agent.deliver(None)
    idle = power_flow(dso.grid, forecast, own.setpoints | {"storage:b": (0.0, 0.0)})
    # As the TSO plans it: the idle exchange plus the storage's power.
    delivery = agent.deliver((idle.p_mw - 0.4, idle.q_mvar), storage_mw=-0.4)
    flow = power_flow(dso.grid, forecast, delivery.setpoints)
    saved_mw = idle.losses_mw - flow.losses_mw
    assert saved_mw > 1e-3 and flow.p_mw == pytest.approx(idle.p_mw - 0.4, abs=1e-4)
    assert delivery.setpoints["storage:b"][0] == pytest.approx(-0.4 + saved_mw, abs=1e-4)
    assert delivery.setpoints["sgen:pv"][0] == pytest.approx(own.setpoints["sgen:pv"][0], abs=1e-4)
    # To charge from the diesel set is dear, but it is what the TSO asked for.
    delivery = agent.deliver((idle.p_mw, idle.q_mvar), storage_mw=0.8)
    assert delivery.setpoints["storage:b"][0] == pytest.approx(0.8, abs=0.01)


def test_a_look_ahead_computes_only_what_has_changed(dso):
    agent, forecasts = dso.agent(), [dso.forecasts(interval)[0] for interval in range(3)]
    first, again = agent.offer(forecasts), agent.offer(forecasts)
    assert first.region.solves > 0 and again.region.solves == 0
    revised = agent.offer([*forecasts[:2], replace(forecasts[2], p_mw=0.5 * forecasts[2].p_mw)])
    assert revised.steps[1].region is first.steps[1].region
    assert revised.steps[2].region.vertices[:, 0].max() < first.steps[2].region.vertices[:, 0].max()


def test_errors_are_seeded_and_fill_their_band(dso):
    load, pv = (dso.grid.elements.row_of[name] for name in ("load:2", "sgen:pv"))
    source = dso.source
    ratios = np.array(
        [source.actual(k).p_mw[load] / source.forecast(k, k).p_mw[load] for k in range(200)]
    )
    assert 0.9 <= ratios.min() < 0.91 and 1.09 < ratios.max() <= 1.1
    assert 1.6 <= dso.actual(1).max_p_mw[pv] == dso.actual(1).p_mw[pv] <= 2.4
    assert dso.actual(1).p_mw[pv] != 2


def test_a_grid_survives_mosaik_s_json(dso):
    again = decode_grid(json.loads(json.dumps(encode_grid(dso.grid))))
    assert list(again.elements.cost) == list(dso.grid.elements.cost)
    assert power_flow(again).p_mw == power_flow(dso.grid).p_mw


@pytest.mark.parametrize("source", ["ieee13", "create_cigre_network_mv", "case9"])
def test_the_feeder_s_meters_agree_with_our_own_power_flow(source):
    # A transmission case serves for generators that hold a voltage, and for limits on MVA.
    if source == "case9":
        source = pandapower.networks.case9()
        source.gen["controllable"] = False
    grid = prepare_grid(source, {"rating_scale": 0.5, "vm_min_pu": 0.995})
    feeder, base = PhysicalFeeder(grid, copies=2), Conditions.of(grid)
    for actual in (base, replace(base, p_mw=0.9 * base.p_mw), replace(base, vm_pcc_pu=1.01)):
        measured, flow = feeder.run(actual, {}), power_flow(grid, actual)
        assert [measured.p_mw, measured.q_mvar, measured.losses_mw] == pytest.approx(
            [2 * flow.p_mw, 2 * flow.q_mvar, 2 * flow.losses_mw], rel=1e-4
        )
        assert measured.max_loading_percent == pytest.approx(100 * flow.loading.max(), rel=1e-4)
        broken = {violation.id for violation in flow.violations(grid, 1e-4)}
        assert broken and {text.split()[0] for text in measured.violations} == broken


def test_a_feeder_reports_a_collapse_and_recovers(dso):
    feeder, base = dso.feeder(), Conditions.of(dso.grid)
    before = feeder.run(base, {})
    collapsed = feeder.run(replace(base, p_mw=100 * base.p_mw), {"storage:b": (-1.0, 0.0)})
    assert collapsed.p_mw is None and "no solution" in collapsed.message
    assert "storage:b holds -0.611111 MWh" in collapsed.violations[0]
    assert feeder.run(base, {}).p_mw == pytest.approx(before.p_mw)


def test_a_band_wider_than_the_flexibility_leaves_the_own_point(scenario):
    overrides = {"dso.*.margin.load": 0.5, "dso.*.resources": [PV]}
    narrow = load_scenario(scenario, overrides)
    party = open_dso(narrow, narrow.dso[0])
    agent = party.agent()
    region = agent.message(agent.offer(party.forecasts(2)), scenario.time.start)
    assert region.status == "inexact"
    assert region.firm == [(region.price.p_mw, region.price.q_mvar)]
