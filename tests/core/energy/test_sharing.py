"""Whatever a TSO plans within an offer can be shared among the loads, by a separate LP."""

import numpy as np
import pandas as pd
import pytest
from support.energy import START, Loads, cheapest_plan, stays_table

import quickflex_core as qf
from quickflex_core.offer.deadlines import Deadlines
from quickflex_core.offer.groups import MOST_GROUPS
from quickflex_core.offer.horizon import Horizon
from quickflex_core.offer.storage import Storage
from quickflex_core.offer.timetable import Clock

STEPS = 12


def random_vehicles(random, count):
    arrival = random.integers(0, 4 * (STEPS - 2), count) / 4
    departure = np.minimum(arrival + random.integers(4, 40, count) / 4, STEPS)
    power_kw = random.choice([3.7, 11, 22], count)
    energy_kwh = random.uniform(0.05, 1.1, count).clip(0, 1) * power_kw * (departure - arrival)
    return stays_table(np.c_[arrival, departure], energy_kwh, power_kw, 2)


def offers_of(options, columns):
    grid = qf.prepare_grid("five_bus", options | {"rating_scale": np.inf})
    table = pd.DataFrame(columns, pd.date_range(START, periods=STEPS, freq="h"))
    forecast, storage = qf.read_forecast(table, grid), Storage(grid, 60)
    deadlines = Deadlines(grid, Clock(int(START.timestamp()), 3600, STEPS, STEPS))
    deadlines.look(forecast.conditions, 0)
    forecasts = [deadlines.over(forecast.conditions(step), step) for step in range(STEPS)]
    horizon, offers = Horizon(storage, forecasts), []
    for step in range(STEPS):
        point = np.array([[horizon.idle(step).min_p_mw[storage.rows].sum(), 0.0]])
        work = {"area": 0, "area_bound": 0, "solves": 0, "seconds": 0}
        idle = qf.Region(status="ok", formulation="none", vertices=point, **work)
        offers.append(horizon.offer(step, idle, copies=1))
    return offers


def fleet(seed, vehicles, others):
    random, loads = np.random.default_rng(seed), Loads(STEPS)
    loads.vehicles(table := random_vehicles(random, vehicles))
    cop, cold = random.uniform(2.5, 4, STEPS), random.uniform(0.2, 1.3, STEPS)
    resources, columns = [], {"load:*.scale": 1.0}
    for k, (top, loss, heat) in enumerate(random.uniform(0.01, 0.08, (others, 3))):
        pump = {"max_p_mw": 0.05, "max_energy_mwh": top, "energy_mwh": top / 2, "loss_per_h": loss}
        resources.append(
            {"id": f"heat_pump:{k}", "bus": 3, "cop": 3, "heat_demand_mw": heat} | pump
        )
        columns |= {"heat_pump:*.scale": cold, "heat_pump:*.cop": cop}
        loads.store(f"heat_pump:{k}", 0.05, top / 2, 0, top, cop, heat * cold, loss)
        limits = {"min_p_mw": 0.01, "max_p_mw": 0.1, "max_delay_hours": 1 + k % 4}
        resources.append({"id": f"load:s{k}", "bus": 3} | limits)
        columns[f"load:s{k}.p_mw"] = wanted = random.uniform(0.02, 0.08, STEPS)
        loads.shiftable(f"load:s{k}", wanted, 0.01, 0.1, 1 + k % 4)
    return random, loads, offers_of({"vehicles": table, "resources": resources}, columns)


@pytest.mark.parametrize(("seed", "vehicles", "others"), [(0, 200, 0), (1, 40, 0), (2, 30, 12)])
def test_random_plans_at_the_corners_of_an_offer_can_be_shared(seed, vehicles, others):
    random, loads, offers = fleet(seed, vehicles, others)
    assert len(offers[0].groups) == MOST_GROUPS
    plans = [cheapest_plan(offers, random.normal(size=STEPS)) for _ in range(5)]
    assert np.ptp(plans, axis=0).sum() > 0.25 * np.sum(plans[0])
    for plan in (*plans, np.mean(plans, axis=0)):
        assert loads.cheapest(np.zeros(STEPS), plan) is not None


def test_a_few_loads_lose_nothing():
    random, loads, offers = fleet(3, vehicles=10, others=3)
    for prices in random.normal(size=(3, STEPS)):
        assert prices @ cheapest_plan(offers, prices) == pytest.approx(loads.cheapest(prices))


def test_a_fast_vehicle_does_not_lend_its_charger_to_a_slow_one():
    # Their summed bounds allow 12 kWh in the first hour, and the other 2 in the second.
    table = stays_table([[0, 12], [0, 12]], [8, 6], [1, 11], 2)
    loads = Loads(STEPS)
    loads.vehicles(table)
    assert loads.cheapest(np.zeros(STEPS), np.r_[0.012, 0.002, np.zeros(10)]) is None
    plan = cheapest_plan(offers_of({"vehicles": table}, {"load:*.scale": 1.0}), np.arange(STEPS))
    assert 1e3 * plan == pytest.approx([7, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0], abs=1e-6)
