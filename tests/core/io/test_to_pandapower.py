import json
from dataclasses import fields, replace

import numpy as np
import pandapower as pp
import pytest
from support.grid_checks import assert_same_flow, multivoltage_net, small_net, solved
from typer.testing import CliRunner

from quickflex_core.grid.model import Cost, Elements
from quickflex_core.grid.placement import from_rows, to_rows
from quickflex_core.io.load import load_grid
from quickflex_core.io.pandapower.to_net import to_pandapower
from quickflex_core.io.prepare import prepare_grid
from quickflex_core.powerflow.balanced import power_flow
from quickflex_core.region.tracker import RegionTracker
from quickflex_scenarios.cli.main import app


@pytest.fixture
def read_back(tmp_path):
    def read_back(grid, **options):
        pp.to_json(to_pandapower(grid), str(tmp_path / "net.json"))
        return load_grid(tmp_path / "net.json", **options)

    return read_back


def assert_same_elements(one, other):
    assert sorted(one.elements.ids) == sorted(other.elements.ids)
    rows = [other.elements.row_of[name] for name in one.elements.ids]
    for column in fields(Elements):
        if column.name != "ids":
            values = getattr(other.elements, column.name)[rows].tolist()
            expected = getattr(one.elements, column.name).tolist()
            assert values == pytest.approx(expected, nan_ok=True), column.name


def with_rows(grid, *rows):
    return replace(grid, elements=from_rows([*to_rows(grid.elements), *rows]))


@pytest.mark.parametrize("from_source", [True, False])
def test_added_elements_and_changed_limits_read_back(read_back, from_source):
    options = {"generators": 1, "vm_max_pu": 1.08, "vm_pcc_pu": 1.01, "rating_scale": 0.5}
    grid = prepare_grid(small_net(), options | {"pcc_min_p_mw": -1.0})
    box = {"min_p_mw": -1, "max_p_mw": 1, "min_q_mvar": -1, "max_q_mvar": 1, "flexible": True}
    battery = {"energy_mwh": 1, "max_energy_mwh": 4, "efficiency": 0.9, "rating_mva": 1.1}
    cost = Cost(shift_per_mwh=3, segments=((10, 5), (30, -5)))
    row = {"id": "storage:4", "kind": "storage", "bus": 2, "cost": cost, **box, **battery}
    grid = with_rows(grid if from_source else replace(grid, source_net=None), row)
    net = solved(to_pandapower(grid))
    assert net.line.length_km.tolist() == ([2, 2] if from_source else [1, 1])
    flow, back = assert_same_flow(grid, net), read_back(grid)
    assert_same_elements(grid, back)
    assert back.pcc_limits == grid.pcc_limits
    assert back.buses.vm_max_pu[1:].tolist() == [1.08] * 3
    assert power_flow(back).loading == pytest.approx(flow.loading)


def test_elements_of_one_bus_keep_their_own_voltage_dependence():
    grid = with_rows(
        load_grid(small_net()),
        {"id": "load:z", "kind": "load", "bus": 3, "p_mw": 2, "const_z_p_share": 1},
        {"id": "load:pcc", "kind": "load", "bus": 0, "p_mw": 2, "const_z_p_share": 1},
        {"id": "sgen:i", "kind": "generator", "bus": 3, "p_mw": 1, "const_i_p_share": 0.5},
    )
    # The three switches of 3e-7 pu that keep them apart lose about 3e-6 MVA.
    assert_same_flow(grid, solved(to_pandapower(grid)), tolerance=5e-6)


@pytest.mark.parametrize("from_source", [True, False])
def test_every_kind_of_element(from_source):
    net = multivoltage_net()
    pp.create_motor(net, 34, 0.8, 0.85)
    grid = load_grid(net)
    grid = grid if from_source else replace(grid, source_net=None)
    assert_same_flow(grid, solved(to_pandapower(grid)))


def test_a_transmission_grid_and_dispatched_generators(read_back):
    system = load_grid("case9", role="transmission")
    assert_same_elements(system, read_back(system, role="transmission"))
    built = read_back(replace(system, source_net=None), role="transmission")
    assert sorted(cost.per_mwh for cost in built.elements.cost if cost) == [1, 1.2, 5]
    feeder = load_grid(system.source_net)
    net = to_pandapower(feeder, dispatched=True)
    assert sorted(net.poly_cost.cp1_eur_per_mw) == [1, 1.2, 5]
    net.sgen["q_mvar"] = 10.0
    flow = power_flow(feeder, setpoints={"gen:0": (163, 10), "gen:1": (85, 10)})
    assert solved(net).res_ext_grid.q_mvar[0] == pytest.approx(flow.q_mvar)


def test_zero_impedance():
    net = small_net()
    net.line.loc[0, "length_km"] = 0.0
    net.line.loc[1, "x_ohm_per_km"] = 0.0
    grid = load_grid(net)
    assert_same_flow(grid, solved(to_pandapower(grid)), tolerance=1e-5)


def test_convert_keeps_the_region_and_the_users_files(tmp_path):
    path = tmp_path / "new" / "feeder.json"
    result = CliRunner().invoke(app, ["convert", "ieee13", str(path), "--json"])
    assert json.loads(result.stdout) == {"file": str(path), "buses": 16}
    assert_same_flow(load_grid(path), solved(pp.from_json(str(path))))
    areas = [RegionTracker(load_grid(source)).update().area for source in ("ieee13", path)]
    assert areas[1] == pytest.approx(areas[0], rel=1e-4)
    before = path.read_bytes()
    assert CliRunner().invoke(app, ["convert", "five_bus", "--out", str(path)]).exit_code == 2
    assert path.read_bytes() == before
    assert np.isfinite(load_grid(path).elements.max_p_mw).sum() == 4


def test_pandapowers_own_opf_sees_the_ratings_of_an_exported_grid():
    grid = load_grid("ieee37")
    net = to_pandapower(grid)
    assert len(net.impedance)
    net.poly_cost, net.pwl_cost = net.poly_cost[:0], net.pwl_cost[:0]
    pp.create_poly_cost(net, net.ext_grid.index[0], "ext_grid", cp1_eur_per_mw=1.0)

    pp.runopp(net, numba=False)

    most_export_mw = RegionTracker(grid).update().vertices[:, 0].min()
    assert net.res_ext_grid.p_mw.iloc[0] == pytest.approx(most_export_mw, rel=0.01)
