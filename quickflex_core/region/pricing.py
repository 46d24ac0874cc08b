"""The cost of each point of a region, as a convex piecewise-linear function.

The DSO answers a set of prices with its cheapest operating point for each. The lower convex hull of
those points and the region's vertices is exact at each answer, and interpolates between them.
"""

from __future__ import annotations

import numpy as np
import scipy  # it loads `spatial` at the first use, which a region without a price never comes to

from quickflex_core.arrays import Floats, Ints
from quickflex_core.geometry import polygon
from quickflex_core.region import goals
from quickflex_core.region.interval import Interval, Reached
from quickflex_core.region.result import Price
from quickflex_core.solver.newton import NEIGHBOUR_MU, WARM_MU

_MOST_BREAKPOINTS = 8
# Losses spread a resource's marginal cost, as the PCC sees it, over about this range.
_AROUND_BREAKPOINT = np.array([0.8, 0.95, 1.0, 1.05, 1.25])
_REFINED_FACETS = 16
# Steeper than this many times the top price, a facet is a sliver on the region's rim.
_STEEPEST = 30.0


def price_grid(interval: Interval) -> Floats:
    """Rows [per MWh, per Mvarh] paid for import; the first is zero. They depend on costs alone."""
    breakpoints, top = interval.marginal_costs, interval.top_price_per_mwh
    if len(breakpoints) > _MOST_BREAKPOINTS:
        breakpoints = np.quantile(breakpoints, np.linspace(0, 1, _MOST_BREAKPOINTS))
    energy = np.unique(np.r_[np.outer(breakpoints, _AROUND_BREAKPOINT).ravel(), -2 * top, 2 * top])
    energy = np.r_[0.0, energy[energy != 0]]
    # A TSO's price for reactive power is small, so most of the grid lies on the energy axis.
    rows = [(-price, 0.0) for price in energy]
    between = np.unique(np.r_[(breakpoints[1:] + breakpoints[:-1]) / 2, -2 * top, 0, 2 * top])
    rows += [(-price, share * top) for price in between for share in (-0.1, 0.1)]
    return np.array(rows)


def find_price(
    interval: Interval, hull: Reached, previous: Floats | None
) -> tuple[Price | None, Reached]:
    """The price, or None if the least-cost solve failed, and the answers to the price grid."""
    prices = price_grid(interval)
    wanted = _goals(interval, prices)
    if previous is not None and len(previous) != len(wanted):
        previous = None  # the costs have changed, and the grid of prices with them
    solved = (
        interval.choose(wanted) if previous is None else interval.choose(wanted, previous, WARM_MU)
    )
    answers = Reached(solved.points, solved.states)
    if not solved.ok[0]:
        return None, answers
    solved.states[~solved.ok], solved.points[~solved.ok] = solved.states[0], solved.points[0]
    known = answers.joined(hull)
    samples = np.column_stack([known.points, interval.costs_per_h(known.states)])
    own = samples[0].tolist()
    if len(hull) < 3:
        return Price(
            p_mw=own[0], q_mvar=own[1], cost_per_h=own[2], planes=_along(hull, samples)
        ), answers

    steepest = _STEEPEST * interval.top_price_per_mwh
    planes, facets = _lower_hull(samples, steepest)
    if len(facets) and not interval.is_late:
        sides = samples[facets[:, 1:], :2] - samples[facets[:, :1], :2]
        largest = np.argsort(-np.abs(np.linalg.det(sides)))[:_REFINED_FACETS]
        starts = known.states[facets[largest]].mean(axis=1)
        more = interval.solve(
            _goals(interval, planes[largest, :2]), starts, NEIGHBOUR_MU, insist=False
        )
        found = np.column_stack([more.points[more.ok], interval.costs_per_h(more.states[more.ok])])
        planes, _ = _lower_hull(np.concatenate([samples, found]), steepest)
    planes = np.concatenate([[[0.0, 0.0, min(own[2], samples[:, 2].min())]], planes])
    return Price(p_mw=own[0], q_mvar=own[1], cost_per_h=own[2], planes=planes), answers


def _goals(interval: Interval, prices: Floats) -> Floats:
    scale = np.maximum(np.hypot(*prices.T), interval.top_price_per_mwh)
    return goals.cheapest(prices, 1 / scale)


def _lower_hull(samples: Floats, steepest: float) -> tuple[Floats, Ints]:
    """The planes under the samples [p, q, cost], and the three samples that each rests on."""
    centre = samples.mean(axis=0)
    spread = np.maximum(np.ptp(samples, axis=0), 1e-9)
    scaled = (samples - centre) / spread
    # Solves that end at one point differ by noise, which would make facets of its own.
    distinct = np.unique(np.round(scaled * 1e4), axis=0, return_index=True)[1]
    # The lid keeps the hull solid when the cost is one plane.
    hull = scipy.spatial.ConvexHull(np.concatenate([scaled[distinct], [[0.0, 0.0, 10.0]]]))
    below = (hull.equations[:, 2] < -1e-9) & (hull.simplices < len(distinct)).all(axis=1)
    normals, facets = hull.equations[below, :3] / spread, distinct[hull.simplices[below]]
    slopes = -normals[:, :2] / normals[:, 2:]
    planes = np.column_stack([slopes, np.min(samples[:, 2] - slopes @ samples[:, :2].T, axis=1)])
    gentle = np.hypot(*slopes.T) <= steepest
    return planes[gentle], facets[gentle]


def _along(hull: Reached, samples: Floats) -> Floats:
    """The planes for a region that is a segment or a point."""
    flat = np.array([[0.0, 0.0, samples[:, 2].min()]])
    if len(hull) == 1:
        return flat
    axis = hull.points[1] - hull.points[0]
    axis /= axis @ axis
    curve = np.column_stack([samples[:, :2] @ axis, samples[:, 2]])
    lines = polygon.halfplanes(polygon.convex_hull(curve))
    a, b, c = lines[lines[:, 1] < -1e-9].T
    return np.concatenate([flat, np.column_stack([np.outer(-a / b, axis), c / b])])
