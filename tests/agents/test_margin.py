"""A margin holds at its band's corners, by pandapower and by energy balances written out here."""

import itertools
import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from support.cosim import small_scenario, table, write_profile
from support.regions import around
from typer.testing import CliRunner

import quickflex_core as qf
from quickflex_agents.dso import DsoAgent
from quickflex_core.geometry import polygon
from quickflex_core.offer.options import OfferOptions
from quickflex_scenarios import run_scenario
from quickflex_scenarios.cli.main import app

BAND = {"load": 0.1, "generation": 0.1, "cop": 0.1, "voltage": 0.005}
LOAD_MW, FIXED_MW, SUN_MW, HEAT_MW, COP, DRAIN_MW = 0.5, 0.3, 1.0, 1.5, 3.0, 0.6
# Both stores are small, so what is taken out of them in an hour sets both their limits on power.
SIZE_MWH, HELD_MWH = 0.2, 0.1
STORE = {"bus": 1, "min_p_mw": 0, "max_p_mw": 2, "max_energy_mwh": SIZE_MWH, "energy_mwh": HELD_MWH}
RESOURCES = [
    {"id": "sgen:sun", "bus": 1, "p_mw": SUN_MW, "min_q_mvar": -0.5, "max_q_mvar": 0.5},
    STORE | {"id": "heat_pump:school", "cop": COP, "heat_demand_mw": HEAT_MW},
    STORE | {"id": "storage:depot", "drain_mw": DRAIN_MW, "efficiency": 1},
]


def line():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, min_vm_pu=0.97, max_vm_pu=1.03)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 10, 0.6, 0.6, 0, 1)
    pp.create_load(net, 1, LOAD_MW, 0.1)
    pp.create_storage(net, 1, FIXED_MW, 1)  # on a schedule of its own
    return net


@pytest.fixture(scope="module")
def grid():
    return qf.prepare_grid(line(), {"resources": RESOURCES})


def offered(grid, margin):
    agent = DsoAgent("a", grid, OfferOptions(margin=margin), step_minutes=60)
    return agent, agent.offer([qf.Conditions.of(grid)]).region


def worst_miss_mva(grid, agent, points):
    """The DSO's answer to each point at each corner, which must keep every limit."""
    net, worst = line(), 0.0
    sun = pp.create_sgen(net, 1, 0.0)
    stores = pp.create_load(net, 1, 0.0)
    for load, sunny, volts in itertools.product((0.9, 1.1), (0.9, 1.1), (0.995, 1.005)):
        cop = COP * (2 - load)
        values = dict.fromkeys(("load:*.scale", "storage:0.scale", "heat_pump:*.scale"), load)
        values |= {"storage:depot.drain_mw": load * DRAIN_MW, "heat_pump:*.cop": cop}
        actual = qf.apply_values(grid, values | {"sgen:*.scale": sunny, "pcc.vm_pu": volts})
        net.load.loc[0, "scaling"] = net.storage.loc[0, "scaling"] = load
        net.ext_grid["vm_pu"] = volts
        for point in points:
            powers = agent.deliver(tuple(point), actual).setpoints
            pump, depot = powers["heat_pump:school"], powers["storage:depot"]
            for gain_mwh in (cop * pump[0] - load * HEAT_MW, depot[0] - load * DRAIN_MW):
                assert -1e-5 <= HELD_MWH + gain_mwh <= SIZE_MWH + 1e-5
            assert -1e-6 <= powers["sgen:sun"][0] <= sunny * SUN_MW + 1e-6
            net.sgen.loc[sun, ["p_mw", "q_mvar"]] = powers["sgen:sun"]
            net.load.loc[stores, ["p_mw", "q_mvar"]] = np.add(pump, depot)
            pp.runpp(net, numba=False)
            assert 0.97 - 1e-5 <= net.res_bus.vm_pu[1] <= 1.03 + 1e-5
            worst = max(worst, np.hypot(*(net.res_ext_grid.to_numpy()[0] - point)))
    return worst


def test_the_offer_is_delivered_at_every_corner(grid):
    agent, region = offered(grid, BAND)
    assert region.status == "ok"
    assert worst_miss_mva(grid, agent, around(region.offered, 8)) < 5e-4


@pytest.mark.parametrize(
    "less", [{"cop": None}, {"voltage": None}, {"certain": "storage:0"}, {"certain": "*:depot"}]
)
def test_each_part_of_the_band_is_needed(grid, less):
    whole, part = (polygon.area(offered(grid, x)[1].offered) for x in (BAND, BAND | less))
    assert part > 1.02 * whole


