"""Every cost term reaches the look-ahead: against the central OPF, which sees each resource."""

from dataclasses import replace
from datetime import UTC, datetime

import pytest
from support.cosim import BATTERY, DIESEL, PV, small_scenario

import quickflex_core as qf
from quickflex_agents.dso import DsoAgent
from quickflex_agents.wire import RegionMessage
from quickflex_core.devices.cost import Cost
from quickflex_core.dispatch import CentralOpf, Feeder
from quickflex_core.forecast.reading import apply_values
from quickflex_core.offer.options import OfferOptions

COPIES = 2
# The plan leaves out what storage does to the losses and to a limit that binds, so here are none.
LOSSLESS = "lindistflow"
ENGINE = DIESEL | {"max_p_mw": 2}
# With energy to spare the intervals are independent, so the central OPF's optimum is the whole's.
LARGE = BATTERY | {"max_energy_mwh": 100, "energy_mwh": 50, "min_q_mvar": -1, "max_q_mvar": 1}
LOAD = {"id": "load:shift", "bus": 3, "p_mw": 1, "min_p_mw": 0.5, "max_p_mw": 1.5}
TERMS = {
    "fixed_per_h": 7.0,
    "per_mwh": -60.0,
    "per_mw2h": 30.0,
    "curtailment_per_mwh": 60.0,
    "shift_per_mwh": 30.0,
    "reactive_per_mvarh": 5.0,
    "per_mvarh": 4.0,
    "per_mvar2h": 6.0,
    "segments": ((-70.0, 3.0), (-20.0, -12.0), (40.0, -60.0)),
}


@pytest.fixture(scope="module")
def setting(tmp_path_factory):
    scenario = small_scenario(tmp_path_factory.mktemp("grids"))
    grid = qf.prepare_grid(scenario["tso"]["grid"], role="transmission")
    second = LARGE | {"id": "storage:c", "bus": 3, "max_p_mw": 0.5}
    feeder = qf.prepare_grid(
        scenario["dso"][0]["grid"], {"resources": [PV, ENGINE, LOAD, LARGE, second]}
    )
    steps = [apply_values(grid, {"load:*.scale": scale}) for scale in (0.2, 1.2)]
    return grid, feeder, steps, qf.Dispatcher(grid, "dc", {"d": 1}, step_minutes=60)


def check_against_central(setting, feeder, forecasts):
    grid, _, steps, tso = setting
    dso = DsoAgent("d", feeder, OfferOptions(copies=COPIES, formulation=LOSSLESS), step_minutes=60)
    sent = dso.message(dso.offer(forecasts), datetime(2026, 6, 15, tzinfo=UTC))
    offers = RegionMessage.model_validate_json(sent.model_dump_json()).to_offers()
    planned = tso.solve({"d": offers}, steps)
    joined = Feeder(grid=feeder, bus=1, count=COPIES, formulation=LOSSLESS)
    central = CentralOpf(grid, {"d": joined}, formulation="dc")
    for dispatch, step, forecast in zip((planned, *planned.plan), steps, forecasts, strict=True):
        best, exchange = central.solve(step, {"d": forecast}), dispatch.exchanges["d"]
        storage_mw = sum(best.resources["d"][name][0] for name in ("storage:b", "storage:c"))
        assert exchange.storage_mw == pytest.approx(COPIES * storage_mw, abs=0.15)
        point = (exchange.p_mw, exchange.q_mvar)
        real = dso.deliver(point, forecast, storage_mw=exchange.storage_mw)
        obeyed = dso.obey(real.setpoints, forecast)
        assert obeyed.cost_per_h == pytest.approx(real.cost_per_h, abs=1e-2)
        # A price interpolates between its samples, and is coarsest along Q.
        assert dispatch.cost_per_h == pytest.approx(best.cost_per_h, abs=1.5)
        real_per_h = dispatch.generation_cost_per_h + real.cost_per_h
        assert real_per_h == pytest.approx(best.cost_per_h, abs=1.5)


@pytest.mark.parametrize("term", TERMS)
def test_each_term_on_each_kind_of_resource(setting, term):
    feeder = setting[1]
    costs = feeder.elements.cost.copy()
    for name in ("sgen:diesel", "load:shift", "storage:b"):
        row = feeder.elements.row_of[name]
        costs[row] = replace(feeder.elements.resource_costs[row], **{term: TERMS[term]})
    feeder = replace(feeder, elements=replace(feeder.elements, cost=costs))
    check_against_central(setting, feeder, [qf.Conditions.of(feeder)] * 2)


def test_no_term_is_left_out():
    assert set(TERMS) == set(vars(Cost()))


def test_costs_that_change_with_time(setting):
    feeder, costs = setting[1], [(10.0, 5.0), (-200.0, 150.0)]
    rows = [{"storage:b.cost_per_mwh": b, "sgen:diesel.cost_per_mwh": d} for b, d in costs]
    check_against_central(setting, feeder, [apply_values(feeder, row) for row in rows])
