"""Points, segments, infeasible grids, the resources' own limits, and users' formulations."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest
from support.regions import Replay, scaled, with_conditions, with_elements
from support.two_buses import exchange, two_buses

from quickflex_core.errors import InfeasibleError, InputError
from quickflex_core.formulations.distflow import distflow
from quickflex_core.geometry.corners import corners
from quickflex_core.grid.model import Branches, Buses
from quickflex_core.io.load import load_grid
from quickflex_core.region.tracker import RegionTracker


def test_a_grid_that_cannot_move_is_a_point():
    grid = with_elements(two_buses(0.5), flexible=False, p_mw=0.3, q_mvar=-0.1)
    tracker = RegionTracker(grid, firm=True, priced=True)
    region = tracker.update()

    assert (region.status, region.area, region.area_bound) == ("ok", 0.0, 0.0)
    assert region.vertices == pytest.approx(exchange(0.3, -0.1)[None])
    assert region.firm == pytest.approx(region.vertices)
    assert tracker.disaggregate(0.0, 0.0).shortfall_mva == pytest.approx(
        np.hypot(*exchange(0.3, -0.1))
    )


def test_a_relaxation_has_a_region_even_then():
    grid = with_elements(two_buses(0.5, limit_pu=0.5), flexible=False, p_mw=0.0)
    # The line may carry its limit for nothing, and lose z times its square.
    assert RegionTracker(grid, "soc").update().vertices == pytest.approx(
        np.array([[0.0, 0.0], [0.04 * 0.25, 0.08 * 0.25]]), abs=1e-6
    )


def test_the_relaxation_finds_the_false_losses_in_a_tiny_impedance():
    """An unrated switch can burn all that the line before it carries: 0.5 MVA at the PCC."""
    grid = with_elements(two_buses(0.5), flexible=False)
    limits = {"limit_from_pu": [0.5, np.inf], "limit_to_pu": [0.5, np.inf]}
    impedances = {"r_pu": [0.04, 1e-8], "x_pu": 0.0}
    grid = replace(
        grid,
        buses=Buses(ids=("bus:0", "bus:1", "bus:2"), vn_kv=10, vm_min_pu=0.5, vm_max_pu=1.5),
        branches=Branches(
            ids=("line:0", "switch:0"), from_bus=[0, 1], to_bus=[1, 2], **impedances, **limits
        ),
    )
    assert RegionTracker(grid, "soc").update().vertices[:, 0].max() == pytest.approx(0.5, abs=1e-5)


def test_one_degree_of_freedom_without_losses_is_a_segment():
    grid = with_elements(two_buses(0.5), min_q_mvar=0.1, max_q_mvar=0.1)
    region = RegionTracker(grid, "lindistflow", priced=True).update()

    assert region.area == region.area_bound == 0.0
    assert region.vertices == pytest.approx(np.array([[-0.5, -0.1], [0.5, -0.1]]), abs=1e-6)
    # Curtailment costs 30 a MWh, and reactive power 1 a Mvarh.
    assert region.price.cost_at(0.2, -0.1) == pytest.approx(30 * 0.7 + 0.1, abs=1e-3)


def test_a_curve_holds_no_firm_polygon_but_a_point_on_it():
    grid = with_elements(two_buses(0.5), min_q_mvar=0.0, max_q_mvar=0.0)
    tracker = RegionTracker(grid, firm=True)
    region = tracker.update()

    assert region.area > 0
    for point in region.firm:
        assert tracker.disaggregate(*point).shortfall_mva < 5e-4 * region.area**0.5


def test_a_rating_and_a_power_factor_leave_a_sector():
    grid = with_elements(two_buses(0.5), min_p_mw=0.0, rating_mva=0.4, min_power_factor=0.8)
    tracker = RegionTracker(grid, "lindistflow", tol=1e-5)

    assert tracker.update().area == pytest.approx(0.4**2 * np.arccos(0.8), rel=2e-5)
    assert len(tracker.update(with_conditions(grid, max_p_mw=[0.0])).vertices) == 1
    dawn = tracker.update(with_conditions(grid, max_p_mw=[1e-4]))
    assert dawn.area == pytest.approx(0.75e-8, rel=1e-3)


def test_limits_on_the_exchange_cut_the_region():
    grid = replace(two_buses(0.5), pcc_limits=(-0.2, 0.1, -np.inf, 0.0))
    assert RegionTracker(grid, "lindistflow").update().area == pytest.approx(0.3 * 0.5, rel=1e-5)


def test_an_infeasible_grid_names_the_limits_in_conflict():
    # The line can carry 0.5; holding the voltage up would take more.
    grid = two_buses(1.0, limit_pu=0.5)
    grid = replace(grid, buses=replace(grid.buses, vm_min_pu=1.2))
    tracker = RegionTracker(grid, firm=True)
    region = tracker.update()

    assert (region.status, len(region.vertices), len(region.firm)) == ("infeasible", 0, 0)
    assert "bus:1 vm_min (1.0447 pu against 1.2)" in region.message  # 1 + |z| * 0.5
    assert "line:0 loading" in region.message
    with pytest.raises(InfeasibleError, match="bus:1 vm_min"):
        tracker.disaggregate(0.0, 0.0)


def test_a_load_far_past_collapse_is_infeasible_not_a_failure():
    tracker = RegionTracker(load_grid("ieee13"))
    region = tracker.update(scaled(tracker.grid, 40.0, 1.0))
    assert region.status == "infeasible"
    assert "no solution" in region.message


def test_a_box_that_the_power_factor_empties_is_named():
    grid = with_elements(two_buses(0.5), min_p_mw=0.0, min_q_mvar=0.1, min_power_factor=0.9)
    region = RegionTracker(grid).update(with_conditions(grid, max_p_mw=[0.0]))
    assert region.status == "infeasible"
    assert "sgen:0" in region.message


def awkward_net(meshed):
    """Unlike transformers in parallel, a held voltage, and lines that are open or very short."""
    net = pp.create_empty_network()
    hv = pp.create_bus(net, 110.0)
    a, b, c, d = pp.create_buses(net, 4, 20.0, min_vm_pu=0.94, max_vm_pu=1.06)
    pp.create_ext_grid(net, hv, vm_pu=1.02)
    pp.create_transformer(net, hv, a, "25 MVA 110/20 kV", tap_pos=1)
    pp.create_transformer(net, hv, a, "40 MVA 110/20 kV")
    cable = "NA2XS2Y 1x185 RM/25 12/20 kV"
    for start, end, length_km in ((a, b, 6.0), (b, a, 9.0), (b, c, 1e-4), (a, d, 8.0)):
        pp.create_line(net, start, end, length_km, cable, max_loading_percent=60.0)
    tie = pp.create_line(net, c, d, 5.0, cable, max_loading_percent=60.0)
    pp.create_switch(net, d, tie, "l", closed=meshed)
    pp.create_shunt(net, b, q_mvar=-0.5)
    pp.create_load(net, b, 4.0, 1.0, const_z_p_percent=30.0, const_i_q_percent=50.0)
    pp.create_gen(net, d, 1.0, vm_pu=1.01, min_q_mvar=-8.0, max_q_mvar=8.0, controllable=False)
    box = {"min_p_mw": 0.0, "max_p_mw": 20.0, "min_q_mvar": -6.0, "max_q_mvar": 6.0}
    pp.create_sgen(net, c, 0.0, controllable=True, **box)
    return net


@pytest.mark.parametrize(
    ("formulation", "meshed"), [("distflow", False), ("ac", False), (None, True)]
)
def test_exact_formulations_are_the_power_flow_on_an_awkward_grid(formulation, meshed):
    net = awkward_net(meshed)
    region = RegionTracker(load_grid(net), formulation, tol=1e-2).update()

    assert region.area > 10
    assert any("loading" in name for names in region.binding for name in names)
    replay = Replay(net)
    for vertex, setpoints in zip(region.vertices, region.setpoints, strict=True):
        assert replay.exchange(setpoints) == pytest.approx(vertex, abs=1e-4)


def test_a_radial_formulation_names_a_loop():
    with pytest.raises(InputError, match=r"loop: .*line:4.*'ac'"):
        RegionTracker(load_grid(awkward_net(meshed=True)), "distflow")


def test_a_function_that_the_kernel_lacks_is_left_to_ipopt():
    def with_atan(model, grid):
        distflow(model, grid)
        model.lid = pyo.Constraint(expr=pyo.atan(model.q_pcc * grid.base_mva) <= np.arctan(0.1))

    region = RegionTracker(two_buses(0.5), with_atan, tol=1e-2).update()

    assert region.status == "ok"
    assert region.fallbacks >= len(region.vertices)
    assert region.vertices[:, 1].max() == pytest.approx(0.1, abs=1e-6)


@pytest.mark.parametrize(
    ("choice", "words"),
    [("dist", "unknown formulation"), ("nowhere:f", "cannot import"), ("math:sqrt", "failed on")],
)
def test_a_bad_formulation_is_bad_input(choice, words):
    with pytest.raises(InputError, match=words):
        RegionTracker(two_buses(0.5), choice)


def test_noise_makes_no_vertices():
    square = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])
    noise = np.random.default_rng(0).normal(0, 1e-9, (24, 2))
    points = np.vstack([square, [[0.5, 0.0], [0.5, 0.5]]] * 4) + noise

    rounded = points[corners(points, 1e-6)].round(6)
    assert np.roll(rounded, -np.argmin(rounded.sum(axis=1)), axis=0) == pytest.approx(square)
    assert len(corners(points * [1, 1e-9], 1e-6)) == 2
    assert len(corners(noise, 1e-6)) == 1
