"""The cost of each point of a region, as convex piecewise-linear functions.

The DSO answers a set of prices with its cheapest operating point for each. The lower convex hull of
those points and the region's vertices is exact at each answer, and interpolates between them. That
would spread the cost of a control's step over the way to it, so each layer has a hull of its own.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.contract.price import LayerPrice, Price
from quickflex_core.geometry import polygon
from quickflex_core.geometry.envelope import lower_envelope
from quickflex_core.region import goals
from quickflex_core.region.firm.pieces import LayerPieces
from quickflex_core.region.firm.positions import Key, by_positions
from quickflex_core.region.interval import Interval, Reached
from quickflex_core.solver.newton import NEIGHBOUR_MU, WARM_MU

_MOST_BREAKPOINTS = 8
# Losses spread a resource's marginal cost, as the PCC sees it, over about this range.
_AROUND_BREAKPOINT = np.array([0.8, 0.95, 1.0, 1.05, 1.25])
_SCARCE, _WHILE_SCARCE = 200.0, (0.0, 2.0, 5.0, 10.0)  # per Mvarh and per MWh, in top prices
_REFINED_FACETS, _ROUNDS = 16, 8
_ACCURACY = 5e-5  # of what the longest chord is worth at the top price
# In top prices. It must be beyond what a TSO pays, or the rim would look worth its real cost.
_STEEPEST = 300.0


class Answers(NamedTuple):
    """The cheapest points at some prices. The first is the DSO's own."""

    reached: Reached
    next_start: Floats  # the states of those that answer the grid of prices


def price_grid(interval: Interval, *, is_fine: bool = True) -> Floats:
    """Rows [per MWh, per Mvarh] paid for import; the first is zero. They depend on costs alone."""
    breakpoints, top = interval.marginal_costs, interval.top_price_per_mwh
    if len(breakpoints) > _MOST_BREAKPOINTS:
        breakpoints = np.quantile(breakpoints, np.linspace(0, 1, _MOST_BREAKPOINTS))
    between = np.unique(np.r_[(breakpoints[1:] + breakpoints[:-1]) / 2, -2 * top, 0, 2 * top])
    energy = np.unique(np.r_[np.outer(breakpoints, _AROUND_BREAKPOINT).ravel(), -2 * top, 2 * top])
    energy = energy if is_fine else between
    # A TSO's price for reactive power is small, so most of the grid lies on the energy axis.
    rows = [(-price, 0.0) for price in np.r_[0.0, energy[energy != 0]]]
    rows += [(-price, share * top) for price in between for share in (-0.1, 0.1)]
    # Or it is very large, where the TSO has run out of reactive power.
    rows += [(-x * top, side * _SCARCE * top) for x in _WHILE_SCARCE for side in (-1, 1)]
    return np.array(rows)


def find_answers(
    interval: Interval,
    hull: Reached,
    previous: Floats | None,
    *,
    is_fine: bool = True,
    is_refined: bool = True,
) -> Answers | None:
    """The answers to the grid of prices, and to the slopes between; None if the first failed."""
    prices = price_grid(interval, is_fine=is_fine)
    wanted = _goals(interval, prices)
    # If the costs have changed, so may the grid of prices.
    is_warm = previous is not None and len(previous) == len(wanted)
    solved = interval.choose(wanted, previous, WARM_MU) if is_warm else interval.choose(wanted)
    if not solved.ok[0]:
        return None
    solved.states[~solved.ok], solved.points[~solved.ok] = solved.states[0], solved.points[0]
    answers, prices = solved.take(solved.ok), prices[solved.ok]
    if len(hull) > 2:
        answers = _refined(interval, answers, prices, _ROUNDS if is_refined else 1)
    return Answers(answers, solved.states)


