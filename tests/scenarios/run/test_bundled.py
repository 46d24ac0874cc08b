"""Every bundled scenario does what the manual says."""

import re
from pathlib import Path

import pytest
from support.cosim import table

from quickflex_scenarios import RunError, run_scenario
from quickflex_scenarios.run.loading import BUNDLED

PAGE = Path(__file__).parents[3] / "docs" / "scenarios.md"
NAMES = sorted(path.stem for path in BUNDLED.glob("*.toml"))


def stated():
    """For each scenario in the manual's table: its cost, and its delivered and all set points."""
    section = PAGE.read_text(encoding="utf-8").split("## The bundled scenarios")[1]
    rows = re.findall(r"^\| \[?`(\w+)`.*\| ([\d,]+) \| ([\d,]+) of ([\d,]+) \|$", section, re.M)
    return {name: [int(each.replace(",", "")) for each in figures] for name, *figures in rows}


def test_the_manual_lists_every_bundled_scenario():
    assert sorted(stated()) == NAMES


@pytest.mark.parametrize("name", NAMES)
def test_a_bundled_scenario_gives_the_manual_s_figures(name, tmp_path):
    cost, delivered, setpoints = stated()[name]
    totals = run_scenario(name, tmp_path, workers=1, report=False)["totals"]

    assert totals["operating_cost"] == pytest.approx(cost, rel=2e-5, abs=1.5)
    assert (totals["setpoints_delivered"], totals["setpoints"]) == (delivered, setpoints)
    assert totals["feeder_violations"] == 0


class Stop(Exception):
    pass


@pytest.mark.parametrize(("name", "cut", "intervals"), [("demo", 11, 20), ("storage", 5, 12)])
def test_a_bundled_scenario_costs_the_same_after_a_resume(name, cut, intervals, tmp_path):
    def run(folder, **options):
        options |= {"overrides": {"time.intervals": intervals}, "workers": 1, "report": False}
        run_scenario(name, tmp_path / folder, **options)
        return list(table(tmp_path / folder, "system").real_cost_per_h)

    def stop(done):
        if done == cut:
            raise Stop

    with pytest.raises((Stop, RunError)):
        run("resumed", progress=stop)
    assert len(table(tmp_path / "resumed", "system")) == cut
    assert run("resumed", resume=True) == pytest.approx(run("whole"), rel=1e-4)
