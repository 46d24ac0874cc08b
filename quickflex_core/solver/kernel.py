"""Primal-dual Newton iterations on the KKT conditions, for a queue of problems, eight at a time.

Each problem is to minimise f(x) with c(x) = b and h(x) + s = d, s >= 0. With the multipliers y and
z >= 0, and the Lagrangian L = f + y'c + z'h, a solution meets the KKT conditions

    grad L = 0,    c - b = 0,    e := h + s - d = 0,    s * z = 0.

An iteration linearises them, but aims s * z at a target t >= 0. That keeps s and z positive, and
lets the active set change without anyone having to guess it. With H the Hessian of L, A and G the
Jacobians of c and h, and the weights W = z / s, the last two conditions give

    ds = -e - G dx,    dz = t / s - z - W ds.

Putting these into the first two leaves a symmetric system in dx and dy alone:

    [ H + G'WG  A' ] [dx]     [ grad L + G'(t / s - z + W e) ]
    [ A         0  ] [dy] = - [ c - b                        ]

It is factorised once and solved twice, by Mehrotra's rule. The predictor has t = 0. If it would
shrink the mean of s * z by the factor r, the corrector has t = r^3 mean(s * z) - ds * dz.

There is no line search, so convergence is not promised. A point is accepted only if it meets the
conditions, and the caller retries the others.

S. Mehrotra, "On the implementation of a primal-dual interior point method", SIAM Journal on
Optimization 2, 575-601, 1992.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quickflex_core.arrays import Floats, Ints
from quickflex_core.jit import kernel
from quickflex_core.solver.lanes import WIDTH, absolute, get, if_less, larger, put, smaller, spread
from quickflex_core.solver.ldl import factorise, substitute
from quickflex_core.solver.ordering import Pattern
from quickflex_core.solver.tape import play

# Per unit. Limits and equations hold as tightly as in `ipopt`, so either solver's point serves.
PRIMAL_TOLERANCE = 1e-8
# An error in the gradient costs the objective only its square.
DUAL_TOLERANCE = 1e-6
# The most of the objective that one limit may cost by being stopped short of.
COMPLEMENTARITY_TOLERANCE = 1e-8
# Low enough to meet that tolerance. Aiming lower would only spread the weights z / s further.
_FINAL_MU = 1e-9
# A solve that needs more than this is wandering, and is better retried from another start.
MOST_ITERATIONS = 70
# A step stops this short of the nearest limit, since s and z are divided by.
_SHARE_OF_LONGEST_STEP = 0.999
# This many steps in a row, each cut to less than this share, count as being blocked.
_BLOCKED_STEPS, _SHORT_STEP = 3, 0.2
# A blocked lane raises s * z to ten times its last level, which starts no higher than the first
# of these. The second is below a fresh start's, so that some of the progress is kept.
_FIRST_EASED, _MOST_EASED = 1e-6, 1e-3
# Added to the Hessian's diagonal. The least keeps a variable that nothing depends on from making
# the matrix singular. The most pins such variables, and still lets the equations be met.
_LEAST_DAMPING, _MOST_DAMPING = 1e-10, 1e-2
_DIVERGED = 1e12  # a sum of residuals, per unit, from which no solve comes back
_FAR = 1e3  # the slack of an inequality that has no bound
_PINNED = 1e30  # a diagonal entry so large that its variable's step is lost in rounding

# The rows of `notes`, in which each lane keeps what it knows of its own progress.
_NOTES = 12
_PRIMAL, _DUAL, _PRODUCT, _TOTAL, _PRIMAL_LENGTH, _DUAL_LENGTH = range(6)
_DAMPING, _CONVEXIFY, _NEGATIVE, _DOUBTED, _BLOCKED, _EASED = range(6, _NOTES)


class Structure(NamedTuple):
    """What a model's problems have in common. Variables and equations are in pivot order."""

    instructions: NDArray[np.uint32]
    pattern: Pattern
    # The Jacobian of h, by rows.
    row_start: Ints
    column: Ints
    padding: Ints  # the positions that hold neither a variable nor an equation


class Workspace(NamedTuple):
    """Views of `memory`, a column a lane. The tape reads the first four, and writes four more."""

    point: Floats  # x and y
    z: Floats
    weight: Floats  # z / s
    parameters: Floats
    residual: Floats  # the Lagrangian's gradient, and c
    h: Floats
    jacobian: Floats
    matrix: Floats
    s: Floats
    step: Floats
    ds: Floats
    dz: Floats
    memory: Floats


class Limits(NamedTuple):
    """The bounds that all the problems of one call share."""

    b: Floats  # by position, and zero at variables
    d: Floats
    rows: Ints  # the inequalities that apply
    fixed: Ints  # the positions of variables whose bounds coincide


