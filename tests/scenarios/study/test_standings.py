"""A study ranks by operating cost, and marks what is cheap only by leaning on slack."""

import re
import shutil

import pandas as pd
import pytest
from support.cosim import write_scenario
from support.reports import page_text, short_of_power
from typer.testing import CliRunner

from quickflex_scenarios import load_results, write_report
from quickflex_scenarios.cli.main import app
from quickflex_scenarios.output.standings import losses
from quickflex_scenarios.output.study_cases import OPERATING

LOSS = (
    "Coordination loses against no coordination: the operating cost of .distflow, firm. is "
    "80[.0]* higher. But no coordination is cheaper only by leaning on slack: with penalties and "
    "remedies counted, coordination wins by 920."
)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The folder, and what the command printed."""
    folder = tmp_path_factory.mktemp("standings")
    write_scenario(folder / "scenario.toml", short_of_power(folder))
    path = write_scenario(folder / "study.toml", {"scenario": "scenario.toml"})
    result = CliRunner().invoke(
        app, ["study", str(path), "--out", str(folder / "out"), "--workers=1"]
    )
    assert result.exit_code == 0, result.output
    return folder / "out", result.stdout


def test_the_table_keeps_the_released_columns_and_adds_those_by_operating_cost(study):
    results = load_results(study[0])
    ours, alone, _ = results.table.itertuples()
    assert [ours.operating_cost, alone.operating_cost] == pytest.approx([2130, 2050], abs=0.05)
    assert [alone.slack_mwh, alone.slack_mvarh] == pytest.approx([1, 0], abs=1e-3)
    assert [alone.real_cost, alone.excess_cost] == pytest.approx([3050, 920], abs=0.05)
    assert ours.benefit_percent == pytest.approx(100, abs=0.01)
    assert alone.operating_excess_cost == pytest.approx(-80, abs=0.05)
    assert ours.loses_to == "uncoordinated" and pd.isna(ours.operating_benefit_percent)
    totals = results.case(alone.case).summary["totals"]
    assert totals["operating_cost"] == totals["real_cost"] == pytest.approx(alone.operating_cost)


def test_terminal_and_page_say_that_coordination_loses_and_why(study):
    page, printed = page_text(study[0]), study[1]
    for text in (page, printed):
        assert re.search(LOSS, text)
        assert "The cheapest is no coordination, at an operating cost of 2,050; then" in text
        assert "No coordination is the cheapest only by leaning on slack" in text
        assert re.search(r"slack of 1[.0]* MWh and 0 Mvarh, for a penalty of 1,000 on top", text)
        assert "real cost" not in text
    assert re.search(r"─\nuncoordinated +2050 +-80 +1 +0 +1000 ", printed)


def test_a_folder_without_the_new_columns_and_reports_gets_the_same_page(study, tmp_path):
    folder = shutil.copytree(study[0], tmp_path / "old")
    newer = ["slack_mvarh", "missed_charges", "loses_to", *OPERATING[:2]]
    load_results(folder).table.drop(columns=newer).to_csv(folder / "study.csv", index=False)
    for report in list(folder.rglob("report.html")):
        report.unlink()
    write_report(folder)
    assert page_text(folder) == page_text(study[0])
    assert len(list(folder.glob("cases/*/report.html"))) == 3


def test_a_win_that_the_remedy_turns_is_a_loss_too():
    columns = ["case", "mode", "variant", "operating_cost", "remedy_cost"]
    cases = [
        ("a", "coordinated", "exact", 90, 0),
        ("b", "coordinated", "linear", 80, 25),
        ("c", "coordinated", "even", 100.00001, 0),
        ("t", "tariff", "a tariff alone", 100, 0),
    ]
    rows = pd.DataFrame(cases, columns=columns).assign(conditions="", penalty=0, tariff_case="t")
    rows["real_cost"] = rows["operating_cost"] + rows["remedy_cost"]
    assert list(losses(rows)) == [
        "Coordination loses against a tariff alone in 1 of 3 cases once penalties and remedies are "
        "counted: “linear” then costs 5 more. Its operating cost is lower only by breaking limits."
    ]
