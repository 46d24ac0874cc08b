"""The power that a grid's elements put into each bus."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from quickflex_core.grid.model import Grid


def bus_injections(
    model: pyo.Block, grid: Grid, axis: str, power_pu: Callable[[int], Any]
) -> list[Any]:
    """Each bus's injection of "p" or "q", given each element's power at 1 pu in its own sign."""
    elements = grid.elements
    const_i = getattr(elements, f"const_i_{axis}_share").tolist()
    const_z = getattr(elements, f"const_z_{axis}_share").tolist()
    injections: list[Any] = [0.0] * len(grid.buses)
    for row, bus in enumerate(elements.bus.tolist()):
        power = float(elements.injection_sign[row]) * power_pu(row)
        if const_i[row] or const_z[row]:
            factor = 1 - const_i[row] - const_z[row] + const_z[row] * model.w[bus]
            power = power * (factor + const_i[row] * model.vm[bus] if const_i[row] else factor)
        injections[bus] = injections[bus] + power
    return injections
