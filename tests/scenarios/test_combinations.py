"""Every key in every setting has an effect, gets a notice, or is refused by name."""

import re
from contextlib import closing
from pathlib import Path

import pytest
from support.cosim import DIESEL, PV, small_scenario, write_scenario
from support.pairs import Bench

from quickflex_agents.schemes import BUILT_IN, Scheme, find_scheme
from quickflex_core import formulations
from quickflex_core.base import combinations
from quickflex_core.base.combinations import RULES, Rule, Where
from quickflex_core.grid.options import GridOptions
from quickflex_core.offer.options import Band
from quickflex_scenarios import load_scenario
from quickflex_scenarios.run import schema
from quickflex_scenarios.run.combinations import notices_of
from quickflex_scenarios.run.identity import resolved
from quickflex_scenarios.run.loading import BUNDLED
from quickflex_scenarios.study.cases import plan_cases
from quickflex_scenarios.study.inputs import Inputs
from quickflex_scenarios.study.schema import load_study

PAGE = Path(__file__).parents[2] / "docs" / "combinations.md"


class Quiet(Scheme):
    """A user's own, with traits that no built-in one has together."""

    offers_region = plans_storage = False


class Coarse(Scheme):
    fixed_keys = {"tol": 0.01}  # noqa: RUF012


PUMP = {"id": "heat_pump:a", "bus": 2, "max_p_mw": 1, "cop": 3, "heat_demand_mw": 1}
WITH_A_PUMP = {"resources": [PV, DIESEL, PUMP | {"max_energy_mwh": 0.1}]}
# Left alone, a DSO moves neither its loads nor Q, unless a limit makes it.
EXPORTING, SUPPORTING = ({"resources": [PV], x: -0.6} for x in ("pcc_max_p_mw", "pcc_max_q_mvar"))
LOADS, SITED = {"flexible": "load:*"}, {"generators": 1}

# For each key, a value that must make a difference, and the other keys that it needs for that.
OF_A_GRID = {
    "flexible": ("load:*", EXPORTING | {"load_flexibility": 0.5}),
    "load_flexibility": (0.01, EXPORTING | LOADS | {"load_flexibility": 0.5}),
    "generators": (1, {}),
    "generator_share": (0.1, SITED),
    "generators_at_primary": (True, SITED | {"grid": "HERE/low.m"}),
    "power_factor": (1.0, SUPPORTING | SITED),
    "vehicles": ("HERE/cars.csv", {}),
    "vehicle_options": (
        {"ignore_columns": ["energy_kwh", "power_kw"]},
        {
            "vehicles": "HERE/either.csv",
            "vehicle_options": {"ignore_columns": ["energy_mwh", "power_mw"]},
        },
    ),
    "resources": ([PV, DIESEL | {"max_p_mw": 0.1}], {}),
    "controls": ("*", {"grid": "HERE/shunt.json"}),
    "vm_min_pu": (1.035, {}),
    "vm_max_pu": (0.99, {}),
    "bus_limits_pu": ({"3": [0.96, 0.98]}, {}),
    "vm_pcc_pu": (1.02, {}),
    "rating_scale": (0.01, {}),
    "ratings_mva": ({"*": 0.6}, {}),
    "slack_limits": (True, {}),
    "pcc_min_p_mw": (1.5, {}),
    "pcc_max_p_mw": (-1.5, {}),
    "pcc_min_q_mvar": (1, {}),
    "pcc_max_q_mvar": (-0.5, {}),
    "max_unbalance_percent": (0.2, {"grid": "HERE/feeder.dss"}),
    "tolerate_base_violations": (True, {"vm_min_pu": 0.999}),
}
OF_AN_OUTLOOK = {
    "forecast": ("HERE/rising.csv", {}),
    "series": ([{"file": "HERE/rising.csv"}], {"forecast": None}),
    "forecast_options": ({"timezone": "Europe/London"}, {"forecast": "HERE/rising.csv"}),
    "revisions": ([{"at": "2026-06-15T01:00Z", "forecast": "HERE/rising.csv"}], {}),
    "actual": ("HERE/rising.csv", {}),
    "daily": ({"load:*.scale": [0.5]}, {"forecast": None}),
    "errors": ({"load": 0.1}, {}),
    "errors.load": (0.1, {}),
    "errors.generation": (0.9, {}),
    "errors.cop": (0.2, WITH_A_PUMP),
    "errors.voltage": (0.02, {}),
    "errors.certain": ("load:*", {"errors.load": 0.1}),
    "errors.seed": (1, {"errors.load": 0.1}),
}
OF_A_MARGIN = {
    "margin": (0.1, {}),
    "margin.load": (0.1, {}),
    "margin.generation": (0.1, {}),
    "margin.cop": (0.2, WITH_A_PUMP | {"margin.load": 0.01}),
    "margin.voltage": (0.03, {}),
    "margin.certain": ("load:*", {"margin.load": 0.1}),
}
OF_A_DSO = {
    "formulation": ("lindistflow", {"formulation": "ac"}),
    "region": ("hull", {"region": "firm"}),
    "tol": (0.9, {}),
    "priced": (False, {}),
    "copies": (2, {}),
    "voltage": ("follows", {"voltage": "held"}),
    "tariff_per_mwh": (100, {}),
    "connect": ("CLOSED", {}),
}
OF_THE_TSO = {
    "formulation": ("dc", {"formulation": "ac"}),
    "ramp_percent_per_min": (0.1, {}),
    "slack_per_mwh": (1, {}),
    "errors.generation": (0.1, {"resources": [PV]}),
    "generators_at_primary": (True, SITED | {"grid": "HERE/low.m", "rating_scale": 0.03}),
    "flexible": ("load:*", {"rating_scale": 0.01}),
    "load_flexibility": (0.5, LOADS | {"rating_scale": 0.01}),
    "power_factor": (1.0, SITED | {"generator_share": 0.3, "vm_min_pu": 1.039}),
    "tolerate_base_violations": (True, {"rating_scale": 0.01}),
    "outside": ({"timeout_seconds": 0.02}, {"outside": None}),
}


