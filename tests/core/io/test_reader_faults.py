"""Grids as users keep them: old tap positions, old workbooks, odd transformers, and names."""

import json
import random

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.io_utils import to_dict_of_dfs
from support.grid_checks import assert_same_flow, small_net, solved

import quickflex_core as qf
from quickflex_scenarios import load_scenario
from quickflex_scenarios.study.inputs import Inputs


def test_an_option_applies_the_tap_positions_that_pandapower_ignores():
    net = small_net()
    net.trafo["tap_changer_type"] = None
    ignored, option = qf.prepare_grid(net), {"apply_tap_positions": True}
    assert "--apply-tap-positions" in ignored.notices[0]
    with pytest.raises(qf.InputError, match="read it again"):
        qf.prepare_grid(ignored, option)
    scenario = {"time": {"start": "2026-01-01", "intervals": 1}, "tso": {"grid": "case9"}}
    dso = load_scenario(scenario | {"dso": [{"name": "d", "bus": 4, "grid": net} | option]}).dso[0]
    for source in (net, Inputs().grid(dso)):
        assert_same_flow(qf.prepare_grid(source, option), solved(small_net()))
    assert_same_flow(ignored, solved(net))


def test_a_simbench_code_has_its_tap_positions():
    pytest.importorskip("simbench")
    grid = qf.prepare_grid("1-MV-urban--0-sw", {"flexible": "sgen:*"})
    assert qf.power_flow(grid).vm_pu.min() == pytest.approx(0.9829, abs=1e-4)
    assert qf.find_region(grid).area == pytest.approx(163.1, rel=2e-3)


def test_a_workbook_with_the_coordinates_of_pandapower_2(tmp_path):
    net = small_net()
    sheets = to_dict_of_dfs(net, include_results=False, include_empty_tables=False)
    sheets |= {name: sheets[name].drop(columns="geo") for name in ("bus", "line")}
    sheets["bus_geodata"] = pd.DataFrame({"x": [1, 2], "y": [3, 4], "coords": None}, [0, 3])
    sheets["line_geodata"] = pd.DataFrame(
        {"x0": [1, 5], "y0": [2, 6], "x1": [3, 7], "y1": [4, 8], "x2": [None, 9], "y2": [None, 0]}
    )
    with pd.ExcelWriter(tmp_path / "old.xlsx", engine="openpyxl") as book:
        for name, sheet in sheets.items():
            sheet.to_excel(book, sheet_name=name)
    grid = qf.prepare_grid(tmp_path / "old.xlsx")
    assert_same_flow(grid, solved(net))
    saved = qf.to_pandapower(grid)
    assert json.loads(saved.bus.geo[3]) == {"type": "Point", "coordinates": [2, 4]}
    assert json.loads(saved.line.geo[0])["coordinates"] == [[1, 2], [3, 4]]


@pytest.mark.parametrize("vk_percent", [(10, 10, 20), (10, 20, 10), (20, 10, 10)])
def test_a_three_winding_transformer_with_a_zero_leg(vk_percent):
    def net_with(vk_percent):
        net = small_net()
        pp.create_loads(net, ends := pp.create_buses(net, 2, [20, 10]), 4.0, 1.0)
        sizes = [110, 20, 10, 40, 40, 40, *vk_percent, 0, 0, 0, 0, 0]
        pp.create_transformer3w_from_parameters(net, 0, *ends, *sizes)
        return net

    grid = qf.prepare_grid(net_with(vk_percent))
    assert "trafo3w:0: a leg of the equivalent star" in " ".join(grid.notices)
    assert_same_flow(grid, solved(net_with(np.add(vk_percent, 0.002))), tolerance=1e-4)
    assert_same_flow(grid, solved(qf.to_pandapower(grid)))


def test_the_row_that_pandapower_cannot_convert_is_named():
    net = small_net()
    net.trafo = net.trafo.loc[[0, 0, 0]].set_axis([0, 7, 9])
    net.trafo.loc[7, ["tap_changer_type", "tap_step_degree"]] = "Ideal", 2.0
    with pytest.raises(qf.InputError, match=r"trafo:7: pandapower cannot model it: Both tap_step"):
        qf.prepare_grid(net)


def test_one_name_is_one_grid():
    first, state = qf.prepare_grid("kerber_landnetz_kabel_1"), random.getstate()
    assert random.getstate() == state
    random.random()
    second = qf.prepare_grid("kerber_landnetz_kabel_1")
    assert first.branches.r_pu.tolist() == second.branches.r_pu.tolist()
    assert random.getstate() != state