def test_track_has_the_offer_of_a_run(grid):
    rows = pd.DataFrame({"load:*.scale": 1.0}, pd.date_range("2026-01-01", periods=2, freq="h"))
    first = qf.track(grid, rows, margin=BAND).region.iloc[0]
    assert first.offered_extent() == pytest.approx(
        offered(grid, BAND)[1].offered_extent(), abs=2e-3
    )


def test_the_commands_and_find_region_take_a_margin(tmp_path):
    # Losses aside, 2.5 MW of load and 3.75 MW of generators can do 5% less of each.
    grid = qf.prepare_grid("five_bus", {"vm_min_pu": 0.5, "vm_max_pu": 2, "rating_scale": np.inf})
    found = qf.find_region(grid, "lindistflow", margin=0.05).offered[:, 0]
    assert [found.min(), found.max()] == pytest.approx([2.625 - 3.5625, 2.375], abs=1e-4)
    forecast = write_profile(tmp_path / "day.csv", load=[1, 1])
    flags = "five_bus --vm-min-pu 0.5 --vm-max-pu 2 --rating-scale inf --formulation lindistflow"
    for command, margin in [
        (["region"], "0.05"),
        (["region"], "{ load = 0.05, generation = 0.05 }"),
        (["track", "--forecast", forecast], "load=0.05,generation=0.05"),
    ]:
        result = CliRunner().invoke(app, [*command, *flags.split(), "--json", "--margin", margin])
        firm = np.array(json.loads(result.stdout.splitlines()[-1])["firm"])[:, 0]
        assert [firm.min(), firm.max()] == pytest.approx([found.min(), found.max()], abs=1e-4)


@pytest.mark.parametrize("margin", [5, "much", True, {"loads": 0.1}, {"load": float("nan")}])
def test_a_bad_margin_is_named(margin):
    with pytest.raises(qf.InputError, match="margin"):
        qf.find_region("five_bus", margin=margin)


def with_a_pump(folder, demand_mw):
    """It makes 1.5 MW of heat at the most."""
    scenario = small_scenario(folder, intervals=len(demand_mw))
    pump = {"id": "heat_pump:a", "bus": 2, "max_p_mw": 0.5, "cop": 3, "max_energy_mwh": 2}
    scenario["dso"][0]["resources"].append(pump | {"energy_mwh": 0})
    times = pd.date_range("2026-06-15", periods=len(demand_mw), freq="h", tz="UTC")
    scenario["dso"][0]["forecast"] = pd.DataFrame({"heat_pump:a.heat_demand_mw": demand_mw}, times)
    return scenario


def test_a_pump_stores_enough_for_the_highest_demand(tmp_path):
    scenario = with_a_pump(tmp_path, [0.5, 0.5, 1.5, 1.5])
    dso = scenario["dso"][0]
    dso["actual"] = 1.1 * dso["forecast"]
    least_mwh = {}
    for name, margin in (("bare", None), ("safe", {"load": 0.1})):
        run_scenario(scenario, tmp_path / name, overrides={"dso.*.margin": margin}, report=False)
        p_mw = table(tmp_path / name, "storage").p_mw
        least_mwh[name] = np.cumsum(3 * p_mw - dso["actual"].to_numpy()[:, 0]).min()
    assert least_mwh["bare"] == pytest.approx(-0.3, abs=1e-3)
    assert least_mwh["safe"] > -1e-5


def test_seeded_errors_reach_the_heat_demand(tmp_path):
    scenario = with_a_pump(tmp_path, [1.0] * 6)
    run_scenario(scenario, tmp_path / "a", overrides={"dso.*.errors.load": 0.1}, report=False)
    rows = table(tmp_path / "a", "storage")
    error = 3 * rows.p_mw - np.diff(rows.energy_mwh, prepend=0) - 1
    assert 0.03 < error.abs().max() <= 0.1 + 1e-5


def test_a_plan_with_a_margin_is_delivered_under_seeded_errors(tmp_path):
    scenario = with_a_pump(tmp_path, [0.5, 1.2, 1.2, 0.3, 1.0, 1.2])
    scenario["time"]["look_ahead"] = 3
    scenario["dso"][0]["errors"] = band = {"load": 0.1, "cop": 0.1}
    worst_mva = {}
    for name, margin in (("safe", band), ("bare", None)):
        run_scenario(scenario, tmp_path / name, overrides={"dso.*.margin": margin}, report=False)
        worst_mva[name] = table(tmp_path / name).shortfall_mva.max()
    assert worst_mva["safe"] < 1e-3 < worst_mva["bare"]
    assert not table(tmp_path / "safe").violations.any()
