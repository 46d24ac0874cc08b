"""Capability curves and inverters that sleep, against closed forms and pandapower's own curves."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import shapely
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

import quickflex_core as qf
from quickflex_agents.dso import DsoAgent
from quickflex_core.devices.q_curve import curve_text, read_curve
from quickflex_core.forecast.reading import apply_values

CURVE = [[0, -0.1, 0.1], [0.2, -0.3, 0.4], [0.8, -0.3, 0.4], [1, -0.1, 0.2]]
# No Q below a tenth of full power, as grid codes allow.
DEAD_BAND = [[0, 0, 0], [0.1, 0, 0], [0.1, -0.1, 0.1], [0.2, -0.4, 0.4], [1, -0.4, 0.4]]


def stiff_net():
    """So short a line that the region is the unit's own."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 1e-3, 1e-3, 0, 1)
    return net


def with_unit(**keys):
    unit = {"id": "sgen:pv", "bus": 1, "max_p_mw": 1}
    return qf.prepare_grid(stiff_net(), {"resources": [unit | keys]})


def outline(points):
    p, low, high = np.array(points, float).T
    return shapely.make_valid(shapely.Polygon([*zip(p, low), *zip(p[::-1], high[::-1])]))  # noqa: B905


def injected(region):
    return shapely.MultiPoint(-region.vertices).convex_hull


def with_pandapowers_curve(table="sgen", **keys):
    net, columns = stiff_net(), ["p_mw", "q_min_mvar", "q_max_mvar"]
    curve = pd.DataFrame(CURVE, columns=columns).assign(id_q_capability_curve=0)
    net["q_capability_curve_table"] = curve
    keys |= {"id_q_capability_characteristic": 0, "curve_style": "straightLineYValues"}
    create = getattr(pp, f"create_{table}")
    create(net, 1, 0.9, min_p_mw=0, max_p_mw=1, min_q_mvar=-0.01, max_q_mvar=0.01, **keys)
    create_q_capability_characteristics_object(net)
    return net


def test_the_region_is_the_curve_up_to_the_power_that_the_sun_gives():
    tracker = qf.RegionTracker(with_unit(q_curve=CURVE), tol=1e-5)
    for sun in (1, 0.5, 0.1, 1e-3):
        region = tracker.update(apply_values(tracker.grid, {"sgen:pv.scale": sun}))
        expected = outline(CURVE) & shapely.box(0, -1, sun, 1)
        assert region.status == "ok"
        assert shapely.hausdorff_distance(injected(region), expected) < 1e-4
    assert any("sgen:pv q_curve" in limits for limits in tracker.update().binding)
    night = tracker.update(apply_values(tracker.grid, {"sgen:pv.scale": 0}))
    assert injected(night).bounds == pytest.approx((0, -0.1, 0, 0.1), abs=1e-5)


@pytest.mark.parametrize("keys", [{"q_curve": CURVE}, {"rating_mva": 1.1}])
def test_an_inverter_that_sleeps_gives_no_q_without_sun(keys):
    dso = DsoAgent("d", with_unit(q_at_night=False, **keys))
    day, night = (apply_values(dso.grid, {"sgen:pv.scale": sun}) for sun in (0.5, 0))
    assert injected(dso.offer([day]).region).bounds[3] > 0.39
    assert dso.offer([night]).region.vertices == pytest.approx(np.zeros((1, 2)), abs=1e-6)
    assert dso.obey({"sgen:pv": (0.3, 0.2)}, night).setpoints == {"sgen:pv": (0, 0)}


def test_a_curve_that_is_not_convex_offers_only_what_it_holds_and_says_so():
    tracker = qf.RegionTracker(with_unit(q_curve=DEAD_BAND))
    assert "P stays above 0.1 MW" in str(tracker.grid.notices)
    assert injected(tracker.update()).area == pytest.approx(outline(DEAD_BAND).area, rel=1e-3)
    dawn = tracker.update(apply_values(tracker.grid, {"sgen:pv.scale": 0.05}))
    assert injected(dawn).bounds == pytest.approx((0, 0, 0.05, 0), abs=1e-5)


def test_the_convex_part_of_any_curve_lies_within_it():
    chance = np.random.default_rng(1)
    for _ in range(25):
        p_mw = np.sort(chance.choice(np.arange(11) / 10, 6))
        points = np.column_stack([p_mw, -chance.random(6), chance.random(6)])
        curve = read_curve(curve_text(points.tolist()))
        part = curve.convex_part(0, 1)
        p, q = chance.uniform([-0, part.min_q_mvar], [1.5, part.max_q_mvar], (500, 2)).T
        sides = np.reshape(part.sides, (-1, 3))
        inside = (sides[:, :2] @ [p, q] <= sides[:, 2:]).all(axis=0)
        assert inside.any()
        assert (q >= np.interp(p, p_mw, points[:, 1]) - 1e-6)[inside].all()
        assert (q <= np.interp(p, p_mw, points[:, 2]) + 1e-6)[inside].all()


