"""Units that are off, or within their limits. Position 0 is off, and 1 is on.

In a model, `p_resource` and `q_resource` are the unit's powers while it is on, and the position
multiplies them. Between the two positions, that spans the hull of the box and zero.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quickflex_core.base.arrays import Bools, Floats, Ints
from quickflex_core.base.settings import Settings
from quickflex_core.base.tables import column
from quickflex_core.devices.control import DEFAULT_COST_PER_STEP, Control, Stepped
from quickflex_core.devices.cost import Cost
from quickflex_core.devices.element import ElementColumns


@dataclass(frozen=True, eq=False, kw_only=True)
class OnOffColumns(ElementColumns):
    on_off: Bools = column(False, bool)
    cost_per_step: Floats = column(DEFAULT_COST_PER_STEP)  # of each start and each stop

    @property
    def switched(self) -> Ints:
        """The rows of the resources that can be switched off."""
        return np.flatnonzero(self.flexible & self.on_off)

    def on_off_controls(self) -> tuple[Control, ...]:
        """A control for each of `switched`. It starts on if the file gives its unit a power."""
        units = (
            Stepped(
                id=self.ids[row],
                kind="on_off",
                low=0,
                high=1,
                position=int(bool(self.p_mw[row] or self.q_mvar[row])),
                cost_per_step=float(self.cost_per_step[row]),
            )
            for row in self.switched
        )
        return tuple(Control((unit,)) for unit in units)


class OnOffKeys(Settings):
    on_off: bool | None = None


def cost_while_off_per_h(cost: Cost, reference_p_mw: float, max_p_mw: float) -> float:
    """A unit that is off burns nothing, but is still curtailed, or away from its forecast."""
    return cost.curtailment_per_mwh * max_p_mw + cost.shift_per_mwh * abs(reference_p_mw)
