"""Series in a scenario, a study's inputs and the commands."""

import json
import sys
import tomllib

import pytest
from support.circuits import write_circuit
from support.cosim import small_scenario, write_scenario
from typer.testing import CliRunner

from quickflex_scenarios.cli.main import app
from quickflex_scenarios.run.identity import identity, input_files
from quickflex_scenarios.run.loading import load_scenario
from quickflex_scenarios.run.participants import open_dso
from quickflex_scenarios.study.inputs import Inputs, unpacked

DOWNLOAD = "Meter,Von,Bezug [kWh]\n" + "".join(
    f"{meter},15.06.2019 0{hour}:00,{kwh * (hour - 1)}\n"
    for hour in range(2, 6)
    for meter, kwh in (("north", 100), ("south", 7))
)
SERIES = {"file": "meter.csv", "to": "load:*.p_mw", "where": {"Meter": "north"}}
READING = {"timezone": "Europe/Berlin", "year": 2026}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "meter.csv").write_text(DOWNLOAD)
    write_scenario(tmp_path / "meter.toml", {"series": [SERIES]})
    monkeypatch.setattr(sys, "path", sys.path.copy())
    return tmp_path


def scenario_with(folder, **keys):
    scenario = small_scenario(folder)
    scenario["dso"][0] |= {"forecast_options": READING} | keys
    return load_scenario(write_scenario(folder / "scenario.toml", scenario))


def loads_mw(scenario):
    party = open_dso(scenario, scenario.dso[0])
    row = list(party.grid.elements.kind).index("load")
    return [party.actual(interval).p_mw[row] for interval in range(4)]


@pytest.mark.parametrize(
    "keys",
    [
        {"series": [SERIES]},
        {"forecast": "meter.toml"},
        {"forecast": [SERIES]},
        {"actual": "meter.toml"},
        {"revisions": [{"at": "2026-06-01T00:00Z", "forecast": ["meter.toml"]}]},
    ],
)
def test_series_reach_a_run_and_a_studys_worker_and_count_by_their_tables(folder, keys):
    scenario = scenario_with(folder, **keys)
    assert loads_mw(scenario) == pytest.approx([0.1, 0.2, 0.3, 0.4])
    assert str(folder / "meter.csv") in input_files(scenario)
    packed, before = Inputs().packed(scenario), (identity(scenario), Inputs().identity(scenario))
    (folder / "meter.csv").write_text(DOWNLOAD.replace("400", "500"))
    assert identity(scenario) != before[0] and Inputs().identity(scenario) != before[1]
    assert loads_mw(unpacked(packed, folder / "worker")[0])[-1] == pytest.approx(0.4)


def test_a_daily_load_shape_repeats_through_a_run(tmp_path):
    pytest.importorskip("opendssdirect")
    circuit = (
        "new loadshape.day npts=2 interval=12 mult=(0.2 0.9)\nedit load.a1 kw=1000 daily=day\n"
    )
    scenario = small_scenario(tmp_path)
    scenario["time"]["start"] = "2026-06-15T22:00Z"
    scenario["dso"][0] |= {
        "grid": str(write_circuit(tmp_path, circuit)),
        "forecast": "opendss",
        "resources": [],
    }
    assert loads_mw(load_scenario(scenario)) == pytest.approx([0.9, 0.9, 0.2, 0.2])


def test_the_series_that_is_printed_for_a_download_reads_it(folder, monkeypatch):
    monkeypatch.chdir(folder)

    def run(*words, status=0):
        result = CliRunner().invoke(app, ["forecast", "five_bus", *words], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.stdout

    starter = run("meter.csv", "--timezone", "Europe/Berlin")
    assert '"Bezug [kWh]": numbers in kWh' in starter
    [series] = tomllib.loads(starter)["series"]
    (folder / "series.toml").write_text(starter)
    shown = json.loads(run("series.toml", "--json", "--plot", "series.png"))
    assert shown["time"][0] == "2019-06-15T00:00:00Z"
    assert shown["columns"] == {series["to"]: pytest.approx([0.1, 0.2, 0.3, 0.4])}
    assert (folder / "series.png").read_bytes().startswith(b"\x89PNG")
    assert "4 rows of 60 minutes" in run("series.toml")
    assert not run("meter.csv", "--json", status=2)