def within(prefix, samples):
    return {
        prefix + key: (value, {prefix + other: x for other, x in needs.items()})
        for key, (value, needs) in samples.items()
    }


SAMPLES = {
    "mode": ("tariff", {"mode": "coordinated"}),
    "agent_timeout_seconds": (0.02, {"agent_timeout_seconds": 0.01, "dso.*.connect": "MUTE"}),
    "simulators": ("CLOSED", {}),
    "scheduler": ("unknown://", {}),
    "time.look_ahead": (2, {}),
    "time.deadline_seconds": (1e-9, {"time.deadline_seconds": 1000}),
    **within("dso.*.", OF_A_GRID | OF_AN_OUTLOOK | OF_A_MARGIN | OF_A_DSO),
    **within("tso.", OF_A_GRID | OF_AN_OUTLOOK | OF_THE_TSO),
}
# These say what is run, or how a grid's file is read, before any setting plays a part.
BEFORE_ANY_SETTING = {"version", "name", "time.start", "time.step_minutes", "time.intervals"}
BEFORE_ANY_SETTING |= {"dso.*.name", "dso.*.bus"}
BEFORE_ANY_SETTING |= {
    x + y for x in ("tso.", "dso.*.") for y in ("grid", "pcc", "apply_tap_positions")
}

# Besides the table's own, keys that fail on what a grid holds, or on an address that is none.
REFUSABLE = {key for rule in RULES if rule.refusal for key in rule.keys.split()}
REFUSABLE |= {"vehicles", "scheduler"}

PHASES = {"dso.*.grid": "HERE/feeder.dss"}
SETTINGS = {
    **{mode: ("run", {"mode": mode}) for mode in BUILT_IN},
    "own_quiet": ("run", {"mode": f"{__name__}:Quiet"}),
    "own_fixed": ("run", {"mode": f"{__name__}:Coarse"}),
    "dc": ("run", {"tso.formulation": "dc"}),
    "follows": ("run", {"dso.*.voltage": "follows"}),
    "outside": ("run", {"tso.outside": {"timeout_seconds": 0.01}}),
    **{
        name: ("run", {"dso.*.formulation": name} | (PHASES if name.endswith("3") else {}))
        for name in formulations.BUILT_IN
    },
    "study": ("study", {}),
    "services": ("services", {}),
    "region": ("region", {}),
    "region_balanced": ("region --formulation ac", {}),
    "track": ("track", {}),
    "disaggregate": ("disaggregate --p -9 --q -9; disaggregate --p 9 --q 9", {}),
    "compare": ("compare", {}),
    "dispatch": ("dispatch", {}),
    "dispatch_dc": ("dispatch --formulation dc", {}),
}


