"""What a new user meets when a first attempt is slightly off."""

import json

import pandapower.networks
import pytest
from support.manual import run

import quickflex_core as qf
from quickflex_scenarios import load_scenario

SCENARIO = """\
[time]
start = "2026-06-15T00:00:00Z"
intervals = 1
[tso]
grid = "five_bus"
[[dso]]
name = "north"
grid = "five_bus"
bus = 4
"""


@pytest.mark.parametrize(("right", "wrong"), [("[[dso]]", "[dso]"), ("[tso]", "[[tso]]")])
def test_the_wrong_number_of_brackets_is_named(tmp_path, right, wrong):
    (tmp_path / "s.toml").write_text(SCENARIO.replace(right, wrong))
    with pytest.raises(qf.InputError) as caught:
        load_scenario(tmp_path / "s.toml")
    assert f"write {right} with" in str(caught.value)


def test_a_formulation_that_prints_leaves_the_json_alone(tmp_path, monkeypatch):
    (tmp_path / "chatty.py").write_text(
        "from quickflex_core.formulations.distflow import distflow\n"
        "def model(block, grid):\n    print('hello')\n    distflow(block, grid)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    result = run(["quickflex", "region", "five_bus", "--formulation=chatty:model", "--json"])
    assert json.loads(result.stdout)["status"] == "ok"
    assert "hello" in result.stderr


def test_a_default_that_an_option_replaced_is_not_reported():
    net = pandapower.networks.panda_four_load_branch()
    net.line["max_i_ka"] = float("nan")
    grid = qf.prepare_grid(net)

    def notices(**options):
        return " ".join(qf.prepare_grid(grid, options).notices)

    assert "Default voltage" in notices() and "no thermal limit: line:0, line:1" in notices()
    assert "Your vm_min_pu replaces" in notices(vm_min_pu=0.8)
    assert "Default voltage" not in notices(vm_min_pu=0.8, vm_max_pu=1.2)
    assert "no thermal limit: line:1" in notices(ratings_mva={"line:0": 1})
    assert "no thermal limit" not in notices(ratings_mva={"line:*": 1})


@pytest.mark.parametrize(
    ("words", "is_told"),
    [("region", False), ("region --price", True), ("disaggregate --p=1 --q=0", True)],
)
def test_default_costs_are_reported_where_they_count(words, is_told):
    result = run(["quickflex", *words.split(), "five_bus"])
    assert ("No cost is given for sgen:0, sgen:1" in result.stderr) == is_told


@pytest.mark.parametrize("name", ["load", "Loads"])
def test_a_table_s_bare_name_suggests_the_whole_table(name):
    with pytest.raises(qf.InputError, match=r"Did you mean 'load:\*.scale'"):
        qf.apply_values(qf.prepare_grid("five_bus"), {f"{name}.scale": 1})
    with pytest.raises(qf.InputError, match=r"Did you mean 'load:\*'"):
        qf.prepare_grid("five_bus", {"flexible": name})


def test_an_options_file_finds_its_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "north").mkdir()
    (folder / "options.toml").write_text('resources = "more.csv"')
    (folder / "more.csv").write_text("id,kind,bus,max_p_mw\nroof,generator,3,0.1\n")
    for grid in (
        qf.prepare_grid("five_bus", "north/options.toml"),
        qf.prepare_grid("five_bus", "options.toml", base_dir="north"),
    ):
        assert "sgen:roof" in qf.inspect_grid(grid)["elements"]


@pytest.mark.parametrize(
    "call",
    [
        qf.power_flow,
        qf.to_pandapower,
        lambda grid: qf.apply_values(grid, {}),
        lambda grid: qf.read_forecast("day.csv", grid),
    ],
)
def test_a_name_in_place_of_a_grid_says_what_to_do(call):
    with pytest.raises(qf.InputError, match="prepare_grid"):
        call("five_bus")


@pytest.mark.parametrize("call", [qf.power_flow, qf.find_region])
def test_conditions_that_do_not_fit_are_refused(call):
    grid, other = qf.prepare_grid("five_bus"), qf.prepare_grid("ieee13")
    with pytest.raises(qf.InputError, match="another grid"):
        call(grid, conditions=qf.apply_values(other, {}))
    with pytest.raises(qf.InputError, match="apply_values"):
        call(grid, conditions={"load:*.scale": 0.5})