def _refined(interval: Interval, answers: Reached, prices: Floats, rounds: int) -> Reached:
    """With the answers to the slopes of the facets that may be most too high.

    No point is cheaper at a price than the answer to it, which bounds the cost from below. The
    hull's vertices have no say in this, since they depend on where the run began.
    """
    known, samples = answers, _samples(interval, answers)
    allowed_per_h = _ACCURACY * interval.top_price_per_mwh * polygon.diameter(answers.points)
    for _ in range(rounds):
        planes, facets = _envelope(interval, samples)
        if not len(facets) or interval.is_late:
            break
        middles = samples[facets].mean(axis=1)
        offsets = samples[:, 2] - (prices * samples[:, :2]).sum(axis=1)
        doubts_per_h = middles[:, 2] - (middles[:, :2] @ prices.T + offsets).max(axis=1)
        doubts_per_h *= _weights(interval, planes[:, :2])
        worst = np.argsort(-doubts_per_h)[:_REFINED_FACETS]
        if not len(worst := worst[doubts_per_h[worst] > allowed_per_h]):
            break
        starts, slopes = known.states[facets[worst]].mean(axis=1), planes[worst, :2]
        more = interval.solve(_goals(interval, slopes), starts, NEIGHBOUR_MU, insist=False)
        known, prices = known.joined(more.take(more.ok)), np.r_[prices, slopes[more.ok]]
        samples = np.r_[samples, _samples(interval, more.take(more.ok))]
    return known


def _weights(interval: Interval, slopes: Floats) -> Floats:
    """How much an error matters at these slopes.

    A TSO seldom pays much for reactive power, or for a DSO to draw more energy than it can store.
    """
    is_rare = (slopes[:, 0] > 0) & (len(interval.problem.grid.elements.flexible_storage) == 0)
    steepness = np.abs(slopes) @ [1.0, 30.0] / interval.top_price_per_mwh
    return np.where(is_rare, 0.01, 1.0) / (1 + steepness)


def find_price(
    interval: Interval,
    hull: Reached,
    answers: Reached,
    layers: Mapping[Key, LayerPieces],
    previous: Mapping[Key, Floats],
) -> tuple[Price, dict[Key, Floats]]:
    """The price, and the starts of each layer's answers for the next interval."""
    samples, priced, starts = [_samples(interval, answers.joined(hull))], [], {}
    at_positions = by_positions(interval, answers) if layers else {}
    for key in dict.fromkeys([*at_positions, *layers]):
        known = [at_positions[key]] if key in at_positions else []
        if key in layers:
            pieces, layer = layers[key]
            known += filter(None, (layer.hull, layer.probes))
            if not interval.is_late:
                own = find_answers(
                    layer.interval,
                    layer.hull,
                    previous.get(key),
                    is_fine=key in at_positions,
                    is_refined=key == next(iter(at_positions)),  # where a TSO mostly stays
                )
                interval.count_work_of(layer.interval)
                if own is not None:
                    known.append(own.reached)
                    starts[key] = own.next_start
        else:  # not probed, so there may be a dent between any two of its answers
            apart = np.round(known[0].points / (100 * interval.resolution_mva))
            pieces = list(known[0].points[np.unique(apart, axis=0, return_index=True)[1], None])
        samples.append(_samples(interval, known[0].joined(*known[1:])))
        if pieces:
            priced.append(LayerPrice(pieces, _planes(interval, samples[-1])))
    p_mw, q_mvar, cost_per_h = samples[0][0].tolist()
    planes = _planes(interval, np.concatenate(samples))
    return Price(
        p_mw=p_mw, q_mvar=q_mvar, cost_per_h=cost_per_h, planes=planes, layers=priced
    ), starts


def _goals(interval: Interval, prices: Floats) -> Floats:
    scale = np.maximum(np.hypot(*prices.T), interval.top_price_per_mwh)
    return goals.cheapest(prices, 1 / scale)


def _samples(interval: Interval, known: Reached) -> Floats:
    return np.column_stack([known.points, interval.costs_per_h(known.states)])


def _envelope(interval: Interval, samples: Floats) -> tuple[Floats, Ints]:
    steepest = _STEEPEST * interval.top_price_per_mwh
    return lower_envelope(samples, steepest, 10 * interval.resolution_mva)


def _planes(interval: Interval, samples: Floats) -> Floats:
    """The first is flat, at the least cost."""
    return np.concatenate([[[0.0, 0.0, samples[:, 2].min()]], _envelope(interval, samples)[0]])
