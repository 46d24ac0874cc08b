"""The Newton kernel against published optima and against IPOPT."""

import numpy as np
import pyomo.environ as pyo
import pytest

from quickflex_core.errors import InputError
from quickflex_core.io.load import load_grid
from quickflex_core.region import goals
from quickflex_core.region.interval import Interval
from quickflex_core.region.problem import RegionProblem
from quickflex_core.solver.compiled import CompiledModel
from quickflex_core.solver.ipopt import Ipopt
from quickflex_core.solver.newton import FRESH_MU, NewtonSolver


def solve(model, parameters=None):
    """Newton steps alone. Returns which problems they settled, and the solutions."""
    solver = NewtonSolver(CompiledModel(model))
    parameters = solver.model.p0[None].copy() if parameters is None else parameters
    setting = solver.setting(parameters[0])
    states = np.tile(setting.fresh_state, (len(parameters), 1))
    ok = solver.follow(setting, parameters, states, FRESH_MU)
    return ok, [solver.system.solution_of(state) for state in states]


def test_hock_schittkowski_71():
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    model.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    model.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) == 40)
    model.objective = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])

    ok, (found,) = solve(model)

    assert ok.all()
    assert found.x == pytest.approx([1.0, 4.7429994, 3.8211503, 1.3794082], abs=1e-5)
    compiled = CompiledModel(model)
    by_ipopt = Ipopt(compiled).solve(compiled.p0)
    assert found.lam_g == pytest.approx(by_ipopt.lam_g, abs=1e-5)
    assert found.lam_x == pytest.approx(by_ipopt.lam_x, abs=1e-5)


def test_more_problems_than_lanes_each_get_their_own_answer_through_every_function():
    model = pyo.ConcreteModel()
    model.aim = pyo.Param(initialize=1.0, mutable=True)
    x, y = model.x, model.y = pyo.Var(bounds=(0.1, 2), initialize=1), pyo.Var(initialize=0)
    terms = pyo.sin(x) - pyo.cos(x) + pyo.exp(-x) + pyo.log(x) + pyo.sqrt(x) + 1 / x + x**2.5
    model.curve = pyo.Constraint(expr=y == terms)
    model.objective = pyo.Objective(expr=-((x - model.aim) ** 2), sense=pyo.maximize)
    aims = np.linspace(0.5, 3.0, 21)

    ok, found = solve(model, aims[:, None].copy())

    x = np.minimum(aims, 2.0)
    y = np.sin(x) - np.cos(x) + np.exp(-x) + np.log(x) + np.sqrt(x) + 1 / x + x**2.5
    assert ok.all()
    assert np.array([each.x for each in found]) == pytest.approx(np.column_stack([x, y]), abs=1e-3)


def test_a_start_beside_a_maximum_ends_at_a_minimum():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-1, 2), initialize=0.01)
    model.objective = pyo.Objective(expr=-(model.x**2))
    ok, (found,) = solve(model)
    assert ok.all()
    assert found.x == pytest.approx([2.0], abs=1e-6)


def test_an_infeasible_problem_is_not_accepted():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1), initialize=0.5)
    model.beyond = pyo.Constraint(expr=model.x**2 == 1.001)
    model.objective = pyo.Objective(expr=model.x)
    assert not solve(model)[0].any()


def test_a_discrete_variable_is_refused():
    model = pyo.ConcreteModel()
    model.on = pyo.Var(domain=pyo.Binary)
    with pytest.raises(InputError, match="on is discrete"):
        CompiledModel(model)


@pytest.mark.parametrize("formulation", ["soc", "lindistflow"])
def test_on_a_convex_feeder_model_newton_reaches_as_far_as_ipopt(formulation):
    problem = RegionProblem(load_grid("ieee37"), formulation)
    interval, angles = Interval(problem), np.linspace(0.1, 6.0, 10)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])

    solved = interval.solve(goals.farthest(directions), insist=False)

    assert solved.ok.all()
    ipopt = Ipopt(problem.compiled)
    by_ipopt = [ipopt.solve(p).objective for p in interval.parameters(goals.farthest(directions))]
    reach = np.sum(directions * solved.points, axis=1) / interval.unit_mva
    assert -reach == pytest.approx(by_ipopt, abs=1e-5)


def test_a_held_variable_keeps_each_states_value_and_a_solve_can_give_up_early():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 1), initialize=0.5), pyo.Var(bounds=(0, 9), initialize=1)
    model.objective = pyo.Objective(expr=(model.y - 2 * model.x) ** 2 + model.x)
    solver = NewtonSolver(CompiledModel(model))
    setting, parameters = solver.setting(solver.model.p0), np.tile(solver.model.p0, (3, 1))
    held, at = solver.model.variable_index(model.x), solver.system.x_position
    states = np.tile(setting.fresh_state, (3, 1))
    states[:, at[held[0]]] = [0.25, 1.0, 3.0]

    assert not solver.follow(setting, parameters, states.copy(), FRESH_MU, most_iterations=1).any()
    assert solver.follow(setting, parameters, states, FRESH_MU, held=held).all()
    found = states[:, at[np.r_[held, solver.model.variable_index(model.y)]]]
    assert found == pytest.approx(np.array([[0.25, 0.5], [1, 2], [3, 6]]), abs=1e-6)
