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

from quickflex_core.arrays import Complexes, Floats, Ints
from quickflex_core.jit import kernel
from quickflex_core.solver.lanes import WIDTH, absolute, get, if_less, larger, put, smaller, spread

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


@kernel
def _excess(at: Floats, slopes: Complexes, move: Any) -> Any:
    """The sum of squares of how far the discs are overstepped after a move."""
    total = spread(0.0)
    for c in range(len(slopes)):
        if slopes[c] != 0:
            x, y = (
                get(at, 2 * c) + move * slopes[c].real,
                get(at, 2 * c + 1) + move * slopes[c].imag,
            )
            over = larger(x * x + y * y - 1.0, 0.0)
            total += over * over
    return 0.25 * total


@kernel
def _balance(at: Floats, slopes: Complexes, pull: Any) -> Any:
    """The move at which the overstepped discs push back as hard as the pull; 0 if none is."""
    push = stiffness = spread(0.0)
    for c in range(len(slopes)):
        if slopes[c] != 0:
            x, y = get(at, 2 * c), get(at, 2 * c + 1)
            over = x * x + y * y - 1.0
            rate = if_less(0.0, over, x * slopes[c].real + y * slopes[c].imag, 0.0)
            push += 0.5 * over * rate
            stiffness += rate * rate
    return if_less(1e-12, stiffness, (pull - push) / stiffness, 0.0)


@kernel
def _ascend(
    gradient: Floats, hessian: Floats, box: Floats, centres: Complexes, slopes: Complexes
) -> tuple[Floats, Floats]:
    """The moves at the ends of eight ascents, and for each its height and its curvature term."""
    size, width = len(gradient), len(centres)
    moves, slope, at = (
        np.zeros((size, WIDTH)),
        np.empty((size, WIDTH)),
        np.empty((2 * width, WIDTH)),
    )
    noise, lanes, amplitude = np.empty((size, WIDTH)), np.empty((2, WIDTH)), 0.0
    for i in range(size):
        put(slope, i, gradient[i])
        for lane in range(WIDTH):
            noise[i, lane] = np.random.random() - 0.5
        for j in range(size):
            amplitude += abs(hessian[i, j]) * (box[1, i] - box[0, i]) * (box[1, j] - box[0, j]) / 8
    for c in range(width):
        put(at, 2 * c, centres[c].real)
        put(at, 2 * c + 1, centres[c].imag)
    for lane in range(WIDTH):
        lanes[0, lane], lanes[1, lane] = (
            amplitude * _SOFTEST_PENALTY * _PENALTY_SPREAD ** np.random.random(),
            lane,
        )
    penalty, lane_number = get(lanes, 0), get(lanes, 1)
    for lane in range(WIDTH):
        lanes[1, lane] = lane % 2
    is_odd = get(lanes, 1)
    first, stride = np.random.randint(size), 2 * np.random.randint(2) - 1
    for sweep in range(_SWEEPS + 1):
        penalty *= _PENALTY_GROWTH if sweep > 1 else 1.0
        for turn in range(size):
            i = (first + stride * turn) % size
            down, up, rise = box[0, i] - get(moves, i), box[1, i] - get(moves, i), get(slope, i)
            if sweep == 0:
                alike = spread(0.0)
                for j in range(size):
                    alike += hessian[i, j] * get(noise, j)
                side = if_less(lane_number, _FIRST_RANDOM_LANE, alike, get(noise, i))
                move = if_less(side, 0.0, down, up)
                nearby = if_less(absolute(get(noise, i)), _STAYING_SHARE / 2, 0.0, move)
                move = if_less(lane_number, _FIRST_NEARBY_LANE, move, nearby)
            else:
                move, now = spread(0.0), _excess(at, slopes[i], spread(0.0))
                best = 0.0 - penalty * now
                # Even lanes only step uphill while they are feasible, as a solver does. They keep
                # the low optima, which may be the highest once the surrogate's error is gone.
                may_leap = larger(is_odd, now)
                balanced = smaller(larger(_balance(at, slopes[i], rise / (2 * penalty)), down), up)
                for trial in (down, up, balanced):
                    gain = trial * (rise + 0.5 * hessian[i, i] * trial)
                    gain -= penalty * _excess(at, slopes[i], trial)
                    gain = if_less(0.0, larger(may_leap, trial * rise), gain, best)
                    move, best = if_less(best, gain, trial, move), larger(best, gain)
            put(moves, i, get(moves, i) + move)
            for j in range(size):
                put(slope, j, get(slope, j) + hessian[i, j] * move)
            for c in range(width):
                put(at, 2 * c, get(at, 2 * c) + slopes[i, c].real * move)
                put(at, 2 * c + 1, get(at, 2 * c + 1) + slopes[i, c].imag * move)
    linear = bent = spread(0.0)
    for i in range(size):
        linear += gradient[i] * get(moves, i)
        bent += 0.5 * get(moves, i) * (get(slope, i) - gradient[i])
    # Stepping back inside costs twice the penalty, to first order.
    outside = _excess(at, np.ones(width, dtype=np.complex128), spread(0.0))
    put(lanes, 0, linear + bent - 2 * penalty * outside)
    put(lanes, 1, bent)
    return moves, lanes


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
    size, half = len(coordinates), len(curvature)
    risk = np.empty(len(centres))
    for c in range(len(centres)):
        risk[c] = abs(centres[c])
        for i in coordinates:
            risk[c] += max(-box[0, i], box[1, i]) * (
                abs(slopes[i, c].real) + abs(slopes[i, c].imag)
            )
    risks = [c for c in range(len(centres)) if risk[c] > 1]
    while len(risks) > _MOST_DISCS:
        least = 0
        for k, c in enumerate(risks):
            least = k if risk[c] < risk[risks[least]] else least
        risks.pop(least)
    own_gradient, own_box, hessian = np.empty(size), np.empty((2, size)), np.zeros((size, size))
    own_centres = np.array([centres[c] for c in risks])
    own_slopes = np.empty((size, len(risks)), dtype=np.complex128)
    for a, i in enumerate(coordinates):
        own_gradient[a], own_box[0, a], own_box[1, a] = gradient[i], box[0, i], box[1, i]
        for b, j in enumerate(coordinates):
            if (i < half) == (j < half):
                hessian[a, b] = curvature[i % half, j % half]
        for k, c in enumerate(risks):
            own_slopes[a, k] = slopes[i, c]
    ends, scores = np.zeros((batches * WIDTH, len(gradient))), np.empty((batches * WIDTH, 2))
    for batch in range(batches):
        moves, lanes = _ascend(own_gradient, hessian, own_box, own_centres, own_slopes)
        for lane in range(WIDTH):
            end = batch * WIDTH + lane
            scores[end, 0], scores[end, 1] = lanes[0, lane], lanes[1, lane]
            for a, i in enumerate(coordinates):
                ends[end, i] = moves[a, lane]
    return ends, scores


@kernel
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
