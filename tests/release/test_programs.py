"""What was written against a release still works. Never change the files in a version_* folder.

They are that release's examples and demo, the code in its manual, and what it answered. The second
release also called itself 0.1, so its folder has the name of its commit.
"""

import json
import runpy
import shutil
import sys
from functools import reduce
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from support.manual import PAGES, blocks, commands, follow, run
from support.outside_clients import setpoints_from
from support.surface import surface
from support.wire_fixtures import publisher  # noqa: F401

import quickflex_core as qf
from quickflex_core.dispatch import CentralOpf, Feeder, GroupOffer, StorageOffer
from quickflex_scenarios import load_results, run_scenario
from quickflex_scenarios.cli.main import app

FIRST, SECOND = RELEASES = [Path(__file__).with_name(f"version_{n}") for n in ("0_1", "27b2ac4")]
# For each command, its JSON's keys. Those with one right value have that value, and the rest null.
ANSWERS = {
    command: (release, answer)
    for release in RELEASES
    for command, answer in json.loads((release / "answers.json").read_bytes()).items()
}
# The pages that can be followed in an empty folder, with the languages that can.
RUNNABLE = dict.fromkeys(["README.md", "tutorial.md", "controls.md"], ("sh", "python")) | {
    f"{name}.md": ("python",)
    for name in ("comparing", "dispatch", "forecasts", "formulations", "grids", "python", "series")
}
TOL = 1e-3
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def is_still_in_the_manual(page):
    """Then the tests of today's manual run it."""
    today = [block for each in PAGES if each.name == page.name for block in blocks(each)]
    return all(block in today for block in blocks(page))


