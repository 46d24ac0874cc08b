"""The one objective behind every solve, and the goals that it can stand for.

With x the PCC's [p_mw, q_mvar], a goal is a row of numbers that asks for the least

    slope . x  +  (x - target)' stiffness (x - target) / 2  +  cost_weight * cost_per_h
               +  storage_stiffness * (storage_mw - storage_target)^2 / 2
               +  plan_stiffness * sum of plan_weight * (p_mw - planned_p_mw)^2 / 2 over the stores

in MVA. With several infeeds, their distances from a plan may add to `cost_per_h`. Only
parameters differ between goals, so the model is compiled once.
"""

from __future__ import annotations

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.base.modelling import pyo
from quickflex_core.devices.storage import variable_total_power
from quickflex_core.grid.model import Grid
from quickflex_core.region.infeeds import expression_off_plan

SLOPE = slice(0, 2)
STIFFNESS = slice(2, 5)  # pp, pq, qq
COST_WEIGHT = 5
STORAGE_STIFFNESS = 6
PLAN_STIFFNESS = 7
WEIGHTS = slice(0, 8)  # the entries that the objective is proportional to
TARGET = slice(8, 10)
STORAGE_TARGET = 10
_LENGTH = 11


def add_objective(model: pyo.ConcreteModel, grid: Grid) -> None:
    """Give a feeder's model the objective, with its parameters in `model.goal`."""
    model.goal = pyo.Param(range(_LENGTH), initialize=0.0, mutable=True)
    goal, base = list(model.goal.values()), grid.base_mva
    p, q = base * model.p_pcc - goal[TARGET][0], base * model.q_pcc - goal[TARGET][1]
    pp, pq, qq = goal[STIFFNESS]
    total = goal[SLOPE][0] * p + goal[SLOPE][1] * q + (pp * p**2 + 2 * pq * p * q + qq * q**2) / 2
    total += goal[COST_WEIGHT] * (model.cost_per_h + expression_off_plan(model, grid))
    stores = grid.elements.flexible_storage
    if (p_storage := variable_total_power(model, stores)) is not None:
        total += goal[STORAGE_STIFFNESS] * (base * p_storage - goal[STORAGE_TARGET]) ** 2 / 2
        off_plan = sum(
            model.plan_weight[row] * (model.p_resource[row] - model.p_planned[row]) ** 2
            for row in stores.tolist()
        )
        total += goal[PLAN_STIFFNESS] * base**2 * off_plan / 2
    model.objective = pyo.Objective(expr=total)


def farthest(directions: Floats) -> Floats:
    """Go as far as possible along each direction."""
    goals = np.zeros((len(directions), _LENGTH))
    goals[:, SLOPE] = -directions
    return goals


def farthest_on_line(points: Floats, directions: Floats, stiffness_per_mva: Floats) -> Floats:
    """Go as far as possible along each unit direction, held by a spring to its line."""
    goals = farthest(directions)
    a, b = directions.T
    goals[:, STIFFNESS] = stiffness_per_mva[:, None] * np.column_stack([b * b, -a * b, a * a])
    goals[:, TARGET] = points
    return goals


def cheapest(prices: Floats, cost_weight: Floats | float) -> Floats:
    """Minimise the resources' cost, less `prices` [per MWh, per Mvarh] times the exchange."""
    goals = farthest(prices * np.reshape(cost_weight, (-1, 1)))
    goals[:, COST_WEIGHT] = cost_weight
    return goals


def as_planned(stiffness_per_mva: float) -> Floats:
    """Bring each store as near to its planned power as the grid allows, at any cost."""
    goal = np.zeros((1, _LENGTH))
    goal[:, PLAN_STIFFNESS] = stiffness_per_mva
    return goal


def nearest(points: Floats, stiffness_per_mva: float, cost_weight: float) -> Floats:
    """Come as close as possible to each point, and among equals take the cheapest."""
    goals = cheapest(np.zeros_like(points), cost_weight)
    goals[:, STIFFNESS] = [stiffness_per_mva, 0.0, stiffness_per_mva]
    goals[:, TARGET] = points
    return goals
