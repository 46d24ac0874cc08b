import json
import re
import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
import typer
from support.manual import PAGES, ROOT, commands, follow, run

from quickflex_scenarios.cli.main import app

README, DOCS = ROOT / "README.md", ROOT / "docs"
needs_make = pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def recipe(target):
    """What make would run in a fresh clone."""
    words = ["make", "--dry-run", "--always-make", "--silent", "-C", ROOT, target, "VENV=.venv"]
    lines = subprocess.run(words, capture_output=True, text=True, check=True).stdout.splitlines()
    return [shlex.split(line) for line in lines]


def test_the_readme():
    names, (region, _) = follow(README)
    assert Path("region.png").read_bytes().startswith(b"\x89PNG")
    assert names["region"].status == "ok"
    assert f"{names['region'].area:.6g} MW·Mvar" in region.stdout


@needs_make
def test_make_demo_writes_the_report_that_the_readme_names():
    # Its own command, without the installation before it, and for two intervals of the day.
    *installing, demo = recipe("demo")
    assert any({"pip", "install"} <= set(words) for words in installing)
    assert demo[0] == ".venv/bin/quickflex"
    summary = json.loads(run([*demo, "--set", "time.intervals=2", "--json"]).stdout)
    assert summary["totals"]["setpoints_delivered"] == 2 * 3
    assert Path(re.search(r"open `(.*?)`", README.read_text(encoding="utf-8"))[1]).is_file()


@needs_make
def test_the_readme_names_real_targets_and_extras():
    assert [words[1] for words in commands(README) if words[0] == "make"] == ["demo", "test"]
    assert any(words[0] == ".venv/bin/pytest" for words in recipe("test"))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    listed = re.search(r"The extras are (.*?)\.", README.read_text(encoding="utf-8"), re.S)[1]
    assert set(re.findall(r"`(\w+)`", listed)) == set(project["optional-dependencies"]) - {"test"}


def test_the_page_on_controls():
    names, (region, disaggregate) = follow(DOCS / "controls.md")
    assert "firm area" in region.stdout
    assert all(name in disaggregate.stdout for name in ("line:0", "shunt:bank", "engine"))
    # At full load the feeder is too low without its regulator.
    assert names["positions"]["line:0"] < 0


def test_the_tutorial():
    names, (inspect, region, disaggregate, download, shown, track, *_) = follow(
        DOCS / "tutorial.md"
    )
    assert tomllib.loads(download.stdout)["series"][0]["column"] == "Netzlast [MWh]"
    assert "4 rows of 60 minutes, from 2026-06-15T06:00:00Z" in shown.stdout
    assert "0.9 to 1.1" in inspect.stderr and "no flexible resource" in inspect.stderr
    assert "firm area" in region.stdout and "vm_min" in region.stdout
    assert "storage:depot" in disaggregate.stdout
    assert float(re.search(r"shortfall +(\S+) MVA", disaggregate.stdout)[1]) < 1e-4
    assert track.stdout.count(" ok ") == 4
    assert all(map(Path.is_file, map(Path, ["region.png", "morning.png", "results/report.html"])))
    assert list(names["morning"].status) == ["ok"] * 4
    assert names["exact"].intervals.shortfall_mva.max() < 1e-3
    assert names["linear"].intervals.shortfall_mva.min() > 0.1


@pytest.mark.parametrize(
    ("page", "name"),
    [
        ("python.md", "day"),
        ("grids.md", "flow"),
        ("forecasts.md", "conditions"),
        ("series.md", "forecast"),
    ],
)
def test_a_page_s_python(page, name):
    names, _ = follow(DOCS / page, languages=["python"])
    assert name in names


def test_every_command_in_the_manual_has_its_flags():
    known = typer.main.get_command(app).commands
    lines = [words for page in PAGES for words in commands(page) if words[:1] == ["quickflex"]]
    assert len(lines) > 20
    for _, command, *arguments in lines:
        flags = {flag for parameter in known[command].params for flag in parameter.opts}
        assert {word.partition("=")[0] for word in arguments if word.startswith("--")} <= flags


def test_the_commands_page_lists_every_command():
    table = (DOCS / "commands.md").read_text(encoding="utf-8").split("\n\n")[2]
    assert set(re.findall(r"`(\w+)`", table)) == set(typer.main.get_command(app).commands)
