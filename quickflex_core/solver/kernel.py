"""Primal-dual Newton iterations on the KKT conditions, for a queue of problems, four at a time.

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

With many limits, a step may go past the nearest few; see `_BOLDEST`. There is no line search, so
convergence is not promised. A point is accepted only if it meets the conditions, and the caller
retries the others.

S. Mehrotra, "On the implementation of a primal-dual interior point method", SIAM Journal on
Optimization 2, 575-601, 1992.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from quickflex_core.base.arrays import Bools, Floats, Ints
from quickflex_core.jit import inner, kernel
from quickflex_core.solver.lanes import WIDTH, absolute, get, if_less, larger, put, smaller, spread
from quickflex_core.solver.ldl import factorise, substitute
from quickflex_core.solver.ordering import Pattern
from quickflex_core.solver.tape import Tape, load_constants, play

# Per unit. Limits and equations hold as tightly as in `ipopt`, so either solver's point serves.
PRIMAL_TOLERANCE = 1e-8
# An error in the gradient costs the objective only its square.
DUAL_TOLERANCE = 1e-6
# The most of the objective that one limit may cost by being stopped short of.
COMPLEMENTARITY_TOLERANCE = 1e-8
# Low enough to meet that tolerance. Aiming lower would only spread the weights z / s further.
_FINAL_MU = 1e-9
# A step stops this short of the nearest limit, since s and z are divided by.
_SHARE_OF_LONGEST_STEP = 0.999
# This many steps in a row, each cut to less than this share, count as being blocked.
_BLOCKED_STEPS, _SHORT_STEP = 3, 0.2
# A blocked lane raises s * z to ten times its last level, which starts no higher than the first
# of these. The second is below a fresh start's, so that some of the progress is kept.
_FIRST_EASED, _MOST_EASED = 1e-6, 1e-3
# The sum of s * z is how far the objective is from its optimum. With thousands of limits, that
# level at each would undo all the progress, and the solve would go round in a circle.
_MOST_EASED_IN_ALL = 0.1
# Among many limits, one is always near. So a step goes up to three times as far as the nearest
# allows, and the few slacks that it would use up keep a share of their value. That is safe only
# once the first steps have brought the point near to the equations.
_MANY_LIMITS, _BOLDEST, _KEPT_SHARE = 400, 3.0, 0.02
_CAREFUL_STEPS, _NEARLY_FEASIBLE = 3, 0.1
# Added to the Hessian's diagonal. The least keeps a variable that nothing depends on from making
# the matrix singular. The most pins such variables, and still lets the equations be met.
_LEAST_DAMPING, _MOST_DAMPING = 1e-10, 1e-2
_DIVERGED = 1e12  # a sum of residuals, per unit, from which no solve comes back
_FAR = 1e3  # the slack of an inequality that has no bound
_PINNED = 1e30  # a diagonal entry so large that its variable's step is lost in rounding

# The rows of `notes`, in which each lane keeps what it knows of its own progress.
NOTES = 13
_PRIMAL, _DUAL, _PRODUCT, _TOTAL, _PRIMAL_LENGTH, _DUAL_LENGTH = range(6)
_DAMPING, _CONVEXIFY, _NEGATIVE, _DOUBTED, _BLOCKED, _EASED, _STEPS = range(6, NOTES)


class Structure(NamedTuple):
    """What a model's problems have in common. Variables and equations are in pivot order."""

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


class Queue(NamedTuple):
    """Problems to solve: one for each row of `parameters`, from and into that row of `states`."""

    parameters: Floats
    states: Floats
    start_mu: Floats
    iterations: Ints  # each starts at -1, and stays there unless the KKT conditions are met
    job: Ints  # the problem in each lane; -1 at the start
    most_iterations: int
    is_stopped: Bools  # one flag, by which another thread ends the work


@inner
def _ease(work: Workspace, row: int, lane: int, difference: float, mu: float) -> None:
    """Set s and z to have this difference, and the product mu."""
    large = (abs(difference) + np.sqrt(difference * difference + 4 * mu)) / 2
    s, z = (large, mu / large) if difference > 0 else (mu / large, large)
    work.s[row, lane], work.z[row, lane], work.weight[row, lane] = s, z, z / s


@inner
def _load(work: Workspace, rows: Ints, lane: int, p: Floats, state: Floats, mu: float) -> None:
    size = len(work.point)
    for i in range(len(p)):
        work.parameters[i, lane] = p[i]
    for i in range(size):
        work.point[i, lane] = state[i]
    for row in rows:
        _ease(work, row, lane, state[size + row], mu)


@inner
def _load_into_all(work: Workspace, p: Floats, state: Floats) -> None:
    """An idle lane must not hold what another model left: odd numbers can slow all the lanes."""
    for i in range(len(p)):
        put(work.parameters, i, p[i])
    for i in range(len(work.point)):
        put(work.point, i, state[i])


@inner
def _store(work: Workspace, rows: Ints, lane: int, state: Floats) -> None:
    size = len(work.point)
    for i in range(size):
        state[i] = work.point[i, lane]
    for row in rows:
        state[size + row] = work.s[row, lane] - work.z[row, lane]


@inner
def _linearise(structure: Structure, work: Workspace, limits: Limits, notes: Floats) -> None:
    """Finish the matrix and the residuals that the tape wrote. Note the largest of each kind."""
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


@inner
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


@inner
def _stepped(value: Any, change: Any) -> Any:
    """A slack or a multiplier after a step. One that a bold step takes to zero stays positive."""
    is_past = 0.9 * (1 - _SHARE_OF_LONGEST_STEP) * value
    return if_less(value + change, is_past, _KEPT_SHARE * value, value + change)


