import json
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.io_utils import to_dict_of_dfs
from support.grid_checks import assert_same_flow, small_net, solved

from quickflex_core.errors import InputError
from quickflex_core.forecast.reading import read_forecast
from quickflex_core.io import size_limits as limits
from quickflex_core.io.load import load_grid
from quickflex_core.io.prepare import prepare_grid


@pytest.fixture
def planted(tmp_path, monkeypatch):
    """A serialised object from a harmless module of our own, whose import would show."""
    (tmp_path / "planted_module.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    return {"_module": "planted_module", "_class": "Thing", "_object": "{}"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json(tmp_path, encoding):
    path = tmp_path / "Netz.JSON"
    path.write_text(pp.to_json(small_net()), encoding=encoding)
    assert_same_flow(load_grid(path), solved(small_net()))


def test_json_imports_nothing_at_any_depth(tmp_path, planted):
    content = json.loads(pp.to_json(small_net()))
    tables = content["_object"]
    loads = json.loads(tables["load"]["_object"])
    loads["data"][0][0], loads["data"][1][0] = planted, [{"coordinates": planted}]
    tables["load"]["_object"] = json.dumps(loads)
    tables["extra"] = [planted, planted | {"_class": "function", "_object": "Thing"}]
    content["_object"] = json.dumps(tables)
    (path := tmp_path / "net.json").write_text(json.dumps(content))
    assert_same_flow(load_grid(path), solved(small_net()))
    assert "planted_module" not in sys.modules


def test_excel_imports_nothing(tmp_path, planted):
    net, path = small_net(), tmp_path / "net.xlsx"
    pp.create_sgen(net, 3, 1.0, controllable=True, min_p_mw=0.0, max_p_mw=2.0)
    pp.create_pwl_cost(net, 0, "sgen", [[0, 2, 10]])
    pp.control.ConstControl(net, "load", "p_mw", [0])
    # The sheets of to_excel, which itself needs a library that we do not.
    sheets = to_dict_of_dfs(net, include_results=False, include_empty_tables=False)
    sheets["controller"]["object"] = json.dumps(planted)
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        for name, sheet in sheets.items():
            sheet.to_excel(book, sheet_name=name)
    grid = load_grid(path)
    assert_same_flow(grid, solved(net))
    assert [grid.elements.cost[row].segments for row in grid.elements.resources] == [((10, 0),)]
    assert "planted_module" not in sys.modules
    assert any("controller:0" in notice for notice in grid.notices)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("net.json", '{\n"bus": ', "line 2: not valid JSON"),
        ("net.json", "[1, 2]", "not a pandapower net"),
        ("net.json", '{"bus": 3}', "net.json: "),
        ("net.json", "[" * 100_000, "nested too deeply"),
        ("net.xlsx", "text", "not a readable pandapower workbook"),
        ("net.mat", "text", "not a readable .mat file"),
        ("net.p", "", "a pickle can run code"),
        ("net.unknown", "", "not a known kind of grid file"),
    ],
    ids=lambda value: value[:12],
)
def test_bad_files(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        load_grid(tmp_path / name)


def test_what_is_no_grid(tmp_path):
    (tmp_path / "north.json").touch()
    for source, message in [
        (tmp_path / "nort.json", "no such file. Did you mean 'north.json'"),
        (tmp_path, "not a regular file"),
        ("ieee124", "Did you mean ieee123"),
        ("1-MV-rurl--0-sw", "Did you mean 1-MV-rural--0-sw"),
        (42, "not a int"),
    ]:
        with pytest.raises(InputError, match=message):
            load_grid(source)


def test_size_limits(tmp_path, monkeypatch):
    with (path := tmp_path / "net.json").open("wb") as file:
        file.truncate(limits.MAX_FILE_MB * 10**6 + 1)
    with pytest.raises(InputError, match="past the limit of 500 MB"):
        load_grid(path)
    monkeypatch.setattr(limits, "MAX_BUSES", 3)
    with pytest.raises(InputError, match="4 buses is past the limit of 3"):
        load_grid(small_net())


def test_a_name_in_pandapower_networks():
    assert_same_flow(load_grid("case33bw"), solved(pp.networks.case33bw()))


def test_a_simbench_code_with_its_profiles():
    simbench = pytest.importorskip("simbench")
    grid = load_grid("1-LV-rural1--1-sw")
    forecast = read_forecast("simbench", prepare_grid(grid, {"flexible": ["sgen:*"]}))
    assert forecast.notices == ()
    later = read_forecast("simbench", grid, options={"year": 2026})
    assert len(later) == 365 * 96
    assert np.array_equal(later.values[-1], forecast.values[-1])
    assert forecast.times[0].isoformat() == "2015-12-31T23:00:00+00:00"
    noon = 96 * 180 + 48
    conditions = forecast.conditions(noon)
    expected = simbench.get_absolute_values(grid.source_net, profiles_instead_of_study_cases=True)
    for (kind, field), values in expected.items():
        rows = [grid.elements.row_of[f"{kind}:{index}"] for index in values]
        if rows:
            np.testing.assert_allclose(getattr(conditions, field)[rows], values.iloc[noon])
    with pytest.raises(InputError, match="carries no SimBench profiles"):
        read_forecast("simbench", load_grid("five_bus"))
