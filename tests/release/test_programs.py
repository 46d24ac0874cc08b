"""What was written against version 0.1 still works. Never change the files in version_0_1.

They are that version's examples and demo, the code in its manual, and what it answered.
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
from support.manual import PAGES, blocks, follow, run
from support.outside_clients import setpoints_from
from support.surface import surface
from support.wire_fixtures import publisher  # noqa: F401

from quickflex_scenarios import load_results, run_scenario

RELEASED = Path(__file__).with_name("version_0_1")
# For each command, its JSON's keys. Those with one right value have that value, and the rest null.
ANSWERS = json.loads((RELEASED / "answers.json").read_text(encoding="utf-8"))
TOL = 1e-3


def is_still_in_the_manual(page):
    """Then the tests of today's manual run it."""
    today = [block for each in PAGES if each.name == page.name for block in blocks(each)]
    return all(block in today for block in blocks(page))


@pytest.fixture
def examples(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASED / "examples", tmp_path / "examples"))
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.delitem(sys.modules, "round_limit", raising=False)
    yield
    sys.modules.pop("round_limit", None)


def test_no_name_argument_flag_attribute_or_key_is_gone():
    released, today = json.loads((RELEASED / "surface.json").read_text(encoding="utf-8")), surface()
    assert set(released) <= set(today)
    gone = [(name, fact) for name in released for fact in released[name] if fact not in today[name]]
    assert not gone


@pytest.mark.parametrize("command", ANSWERS)
def test_a_command_gives_the_same_answer(command, examples):
    printed = json.loads(run(["quickflex", *command.split(), "--json"]).stdout)
    for key, expected in ANSWERS[command].items():
        value = reduce(dict.__getitem__, key.split("/"), printed)
        if isinstance(expected, float):
            assert value == pytest.approx(expected, rel=TOL, abs=1e-5), key
        elif expected is not None:
            assert value == expected, key


@pytest.mark.parametrize(
    "page",
    # The README is quick, and keeps this list from being empty.
    [
        page
        for page in sorted((RELEASED / "manual").iterdir())
        if page.name == "README.md" or not is_still_in_the_manual(page)
    ],
    ids=lambda page: page.name,
)
def test_the_manual_s_code_runs(page, examples, capsys):
    names, _ = follow(page)
    assert "qf" in names and "nan" not in capsys.readouterr().out


def test_the_mosaik_example(examples):
    readings = runpy.run_path("with_csv.py")["simulate"]()
    assert list(readings) == [0, 900, 1800, 2700]
    for values in readings.values():
        assert values["p_min_mw"] - 1e-5 <= values["p_set_mw"] <= values["p_max_mw"] + 1e-5
        assert values["p_mw"] == pytest.approx(values["p_set_mw"], abs=1e-3)


def test_a_client_that_knows_no_pieces_stays_in_the_firm_region(publisher):  # noqa: F811
    firm = np.array([[0.5, -0.5], [2.0, 0.0], [0.5, 0.5]])
    command = [sys.executable, RELEASED / "examples" / "tso_with_scipy.py"]
    request = setpoints_from(command, publisher, firm=firm, pieces=[firm, np.array([[-0.6, 0.0]])])
    assert request.p_mw == pytest.approx(0.5)


def test_the_converter_of_the_built_in_feeders_keeps_its_path(monkeypatch):
    """It is not let run, as it would write into the package."""
    monkeypatch.setattr("quickflex_core.io.builtin.make_tables.main", lambda: sys.exit("reached"))
    with pytest.raises(SystemExit, match="reached"):
        runpy.run_module("quickflex_core.grid.builtin.make_tables", run_name="__main__")


def test_the_demo_costs_the_same_and_keeps_its_columns(tmp_path):
    shutil.copytree(files("quickflex_scenarios.bundled") / "profiles", tmp_path / "profiles")
    demo, out = shutil.copy(RELEASED / "demo.toml", tmp_path), tmp_path / "out"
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
