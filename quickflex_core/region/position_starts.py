"""Which whole positions a disaggregation should try, each with its starts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import shapely

from quickflex_core.base.arrays import Floats
from quickflex_core.geometry import polygon
from quickflex_core.region.interval import Interval, Reached
from quickflex_core.solver.newton import FRESH_MU, NEAR_MU, NEIGHBOUR_MU

_LAYERS, _STARTS_IN_A_LAYER, _DIVE_WIDTH = 4, 4, 4


class KnownLayer(NamedTuple):
    positions: Floats
    known: Reached  # the nearest to the target first
    outside_mva: float  # how far the target is from their hull


def starts_at_positions(
    interval: Interval, target: Floats, known: Reached, gentle: Floats, stiff: Floats
) -> tuple[Floats, Floats]:
    """States and their mu: for staying put, for the cheapest move, and for the known layers.

    `gentle` and `stiff` are the goal, with less and with more weight on the distance. The layers
    are what the firm region was built from, so one of them reaches any point of its pieces.
    """
    slots, (low, high) = interval.problem.control_slots, interval.reach
    nearest = known.states[np.hypot(*(known.points - target).T).argmin()]
    staying = np.array([interval.setting.fresh_state, nearest])
    staying[:, slots] = np.clip(interval.present_positions, low, high)

    free = interval.relax(
        gentle.repeat(2, 0), staying, np.array([FRESH_MU, NEIGHBOUR_MU]), insist=False
    )
    wanted = stiff.repeat(free.ok.sum(), 0)
    free = interval.relax(wanted, free.states[free.ok], NEAR_MU, insist=False)
    apart = np.unique(free.states[free.ok][:, slots].round(1), axis=0, return_index=True)[1]
    moving = interval.whole(wanted[: len(apart)], free.states[free.ok][apart], _DIVE_WIDTH).states

    layers = known_layers(interval, target, known)
    steps = [np.abs(each.positions - interval.present_positions).sum() for each in layers]
    outside = [each.outside_mva for each in layers]
    # A hull may hold the target in a dent, so the layers with the nearest boundaries count too.
    chosen = dict.fromkeys([*np.lexsort((steps, outside))[:_LAYERS], *range(len(layers))[:_LAYERS]])
    in_layers = [layers[k].known.states[:_STARTS_IN_A_LAYER] for k in chosen]
    starts = np.concatenate([staying, moving, *in_layers])
    return starts, np.r_[FRESH_MU, NEIGHBOUR_MU, np.full(len(starts) - 2, NEAR_MU)]


def known_layers(interval: Interval, target: Floats, known: Reached) -> list[KnownLayer]:
    """The known points by their positions, where those are within reach. The nearest come first."""
    order = np.argsort(np.hypot(*(known.points - target).T))
    positions = known.states[:, interval.problem.control_slots][order]
    keys, first, layer = np.unique(positions, axis=0, return_index=True, return_inverse=True)
    found, (low, high) = [], interval.reach
    for k in np.argsort(first):
        if np.all((low <= keys[k]) & (keys[k] <= high)):
            own = Reached(known.points[order[layer == k]], known.states[order[layer == k]])
            outside_mva = polygon.to_shape(own.points).distance(shapely.points(target))
            found.append(KnownLayer(keys[k], own, outside_mva))
    return found
