"""Monte Carlo: random set points, of which those count whose power flow breaks no limit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.devices.control import named_positions
from quickflex_core.errors import SolveError
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.powerflow.flow import power_flow
from quickflex_core.region import goals
from quickflex_core.region.hull.search import AXES
from quickflex_core.region.interval import Interval
from quickflex_core.region.methods.found import Found

_MOST_DRAWS = 200
_ROUNDING_MVA = 1e-9


def monte_carlo(interval: Interval, samples: int, seed: int, *, exact: bool) -> Found:
    """The power flow is the AC one for an `exact` formulation, and else the formulation's own."""
    grid, conditions = interval.problem.grid, interval.conditions
    ids = [grid.elements.ids[row] for row in grid.elements.resources]
    chance, (low, high) = np.random.default_rng(seed), interval.reach.astype(int)
    needs_model = not exact or _has_limits_beyond_power_flow(grid)
    points, kept, stood = list[Any](), [], []
    for _ in range(samples):
        if (powers := _draw(grid, conditions, chance)) is None:
            continue
        whole = chance.integers(low, high + 1).astype(float)
        positions, point = named_positions(grid.controls, whole), None
        pairs = zip(ids, powers.tolist(), strict=True)
        setpoints = {key: power if positions.get(key, 1) else [0.0, 0.0] for key, power in pairs}
        if exact:
            try:
                flow = power_flow(grid, conditions, setpoints, positions)
            except SolveError:
                continue
            if flow.violations(grid):
                continue
            point = np.array([flow.p_mw, flow.q_mvar])
        if needs_model and (point := _model_power_flow(interval, powers, whole)) is None:
            continue
        points.append(point)
        kept.append(setpoints)
        stood.append(positions)
    return Found(np.reshape(points, (-1, 2)), kept, [()] * len(kept), stood, samples)


def _draw(grid: Grid, conditions: Conditions, chance: np.random.Generator) -> Floats | None:
    """Each resource's [p_mw, q_mvar], uniform within all of its own limits."""
    rows = grid.elements.resources
    rating_mva = grid.elements.rating_mva[rows]
    q_per_p = grid.elements.q_per_p[rows]
    limited = grid.elements.min_power_factor[rows] > 0
    low = np.column_stack([conditions.min_p_mw, conditions.min_q_mvar])[rows]
    high = np.column_stack([conditions.max_p_mw, conditions.max_q_mvar])[rows]
    box = [conditions.min_p_mw, conditions.max_p_mw, conditions.min_q_mvar, conditions.max_q_mvar]
    *q_limits, is_boxed = grid.elements.reactive_limits(np.array(box), _ROUNDING_MVA)
    low[:, 1], high[:, 1] = np.array(q_limits)[:, rows]
    sides = {
        int(np.searchsorted(rows, row)): np.reshape(part.sides, (-1, 3))
        for row, part in grid.elements.convex_curves.items()
        if not is_boxed[row]
    }
    # Shrink the box to what the other limits leave, or a unity power factor would never be hit.
    most_q_mvar = np.where(limited, q_per_p * np.maximum(-low, high)[:, 0], np.inf)
    reach = np.column_stack([rating_mva, np.minimum(rating_mva, most_q_mvar)])
    low, high = np.maximum(low, -reach), np.minimum(high, reach)
    if np.any(low > high):
        return None
    powers, redraw = np.empty_like(low), np.ones(len(rows), dtype=bool)
    tied = grid.elements.fixed_q_per_p[rows]
    for draw in range(_MOST_DRAWS, -1, -1):
        # Limits that no draw meets leave a sliver at most: try the box's point nearest to zero.
        powers[redraw] = (chance.uniform(low, high) if draw else np.clip(0.0, low, high))[redraw]
        powers[:, 1] = np.where(np.isnan(tied), powers[:, 1], tied * powers[:, 0])
        p_mw, q_mvar = np.abs(powers.T)
        over_rating = np.hypot(p_mw, q_mvar) > rating_mva + _ROUNDING_MVA
        redraw = over_rating | (limited & (q_mvar > q_per_p * p_mw + _ROUNDING_MVA))
        for k, each in sides.items():
            redraw[k] |= (each[:, :2] @ powers[k] > each[:, 2] + _ROUNDING_MVA).any()
        if not redraw.any():
            return powers
    return None


def _has_limits_beyond_power_flow(grid: Grid) -> bool:
    """Whether anything is limited but voltages and loadings, which a power flow checks itself."""
    holds_voltage = ~grid.elements.flexible & np.isfinite(grid.elements.vm_pu)
    angles = np.isfinite([grid.branches.angle_min_rad, grid.branches.angle_max_rad])
    at_infeeds = grid.pcc_limits or any(each.limits_apply for each in grid.infeeds)
    return bool(at_infeeds or holds_voltage.any() or angles.any())


def _model_power_flow(interval: Interval, powers: Floats, whole: Floats) -> Floats | None:
    """The exchange, with the least losses, that the model gives for these set points, if any."""
    rows, limits = interval.problem.grid.elements.resources, {}
    for name, values in zip(("p_mw", "q_mvar"), powers.T, strict=True):
        for side in ("min", "max"):
            limits[f"{side}_{name}"] = getattr(interval.conditions, f"{side}_{name}").copy()
            limits[f"{side}_{name}"][rows] = values
    pinned = Interval(interval.problem, replace(interval.conditions, **limits))
    solved = (pinned.pinned(whole) if len(whole) else pinned).solve(goals.farthest(AXES[:1]))
    return solved.points[0] if solved.ok[0] else None
