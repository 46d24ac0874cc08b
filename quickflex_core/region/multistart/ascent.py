"""The maxima of a quadratic that curves upward, within a box and some discs, eight at a time.

It maximises g'm + m'Cm / 2 over the moves m from a feasible point. Each limit of the grid is a
disc, |centre + slopes'm| <= 1, and costs penalty * (|centre + slopes'm|^2 - 1)^2 / 4 when broken.

An ascent starts at a random corner, and improves one coordinate after another. Along a coordinate
the height curves upward, so its best value is at an end of its range, or where a disc pushes back
as hard as the slope pulls. Only those three are tried. The penalty stiffens from sweep to sweep, so
that an ascent can cross a limit early on, and ends near the feasible side of it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from quickflex_core.base.arrays import Complexes, Floats, Ints
from quickflex_core.jit import inner, kernel, least
from quickflex_core.solver.lanes import absolute, if_less, larger, of_width, smaller

# An end is only a start for a solve, so single precision will do, and is twice as fast.
WIDTH = 8
get, put, spread = of_width(WIDTH, bits=32)

# Together these stiffen the penalty 240-fold, gently enough for the coordinates to keep up.
_SWEEPS, _PENALTY_GROWTH = 7, 2.5
# The first penalty lies between 0.1 and 3 times the size of the curvature term over the box. It
# differs by lane: a soft one finds optima behind a limit, and a stiff one those before it.
_SOFTEST_PENALTY, _PENALTY_SPREAD = 0.1, 30
# Each trial move visits every disc, so only those that can be broken furthest are kept.
_MOST_DISCS = 64
# Lanes start in three ways. In those before the first of these, neighbours on a feeder start
# alike, as they end in most optima. From the second on, most coordinates stay where they are, to
# look around the optimum in hand. In those between, each coordinate takes a random end.
_FIRST_RANDOM_LANE, _FIRST_NEARBY_LANE = 2, 5
_STAYING_SHARE = 0.74
# What each lane keeps beside its moves.
_NOTES = 5
_HEIGHT, _BENT, _PENALTY, _LANE, _IS_ODD = range(_NOTES)


@inner
def _over(x: Any, y: Any, slope: complex, move: Any) -> Any:
    """The square of how far a disc is overstepped after a move, over four."""
    x, y = x + move * slope.real, y + move * slope.imag
    over = larger(x * x + y * y - 1.0, 0.0)
    return 0.25 * over * over


@inner
def _best_move(
    at: Floats, slopes: Complexes, down: Any, up: Any, rise: Any, bend: float, lanes: Floats
) -> Any:
    """One coordinate's best move: none, to an end, or to where the discs push back as hard."""
    penalty, is_odd = get(lanes, _PENALTY), get(lanes, _IS_ODD)
    now = at_down = at_up = at_balanced = push = stiffness = spread(0.0)
    for c in range(len(slopes)):
        if slopes[c].real != 0 or slopes[c].imag != 0:
            x, y = get(at, 2 * c), get(at, 2 * c + 1)
            over = larger(x * x + y * y - 1.0, 0.0)
            rate = if_less(0.0, over, x * slopes[c].real + y * slopes[c].imag, 0.0)
            now += 0.25 * over * over
            push += 0.5 * over * rate
            stiffness += rate * rate
            at_down += _over(x, y, slopes[c], down)
            at_up += _over(x, y, slopes[c], up)
    balanced = if_less(1e-12, stiffness, (rise / (2 * penalty) - push) / stiffness, 0.0)
    balanced = smaller(larger(balanced, down), up)
    for c in range(len(slopes)):
        if slopes[c].real != 0 or slopes[c].imag != 0:
            at_balanced += _over(get(at, 2 * c), get(at, 2 * c + 1), slopes[c], balanced)
    # Even lanes only step uphill while they are feasible, as a solver does. They keep the low
    # optima, which may be the highest once the surrogate's error is gone.
    move, best, may_leap = spread(0.0), 0.0 - penalty * now, larger(is_odd, now)
    for trial, excess in ((down, at_down), (up, at_up), (balanced, at_balanced)):
        gain = trial * (rise + 0.5 * bend * trial) - penalty * excess
        gain = if_less(0.0, larger(may_leap, trial * rise), gain, best)
        move, best = if_less(best, gain, trial, move), larger(best, gain)
    return move


@inner
def _first_move(hessian_row: Floats, noise: Floats, i: int, down: Any, up: Any, lane: Any) -> Any:
    alike = spread(0.0)
    for j in range(len(hessian_row)):
        alike += hessian_row[j] * get(noise, j)
    move = if_less(if_less(lane, _FIRST_RANDOM_LANE, alike, get(noise, i)), 0.0, down, up)
    nearby = if_less(absolute(get(noise, i)), _STAYING_SHARE / 2, 0.0, move)
    return if_less(lane, _FIRST_NEARBY_LANE, move, nearby)


