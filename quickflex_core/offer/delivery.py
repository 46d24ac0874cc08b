"""How a DSO shares a set point among one feeder's resources."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from quickflex_core.base.modelling import pyo
from quickflex_core.contract.setpoint import Setpoints
from quickflex_core.devices.control import Positions
from quickflex_core.devices.cost import cost_expression
from quickflex_core.devices.on_off import cost_while_off_per_h
from quickflex_core.errors import SolveError
from quickflex_core.grid.conditions import Conditions, with_values
from quickflex_core.grid.model import Grid
from quickflex_core.offer.positions import cost_of_steps, units_off
from quickflex_core.offer.storage import Storage
from quickflex_core.region.result import Disaggregation
from quickflex_core.region.tracker import RegionTracker

# Shares of the storage's power: the most that it may change the losses by, and a solver's noise.
_LOSS_SHARE = 0.1
_SAME_POINT = 1e-5
_LEAST_SAVING_PER_MWH = 1e-3
_LOOSE_PLAN = 0.01


@dataclass(frozen=True, kw_only=True)
class Delivery:
    """What the DSO expects to deliver, by its own model, and how."""

    # None where the model did not choose the set points, as when it has no operating point.
    p_mw: float | None = None
    q_mvar: float | None = None
    shortfall_mva: float | None = None
    cost_per_h: float
    setpoints: Setpoints  # in one feeder
    positions: Positions = field(default_factory=dict)
    infeeds: Setpoints = field(default_factory=dict)  # where the exchange is a sum
    message: str = ""


def disaggregate(
    tracker: RegionTracker,
    storage: Storage,
    p_mw: float,
    q_mvar: float,
    conditions: Conditions,
    storage_mw: float | None,
    infeeds: Setpoints,
) -> Disaggregation:
    """One feeder's set points, with its storage at or near `storage_mw`.

    The TSO plans as if storage left the losses alone. It does not, and the storage takes up
    the difference where that is cheaper than to curtail or generate it.
    """
    solve = partial(tracker.disaggregate, p_mw, q_mvar, infeeds=infeeds, is_thrifty=True)
    held = solve(conditions, storage_mw=storage_mw)
    is_short = held.shortfall_mva > _SAME_POINT * abs(storage_mw or 0)
    planned_p_mw, weight = conditions.plan
    if weight is not None and is_short:
        # In a thin region, Q is reached only by moving power from one load to another.
        conditions = with_values(conditions, plan_weight=_LOOSE_PLAN * weight)
        held = solve(conditions, storage_mw=storage_mw)
    if not storage_mw:
        return held
    try:
        free = solve(conditions)
    except SolveError:
        return held
    size_mw, free_mw = abs(storage_mw), storage.power_mw(free.setpoints)
    is_better = (
        abs(free_mw - storage_mw) <= _LOSS_SHARE * size_mw
        and free.shortfall_mva <= held.shortfall_mva + _SAME_POINT * size_mw
        and free.cost_per_h < held.cost_per_h - _LEAST_SAVING_PER_MWH * size_mw
    )
    if not is_better or planned_p_mw is None:
        return free if is_better else held
    # That total is better, but its sharing knows nothing of later intervals.
    drawn_mw = np.nansum(planned_p_mw)
    share = (free_mw - storage_mw) / (drawn_mw + abs(storage_mw - drawn_mw))
    conditions = with_values(conditions, planned_p_mw=(1 + share) * planned_p_mw)
    return solve(conditions, storage_mw=free_mw)


def within_limits(
    grid: Grid, setpoints: Setpoints, positions: Positions, limits: Conditions
) -> Setpoints:
    """A solver oversteps a bound by its tolerance, which a battery would add up."""
    clipped = {}
    for name, (p_mw, q_mvar) in setpoints.items():
        row = grid.elements.row_of[name]
        p_mw = float(min(max(p_mw, limits.min_p_mw[row]), limits.max_p_mw[row]))
        q_mvar = float(min(max(q_mvar, limits.min_q_mvar[row]), limits.max_q_mvar[row]))
        clipped[name] = p_mw, grid.elements.nearest_q_mvar(row, p_mw, q_mvar, limits.max_p_mw[row])
    return clipped | dict.fromkeys(units_off(grid, positions), (0.0, 0.0))


def cost_per_h(
    grid: Grid, setpoints: Setpoints, positions: Positions, conditions: Conditions
) -> float:
    """What one feeder's resources cost, with the steps from the conditions' positions."""
    elements, off = grid.elements, units_off(grid, positions)
    total = cost_of_steps(grid, conditions.positions, positions) * 60 / conditions.step_minutes
    for row, cost in elements.costs_with(conditions.cost_per_mwh).items():
        given = {
            "reference_p_mw": elements.reference_p_mw(row, float(conditions.p_mw[row])),
            "max_p_mw": float(conditions.max_p_mw[row]),
        }
        if (name := elements.ids[row]) in off:
            total += cost_while_off_per_h(cost, **given)
        else:
            total += float(pyo.value(cost_expression(None, name, cost, *setpoints[name], **given)))
    return total
