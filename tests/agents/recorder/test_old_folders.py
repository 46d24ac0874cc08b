"""Folders that were begun with other columns and files than today's.

tso_format_1 is what version 0.1's TSO service wrote of the stored scenario. Never write it again.
"""

import csv
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest
from support.services import Process
from support.wire import free_endpoints

from quickflex_agents.recorder import totals
from quickflex_agents.recorder.tables import TABLES, Table
from quickflex_core.errors import InputError
from quickflex_scenarios import load_results, run_scenario

HERE = Path(__file__).parent


@pytest.fixture
def stored(tmp_path):
    folder = shutil.copytree(HERE.parents[1] / "release" / "format_1", tmp_path / "stored")
    shutil.copytree(HERE / "tso_format_1", folder / "tso")
    return folder


@pytest.fixture
def later_release(monkeypatch):
    """One more column, one more file and one more total."""
    monkeypatch.setitem(TABLES["intervals.csv"].cells, "later", lambda dso: 2)
    phases = Table(lambda record: record.dsos, {"vm_a_pu": lambda dso: dso.measured.vm_min_pu})
    monkeypatch.setitem(TABLES, "later.csv", phases)
    terms = totals._dso_terms
    monkeypatch.setattr(
        totals, "_dso_terms", lambda row, hours: terms(row, hours) | {"later": row.get("later", 0)}
    )


def cells(path):
    return list(csv.reader(path.read_text().splitlines()))


def contents(*folders):
    return {path: path.read_bytes() for f in folders for path in f.iterdir() if grows(path)}


def grows(path):
    return path.suffix in (".csv", ".jsonl")


def assert_only_added_to(before):
    for path, old in before.items():
        assert path.read_bytes().startswith(old), path
        if path.suffix == ".csv":
            assert len({len(row) for row in cells(path)}) == 1, path


def test_services_resume_under_their_old_headers(stored):
    before, (endpoint,) = contents(stored / "dso", stored / "tso"), free_endpoints(1)
    shared = [stored / "scenario.toml", "--resume", "--wait", 3600, "--start-at", "now"]
    links = {"dso": ["--publish", endpoint, "--pace", 0.05], "tso": ["--connect", endpoint]}
    with ExitStack() as stack:
        processes = []
        for name, link in links.items():
            arguments = [name, *shared, *link, "--out", stored / name]
            processes.append(Process(arguments, stored / f"{name}.log"))
            stack.callback(processes[-1].kill)
        for process in processes:
            process.ends_well()
    assert_only_added_to(before)
    own, seen = (load_results(stored / name).intervals for name in links)
    assert list(own.time.dt.hour) == list(seen.time.dt.hour) == [0, 1, 2]
    assert seen.fallback.isna().all() and own.vm_min_pu.notna().all()
    for column in ("area", "p_set_mw", "p_mw", "shortfall_mva"):
        assert list(own[column][1:]) == pytest.approx(list(seen[column][1:]))
    assert list(load_results(stored / "tso").system.status) == ["ok"] * 3


def test_a_run_resumes_in_a_release_with_more_results(stored, later_release):
    before = contents(stored / "run")
    summary = run_scenario(stored / "scenario.toml", stored / "run", resume=True)
    assert_only_added_to(before)
    rows = load_results(stored / "run").intervals
    assert len(rows) == 3 and rows.later.isna().all()
    header, *phases = cells(stored / "run" / "later.csv")
    assert header == ["time", "vm_a_pu"]
    assert [float(vm_pu) for _, vm_pu in phases] == list(rows.vm_min_pu[1:])
    assert summary["totals"]["later"] == 4 and (stored / "run" / "report.html").exists()


def test_a_user_s_file_with_the_name_of_a_new_one_is_kept(stored, later_release):
    (stored / "run" / "later.csv").write_text("mine")
    with pytest.raises(InputError, match=r"later\.csv: is not from this run"):
        run_scenario(stored / "scenario.toml", stored / "run", resume=True)
    assert (stored / "run" / "later.csv").read_text() == "mine"


def test_a_table_that_a_spreadsheet_has_saved_does_not_resume(stored):
    path = stored / "run" / "intervals.csv"
    path.write_text(path.read_text().replace(",", ";"))
    with pytest.raises(InputError, match=r"intervals\.csv: its header"):
        run_scenario(stored / "scenario.toml", stored / "run", resume=True)