@inner
def _iterate(structure: Structure, work: Workspace, rows: Ints, notes: Floats) -> None:
    damping, convexify = get(notes, _DAMPING), get(notes, _CONVEXIFY)
    negative = absolute(factorise(structure.pattern, work.matrix, damping, convexify))
    put(notes, _NEGATIVE, negative)
    for row in rows:
        put(work.dz, row, 0.0)
    if len(rows):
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
    bold = min(max(len(rows) / _MANY_LIMITS, 1.0), _BOLDEST)
    bold = if_less(get(notes, _PRIMAL), _NEARLY_FEASIBLE, bold, 1.0)
    bold = if_less(get(notes, _STEPS), _CAREFUL_STEPS, 1.0, bold)
    primal = smaller(share * bold * get(notes, _PRIMAL_LENGTH), 1.0)
    dual = smaller(share * bold * bold * get(notes, _DUAL_LENGTH), 1.0)
    for i in range(0, len(work.point), 2):
        put(work.point, i, get(work.point, i) + primal * get(work.step, i))
        put(work.point, i + 1, get(work.point, i + 1) + dual * get(work.step, i + 1))
    for row in rows:
        s = _stepped(get(work.s, row), primal * get(work.ds, row))
        z = _stepped(get(work.z, row), dual * get(work.dz, row))
        put(work.s, row, s)
        put(work.z, row, z)
        put(work.weight, row, z / s)
    put(notes, _PRIMAL_LENGTH, primal)
    put(notes, _DUAL_LENGTH, dual)


@inner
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


@inner
def _unblock(work: Workspace, rows: Ints, lane: int, notes: Floats) -> None:
    """Steps that limits keep cutting short mean that the active set is wrong: ease off them."""
    note = notes[:, lane]
    is_blocked = (
        min(note[_PRIMAL_LENGTH], note[_DUAL_LENGTH]) < _SHORT_STEP and note[_NEGATIVE] == 0
    )
    note[_BLOCKED] = note[_BLOCKED] + 1 if is_blocked else 0
    if note[_BLOCKED] >= _BLOCKED_STEPS:
        most = min(_MOST_EASED, _MOST_EASED_IN_ALL / max(len(rows), 1))
        note[_BLOCKED], note[_EASED] = 0, min(note[_EASED] * 10, most)
        for row in rows:
            s, z = work.s[row, lane], work.z[row, lane]
            if s * z < note[_EASED]:
                _ease(work, row, lane, s - z, note[_EASED])


@kernel(nogil=True)
def solve_queue(
    structure: Structure,
    tape: Tape,
    work: Workspace,
    limits: Limits,
    queue: Queue,
    notes: Floats,
) -> None:
    """Solve each problem of the queue. `notes` is room for `NOTES` numbers in each lane."""
    parameters, states, start_mu, iterations, job, most_iterations, is_stopped = queue
    waiting, rows = 0, limits.rows
    load_constants(tape, work.memory)
    _load_into_all(work, parameters[0], states[0])
    for row in rows:
        put(work.s, row, 1.0)
        put(work.z, row, 1.0)
        put(work.weight, row, 1.0)
    while not is_stopped[0]:
        for lane in range(WIDTH):
            if job[lane] < 0 and waiting < len(states):
                _load(work, rows, lane, parameters[waiting], states[waiting], start_mu[waiting])
                for note in range(NOTES):
                    notes[note, lane] = 0.0
                notes[_EASED, lane] = min(start_mu[waiting], _FIRST_EASED)
                job[lane], waiting = waiting, waiting + 1
        play(tape, work.memory)
        _linearise(structure, work, limits, notes)
        busy = False
        for lane in range(WIDTH):
            if job[lane] < 0:
                continue
            steps = int(notes[_STEPS, lane])
            if not notes[_TOTAL, lane] < _DIVERGED or steps > most_iterations:
                job[lane] = -1
            elif (
                notes[_PRIMAL, lane] < PRIMAL_TOLERANCE
                and notes[_DUAL, lane] < DUAL_TOLERANCE
                and notes[_PRODUCT, lane] < COMPLEMENTARITY_TOLERANCE
            ):
                _store(work, rows, lane, states[job[lane]])
                iterations[job[lane]], job[lane] = steps, -1
            else:
                _steer(notes[:, lane])
                notes[_STEPS, lane] += 1
                busy = True
        if not busy and waiting == len(states):
            return
        if busy:
            _iterate(structure, work, rows, notes)
            for lane in range(WIDTH):
                if job[lane] >= 0:
                    _unblock(work, rows, lane, notes)


@kernel(nogil=True)
def fill_slacks(
    tape: Tape, work: Workspace, d: Floats, rows: Ints, parameters: Floats, states: Floats, of: Ints
) -> None:
    """Write these inequalities' slacks into some of the states. The tape works out h."""
    size = len(work.point)
    load_constants(tape, work.memory)
    for first in range(0, len(of), WIDTH):
        count = min(WIDTH, len(of) - first)
        for i in range(size):
            for lane in range(count):
                work.point[i, lane] = states[of[first + lane], i]
        for i in range(len(work.parameters)):
            for lane in range(count):
                work.parameters[i, lane] = parameters[of[first + lane], i]
        play(tape, work.memory)
        for row in rows:
            for lane in range(count):
                states[of[first + lane], size + row] = min(d[row] - work.h[row, lane], _FAR)
