"""Which whole positions a disaggregation should try, each with its starts."""

from __future__ import annotations

import numpy as np
import shapely

from quickflex_core.arrays import Floats
from quickflex_core.geometry import polygon
from quickflex_core.region.interval import Interval, Reached
from quickflex_core.solver.newton import FRESH_MU, NEAR_MU, NEIGHBOUR_MU

_LAYERS, _STARTS_IN_A_LAYER, _DIVE_WIDTH = 4, 4, 4


def starts_at_positions(
    interval: Interval, target: Floats, known: Reached, gentle: Floats, stiff: Floats
) -> tuple[Floats, Floats]:
    """States and their mu: for staying put, for the cheapest move, and for the known layers.

    `gentle` and `stiff` are the goal, with less and with more weight on the distance. The layers
    are what the firm region was built from, so one of them reaches any point of its pieces.
    """
    slots, (low, high) = interval.problem.control_slots, interval.reach
    by_distance = np.argsort(np.hypot(*(known.points - target).T))
    states, points = known.states[by_distance], known.points[by_distance]
    staying = np.array([interval.setting.fresh_state, states[0]])
    staying[:, slots] = np.clip(interval.present_positions, low, high)

    free = interval.relax(
        gentle.repeat(2, 0), staying, np.array([FRESH_MU, NEIGHBOUR_MU]), insist=False
    )
    wanted = stiff.repeat(free.ok.sum(), 0)
    free = interval.relax(wanted, free.states[free.ok], NEAR_MU, insist=False)
    apart = np.unique(free.states[free.ok][:, slots].round(1), axis=0, return_index=True)[1]
    moving = interval.whole(wanted[: len(apart)], free.states[free.ok][apart], _DIVE_WIDTH).states

    keys, layer = np.unique(states[:, slots], axis=0, return_inverse=True)
    hulls = [polygon.to_shape(points[layer == k]) for k in range(len(keys))]
    outside = shapely.distance(hulls, shapely.points(target))
    outside[((keys < low) | (keys > high)).any(axis=1)] = np.inf
    steps = np.abs(keys - interval.present_positions).sum(axis=1)
    # A hull may hold the target in a dent, so the layers with the nearest boundaries count too.
    chosen = dict.fromkeys([*np.lexsort((steps, outside))[:_LAYERS], *layer[:_LAYERS]])
    in_layers = [states[layer == k][:_STARTS_IN_A_LAYER] for k in chosen if outside[k] < np.inf]
    starts = np.concatenate([staying, moving, *in_layers])
    return starts, np.r_[FRESH_MU, NEIGHBOUR_MU, np.full(len(starts) - 2, NEAR_MU)]
