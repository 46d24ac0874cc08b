"""Work that the solver shares or leaves out, against closed forms."""

import time

import numpy as np
import pyomo.environ as pyo
import pytest

from quickflex_core import RegionTracker, apply_values, prepare_grid
from quickflex_core.solver import deadline
from quickflex_core.solver.compiled import CompiledModel
from quickflex_core.solver.ipopt import OUT_OF_TIME, Ipopt
from quickflex_core.solver.newton import FRESH_MU, NewtonSolver

NARROW = {"sgen:*.min_q_mvar": -0.01, "sgen:*.max_q_mvar": 0.01}


def ellipse(a, b, wall=9.0):
    """The farthest point along (1, 1) in (x / a)^2 + (y / b)^2 <= 1, with x <= wall."""
    model = pyo.ConcreteModel()
    x, y = model.x, model.y = pyo.Var(bounds=(None, wall), initialize=0), pyo.Var(initialize=0)
    model.inside = pyo.Constraint(expr=(x / a) ** 2 + (y / b) ** 2 <= 1)
    model.objective = pyo.Objective(expr=x + y, sense=pyo.maximize)
    return NewtonSolver(CompiledModel(model))


def optimum(solver, setting=None):
    setting = setting or solver.setting(solver.model.p0)
    states = setting.fresh_state[None].copy()
    assert solver.follow(setting, solver.model.p0[None].copy(), states, FRESH_MU).all()
    return solver.system.solution_of(states[0]).x


def test_models_that_differ_only_in_numbers_share_their_layout_and_keep_their_own_answers():
    one, other, without_a_factor = ellipse(3, 4), ellipse(5, 12), ellipse(1, 2)
    assert one.system.layout is other.system.layout
    assert one.system.layout is not without_a_factor.system.layout
    for _ in range(2):  # by turns, since they also share the kernel's memory
        assert optimum(one) == pytest.approx([9 / 5, 16 / 5], abs=1e-6)
        assert optimum(other) == pytest.approx([25 / 13, 144 / 13], abs=1e-6)
        assert optimum(without_a_factor) == pytest.approx(np.array([1, 4]) / 5**0.5, abs=1e-6)


def test_feeders_that_differ_only_in_their_ratings_and_sizes_share_a_model():
    options = [{"generators": 2, "generator_share": x, "rating_scale": 1 + x} for x in (0.2, 0.7)]
    one, other = (RegionTracker(prepare_grid("ieee13", each)) for each in options)
    assert one.problem.solver.system.layout is other.problem.solver.system.layout
    assert other.update().area > 1.1 * one.update().area


@pytest.mark.parametrize(("wall", "x"), [(2.5, 1.8), (1.0, 1.0)])
def test_a_limit_that_was_left_out_still_holds(wall, x):
    solver = ellipse(3, 4, wall)
    setting = solver.setting(solver.model.p0)
    setting.is_far[solver.system.row_body == 0] = True
    assert optimum(solver, setting) == pytest.approx([x, 4 * (1 - x**2 / 9) ** 0.5], abs=1e-6)
    assert setting.is_far.any() == (x < wall)


def test_a_warm_region_finds_the_limits_that_were_far_in_the_interval_before():
    grid = prepare_grid("ieee37")
    tracker = RegionTracker(grid)
    dawn = tracker.update(apply_values(grid, {"sgen:*.scale": 0.02, "load:*.scale": 0.3} | NARROW))
    warm, cold = tracker.update(), RegionTracker(grid, "ac").update()
    assert not any(dawn.binding) and any(warm.binding)
    assert (warm.status, warm.fallbacks) == ("ok", 0)
    assert warm.area == pytest.approx(cold.area, rel=1e-3)


def test_a_deadline_ends_newton_steps_and_ipopt_in_the_middle(monkeypatch):
    problem = RegionTracker(prepare_grid("ieee123")).problem
    parameters = problem.compiled.p0.copy()
    parameters[problem.parameter_index["goal"][0]] = 1.0
    (ipopt := Ipopt(problem.compiled)).prepare()
    assert ipopt.solve(parameters, deadline=time.monotonic() + 600).ok

    monkeypatch.setattr(deadline, "GRACE_SECONDS", 0.0)
    assert ipopt.solve(parameters, deadline=time.monotonic()).status == OUT_OF_TIME
    for seconds, is_whole in ((600, True), (0, False)):
        setting = problem.solver.setting(parameters, time.monotonic() + seconds)
        states, many = (np.tile(x, (1000, 1)) for x in (setting.fresh_state, parameters))
        assert problem.solver.follow(setting, many, states, FRESH_MU).all() == is_whole


def test_an_infeasible_grid_is_diagnosed_without_ipopt_and_not_past_a_deadline(monkeypatch):
    tracker = RegionTracker(prepare_grid("ieee37", {"rating_scale": 0.1}))
    with monkeypatch.context() as patch:
        patch.setattr(deadline, "GRACE_SECONDS", 0.0)
        late = tracker.update(deadline=time.monotonic())
    assert late.status == "failed"
    assert "the deadline came before any operating point was found" in late.message
    region = tracker.update()
    assert (region.status, region.fallbacks) == ("infeasible", 0)
    assert "loading" in region.message