@kernel
def _ease(work: Workspace, row: int, lane: int, difference: float, mu: float) -> None:
    """Set s and z to have this difference, and the product mu."""
    large = (abs(difference) + np.sqrt(difference * difference + 4 * mu)) / 2
    s, z = (large, mu / large) if difference > 0 else (mu / large, large)
    work.s[row, lane], work.z[row, lane], work.weight[row, lane] = s, z, z / s


@kernel
def _load(work: Workspace, rows: Ints, lane: int, p: Floats, state: Floats, mu: float) -> None:
    size = len(work.point)
    for i in range(len(p)):
        work.parameters[i, lane] = p[i]
    for i in range(size):
        work.point[i, lane] = state[i]
    for row in rows:
        _ease(work, row, lane, state[size + row], mu)


@kernel
def _store(work: Workspace, limits: Limits, lane: int, state: Floats) -> None:
    size = len(work.point)
    for i in range(size):
        state[i] = work.point[i, lane]
    for row in range(len(limits.d)):
        state[size + row] = min(limits.d[row] - work.h[row, lane], _FAR)
    for row in limits.rows:
        state[size + row] = work.s[row, lane] - work.z[row, lane]


@kernel
def _linearise(structure: Structure, work: Workspace, limits: Limits, notes: Floats) -> None:
    """Fill the KKT matrix and the residuals, and note the largest of each kind."""
    play(structure.instructions, work.memory)
    for position in structure.padding:
        put(work.matrix, 2 * position + position % 2, 1.0 - 2 * (position % 2))
    for position in limits.fixed:
        put(work.matrix, 2 * position, _PINNED)
        put(work.residual, position, 0.0)
    primal = dual = worst_product = total = spread(0.0)
    for i in range(0, len(work.point), 2):
        gradient, mismatch = get(work.residual, i), get(work.residual, i + 1) - limits.b[i + 1]
        put(work.residual, i + 1, mismatch)
        dual, primal = larger(dual, absolute(gradient)), larger(primal, absolute(mismatch))
        total += absolute(gradient) + absolute(mismatch)
    for row in limits.rows:
        s = get(work.s, row)
        excess = get(work.h, row) + s - limits.d[row]
        put(work.h, row, excess)
        # Far from a limit, the slack may be off: the limit holds all the same.
        primal = larger(primal, absolute(excess) - 0.1 * s)
        worst_product = larger(worst_product, s * get(work.z, row))
        total += absolute(excess)
    put(notes, _PRIMAL, primal)
    put(notes, _DUAL, dual)
    put(notes, _PRODUCT, worst_product)
    put(notes, _TOTAL, total)  # unlike a maximum, a sum keeps a NaN


@kernel
def _direction(structure: Structure, work: Workspace, rows: Ints, notes: Floats) -> None:
    """The Newton step for the targets of s * z that `dz` holds, and its two longest lengths."""
    step, jacobian, column, start = work.step, work.jacobian, structure.column, structure.row_start
    for i in range(len(step)):
        put(step, i, 0.0 - get(work.residual, i))
    for row in rows:
        pull = get(work.dz, row) / get(work.s, row) - get(work.z, row)
        put(work.dz, row, pull)
        pull += get(work.weight, row) * get(work.h, row)
        for entry in range(start[row], start[row + 1]):
            put(step, column[entry], get(step, column[entry]) - get(jacobian, entry) * pull)
    substitute(structure.pattern, work.matrix, step)
    primal = dual = spread(-1e-9)
    for row in rows:
        ds = 0.0 - get(work.h, row)
        for entry in range(start[row], start[row + 1]):
            ds -= get(jacobian, entry) * get(step, column[entry])
        dz = get(work.dz, row) - get(work.weight, row) * ds
        put(work.ds, row, ds)
        put(work.dz, row, dz)
        primal, dual = smaller(primal, ds / get(work.s, row)), smaller(dual, dz / get(work.z, row))
    put(notes, _PRIMAL_LENGTH, -1.0 / primal)
    put(notes, _DUAL_LENGTH, -1.0 / dual)


