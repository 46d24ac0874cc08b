"""Loads that need their energy on time, in whole runs. Their limits are checked from the powers."""

import re
import tomllib

import casadi
import numpy as np
import pandas as pd
import pytest
from support.cosim import small_scenario, table, write_profile
from support.energy import START, Loads, stays_table
from support.manual import ROOT

from quickflex_scenarios import run_scenario
from quickflex_scenarios.output.report.storage import StoreReport
from quickflex_scenarios.output.report.timeline import Timeline
from quickflex_scenarios.output.result_files import ResultFiles

HOURS = 6
SYSTEM_LOAD = np.array([1.3, 0.9, 0.3, 0.5, 1.2, 0.8])
STAYS = stays_table([[0, 4], [0.5, 6], [2, 5.5]], [500, 900, 300], [300, 250, 350], [2, 3, 2])
RESOURCES = [
    {"id": "storage:depot", "bus": 2, "min_p_mw": 0, "max_p_mw": 0.8, "efficiency": 0.9}
    | {"energy_mwh": 0, "max_energy_mwh": 2.5, "cost_per_mwh": 0},
    {"id": "heat_pump:h", "bus": 3, "max_p_mw": 0.4, "cop": 3, "loss_per_h": 0.05}
    | {"energy_mwh": 0.6, "min_energy_mwh": 0.4, "max_energy_mwh": 1.5},
    {"id": "load:s", "bus": 2, "p_mw": 0.4, "min_p_mw": 0.1, "max_p_mw": 0.8}
    | {"max_delay_hours": 2, "cost_shift_per_mwh": 1},
]
COLUMNS = {
    "load:2.scale": 0.5,
    "load:3.scale": 0.5,
    "storage:depot.min_energy_mwh": np.array([0, 0, 0, 0, 2, 0]),
    "storage:depot.drain_mw": np.array([0, 0, 0, 0, 0, 2]),
    "heat_pump:h.heat_demand_mw": np.array([0.5, 0.3, 0.4, 0.6, 1.5, 0.7]),
    "heat_pump:h.cop": np.array([3.2, 3, 2.8, 2.7, 2.9, 3.1]),
}


def frame(columns, hours=HOURS, start=START):
    return pd.DataFrame(columns, pd.date_range(start, periods=hours, freq="h"))


def scenario_with(folder, look_ahead=1, hours=HOURS, **dso):
    scenario = small_scenario(folder, intervals=hours)
    scenario["time"]["look_ahead"] = look_ahead
    scenario["tso"]["forecast"] = write_profile(folder / "grid.csv", load=SYSTEM_LOAD)
    scenario["tso"]["formulation"] = "dc"
    STAYS.to_csv(folder / "stays.csv", index=False)
    usual = {"vehicles": str(folder / "stays.csv"), "forecast": frame(COLUMNS)}
    scenario["dso"][0] |= usual | {"resources": RESOURCES, "copies": 4} | dso
    return scenario


def run(scenario, folder, **options):
    return run_scenario(scenario, folder / "out", workers=1, report=False, **options)


def every_load():
    loads, (*_, due, drain, heat, cop) = Loads(HOURS), COLUMNS.values()
    loads.vehicles(STAYS)
    loads.store("storage:depot", 0.8, 0, due, 2.5, 0.9, drain)
    loads.store("heat_pump:h", 0.4, 0.6, 0.4, 1.5, cop, heat, 0.05)
    loads.shiftable("load:s", np.full(HOURS, 0.4), 0.1, 0.8, 2)
    return loads


def powers(folder, copies=4):
    rows = table(folder / "out", "storage").groupby("storage")
    return {name: each["p_mw"].to_numpy() / copies for name, each in rows}


def troubles(folder):
    events = table(folder / "out", "events")
    return list(events.loc[events["kind"] != "offer", "detail"])


def assert_all_is_well(summary, folder):
    assert every_load().broken(powers(folder)) == []
    assert summary["totals"]["setpoints_delivered"] == HOURS
    assert troubles(folder) == []