@pytest.fixture
def among_examples(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.delitem(sys.modules, "round_limit", raising=False)
    yield lambda release: monkeypatch.chdir(shutil.copytree(release / "examples", tmp_path / "in"))
    sys.modules.pop("round_limit", None)


@each_release
def test_no_name_argument_flag_attribute_or_key_is_gone(release):
    released, today = json.loads((release / "surface.json").read_bytes()), surface()
    assert set(released) <= set(today)
    gone = [(name, fact) for name in released for fact in released[name] if fact not in today[name]]
    assert not gone


@pytest.mark.parametrize("command", ANSWERS)
def test_a_command_gives_the_same_answer(command, among_examples):
    release, answer = ANSWERS[command]
    among_examples(release)
    printed = json.loads(run(["quickflex", *command.split(), "--json"]).stdout)
    for key, expected in answer.items():
        value = reduce(dict.__getitem__, key.split("/"), printed)
        if isinstance(expected, float):
            assert value == pytest.approx(expected, rel=TOL, abs=1e-5), key
        elif expected is not None:
            assert value == expected, key


@pytest.mark.parametrize(
    "page",
    # The first README is quick, and keeps this list from being empty.
    [
        page
        for release in RELEASES
        for page in sorted((release / "manual").iterdir())
        if page.name in RUNNABLE
        and (page == FIRST / "manual/README.md" or not is_still_in_the_manual(page))
    ],
    ids=lambda page: f"{page.parents[1].name}-{page.name}",
)
def test_the_manual_s_code_runs(page, among_examples, capsys):
    among_examples(page.parents[1])
    names, _ = follow(page, RUNNABLE[page.name])
    assert {"qf", "lossless"} & set(names) and "nan" not in capsys.readouterr().out


def test_the_manual_s_other_commands_are_still_known():
    """These need files or servers that the manual only names."""
    pages, known = sorted((SECOND / "manual").iterdir()), typer.main.get_command(app).commands
    lines = [words for page in pages for words in commands(page) if words[:1] == ["quickflex"]]
    assert len(lines) > 40
    for _, command, *arguments in lines:
        flags = {flag for parameter in known[command].params for flag in parameter.opts}
        assert {word.partition("=")[0] for word in arguments if word.startswith("--")} <= flags


def test_the_recipes_for_timed_loads(tmp_path):
    found = list(blocks(SECOND / "manual/energy.md"))
    tables = [text for language, _, text in found if language == "csv"]
    for name, text in zip(["town.csv", "cars.csv"], tables, strict=True):
        (tmp_path / name).write_text(text)
    (tmp_path / "town.toml").write_text("".join(t for kind, _, t in found if kind == "toml"))
    totals = run_scenario(tmp_path / "town.toml", tmp_path / "out", report=False)["totals"]
    assert (totals["setpoints_delivered"], totals["feeder_violations"]) == (5, 0)


@each_release
def test_the_mosaik_example(release, among_examples):
    among_examples(release)
    readings = runpy.run_path("with_csv.py")["simulate"]()
    assert list(readings) == [0, 900, 1800, 2700]
    for values in readings.values():
        assert values["p_min_mw"] - 1e-5 <= values["p_set_mw"] <= values["p_max_mw"] + 1e-5
        assert values["p_mw"] == pytest.approx(values["p_set_mw"], abs=1e-3)


def test_the_released_tso_of_one_s_own(among_examples):
    pytest.importorskip("mosaik_components.pv")
    among_examples(SECOND)
    rows = runpy.run_path(str(Path("own_tso.py").resolve()))["simulate"](0.01)
    assert list(rows) == [0, 900, 1800, 2700]
    for row in rows.values():
        assert row["p_mw"] == pytest.approx(row["setpoint"]["p_mw"], abs=1e-4)


def test_storage_and_groups_can_be_offered_by_hand():
    grid = qf.prepare_grid("case9", role="transmission")
    idle = np.array([[10.0, -1], [10, 1]])
    # At no cost, the group can spare 1 MW, and the battery 0.25 MWh in a quarter-hour.
    group = GroupOffer(p_mw=[1, -1], halfplanes=[[1, -1, 0]], cost_lines=[[0, 0]])
    limits = {"min_p_mw": -2, "max_p_mw": 2, "min_energy_mwh": -0.25, "max_energy_mwh": 1}
    storage = StorageOffer(idle_vertices=idle, groups=[group], **limits)
    offer = qf.Offer(vertices=np.array([[7.0, -1], [13, -1], [13, 1], [7, 1]]), storage=storage)
    tso = qf.Dispatcher(grid, "dc", {"north": grid.node_of_bus["4"]})
    north = tso.solve({"north": [offer]}).exchanges["north"]
    assert (north.storage_mw, *north.levels, north.p_mw) == pytest.approx([-1, 1, 8], abs=1e-3)


def test_the_central_opf_can_be_called_by_hand():
    grid, feeder = qf.prepare_grid("case9", role="transmission"), qf.prepare_grid("five_bus")
    row = grid.node_of_bus["4"]
    dispatch = CentralOpf(grid, {"north": Feeder(grid=feeder, bus=row, count=2)}).solve()
    flow = qf.power_flow(feeder, setpoints=dispatch.resources["north"])
    assert dispatch.exchanges["north"].p_mw == pytest.approx(2 * flow.p_mw, abs=1e-4)


@pytest.mark.parametrize(
    ("release", "p_mw"), [(FIRST, 0.5), (SECOND, -0.6)], ids=["firm", "pieces"]
)
def test_a_client_stays_in_the_pieces_that_it_knows(release, p_mw, publisher):  # noqa: F811
    firm = np.array([[0.5, -0.5], [2.0, 0.0], [0.5, 0.5]])
    command = [sys.executable, release / "examples" / "tso_with_scipy.py"]
    request = setpoints_from(command, publisher, firm=firm, pieces=[firm, np.array([[-0.6, 0.0]])])
    assert request.p_mw == pytest.approx(p_mw)


def test_the_converter_of_the_built_in_feeders_keeps_its_path(monkeypatch):
    """It is not let run, as it would write into the package."""
    monkeypatch.setattr("quickflex_core.io.builtin.make_tables.main", lambda: sys.exit("reached"))
    with pytest.raises(SystemExit, match="reached"):
        runpy.run_module("quickflex_core.grid.builtin.make_tables", run_name="__main__")


def test_the_demo_costs_the_same_and_keeps_its_columns(tmp_path):
    shutil.copytree(files("quickflex_scenarios.bundled") / "profiles", tmp_path / "profiles")
    demo, out = shutil.copy(FIRST / "demo.toml", tmp_path), tmp_path / "out"
    in_four_steps = {"time.step_minutes": 360, "time.intervals": 4}
    totals = run_scenario(demo, out, overrides=in_four_steps, report=False)["totals"]

    costs_per_h = list(load_results(out).system.real_cost_per_h)
    assert costs_per_h == pytest.approx([2506.448, 3866.836, 3412.926, 2524.428], rel=TOL)
    assert totals["mean_area"] == pytest.approx(3108.928, rel=TOL)
    assert totals["setpoints_delivered"] == 12
    stored = Path(__file__).with_name("format_1") / "run"
    assert set(json.loads((stored / "summary.json").read_text())["totals"]) <= set(totals)
    for table in stored.glob("*.csv"):
        assert set(pd.read_csv(table)) <= set(pd.read_csv(out / table.name)), table.name
