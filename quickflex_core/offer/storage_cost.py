"""What the power of several storage units costs, when the DSO runs the cheapest first."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.devices.cost import Cost

_MOST_LINES = 32
_NOTHING_PER_H = 1e-6
_NEAR_MW = 1e-6


def power_cost(
    costs: Sequence[Cost], min_p_mw: Floats, max_p_mw: Floats, copies: int
) -> tuple[float, Floats | None]:
    """The wear per MWh of the total power, and lines [per MWh, per hour] for any other cost.

    The largest of the lines at a total power is what that costs above idle units.
    """
    p_mw, per_h = _cheapest_first(costs, min_p_mw, max_p_mw, np.zeros(len(costs)))
    wear_per_mwh = min(cost.shift_per_mwh for cost in costs)
    if p_mw[0] < -_NEAR_MW and p_mw[-1] > _NEAR_MW:
        # Where one unit charges from another, the total passes zero with less of a kink, or none.
        kink_per_h = np.interp([-_NEAR_MW, 0.0, _NEAR_MW], p_mw, per_h) @ [1.0, -2.0, 1.0]
        wear_per_mwh = min(wear_per_mwh, max(float(kink_per_h) / (2 * _NEAR_MW), 0.0) * (1 + 1e-5))
    per_h -= wear_per_mwh * np.abs(p_mw)
    if np.abs(per_h).max() < _NOTHING_PER_H:
        return wear_per_mwh, None
    return wear_per_mwh, _lines_through(p_mw, per_h) * [1.0, copies]


def cost_lines(
    costs: Sequence[Cost], min_p_mw: Floats, max_p_mw: Floats, forecast_mw: Floats
) -> Floats:
    """Lines [per MWh, per hour] for all the cost of some loads' total power."""
    return _lines_through(*_cheapest_first(costs, min_p_mw, max_p_mw, forecast_mw))


def held_cost_per_h(costs: Sequence[Cost], p_mw: Floats, forecast_mw: Floats) -> float:
    """What units cost above idle ones, if each has no other power to choose."""
    return sum(
        float(_above_idle_per_h(costs[k], p_mw[k : k + 1], p_mw[k], forecast_mw[k])[0])
        for k in np.flatnonzero((p_mw != 0) | (forecast_mw != 0)).tolist()
    )


def _cheapest_first(
    costs: Sequence[Cost], min_p_mw: Floats, max_p_mw: Floats, forecast_mw: Floats
) -> tuple[Floats, Floats]:
    """The corners of the total power's cost."""
    if len(set(costs)) == 1 and costs[0] == Cost(per_mwh=costs[0].per_mwh):  # as for most vehicles
        p_mw = np.unique(np.round([min_p_mw.sum(), max_p_mw.sum()], 9))
        return p_mw, costs[0].per_mwh * p_mw
    first_per_h, widths_mw, slopes = 0.0, [], []
    for cost, low_mw, high_mw, own_mw in zip(costs, min_p_mw, max_p_mw, forecast_mw, strict=True):
        p_mw = _knots_mw(cost, low_mw, high_mw, own_mw)
        per_h = _above_idle_per_h(cost, p_mw, high_mw, own_mw)
        first_per_h += per_h[0]
        widths_mw += np.diff(p_mw).tolist()
        slopes += (np.diff(per_h) / np.diff(p_mw)).tolist()
    order = np.argsort(slopes)
    p_mw = min_p_mw.sum() + np.r_[0.0, np.take(widths_mw, order).cumsum()]
    return p_mw, first_per_h + np.r_[0.0, np.multiply(widths_mw, slopes)[order].cumsum()]


def _knots_mw(cost: Cost, low_mw: float, high_mw: float, forecast_mw: float) -> Floats:
    """Powers between which the cost is linear, or as good as."""
    pairs = combinations(cost.segments, 2)
    kinks = [(b - d) / (c - a) for (a, b), (c, d) in pairs if a != c]
    along = np.linspace(low_mw, high_mw, _MOST_LINES + 1 if cost.per_mw2h else 2)
    return np.unique(np.clip([forecast_mw, *kinks, *along], low_mw, high_mw).round(9))


def _above_idle_per_h(cost: Cost, p_mw: Floats, max_p_mw: float, forecast_mw: float) -> Floats:
    """Every term in P. An idle unit has no power to curtail."""
    slopes, intercepts = np.transpose(cost.segments or [(0.0, 0.0)])
    return (
        cost.per_mwh * p_mw
        + cost.per_mw2h * p_mw**2
        + cost.curtailment_per_mwh * (max_p_mw - p_mw)
        + cost.shift_per_mwh * np.abs(p_mw - forecast_mw)
        + (np.outer(p_mw, slopes) + intercepts).max(axis=1)
        - intercepts.max()
    )


def _lines_through(p_mw: Floats, per_h: Floats) -> Floats:
    """The chords of a convex curve, which has fewer of them if it has too many."""
    if len(p_mw) == 1:
        return np.array([[0.0, per_h[0]]])
    bends = np.diff(np.diff(per_h) / np.diff(p_mw)) > 1e-6
    kept_mw = p_mw[np.r_[True, bends, True]]
    if len(kept_mw) > _MOST_LINES + 1:
        along = np.r_[0.0, np.linspace(p_mw[0], p_mw[-1], _MOST_LINES)]
        kept_mw = np.unique(np.clip(along, p_mw[0], p_mw[-1]).round(9))
    kept_per_h = np.interp(kept_mw, p_mw, per_h)
    slopes = np.diff(kept_per_h) / np.diff(kept_mw)
    return np.column_stack([slopes, kept_per_h[:-1] - slopes * kept_mw[:-1]])