def own_name(key):
    return re.sub(r"^(tso|time|dso\.\*)\.", "", key)


def keys_in(setting):
    """The keys that can be written there."""
    command = SETTINGS[setting][0].split()[0]
    if setting in formulations.BUILT_IN:  # which the TSO never sees
        return [key for key in SAMPLES if not key.startswith("tso.")]
    if command in ("run", "study", "services"):
        return list(SAMPLES)
    keys = OF_A_GRID | (OF_A_MARGIN if command in ("region", "track") else {})
    return list(within("tso." if command == "dispatch" else "dso.*.", keys))


def verdict(bench, key, setting):
    way, fixed = SETTINGS[setting]
    value, needs = SAMPLES[key]
    if bench.outcome(way, fixed | needs).refusal:
        needs = {}
    before, after = (bench.outcome(way, fixed | needs | x) for x in ({}, {key: value}))
    assert not before.refusal, before.refusal
    name = own_name(key)
    if after.refusal:
        pair = {own_name(each).partition(".")[0] for each in (key, *fixed)}
        is_meant = any(each in after.refusal for each in pair & REFUSABLE)
        return "refused" if is_meant else f"failed: {after.refusal}"
    words = (f"`{name}`", f"`{name.partition('.')[0]}`", *["look-ahead"] * (name == "look_ahead"))
    is_told = any(word in notice for word in words for notice in after.notices)
    has_effect = after.results != pytest.approx(before.results, abs=1e-5)
    if is_told and has_effect and any(f"`{name}` has no effect" in x for x in after.notices):
        return "wrongly said to have no effect"
    return "notice" if is_told else "effect" if has_effect else "dropped in silence"


def faults(bench, setting, keys):
    found = {key: verdict(bench, key, setting) for key in keys}
    return {key: x for key, x in found.items() if x not in ("effect", "notice", "refused")}


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    with closing(Bench(tmp_path_factory.mktemp("pairs"))) as made:
        yield made


# A few runs for each rule of the table, and for the pairs beside it in which its key does work.
QUICK = {
    "coordinated": "margin region priced tol tariff_per_mwh look_ahead errors.cop errors.voltage",
    "tariff": "margin region priced tol tariff_per_mwh outside",
    "central": "margin formulation look_ahead",
    "own_quiet": "margin priced look_ahead outside",
    "own_fixed": "tol",
    "dc": "voltage vm_max_pu",
    "soc": "margin",
    "study": "connect agent_timeout_seconds tariff_per_mwh mode",
    "services": "simulators outside mode",
    "region": "margin margin.cop",
    "region_balanced": "max_unbalance_percent",
    "dispatch_dc": "vm_min_pu bus_limits_pu power_factor vm_pcc_pu pcc_min_p_mw vehicles",
}


@pytest.mark.parametrize("setting", QUICK)
def test_some_pairs(bench, setting):
    keys = [key for key in keys_in(setting) if own_name(key) in QUICK[setting].split()]
    assert {own_name(key) for key in keys} == set(QUICK[setting].split())
    assert faults(bench, setting, keys) == {}


@pytest.mark.parametrize("setting", SETTINGS)
def test_every_pair(bench, setting):
    assert faults(bench, setting, keys_in(setting)) == {}


def test_a_key_without_the_keys_that_it_serves(bench):
    keys = [key for rule in RULES if isinstance(rule.where, tuple) for key in rule.keys.split()]
    for key in keys:
        value = {"certain": "load:*"} if key in ("margin", "errors") else SAMPLES[f"dso.*.{key}"][0]
        way, bare = ("region", {}) if key in OF_A_GRID else ("run", {"dso.*.forecast": None})
        notices = bench.outcome(way, bare | {f"dso.*.{key}": value}).notices
        assert sum(f"`{key}` has no effect without" in notice for notice in notices) == 1, key


