"""Tap changers: an ideal transformer of variable ratio, at one end of a branch.

A position has pandapower's meaning: each step raises the rated voltage of the tap changer's side
by `step_percent`. So a higher position on the high-voltage side lowers the other side's voltage.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from quickflex_core.base.arrays import Floats
from quickflex_core.base.settings import Settings
from quickflex_core.devices.control import Effect, Stepped
from quickflex_core.errors import InputError

WORDS = ("tap_changer", "tap changer", "tap", "oltc", "regulator")
# A branch's columns that a tap changer may move, and the power of a ratio at the to end in each.
# At the from end it is the column `tap` alone.
POWERS_OF_RATIO = {
    "tap": -1,
    "r_pu": 2,
    "x_pu": 2,
    **dict.fromkeys(("g_from_pu", "b_from_pu", "g_to_pu", "b_to_pu"), -2),
}


class TapChangerKeys(Settings):
    side: Literal["hv", "lv", "from", "to"] | None = None
    step_percent: Annotated[float, Field(gt=-50, lt=50)] | None = None


def branch_effects(row: int, changes: Mapping[str, Floats]) -> tuple[Effect, ...]:
    """The effects on a branch, without the columns that stay as they are."""
    return tuple(
        Effect("branches", row, name, values)
        for name, values in changes.items()
        if not np.allclose(values, 0.0 if name == "shift_rad" else 1.0, rtol=0, atol=1e-12)
    )


def ratio_effects(row: int, ratio: Floats, *, at_from_end: bool) -> tuple[Effect, ...]:
    """Those of an ideal transformer with this ratio at each position."""
    powers = {"tap": 1} if at_from_end else POWERS_OF_RATIO
    return branch_effects(row, {column: ratio**power for column, power in powers.items()})


def tap_changer(
    name: str, row: int, steps: range, position: int, step_percent: float, *, at_from_end: bool
) -> Stepped:
    """A tap changer on a branch whose file has the ratio of `position`."""
    rated = 1 + step_percent / 100 * np.array(steps)
    if rated.min() <= 0 or not step_percent:
        raise InputError(f"{name}: steps of {step_percent:g}% over this range give no ratio")
    ratio = rated / rated[steps.index(position)]
    effects = ratio_effects(row, ratio, at_from_end=at_from_end)
    return Stepped.over(name, "tap_changer", steps, position, effects)
