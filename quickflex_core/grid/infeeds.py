"""The voltages that a grid's infeeds hold in an interval."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from quickflex_core.arrays import Floats
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid


def held_voltages(grid: Grid, conditions: Conditions) -> tuple[Floats, Floats]:
    """The magnitude at each of `grid.infeed_buses`, and the angle from the first's.

    Of the infeeds that the conditions do not name, those in the exchange move in proportion to
    `vm_pcc_pu`, and the others stay as in the file.
    """
    if not grid.has_several_infeeds:
        return np.array([conditions.vm_pcc_pu]), np.zeros(1)
    ratio = conditions.vm_pcc_pu / grid.infeeds[0].vm_pu
    vm_pu, va_degree = np.transpose(
        [
            conditions.infeed_voltages.get(x.id)
            or (x.vm_pu * ratio if x.in_exchange else x.vm_pu, x.va_degree)
            for x in grid.infeeds
        ]
    )
    return vm_pu, (va_degree - va_degree[0]) * math.pi / 180


def with_pcc_voltage(grid: Grid, vm_pu: float) -> Grid:
    """The grid with this magnitude at every infeed of its exchange."""
    levelled = _levelled(grid)
    infeeds = tuple(x._replace(vm_pu=vm_pu) if x.id in levelled else x for x in grid.infeeds)
    return replace(grid, vm_pcc_pu=vm_pu, infeeds=infeeds)


def at_pcc_voltage(grid: Grid, conditions: Conditions, vm_pu: float) -> Conditions:
    """The same for one interval."""
    levelled = _levelled(grid)
    voltages = {x.id: (vm_pu, x.va_degree) for x in grid.infeeds if x.id in levelled}
    return replace(conditions, vm_pcc_pu=vm_pu, infeed_voltages=voltages)


def _levelled(grid: Grid) -> set[str]:
    # An OpenDSS source lies behind an impedance, so it can only be scaled.
    return {x.id for x in grid.summed_infeeds} if grid.three_phase is None else set()
