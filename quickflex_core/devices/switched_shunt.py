"""Switched capacitors and reactors. A position is the number of steps that are connected."""

from __future__ import annotations

import numpy as np

from quickflex_core.base.arrays import Complexes
from quickflex_core.base.settings import PositiveAmount, Settings
from quickflex_core.devices.control import Effect, Stepped

# The reactive power that each kind draws for a Mvar of its size.
DRAWS = {"capacitor": -1.0, "reactor": 1.0}


class SwitchedShuntKeys(Settings):
    step_mvar: PositiveAmount | None = None
    # Whether the steps up to `position` are part of the shunt that the grid's file has there.
    in_file: bool | None = None


def switched_shunt(
    name: str, bus: int, steps: range, position: int, drawn_mva: Complexes
) -> Stepped:
    """A shunt that draws this at 1 pu in each position, on top of what the grid has at its bus."""
    parts = {"p_mw": drawn_mva.real, "q_mvar": drawn_mva.imag}
    effects = [Effect("buses", bus, key, values) for key, values in parts.items() if np.any(values)]
    return Stepped.over(name, "shunt", steps, position, effects)