@kernel
def _iterate(structure: Structure, work: Workspace, rows: Ints, notes: Floats) -> None:
    damping, convexify = get(notes, _DAMPING), get(notes, _CONVEXIFY)
    negative = absolute(factorise(structure.pattern, work.matrix, damping, convexify))
    put(notes, _NEGATIVE, negative)
    for row in rows:
        put(work.dz, row, 0.0)
    _direction(structure, work, rows, notes)
    primal, dual = smaller(get(notes, _PRIMAL_LENGTH), 1.0), smaller(get(notes, _DUAL_LENGTH), 1.0)
    gap = predicted = spread(1e-300)
    for row in rows:
        s, z = get(work.s, row), get(work.z, row)
        gap += s * z
        predicted += (s + primal * get(work.ds, row)) * (z + dual * get(work.dz, row))
    centring = smaller(predicted / gap, 1.0)
    mu = larger(centring * centring * centring * gap / max(len(rows), 1), _FINAL_MU)
    # A predictor that was cut short says little about the second-order term at a full step.
    trust = primal * dual
    for row in rows:
        put(work.dz, row, mu - trust * get(work.ds, row) * get(work.dz, row))
    _direction(structure, work, rows, notes)
    share = if_less(0.0, negative, 0.0, _SHARE_OF_LONGEST_STEP)
    primal, dual = (
        smaller(share * get(notes, _PRIMAL_LENGTH), 1.0),
        smaller(share * get(notes, _DUAL_LENGTH), 1.0),
    )
    for i in range(0, len(work.point), 2):
        put(work.point, i, get(work.point, i) + primal * get(work.step, i))
        put(work.point, i + 1, get(work.point, i + 1) + dual * get(work.step, i + 1))
    for row in rows:
        s = get(work.s, row) + primal * get(work.ds, row)
        z = get(work.z, row) + dual * get(work.dz, row)
        put(work.s, row, s)
        put(work.z, row, z)
        put(work.weight, row, z / s)
    put(notes, _PRIMAL_LENGTH, primal)
    put(notes, _DUAL_LENGTH, dual)


@kernel
def _steer(note: Floats) -> None:
    """Choose how a lane takes its next step, from how its last one went."""
    is_ending = note[_PRODUCT] < 10 * COMPLEMENTARITY_TOLERANCE
    # Near the end, true Newton steps are much faster; the factors tell if they lead to a minimum.
    note[_DOUBTED] = max(note[_DOUBTED], note[_NEGATIVE])
    note[_CONVEXIFY] = not is_ending or note[_DOUBTED] > 0
    # Once only the equations are unmet, stop wandering along directions that change nothing.
    is_optimal = is_ending and note[_DUAL] < DUAL_TOLERANCE
    damping = note[_DAMPING] * (100.0 if is_optimal else 0.1)
    note[_DAMPING] = min(max(damping, _LEAST_DAMPING), _MOST_DAMPING)


@kernel
def _unblock(work: Workspace, rows: Ints, lane: int, notes: Floats) -> None:
    """Steps that limits keep cutting short mean that the active set is wrong: ease off them."""
    note = notes[:, lane]
    is_blocked = (
        min(note[_PRIMAL_LENGTH], note[_DUAL_LENGTH]) < _SHORT_STEP and note[_NEGATIVE] == 0
    )
    note[_BLOCKED] = note[_BLOCKED] + 1 if is_blocked else 0
    if note[_BLOCKED] >= _BLOCKED_STEPS:
        note[_BLOCKED], note[_EASED] = 0, min(note[_EASED] * 10, _MOST_EASED)
        for row in rows:
            s, z = work.s[row, lane], work.z[row, lane]
            if s * z < note[_EASED]:
                _ease(work, row, lane, s - z, note[_EASED])


@kernel(nogil=True)
def solve_queue(
    structure: Structure,
    work: Workspace,
    limits: Limits,
    parameters: Floats,
    states: Floats,
    start_mu: Floats,
    most_iterations: int,
) -> Ints:
    """Solve a problem for each row of `parameters`, from and into that row of `states`.

    Returns the iterations that each took, or -1 where the KKT conditions were not met.
    """
    iterations, job = np.zeros(len(states), dtype=np.int64), np.full(WIDTH, -1)
    notes, waiting, rows = np.ones((_NOTES, WIDTH)), 0, limits.rows
    work.z[:] = work.weight[:] = 0.0
    while True:
        for lane in range(WIDTH):
            if job[lane] < 0 and waiting < len(states):
                _load(work, rows, lane, parameters[waiting], states[waiting], start_mu[waiting])
                notes[:, lane] = 0.0
                notes[_EASED, lane] = min(start_mu[waiting], _FIRST_EASED)
                job[lane], waiting = waiting, waiting + 1
        _linearise(structure, work, limits, notes)
        busy = False
        for lane in range(WIDTH):
            k, note = job[lane], notes[:, lane]
            if k < 0:
                continue
            if not note[_TOTAL] < _DIVERGED or iterations[k] > most_iterations:
                iterations[k], job[lane] = -1, -1
            elif (
                note[_PRIMAL] < PRIMAL_TOLERANCE
                and note[_DUAL] < DUAL_TOLERANCE
                and note[_PRODUCT] < COMPLEMENTARITY_TOLERANCE
            ):
                _store(work, limits, lane, states[k])
                job[lane] = -1
            else:
                _steer(note)
                iterations[k] += 1
                busy = True
        if not busy and waiting == len(states):
            return iterations
        if busy:
            _iterate(structure, work, rows, notes)
            for lane in range(WIDTH):
                if job[lane] >= 0:
                    _unblock(work, rows, lane, notes)
