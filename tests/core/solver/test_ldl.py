"""The sparse factorisation by itself, against NumPy's dense solve and eigenvalues."""

import numpy as np
import pytest
from scipy import sparse

from quickflex_core.jit import kernel
from quickflex_core.solver.lanes import WIDTH, put, spread
from quickflex_core.solver.ldl import factorise, substitute
from quickflex_core.solver.ordering import Ordering, pair

VARIABLES, EQUATIONS = 14, 9


@kernel
def _factorise_and_solve(pattern, matrix, vector, damping, convexify):
    negative = np.empty((1, WIDTH))
    put(negative, 0, factorise(pattern, matrix, spread(damping), spread(convexify)))
    substitute(pattern, matrix, vector)
    return negative[0]


def dense(hessians, jacobians):
    corner = np.zeros((WIDTH, jacobians.shape[1], jacobians.shape[1]))
    return np.block([[hessians, jacobians.transpose(0, 2, 1)], [jacobians, corner]])


def solve(hessians, jacobians, sides, damping=0.0, convexify=0.0):
    """Each lane's solution of [[H, A'], [A, 0]] u = side, and its count of negative curvatures."""
    hessian = sparse.coo_array(np.tril(np.abs(hessians).max(axis=0)))
    jacobian = sparse.coo_array(np.abs(jacobians).max(axis=0))
    none = np.zeros(hessians.shape[1], dtype=bool)
    ordering = Ordering(hessian, jacobian, pair(jacobian, none), none)
    at, whole = (
        np.r_[ordering.variable_position, ordering.equation_position],
        dense(hessians, jacobians),
    )
    size = 2 * (len(ordering.pattern.start) - 1)
    matrix, vector = np.zeros((4 * len(ordering.column), WIDTH)), np.zeros((size, WIDTH))
    rows, columns = np.nonzero(np.tril(np.abs(whole).max(axis=0)))
    matrix[ordering.entry(at[rows], at[columns])] = whole[:, rows, columns].T
    padding = np.setdiff1d(np.arange(size), at)
    matrix[ordering.entry(padding, padding)] = np.where(padding % 2, -1.0, 1.0)[:, None]
    vector[at] = sides.T
    negative = _factorise_and_solve(ordering.pattern, matrix, vector, damping, convexify)
    return vector[at].T, negative


def random_system(seed, *, convex=True, equations=EQUATIONS):
    """One sparse pattern, with other numbers in each lane."""
    random = np.random.default_rng(seed)

    def scattered(rows):
        is_entry = random.random((rows, VARIABLES)) < 0.15
        return is_entry * random.uniform(-1, 1, (WIDTH, rows, VARIABLES))

    root = scattered(VARIABLES)
    shift = np.ones(VARIABLES) if convex else random.choice([-3.0, 1.0], VARIABLES)
    hessians = root @ root.transpose(0, 2, 1) + np.diag(shift)
    jacobians = (
        scattered(equations) + 3 * np.eye(VARIABLES)[random.permutation(VARIABLES)[:equations]]
    )
    return hessians, jacobians, random.normal(size=(WIDTH, VARIABLES + equations))


def densely(hessians, jacobians, sides):
    return np.linalg.solve(dense(hessians, jacobians), sides[..., None])[..., 0]


@pytest.mark.parametrize("equations", [1, EQUATIONS, VARIABLES])
@pytest.mark.parametrize("convex", [True, False])
def test_it_solves_as_a_dense_solve_does_and_counts_the_negative_curvatures(convex, equations):
    for seed in range(20):
        hessians, jacobians, _ = system = random_system(seed, convex=convex, equations=equations)
        solutions, negative = solve(*system)

        assert solutions == pytest.approx(densely(*system), rel=1e-7, abs=1e-7)
        eigenvalues = np.linalg.eigvalsh(dense(hessians, jacobians))
        assert list(negative) == list((eigenvalues < 0).sum(axis=1) - equations)


def test_damping_is_added_to_the_variables_diagonal():
    hessians, jacobians, sides = random_system(0)
    expected = densely(hessians + 0.5 * np.eye(VARIABLES), jacobians, sides)
    assert solve(hessians, jacobians, sides, damping=0.5)[0] == pytest.approx(expected)


def test_convexifying_turns_a_step_toward_a_saddle_downhill_and_keeps_the_equations():
    uphill = 0
    for seed in range(20):
        hessians, jacobians, sides = random_system(seed, convex=False)
        sides[:, VARIABLES:] = 0.0  # the rest is minus the gradient
        uphill += np.sum((densely(hessians, jacobians, sides) * sides).sum(axis=1) < 0)
        steps, negative = solve(hessians, jacobians, sides, convexify=1.0)

        assert not negative.any() and ((steps * sides).sum(axis=1) > 0).all()
        assert jacobians @ steps[:, :VARIABLES, None] == pytest.approx(0.0, abs=1e-8)
    assert uphill > 10


def test_a_variable_that_nothing_depends_on_is_singular_until_it_is_damped():
    hessians, jacobians, sides = random_system(1)
    idle = np.abs(jacobians[0]).max(axis=0).argmin()
    hessians[:, idle] = hessians[:, :, idle] = jacobians[:, :, idle] = sides[:, idle] = 0.0
    shortest = (np.linalg.pinv(dense(hessians, jacobians)) @ sides[..., None])[..., 0]

    assert not np.isfinite(solve(hessians, jacobians, sides)[0]).all(axis=1).any()
    assert solve(hessians, jacobians, sides, damping=1e-10)[0] == pytest.approx(shortest, abs=1e-7)


def test_an_equation_given_twice_leaves_the_variables_as_they_were():
    for seed in range(20):
        hessians, jacobians, sides = system = random_system(seed)
        twice = np.hstack([jacobians, jacobians[:, -1:]])
        solutions, _ = solve(hessians, twice, np.hstack([sides, sides[:, -1:]]))

        expected = densely(*system)[:, :VARIABLES]
        assert solutions[:, :VARIABLES] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("fault", [0.0, np.nan])
def test_a_lane_with_no_solution_shows_it_and_spoils_no_other(fault):
    hessians, jacobians, sides = random_system(2)
    expected = densely(hessians, jacobians, sides)
    jacobians[3, 0] = fault  # 0 = side, which nothing can meet
    solutions, _ = solve(hessians, jacobians, sides)

    assert not np.abs(solutions[3]).max() < 1e10
    assert np.delete(solutions, 3, axis=0) == pytest.approx(np.delete(expected, 3, axis=0))
