"""From a set point at the PCC to the resources' set points."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import shapely

from quickflex_core.base.arrays import Floats
from quickflex_core.geometry import polygon
from quickflex_core.region import goals
from quickflex_core.region.interval import Interval, Reached, Solved
from quickflex_core.region.position_starts import known_layers, starts_at_positions
from quickflex_core.region.result import Disaggregation
from quickflex_core.solver.newton import FRESH_MU, NEAR_MU, WARM_MU

# Weights on (the distance, the storage's distance, the cost). Each stage starts from the one
# before and gives the distance more say, which is kinder to the solver than one extreme weighting.
_STAGES = ((1e2, 1e1, 1e-1), (1e4, 1e1, 1e-3), (1e6, 1.0, 3e-4))
# The last is for the region's very edge, where a hair's miss would save much.
_POLISH = ((3e7, 3e4, 3.0), (3e7, 3e4, 3.0), (1e8, 3e2, 0.1))
# A cost that is small, in top prices times the unit, first gets a finer solve. That fails more.
_SMALL_COST, _FINE_POLISH = 3e-3, (3e8, 3e5, 30.0)
_COST_BLIND = (1e2, 1e-3, 1e-5)
# The pull toward a far target is capped at this, to stay within the solver's tolerances.
_STRONGEST_PULL = 100.0
# Misses beyond these are the grid's own. A request for storage can hold a solve back by more.
_OUT_OF_REACH, _OUT_OF_REACH_WITH_STORAGE = 1e-4, 3e-3
# A share of the root of the hull's area, well inside the 0.05% at which a set point is delivered.
# A set point on the edge of a piece may be this far out, and no control should move for that.
_WORTH_A_STEP = 2e-4
# As shares of the longest chord. A segment cuts across its curve by up to the second.
_ON_A_SEGMENT, _WORTH_A_STEP_ON_A_SEGMENT = 1e-5, 4.5e-4
_NEAR_STARTS = 7
_SAME_SETPOINTS = 1e-3


def nearest_point(
    interval: Interval, target: Floats, known: Reached, storage_mw: float | None, slack_mva: float
) -> Disaggregation | None:
    """The reachable point nearest to the target, at least cost; None if every solve failed.

    The region has dents, so the solve starts from several points of its boundary that are `known`.
    """
    distances = np.hypot(*(known.points - target).T)
    distance_mva = max(distances.min() - 10 * interval.unit_mva, 0.0)
    if len(interval.movable):
        weightings = [_goal(interval, target, storage_mw, each, distance_mva) for each in _STAGES]
        states, mu = starts_at_positions(interval, target, known, *weightings[:2])
    else:
        near = np.argsort(distances)[:_NEAR_STARTS]
        states = np.concatenate([[interval.setting.fresh_state], known.states[near]])
        mu = np.r_[FRESH_MU, np.full(len(near), NEAR_MU)]
    descend = partial(_descend, interval, target, storage_mw, states, mu, distance_mva, slack_mva)
    best = descend(_STAGES)
    if best is None or best.shortfall_mva > 10 * interval.resolution_mva + interval.spare_mva:
        # The cost may have drawn every start onto a cheap branch that ends short of the target.
        best = nearer(best, descend((_COST_BLIND, *_STAGES[1:])), slack_mva)
    if len(interval.movable) and (best is None or best.shortfall_mva > slack_mva):
        # A point of a piece lies in some layer, so give each that could do better the whole search.
        for layer in known_layers(interval, target, known):
            if best is None or layer.outside_mva < best.shortfall_mva - slack_mva:
                pinned = interval.pinned(layer.positions)
                other = nearest_point(pinned, target, layer.known, storage_mw, 0.0)
                best = nearer(best, other, slack_mva)
    return best


def step_slack_mva(
    interval: Interval, target: Floats, known: Reached, segments: Sequence[Floats]
) -> float:
    """How much nearer another position must come to be preferred, whatever its steps cost."""
    if not len(interval.movable):
        return 0.0
    hull = polygon.convex_hull(known.points)
    if segments:
        chord_mva = polygon.diameter(hull)
        away_mva = shapely.distance(shapely.points(target), polygon.to_shapes(segments)).min()
        if away_mva <= _ON_A_SEGMENT * chord_mva:
            return _WORTH_A_STEP_ON_A_SEGMENT * chord_mva
    return _WORTH_A_STEP * polygon.area(hull) ** 0.5


def nearer(
    one: Disaggregation | None, other: Disaggregation | None, slack_mva: float
) -> Disaggregation | None:
    """The first result, unless the other falls clearly less short."""
    if one is None or other is None:
        return one or other
    if other.positions == one.positions or other.cost_per_h < one.cost_per_h:
        slack_mva = 0.0
    return other if other.shortfall_mva < 0.999 * one.shortfall_mva - slack_mva else one


def _descend(
    interval: Interval,
    target: Floats,
    storage_mw: float | None,
    states: Floats,
    mu: Floats | float,
    distance_mva: float,
    slack_mva: float,
    stages: tuple[tuple[float, float, float], ...],
) -> Disaggregation | None:
    best, aim = None, target
    out_of_reach = _OUT_OF_REACH if storage_mw is None else _OUT_OF_REACH_WITH_STORAGE
    for stage, weights in enumerate(stages):
        wanted = _goal(interval, aim, storage_mw, weights, distance_mva).repeat(len(states), 0)
        solved = interval.solve(wanted, states, mu, insist=False)
        if not solved.ok.any() and stage < len(stages) - 1:
            solved = interval.solve(wanted[:1], states[:1], FRESH_MU)
        if not solved.ok.any():
            break
        best = _choose(interval, target, solved, slack_mva)
        distance_mva = best.shortfall_mva
        states, mu = _distinct(interval, solved.states[solved.ok]), WARM_MU
        if stage > 0 and distance_mva < interval.resolution_mva:
            break
        if stage > 0 and distance_mva > out_of_reach * interval.unit_mva:
            # The pull toward the target drowned the cost: now find the cheapest way to this point.
            aim, distance_mva = np.array([best.p_mw, best.q_mvar]), 0.0
    if best is None:
        return None
    return _polished(interval, target, storage_mw, states, slack_mva, best)


def _distinct(interval: Interval, states: Floats) -> Floats:
    """Most starts lead to the same set points, and one of them is enough to go on from."""
    chosen = states[:, interval.problem.chosen_slots]
    apart = np.abs(chosen[:, None] - chosen).max(axis=2, initial=0.0)
    is_same = apart * interval.problem.grid.base_mva < _SAME_SETPOINTS * interval.unit_mva
    return states[~np.triu(is_same, 1).any(axis=0)]


def _polished(
    interval: Interval,
    target: Floats,
    storage_mw: float | None,
    states: Floats,
    slack_mva: float,
    best: Disaggregation,
) -> Disaggregation:
    """The same point, with the full weight on the cost.

    The solver stops a little short of each limit and each kink of a cost, by more the less the
    cost weighs. Over hundreds of resources, that can cost more than coordination saves.
    """
    is_reached = best.shortfall_mva < 10 * interval.resolution_mva
    point = target if is_reached else np.array([best.p_mw, best.q_mvar])
    allowed_mva = best.shortfall_mva + max(interval.resolution_mva / 2, interval.spare_mva)
    pull = np.zeros(2)  # the cost's slope there, as far as it is known
    is_small = abs(best.cost_per_h) < _SMALL_COST * interval.top_price_per_mwh * interval.unit_mva
    for weights in (_FINE_POLISH, *_POLISH) if is_small else _POLISH:
        give = weights[2] / weights[0]
        aim = point + give * pull  # as far beyond as the cost will hold it back
        wanted = _goal(interval, aim, storage_mw, weights, 0.0).repeat(len(states), 0)
        solved = interval.solve(wanted, states, NEAR_MU, insist=False)
        if not solved.ok.any():
            continue
        other = _choose(interval, target, solved, slack_mva)
        states = np.where(solved.ok[:, None], solved.states, states)
        # If the best start failed, the others may have found something worse.
        is_best = solved.ok.all() or other.cost_per_h <= best.cost_per_h
        if is_best and other.shortfall_mva < allowed_mva:
            return other
        pull = (aim - [other.p_mw, other.q_mvar]) / give
    return best


def _goal(
    interval: Interval,
    target: Floats,
    storage_mw: float | None,
    weights: tuple[float, float, float],
    distance_mva: float,
) -> Floats:
    pull = weights[0] * distance_mva / interval.unit_mva
    stiffness, storage_stiffness, cost_weight = np.array(weights) / max(pull / _STRONGEST_PULL, 1)
    cost_weight /= interval.top_price_per_mwh
    goal = goals.nearest(target[None], stiffness / interval.unit_mva, cost_weight)
    if storage_mw is not None:
        goal[:, [goals.STORAGE_STIFFNESS, goals.PLAN_STIFFNESS]] = (
            storage_stiffness / interval.unit_mva
        )
        goal[:, goals.STORAGE_TARGET] = storage_mw
    return goal


def _choose(interval: Interval, target: Floats, solved: Solved, slack_mva: float) -> Disaggregation:
    """The cheapest of the nearest."""
    points, states = solved.points[solved.ok], solved.states[solved.ok]
    shortfalls, costs = np.hypot(*(points - target).T), interval.costs_per_h(states)
    if infeeds := interval.problem.infeeds:
        costs += infeeds.off_plan_per_h(states, interval.setting.parameters)
    positions = states[:, interval.problem.control_slots]
    is_alike = (positions[:, None] == positions).all(axis=2)
    least_there = np.where(is_alike, shortfalls, np.inf).min(axis=1)
    is_nearest = shortfalls <= least_there + interval.resolution_mva
    is_nearest &= least_there <= shortfalls.min() + slack_mva + interval.resolution_mva
    row = int(np.argmin(np.where(is_nearest, costs, np.inf)))
    return describe(interval, points[row], states[row], float(shortfalls[row]))


def describe(
    interval: Interval, point: Floats, state: Floats, shortfall_mva: float = 0.0
) -> Disaggregation:
    """A solved point as a result."""
    infeeds = interval.problem.infeeds
    return Disaggregation(
        p_mw=float(point[0]),
        q_mvar=float(point[1]),
        shortfall_mva=shortfall_mva,
        cost_per_h=float(interval.costs_per_h(state[None])[0]),
        setpoints=interval.problem.setpoints(state[None])[0],
        positions=interval.problem.positions(state[None])[0],
        infeeds=infeeds.by_id(state) if infeeds else {},
    )