def test_pandapowers_curve_replaces_the_limits_as_in_its_power_flow(tmp_path):
    net, path = with_pandapowers_curve(controllable=True), tmp_path / "net.json"
    pp.to_json(net, str(path))
    region = qf.find_region(path, tol=1e-5)
    assert len(region.vertices) >= 8
    for setpoints, vertex in zip(region.setpoints, region.vertices, strict=True):
        p_mw, q_mvar = setpoints["sgen:0"]
        net.sgen.loc[0, ["p_mw", "q_mvar"]] = p_mw, 9 * np.sign(q_mvar)
        pp.runpp(net, enforce_q_lims=True, numba=False)
        assert net.res_ext_grid.loc[0].tolist() == pytest.approx(vertex, abs=1e-4)


def test_a_fixed_unit_has_its_curves_limits_at_its_power_until_it_is_made_flexible():
    net = with_pandapowers_curve("gen", controllable=False)
    assert qf.prepare_grid(net).elements.max_q_mvar == pytest.approx([0.3])
    assert qf.prepare_grid(net, {"flexible": "gen:0"}).elements.max_q_mvar == pytest.approx([0.4])


def test_a_saved_grid_keeps_its_curve_and_its_limits(tmp_path):
    rows = [{"id": "sgen:0", "max_q_mvar": 0.25, "q_at_night": False}]
    grid = qf.prepare_grid(with_pandapowers_curve(controllable=True), {"resources": rows})
    pp.to_json(qf.to_pandapower(grid), str(tmp_path / "saved.json"))
    [resource] = qf.inspect_grid(tmp_path / "saved.json")["resources"]
    assert resource == qf.inspect_grid(grid)["resources"][0]
    assert (resource["q_curve"], resource["max_q_mvar"]) == (CURVE, 0.25)


def test_matpowers_two_lines_are_a_curve(tmp_path):
    (tmp_path / "case.m").write_text("""function mpc = c
        mpc.version = '2'; mpc.baseMVA = 10;
        mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.1 0.9; 2 1 0 0 0 0 1 1 0 20 1 1.1 0.9];
        mpc.gen = [1 0 0 9 -9 1 10 1 9 -9 0 0 0 0 0 0; 2 0 0 .5 -.5 1 10 1 2 0 0 1 -.7 .7 -.5 .4];
        mpc.branch = [1 2 0 0.00001 0 0 0 0 0 0 1 -360 360];""")
    expected = outline([[0, -0.7, 0.7], [2, -0.3, 0.1]]) & shapely.box(0, -0.5, 2, 0.5)
    region = qf.find_region(tmp_path / "case.m", tol=1e-5)
    assert shapely.hausdorff_distance(injected(region), expected) < 1e-4


@pytest.mark.parametrize(
    "cell",
    [
        "0 -0.1 0.1 | 1.5 -0.4 0.4",
        "1,5 -0,4 0,4; 0 -0,1 0,1",
        "[[0, -0.1, 0.1], [1.5,-0.4,0.4]]",
    ],
)
def test_a_curve_in_a_tables_cell(cell, tmp_path):
    (tmp_path / "r.csv").write_text(f'id,bus,max_p_mw,q_curve,q_at_night\nsgen:a,1,1,"{cell}",no\n')
    [resource] = qf.inspect_grid(qf.prepare_grid(stiff_net(), {"resources": tmp_path / "r.csv"}))[
        "resources"
    ]
    assert resource["q_curve"] == [[0, -0.1, 0.1], [1.5, -0.4, 0.4]]
    assert resource["q_at_night"] is False


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"q_curve": "0 0.1 | 1 0.4"}, "points of P, least Q and most Q"),
        ({"q_curve": [[0, 0.1, -0.1], [1, 0, 0]]}, "at 0 MW the least Q"),
        ({"q_curve": [[0, 0, 0], [1, 0.3, 0.3]]}, "no range of Q"),
        ({"q_curve": CURVE, "min_q_mvar": 0.5, "max_q_mvar": 0.6}, "sgen:pv: no Q within"),
        ({"id": "storage:b", "q_at_night": False}, "is for a generator"),
    ],
)
def test_a_bad_curve_is_refused(keys, cause):
    with pytest.raises(qf.InputError, match=cause):
        with_unit(**keys)


def test_a_curve_that_the_net_lacks_is_refused_by_name():
    net = with_pandapowers_curve(controllable=True)
    net.sgen["id_q_capability_characteristic"] = 7
    with pytest.raises(qf.InputError, match=r"sgen:0: .* has no curve 7"):
        qf.prepare_grid(net)
