"""The infeeds after the first: each holds its voltage and angle, and delivers what that takes.

`p_pcc` stays the exchange, so the first infeed delivers that less the others of the sum.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.base.modelling import pyo
from quickflex_core.base.names import listing
from quickflex_core.errors import InputError
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.infeeds import held_voltages
from quickflex_core.grid.model import Grid
from quickflex_core.grid.topology import joined_infeeds


def infeed_parameters(grid: Grid, conditions: Conditions) -> dict[str, Floats]:
    """The values of the parameters, by name; none for a grid with one infeed."""
    if not grid.has_several_infeeds:
        return {}
    vm_pu, va_rad = held_voltages(grid, conditions)
    return {"infeed_vm": vm_pu, "infeed_va": va_rad}


def expression_infeed_power(model: pyo.Block, grid: Grid, axis: str) -> dict[int, Any]:
    """Add `p_infeed` or `q_infeed`. Returns the power that enters at each infeed's bus."""
    exchange = model.component(f"{axis}_pcc")
    if not grid.has_several_infeeds:
        return {grid.pcc: exchange}
    further = pyo.Var(range(1, len(grid.infeeds)), initialize=0.0)
    model.add_component(f"{axis}_further_infeed", further)
    first = exchange - sum(power for k, power in further.items() if grid.infeeds[k].in_exchange)
    powers = {0: first, **further}
    model.add_component(f"{axis}_infeed", pyo.Expression(list(powers), initialize=powers))
    limits = {}
    for k, infeed in enumerate(grid.infeeds):
        if infeed.limits_apply and infeed.limits:
            low, high = np.reshape(infeed.limits, (2, 2))["pq".index(axis)] / grid.base_mva
            if np.isfinite([low, high]).any():
                limits[k] = (float(low), powers[k], float(high))
    rows = pyo.Constraint(list(limits), rule=lambda _, k: limits[k])
    model.add_component(f"{axis}_infeed_limit", rows)
    return dict(zip(grid.infeed_buses, powers.values(), strict=True))


def constraint_infeed_voltages(model: pyo.Block, grid: Grid) -> None:
    """Hold the magnitudes, and the angles if the formulation that was added has any."""
    if not grid.has_several_infeeds:
        return
    buses, further = grid.infeed_buses, range(1, len(grid.infeeds))
    for bus in buses:
        model.w[bus].bounds = (None, None)
    model.infeed_voltage = pyo.Constraint(
        further, rule=lambda _, k: model.w[buses[k]] - model.infeed_vm[k] ** 2 == 0
    )
    if has_angles(model, grid):
        model.infeed_angle = pyo.Constraint(
            further,
            rule=lambda _, k: model.va[buses[k]] - model.va[grid.pcc] - model.infeed_va[k] == 0,
        )
    elif joined := joined_infeeds(grid):
        raise InputError(
            f"{grid.name}: {listing(joined)} feed the same grid, so their angles set the flows, "
            "and this formulation has no variable `va` for each bus. Use the formulation 'ac'."
        )


def follow_infeed_voltages(
    model: pyo.Block, grid: Grid, voltages: Sequence[tuple[Any, Any]]
) -> None:
    """Give a built feeder's further infeeds these squared magnitudes and angles, first to last."""
    buses = grid.infeed_buses
    for k, (w, va) in enumerate(voltages[1:], 1):
        model.infeed_voltage[k] = model.w[buses[k]] - w == 0
        if has_angles(model, grid):
            model.infeed_angle[k] = model.va[buses[k]] - model.va[grid.pcc] == va - voltages[0][1]


def has_angles(model: pyo.Block, grid: Grid) -> bool:
    """Whether the model has the variable `va`, with an entry for each bus."""
    angles = model.component("va")
    return isinstance(angles, pyo.Var) and len(angles) == len(grid.buses)