@inner
def _ascend(
    gradient: Floats,
    hessian: Floats,
    box: Floats,
    centres: Complexes,
    slopes: Complexes,
    amplitude: float,
    memory: Floats,
) -> None:
    """Eight ascents. `memory` then starts with their heights, curvature terms and moves."""
    size, width = len(gradient), len(centres)
    lanes, moves, slope = memory[:_NOTES], memory[_NOTES:], memory[_NOTES + size :]
    noise, at = memory[_NOTES + 2 * size :], memory[_NOTES + 3 * size :]
    for i in range(size):
        put(moves, i, 0.0)
        put(slope, i, gradient[i])
        for lane in range(WIDTH):
            noise[i, lane] = np.random.random() - 0.5
    for c in range(width):
        put(at, 2 * c, centres[c].real)
        put(at, 2 * c + 1, centres[c].imag)
    for lane in range(WIDTH):
        lanes[_PENALTY, lane] = amplitude * _SOFTEST_PENALTY * _PENALTY_SPREAD ** np.random.random()
        lanes[_LANE, lane], lanes[_IS_ODD, lane] = lane, lane % 2
    i, stride = int(np.random.random() * size), 1 if np.random.random() < 0.5 else size - 1
    for sweep in range(_SWEEPS + 1):
        put(lanes, _PENALTY, get(lanes, _PENALTY) * (_PENALTY_GROWTH if sweep > 1 else 1.0))
        for _ in range(size):
            i += stride if i + stride < size else stride - size
            down, up = box[0, i] - get(moves, i), box[1, i] - get(moves, i)
            if sweep == 0:
                move = _first_move(hessian[i], noise, i, down, up, get(lanes, _LANE))
            else:
                move = _best_move(at, slopes[i], down, up, get(slope, i), hessian[i, i], lanes)
            put(moves, i, get(moves, i) + move)
            for j in range(size):
                put(slope, j, get(slope, j) + hessian[i, j] * move)
            for c in range(width):
                put(at, 2 * c, get(at, 2 * c) + slopes[i, c].real * move)
                put(at, 2 * c + 1, get(at, 2 * c + 1) + slopes[i, c].imag * move)
    linear = bent = outside = spread(0.0)
    for i in range(size):
        linear += gradient[i] * get(moves, i)
        bent += 0.5 * get(moves, i) * (get(slope, i) - gradient[i])
    for c in range(width):
        outside += _over(get(at, 2 * c), get(at, 2 * c + 1), 0j, spread(0.0))
    # Stepping back inside costs twice the penalty, to first order.
    put(lanes, _HEIGHT, linear + bent - 2 * get(lanes, _PENALTY) * outside)
    put(lanes, _BENT, bent)


@kernel
def ascend_from_corners(
    gradient: Floats,
    curvature: Floats,
    box: Floats,
    centres: Complexes,
    slopes: Complexes,
    coordinates: Ints,
    batches: int,
    seed: int,
) -> tuple[Floats, Floats]:
    """Ascend in these coordinates alone. Returns each end's moves, height and curvature term.

    `curvature` applies to the first half of the coordinates and to the second.
    """
    np.random.seed(seed)
    size, half, width = len(coordinates), len(curvature), 0
    risk = np.empty(len(centres))  # infinite for a disc that is left out
    for c in range(len(centres)):
        risk[c] = abs(centres[c])
        for i in coordinates:
            risk[c] += max(-box[0, i], box[1, i]) * (
                abs(slopes[i, c].real) + abs(slopes[i, c].imag)
            )
        risk[c] = min(risk[c], 1e300) if risk[c] > 1 else np.inf
        width += risk[c] != np.inf
    while width > _MOST_DISCS:
        risk[least(risk)], width = np.inf, width - 1
    own_gradient, own_box = np.empty(size), np.empty((2, size))
    hessian = np.empty((size, size), np.float32)
    own_centres, own_slopes = np.empty(width, np.complex64), np.empty((size, width), np.complex64)
    k, amplitude = 0, 0.0
    for c in range(len(centres)):
        if risk[c] != np.inf:
            for a in range(size):
                own_slopes[a, k] = slopes[coordinates[a], c]
            own_centres[k], k = centres[c], k + 1
    for a, i in enumerate(coordinates):
        own_gradient[a], own_box[0, a], own_box[1, a] = gradient[i], box[0, i], box[1, i]
        for b, j in enumerate(coordinates):
            hessian[a, b] = curvature[i % half, j % half] if (i < half) == (j < half) else 0.0
            amplitude += abs(hessian[a, b]) * (box[1, i] - box[0, i]) * (box[1, j] - box[0, j]) / 8
    ends, scores = np.zeros((batches * WIDTH, len(gradient))), np.empty((batches * WIDTH, 2))
    memory = np.empty((_NOTES + 3 * size + 2 * width, WIDTH), np.float32)
    for batch in range(batches):
        _ascend(own_gradient, hessian, own_box, own_centres, own_slopes, amplitude, memory)
        for lane in range(WIDTH):
            end = batch * WIDTH + lane
            scores[end, 0], scores[end, 1] = memory[_HEIGHT, lane], memory[_BENT, lane]
            for a, i in enumerate(coordinates):
                ends[end, i] = min(max(memory[_NOTES + a, lane], box[0, i]), box[1, i])
    return ends, scores


@inner
def _is_near(points: Floats, row: int, others: Floats, other: int, radius: float) -> bool:
    squared = 0.0
    for i in range(points.shape[1]):
        squared += (points[row, i] - others[other, i]) ** 2
    return squared <= radius**2


@kernel
def first_distinct(
    points: Floats, radii: Floats, known: Floats, known_radius: float, most: int
) -> Ints:
    """The first rows that are near no known point, and have no row taken before in their radius."""
    taken, count = np.empty(most, dtype=np.int64), 0
    for row in range(len(points)):
        is_new = count < most
        for other in taken[:count]:
            is_new = is_new and not _is_near(points, row, points, other, radii[row])
        for other in range(len(known)):
            is_new = is_new and not _is_near(points, row, known, other, known_radius)
        if is_new:
            taken[count] = row
            count += 1
    return taken[:count]
