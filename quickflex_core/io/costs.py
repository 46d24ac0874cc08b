"""Cost curves as files give them, turned into convex `Cost`s."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple
from itertools import pairwise

import numpy as np

from quickflex_core.base.settings import LARGEST_AMOUNT
from quickflex_core.grid.model import Cost
from quickflex_core.io.draft import UnusableCost

# Published points are rounded, so a straight stretch may dip by this share of the curve's rise.
_ROUNDING = 0.005


def convex(cost: Cost) -> Cost | UnusableCost:
    """The cost, if it can be minimised."""
    if not np.isfinite(astuple(cost)[:-1]).all():
        return UnusableCost("the cost is not a number")
    if np.abs([*astuple(cost)[:-1], *np.ravel(cost.segments)]).max() > LARGEST_AMOUNT:
        return UnusableCost(f"the cost is beyond {LARGEST_AMOUNT:g}")
    if cost.per_mw2h < 0 or cost.per_mvar2h < 0:
        return UnusableCost("the cost is not convex")
    return cost


def segments_through(points: Sequence[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    """The slope and intercept of the lines whose largest is the curve. Raises ValueError."""
    if not np.isfinite(points).all():
        raise ValueError("the cost is not a number")
    lines: dict[float, float] = {}
    for (p_mw, cost), (next_p_mw, next_cost) in pairwise(sorted(points)):
        if next_p_mw != p_mw:
            slope = (next_cost - cost) / (next_p_mw - p_mw)
            lines[float(slope)] = max(float(cost - slope * p_mw), lines.get(slope, -np.inf))
    powers_mw, costs = np.transpose(points)
    if any((a * powers_mw + b - costs).max() > _ROUNDING * np.ptp(costs) for a, b in lines.items()):
        raise ValueError("the cost is not convex")
    largest: list[tuple[float, float]] = []
    for line in sorted(lines.items()):
        while len(largest) > 1 and _kink_mw(largest[-1], line) <= _kink_mw(*largest[-2:]):
            largest.pop()
        largest.append(line)
    return tuple(largest)


def _kink_mw(line: tuple[float, float], steeper: tuple[float, float]) -> float:
    return (line[1] - steeper[1]) / (steeper[0] - line[0])
