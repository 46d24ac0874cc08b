"""Adding resources, and overriding limits."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from support.inputs import FEEDER

from quickflex_core.errors import InputError
from quickflex_core.grid.model import Cost
from quickflex_core.grid.placement import to_rows
from quickflex_core.io.pandapower.to_net import to_pandapower
from quickflex_core.io.prepare import prepare_grid
from quickflex_core.powerflow.balanced import power_flow

LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")


def element(grid, name):
    return to_rows(grid.elements)[grid.elements.row_of[name]]


def box(grid, name):
    return [element(grid, name)[limit] for limit in LIMITS]


def test_generators_go_to_the_electrically_farthest_real_buses():
    grid = prepare_grid(FEEDER, {"generators": 2, "generator_share": 1.5, "power_factor": 0.8})
    # Bus 5 is fewer lines away than bus 4, and the open end beyond it is no bus.
    assert [grid.buses.ids[bus] for bus in grid.elements.bus[4:]] == ["bus:5", "bus:4"]
    assert box(grid, "sgen:3") == box(grid, "sgen:4") == pytest.approx([0, 2.25, -1.6875, 1.6875])
    assert power_flow(grid).p_mw == power_flow(FEEDER).p_mw


def test_patterns_keep_the_files_limits_and_report_their_defaults():
    grid = prepare_grid(FEEDER, {"flexible": ["SGEN:*", "load:0"], "power_factor": 0.8})
    assert grid.elements.flexible.all()
    assert box(grid, "sgen:0") == pytest.approx([0, 0.5, -0.375, 0.375])
    assert box(grid, "load:0") == pytest.approx([0.8, 1.2, 0.2, 0.2])
    assert box(grid, "sgen:2") == box(FEEDER, "sgen:2")
    assert "load:0: no P limits given, so P may move by ±20%." in grid.notices


TABLE = """\
Anlagen Süd;;
Name;Type;Bus;Max P (MW);rating_mva;max_e_mwh;efficiency;cost_per_mwh;Notes
PV\xa0Süd;PV;4;1,5;1,6;;;12,5;roof
;battery;3;0,4;;1,125;95%;;
sgen:2;;;2;;;;40;
"""
TOML = """\
[[resources]]
id = "PV Süd"
kind = "generator"
bus = 4
max_p_mw = 1.5
rating_mva = 1.6
cost_per_mwh = 12.5
[[resources]]
kind = "storage"
bus = "3"
max_p_mw = 0.4
max_energy_mwh = 1.125
efficiency = 0.95
[[resources]]
id = "sgen:2"
max_p_mw = 2
cost_per_mwh = 40
"""


@pytest.mark.parametrize("name", ["r.csv", "r.toml", "r.xlsx"])
def test_a_table_adds_and_amends_in_every_format(tmp_path, name):
    (tmp_path / "r.csv").write_bytes(TABLE.encode("cp1252"))
    (tmp_path / "r.toml").write_bytes(TOML.encode("utf-16"))
    frame = pd.read_csv(tmp_path / "r.csv", sep=";", decimal=",", header=1, encoding="cp1252")
    frame.to_excel(tmp_path / "r.xlsx")
    grid = prepare_grid(FEEDER, {"resources": name}, base_dir=tmp_path)
    assert box(grid, "sgen:PV Süd") == [0, 1.5, -1.6, 1.6]
    assert element(grid, "sgen:PV Süd")["cost"] == Cost(per_mwh=12.5)
    battery = element(grid, "storage:0")
    assert box(grid, "storage:0") == [-0.4, 0.4, 0, 0]
    assert (battery["bus"], battery["energy_mwh"], battery["efficiency"]) == (2, 0.5625, 0.95)
    assert box(grid, "sgen:2") == [0, 2, -1, 1]


def test_added_resources_reach_pandapowers_power_flow():
    rows = [
        {"kind": "storage", "bus": 17, "max_p_mw": 0.5, "p_mw": 0.1},
        {"id": "sgen:roof", "bus": 30, "p_mw": 0.4, "q_mvar": -0.1, "flexible": False},
    ]
    grid = prepare_grid("case33bw", {"resources": rows, "vm_pcc_pu": 1.03})
    net = to_pandapower(grid)
    pp.runpp(net, numba=False)
    assert net.res_ext_grid.p_mw.sum() == pytest.approx(
        3.715 + 0.1 - 0.4 + net.res_line.pl_mw.sum()
    )
    assert power_flow(grid).p_mw == pytest.approx(net.res_ext_grid.p_mw.sum(), abs=1e-6)


def test_a_transmission_grid_takes_costs_ramps_and_ratings():
    rows = [{"id": "gen:*", "ramp_mw_per_min": 2}, {"id": "gen:1", "cost_per_mwh": 7}]
    before = prepare_grid("case9", role="transmission")
    grid = prepare_grid(before, {"resources": rows, "rating_scale": 0.5}, role="transmission")
    assert element(grid, "gen:0")["ramp_mw_per_min"] == 2
    assert element(grid, "gen:1")["cost"] == replace(element(before, "gen:1")["cost"], per_mwh=7)
    assert grid.branches.limit_to_pu == pytest.approx(before.branches.limit_to_pu / 2)
    with pytest.raises(InputError, match="for a distribution grid"):
        prepare_grid(before, {"pcc_max_p_mw": 1}, role="transmission")


NEW = {"kind": "generator", "bus": 4, "max_p_mw": 1}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (NEW | {"kind": "storage", "min_power_factor": 0.9}, "spans zero is not convex"),
        (NEW | {"min_p_mw": 2}, r"min_p_mw \(2\) is above max_p_mw"),
        (NEW | {"min_p_mw": 0.8, "rating_mva": 0.5}, "within rating_mva"),
        (NEW | {"bus": 9}, "no supplied bus '9'"),
        (NEW | {"id": "sgen:2"}, "sgen:2 is a generator at bus:5"),
        (NEW | {"max_energy_mwh": 1}, "is for storage"),
        (NEW | {"kind": "storage", "energy_mwh": 2, "max_energy_mwh": 1}, "energy_mwh"),
        (NEW | {"cost_per_mw2h": -1}, "cost_per_mw2h"),
        (NEW | {"max_p_mw": True}, "not true or false"),
        (NEW | {"max_q_mva": 1}, "Did you mean 'max_q_mvar'"),
        ({"kind": "generator", "bus": 4}, "needs 'max_p_mw'"),
        ({"bus": 4, "max_p_mw": 1}, "needs a 'kind'"),
        ({"id": "sgen:22"}, "Did you mean 'sgen:2'"),
    ],
)
def test_a_faulty_resource_is_refused_with_its_place(row, message):
    with pytest.raises(InputError, match=message) as error:
        prepare_grid(FEEDER, {"resources": [NEW, row]})
    assert "resources[2]" in str(error.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kind,bus,max_p_kw\npv,4,100\n", "row 1: unknown column 'max_p_kw'.*in MW"),
        ("kind,bus,max_p_mw\npv,4,1,5\n", "row 2: '5' is under no heading"),
        ("id,kind,bus,max_p_mw\na,pv,4,1\n\nA,pv,3,1\n", "row 4: there is already"),
    ],
)
def test_a_faulty_table_is_refused_with_the_row(tmp_path, text, message):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(InputError, match=f"r.csv, {message}"):
        prepare_grid(FEEDER, {"resources": tmp_path / "r.csv"})


def test_overrides_of_limits():
    options = {
        "vm_min_pu": 0.95,
        "bus_limits_pu": {"4": [0.97, 1.02]},
        "vm_pcc_pu": 1.01,
        "ratings_mva": {"line:1": 2, "line:*": 5},
        "slack_limits": True,
        "pcc_max_p_mw": 3,
    }
    with_slack = replace(FEEDER, slack_limits=(0, 10, -4, 4))
    assert prepare_grid(with_slack).pcc_limits is None
    grid = prepare_grid(with_slack, options)
    assert grid.buses.vm_min_pu[1:5].tolist() == [0.95, 0.95, 0.97, 0.95]
    assert grid.branches.limit_from_pu.tolist() == [0.5, 0.2, 0.5, 0.5, 0.5]
    assert (grid.vm_pcc_pu, grid.pcc_limits) == (1.01, (0, 3, -4, 4))
    assert np.isinf(prepare_grid(FEEDER, {"rating_scale": np.inf}).branches.limit_to_pu).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vm_min_pu": 1.2}, "above vm_max_pu at bus:2"),
        ({"vm_max_pu": 105}, "vm_max_pu"),
        ({"rating_scale": np.nan}, "rating_scale"),
        ({"ratings_mva": {"lines:*": 1}}, r"Did you mean 'line:\*'"),
        ({"flexible": "pv:*"}, "no element matches"),
        ({"generators": 5}, "cannot place 5 generators on 4 buses"),
        ({"slack_limits": True}, "no limits for its slack"),
    ],
)
def test_faulty_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        prepare_grid(FEEDER, options)


def test_advice_on_a_published_feeder_goes_once_it_is_followed():
    grid = prepare_grid("case33bw", {"vm_min_pu": 0.95})
    text = " ".join(grid.notices)
    # Baran and Wu's lowest voltage is 0.9131 pu.
    assert "bus:17 is at 0.9131 pu, 0.0369 below 0.95" in text
    assert "--generators" in text
    text = " ".join(prepare_grid(grid, {"vm_min_pu": 0.9, "generators": 1}).notices)
    assert "below" not in text
    assert "--generators" not in text
