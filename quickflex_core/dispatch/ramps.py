"""Ramp limits. A generator's own limits outrank them: one that trips does not ramp down."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.contract.setpoint import Powers
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid


def ramped_rows(grid: Grid) -> Ints:
    """The rows of the flexible elements that have a ramp limit."""
    return np.flatnonzero(grid.elements.flexible & np.isfinite(grid.elements.ramp_mw_per_min))


def apply_ramps(
    grid: Grid, steps: Sequence[Conditions], previous: Powers | None, step_minutes: float
) -> tuple[Conditions, list[Floats]]:
    """The first step narrowed to what `previous` can reach, and each later step's ramps.

    Where a step's limits are out of reach, the ramp into it widens by just enough.
    """
    rows, first = ramped_rows(grid), steps[0]
    ramp_mw = grid.elements.ramp_mw_per_min[rows] * step_minutes
    min_p_mw, max_p_mw = first.min_p_mw.copy(), first.max_p_mw.copy()
    for row, ramp in zip(rows, ramp_mw, strict=True):
        if previous is not None and (power := previous.get(grid.elements.ids[row])) is not None:
            window = [power[0] - ramp, power[0] + ramp]
            min_p_mw[row], max_p_mw[row] = np.clip(window, min_p_mw[row], max_p_mw[row])
    ramps_mw, low, high = [], min_p_mw[rows], max_p_mw[rows]
    for step in steps[1:]:
        step_low, step_high = step.min_p_mw[rows], step.max_p_mw[rows]
        ramps_mw.append(np.max([ramp_mw, step_low - high, low - step_high], axis=0))
        low, high = np.clip([low - ramps_mw[-1], high + ramps_mw[-1]], step_low, step_high)
    return replace(first, min_p_mw=min_p_mw, max_p_mw=max_p_mw), ramps_mw
