"""What a study file means, and what is refused before anything runs."""

from datetime import UTC, datetime

import pandapower.networks
import pandas as pd
import pytest
from support.cosim import FEEDER, write_profile
from support.studies import small_study, write_formulation

from quickflex_core.errors import InputError
from quickflex_scenarios import load_scenario, run_study
from quickflex_scenarios.study.cases import plan_cases
from quickflex_scenarios.study.inputs import Inputs
from quickflex_scenarios.study.schema import load_study


def planned(study):
    return plan_cases(load_study(study), Inputs())[0]


def names(study):
    return {case.name for case in planned(study)}


@pytest.fixture
def write(tmp_path):
    path = small_study(tmp_path)

    def write(text):
        path.write_text(f'scenario = "scenario.toml"\n{text}')
        return path

    return write


def test_runs_that_are_the_same_are_one_case(write):
    cases = planned(
        write("""[choices]
        formulation = ["exact", "DistFlow", "soc"]
        region = ["firm", "Hull"]
        error = [0, 0.05]
        seed = [1, 2, 2]""")
    )
    offers = [("distflow", "firm"), ("distflow", "hull"), ("soc", "hull"), (None, None)]
    conditions = [(0, None), (0.05, 1), (0.05, 2)]
    keys = ("formulation", "region", "error", "seed")
    assert {tuple(map(case.labels.get, keys)) for case in cases} == {
        (*offer, *condition) for offer in offers for condition in conditions
    }
    assert len(cases) == (3 + 2) * 3
    by_name = {case.name: case for case in cases}
    for case in cases[:9]:
        for mode, name in case.yardsticks.items():
            assert by_name[name].scenario.mode == mode
            assert by_name[name].scenario.dso[0].errors == case.scenario.dso[0].errors


def test_choices_reach_the_scenario(write, tmp_path):
    case, *others = planned(
        write("""yardsticks = false
        [set]
        time.intervals = 1
        dso.north.errors.certain = "sgen:diesel"
        [choices]
        tol = 0.01
        day = [2026-06-16]
        error = { load = 0.1 }
        seed = 7
        margin = 0.2
        region = ["firm", "hull"]
        dso.north.copies = [3]
        "tso.forecast" = ["feeder.csv"]""")
    )
    time, dso = case.scenario.time, case.scenario.dso[0]
    assert not others
    assert (time.start, time.intervals) == (datetime(2026, 6, 16, 1, tzinfo=UTC), 1)
    assert (dso.tol, dso.copies, dso.margin.generation) == (0.01, 3, 0.2)
    assert dso.errors.model_dump(exclude_none=True) == {
        "load": 0.1,
        "generation": 0,
        "seed": 7,
        "certain": ("sgen:diesel",),
    }
    assert case.labels["tso.forecast"] == "feeder.csv"
    assert case.scenario.tso.forecast == str(tmp_path / "feeder.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2", "version 2 study"),
        ("[choice]", "Did you mean 'choices'"),
        ("[choices]\nformulations = ['soc']", "Did you mean 'formulation'"),
        ("[choices]\nformulation = ['soc', 'scop']", "unknown formulation 'scop'"),
        ("[choices]\nformulation = ['no_such_module:f']", "cannot import"),
        ("[choices]\nformulation = []", "the list is empty"),
        ("[choices]\nregion = ['frim']", r"choices.region\[1\]"),
        ("[choices]\nerror = [5]", "such as 0.05 for 5%"),
        ("[choices]\nseed = [true]", "true or false"),
        ("[choices]\ntol = [nan]", "choices.tol"),
        ("[choices]\ntol = [1e-3, 1e-30]", "tol must be at least"),
        ("[choices]\nday = [20260615]", "write a date"),
        ("[choices]\nday = [2026-06-15, 2026-07-01]", "day = 2026-07-01.*grid.csv"),
        ("[choices]\nregion = 'hull'\nmargin = 0.1", "margin shrinks"),
        ("[choices]\n'dso.north.bus' = [2, 9]", "bus = 9: DSO .north."),
        ("[choices]\n'dso.north.copys' = [2]", "Did you mean 'copies'"),
        ("[choices]\n'dso.south.copies' = [2]", "NAME is"),
        ("[choices]\n'dso.north.copies' = 2", "give a list"),
        ("[choices]\n'dso.north.forecast' = ['feeder.csv', 'gone.csv']", "gone.csv: no such file"),
        ("[choices]\ntol = [0.1]\n'dso.*.tol' = [0.2]", "set the same key"),
        (f"[choices]\nseed = {list(range(101))}\ntol = {[0.1] * 100}", "10,100 cases"),
        ("[set]\n'dso.*.tol' = 0.2\n[choices]\ntol = [0.1]", "set the same key"),
        ("[set]\nmode = 'central'", "adds the yardsticks"),
        ("[set]\n'dso.north.connect' = '127.0.0.1:1'", "runs every agent itself"),
    ],
)
def test_a_fault_in_any_case_is_found_before_anything_is_written(write, tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        run_study(write(text), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_formulation_must_fit_the_grid(write, tmp_path):
    ring = FEEDER.replace("mpc.branch = [", "mpc.branch = [\n1 3 0.1 0.1 0 0 0 0 0 0 1 -360 360;")
    (tmp_path / "feeder.m").write_text(ring)
    with pytest.raises(InputError, match=r"formulation = soc.*radial"):
        run_study(write("[choices]\nformulation = ['exact', 'soc']"), tmp_path / "out")


def test_a_scenario_is_no_study(write, tmp_path):
    with pytest.raises(InputError, match="this is a scenario"):
        run_study(tmp_path / "scenario.toml", tmp_path / "out")


def test_other_files_are_not_replaced(write, tmp_path):
    (tmp_path / "study.csv").write_text("mine")
    with pytest.raises(InputError, match="not a study's"):
        run_study(write(""), tmp_path, overwrite=True)
    assert (tmp_path / "study.csv").read_text() == "mine"


def test_a_case_is_known_by_the_contents_of_its_inputs(write, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    study = write(f"[choices]\nformulation = '{write_formulation(tmp_path, 'edited')}'")
    first = names(study)
    (tmp_path / "feeder.m").write_text(FEEDER + "% a comment\n")
    assert names(study) == first
    with (tmp_path / "edited_helper.py").open("a") as file:
        file.write("CHANGED = True\n")
    assert {name.partition("-")[0] for name in names(study) - first} == {"edited"}
    for change in (
        lambda: (tmp_path / "feeder.m").write_text(FEEDER.replace("0.12", "0.13")),
        lambda: write_profile(tmp_path / "grid.csv", load=[1, 1, 1]),
    ):
        before = names(study)
        change()
        assert not before & names(study)


def test_inputs_in_memory_count_by_their_contents_too(write, tmp_path):
    net, forecast = pandapower.networks.case33bw(), pd.read_csv(tmp_path / "grid.csv")
    overrides = {"dso.north.grid": net, "tso.forecast": forecast}
    study = {"scenario": load_scenario(tmp_path / "scenario.toml", overrides)}
    seen = [names(study)]
    net.load.loc[3, "p_mw"] *= 2
    seen.append(names(study))
    forecast.iloc[1, 1] = 0.5
    seen.append(names(study))
    assert len(set.union(*seen)) == 9
    assert names(study) == seen[-1]


def test_the_bundled_study_compares_the_formulations():
    labels = [case.labels for case in planned("ieee")]
    assert {each["formulation"] for each in labels} == {"distflow", "soc", "lindistflow", None}
    assert {"ac3", "lindistflow3", "soc"} < {c.labels["formulation"] for c in planned("phases")}