def least_cost():
    """One optimisation over all loads and hours, with the feeder's branch flows in MW and pu."""
    loads, problem = every_load(), casadi.Opti()
    low, high, matrix, floor, ceiling = loads.stacked()
    x, moved = problem.variable(len(low)), problem.variable(HOURS)
    problem.subject_to(problem.bounded(low, x, high))
    problem.subject_to(problem.bounded(floor, matrix.toarray() @ x, ceiling))
    one, two, three, depot, pump, shifted = casadi.vertsplit(x, HOURS)
    problem.subject_to([moved >= shifted - 0.4, moved >= 0.4 - shifted])
    # From the far end back: the squared voltage and the powers into each branch.
    w_end = problem.variable(HOURS)
    problem.set_initial(w_end, 1)
    w, p, q = w_end, 0, 0
    for r, reactance, p_mw, q_mvar in (
        (0.012, 0.008, 0.75 + two + pump, 0.25),
        (0.006, 0.006, 0.5 + one + three + depot + shifted, 0.15),
    ):
        p, q = p + p_mw, q + q_mvar
        current = (p**2 + q**2) / w
        w = w + 2 * (r * p + reactance * q) + (r**2 + reactance**2) * current
        p, q = p + r * current, q + reactance * current
    problem.subject_to([w == 1, w_end >= 0.95**2])
    first = problem.variable(HOURS)
    second = 70 * SYSTEM_LOAD + 4 * p - first
    problem.subject_to(second >= 0)
    ties = 0.01 * (pump - one - two - three)
    hourly = 0.5 * first**2 + 10 * first + 0.8 * second**2 + 20 * second + 4 * (moved + ties)
    problem.minimize(casadi.sum1(hourly))
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    return problem.solve().value(problem.f)


@pytest.fixture(scope="module")
def myopic(tmp_path_factory):
    folder = tmp_path_factory.mktemp("myopic")
    return run(scenario_with(folder), folder), folder


def test_every_deadline_is_kept_without_look_ahead(myopic):
    assert_all_is_well(*myopic)


def test_the_report_s_range_of_energy_follows_the_deadlines(myopic):
    files = ResultFiles(myopic[1] / "out")
    kinds = StoreReport(files, Timeline.of(files.summary, 1), ["north"]).series("north")
    assert [x["name"] for x in kinds] == ["Depots", "Vehicles", "Heat pumps", "Shiftable loads"]
    for shown in kinds:
        assert (np.subtract(shown["low"], shown["energy_mwh"]) < 1e-3).all()
        assert (np.subtract(shown["high"], shown["energy_mwh"]) > -1e-3).all()
    assert kinds[0]["low"] == pytest.approx([0, 0, 0, 0, 4 * 2, 0])


def test_a_whole_look_ahead_costs_what_one_optimisation_does(tmp_path, myopic):
    summary = run(scenario_with(tmp_path, look_ahead=HOURS), tmp_path)
    assert_all_is_well(summary, tmp_path)
    best, blind = least_cost(), myopic[0]["totals"]["real_cost"]
    assert blind > 1.01 * best
    assert best <= summary["totals"]["real_cost"] < min(1.01 * best, best + 0.25 * (blind - best))


@pytest.mark.parametrize("mode", ["central", "uncoordinated", "tariff"])
def test_the_yardsticks_keep_every_deadline(tmp_path, mode):
    run(scenario_with(tmp_path, look_ahead=2) | {"mode": mode}, tmp_path)
    assert every_load().broken(powers(tmp_path)) == []
    if mode == "uncoordinated":
        assert powers(tmp_path)["vehicle:1"] == pytest.approx([0.3, 0.2, 0, 0, 0, 0], abs=1e-3)


def test_a_resumed_run_remembers_what_each_load_is_owed(tmp_path, myopic):
    class StopError(Exception):
        pass

    def stop_at_three(done):
        if done == 3:
            raise StopError

    with pytest.raises(StopError):
        run(scenario_with(tmp_path), tmp_path, progress=stop_at_three)
    assert len(table(tmp_path / "out")) == 3
    assert_all_is_well(run(scenario_with(tmp_path), tmp_path, resume=True), tmp_path)


def depots(folder, due, look_ahead=1, **dso):
    """Two of 1 MW, behind a line that has room for less than one."""
    unit = {"bus": 3, "min_p_mw": 0, "max_p_mw": 1, "energy_mwh": 0, "max_energy_mwh": 9}
    keys = {
        "vehicles": None,
        "copies": 1,
        "resources": [unit | {"id": "storage:a"}, unit | {"id": "storage:b"}],
        "ratings_mva": {"branch:2": 1.6},
        "forecast": frame({"load:*.scale": 0.5, "storage:*.min_energy_mwh": due}, len(due)),
    }
    return scenario_with(folder, look_ahead, hours=4, **keys | dso)


def test_stores_start_early_where_the_grid_cannot_carry_them_at_once(tmp_path):
    # The deadline lies an hour after the run's end.
    summary = run(depots(tmp_path, [0, 0, 0, 0, 1]), tmp_path)
    held = table(tmp_path / "out", "storage").groupby("storage")["energy_mwh"].last()
    assert 2 - 0.82 < held.sum() < 1.3
    assert summary["totals"]["feeder_violations"] == summary["totals"]["fallbacks"] == 0