def test_a_pair_that_is_dropped_in_silence_is_found(tmp_path, monkeypatch):
    kept = [rule for rule in RULES if "tariff_per_mwh" not in rule.keys]
    monkeypatch.setattr(combinations, "RULES", [*kept, Rule("copies", Where.NO_TARIFF)])
    with closing(Bench(tmp_path)) as bench:
        assert faults(bench, "coordinated", ["dso.*.tariff_per_mwh", "dso.*.copies"]) == {
            "dso.*.tariff_per_mwh": "dropped in silence",
            "dso.*.copies": "wrongly said to have no effect",
        }


def without_a_place(dso=schema.DsoTable):
    tables = {"": schema.Scenario, "time.": schema.TimeTable, "tso.": schema.TsoTable}
    tables |= {"dso.*.": dso, "dso.*.margin.": Band}
    tables |= dict.fromkeys(("tso.errors.", "dso.*.errors."), schema.Errors)
    keys = {prefix + key for prefix, table in tables.items() for key in table.model_fields}
    return keys ^ {"time", "tso", "dso", *SAMPLES, *BEFORE_ANY_SETTING}


def test_every_key_has_a_place():
    class Larger(schema.DsoTable):
        outages: int = 0

    assert without_a_place() == set(), "give the key a sample, and a rule if it needs one"
    assert without_a_place(Larger) == {"dso.*.outages"}
    assert set(GridOptions.model_fields) <= set(schema.DsoTable.model_fields)
    ruled = {key for rule in RULES for key in rule.keys.split() if not key.startswith("--")}
    assert ruled <= set(map(own_name, SAMPLES))
    assert {rule.where for rule in RULES} >= set(Where)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--method radial --firm", "--firm and --price work only with"),
        ("--method radial --margin 0.1", "--margin works only with"),
        ("--solves 9", "--solves is for a rival"),
        ("--seed 1", "`--seed` has no effect"),
        ("--seed 1 --method monte-carlo --solves 20", ""),
    ],
)
def test_the_flags_of_a_rival_method(bench, flags, said):
    outcome = bench.outcome(f"region {flags}", {})
    text = " ".join((outcome.refusal, *outcome.notices))
    assert said in text and ("--seed" in text) == ("--seed" in said)


@pytest.mark.parametrize(("yardsticks", "count"), [("all", 0), (True, 1)])
def test_a_study_speaks_only_of_keys_that_no_case_uses(tmp_path, yardsticks, count):
    scenario = small_scenario(tmp_path)
    scenario["time"]["look_ahead"] = 2
    scenario["dso"][0] |= {"margin": 0.1, "priced": False, "tol": 0.01, "tariff_per_mwh": 50}
    path = write_scenario(tmp_path / "scenario.toml", scenario)
    study = {"scenario": str(path), "yardsticks": yardsticks, "choices": {"error": [0.1, 0.2]}}
    _, notices = plan_cases(load_study(study, None), Inputs())
    assert (
        notices == ["north: `tariff_per_mwh` has no effect in a mode that needs no tariff"] * count
    )


@pytest.mark.parametrize("name", sorted({x.stem for x in BUNDLED.glob("*.toml")} - {"national"}))
def test_no_bundled_scenario_has_an_idle_key_even_as_a_summary_lists_it(name):
    scenario = load_scenario(name)
    assert notices_of([scenario]) == notices_of([load_scenario(resolved(scenario))]) == []


def test_the_manual_has_the_table():
    rows = []
    for rule in RULES:
        keys = ", ".join(f"`{key}`" for key in rule.keys.split())
        is_idle = rule.notice == Rule._field_defaults["notice"]
        what = "refused" if rule.refusal else "no effect" if is_idle else "works in part"
        rows.append(f"| {keys} | {rule.place} | {what} |")
    for mode in BUILT_IN:
        scheme = find_scheme(mode)
        traits = (scheme.offers_region, scheme.plans_storage, scheme.needs_tariff)
        cells = " | ".join("yes" if trait else "no" for trait in traits)
        rows.append(f"| `{mode}` | {cells} | {', '.join(f'`{x}`' for x in scheme.fixed_keys)} |")
    found = [line for line in PAGE.read_text(encoding="utf-8").splitlines() if line[:3] == "| `"]
    assert found == rows, "\n".join(rows)