def test_the_grid_comes_before_a_deadline_and_both_notice_and_event_say_so(tmp_path):
    summary = run(depots(tmp_path, [0, 0, 0, 2], look_ahead=2), tmp_path)
    assert any("may not carry all that storage:a, storage:b" in x for x in summary["notices"])
    assert [text[:15] for text in troubles(tmp_path)] == ["storage:a holds", "storage:b holds"]
    assert table(tmp_path / "out")["max_loading_percent"].between(97, 100.01).all()


def test_a_deadline_out_of_reach_is_told_before_the_run_or_when_it_is_missed(tmp_path):
    news = frame({"storage:depot.min_energy_mwh": [1.0, 0]}, 2, START + pd.Timedelta("1h"))
    keys = {
        "resources": RESOURCES[:1],
        "forecast": None,
        "vehicles": stays_table([[0, 1.5]], [20], [10], [2]),
        "revisions": [{"at": START + pd.Timedelta("1h"), "forecast": news}],
    }
    summary = run(scenario_with(tmp_path, hours=3, **keys), tmp_path)
    late = "leaves with 0.015 of the 0.02 MWh that it needs"
    assert any(f"T02:00:00Z, vehicle:1 at best {late}" in x for x in summary["notices"])
    assert troubles(tmp_path) == [
        f"vehicle:1 {late}",
        "storage:depot holds 0.72 MWh, beyond its limit of 1",
    ]


def test_full_storage_that_drops_below_its_least_power_is_an_event(tmp_path):
    unit = {"id": "storage:ev", "bus": 3, "min_p_mw": 0, "max_p_mw": 0.5}
    keys = {"vehicles": None, "resources": [unit | {"max_energy_mwh": 0.6, "energy_mwh": 0}]}
    keys["forecast"] = frame({"load:*.scale": 0.5, "storage:ev.min_p_mw": 0.4})
    summary = run(scenario_with(tmp_path, look_ahead=3, hours=3, **keys), tmp_path)
    assert any("storage:ev cannot keep both its min_p_mw" in x for x in summary["notices"])
    assert troubles(tmp_path) == [
        f"storage:ev runs at {p_mw} MW, below its min_p_mw of 0.4, and holds 0.6 MWh"
        for p_mw in (0.2, 0)
    ]


def test_the_bundled_scenario_keeps_every_deadline_and_band(tmp_path):
    summary = run("energy", tmp_path, overrides={"time.look_ahead": 2})
    assert summary["totals"]["setpoints_delivered"] == 24 and troubles(tmp_path) == []
    bundled, loads = ROOT / "scenarios/bundled", Loads(24)
    town = pd.read_csv(bundled / "profiles/winter_town.csv")[:24]
    stays = pd.read_csv(bundled / "profiles/vehicles.csv", parse_dates=["arrival", "departure"])
    stays[["arrival", "departure"]] += START - pd.Timestamp(town.time[0])
    loads.vehicles(stays)
    most_mw, due, drain = town.filter(like="depot").to_numpy().T
    loads.store("storage:depot", most_mw, 0, due, 2.4, 0.95, drain)
    cold, cop = town.filter(like="heat_pump").to_numpy().T
    _, *pumps, _ = tomllib.loads((bundled / "energy.toml").read_text())["dso"][0]["resources"]
    for pump in pumps:
        band, heat_mw = (pump["min_energy_mwh"], pump["max_energy_mwh"]), pump["heat_demand_mw"]
        start = pump["id"], pump["max_p_mw"], np.mean(band)
        loads.store(*start, *band, cop, heat_mw * cold, pump["loss_per_h"])
    assert len(loads.ids) == 204 and loads.broken(powers(tmp_path, copies=12)) == []


def test_the_recipes_of_the_guide(tmp_path):
    guide = (ROOT / "docs/energy.md").read_text(encoding="utf-8")
    (tmp_path / "town.toml").write_text("".join(re.findall(r"```toml\n(.*?)```", guide, re.S)))
    for name, text in re.findall(r"`(\w+\.csv)`:\n\n```csv\n(.*?)```", guide, re.S):
        (tmp_path / name).write_text(text)
    summary = run(tmp_path / "town.toml", tmp_path)
    assert summary["totals"]["setpoints_delivered"] == 5 and troubles(tmp_path) == []
    drawn_mwh = {name: 3 * p_mw for name, p_mw in powers(tmp_path, copies=1).items()}
    assert 0.95 * drawn_mwh["storage:depot"][:4].sum() > 2 - 1e-5
    assert drawn_mwh["vehicle:taxi/2"].sum() == pytest.approx(0.03, abs=1e-5)
