"""What the radial formulations share: they have no angles, so they cannot close a loop."""

from __future__ import annotations

import math
from typing import Any

from quickflex_core.base.modelling import pyo
from quickflex_core.errors import InputError
from quickflex_core.formulations.network import voltage_product
from quickflex_core.formulations.stepped import at_rest, value_of
from quickflex_core.grid.model import Grid
from quickflex_core.grid.topology import corridors, find_loop


def require_radial(grid: Grid) -> None:
    """Refuse a meshed grid, naming one of its loops."""
    if loop := find_loop(grid):
        fault = "form a loop" + " or join two infeeds" * grid.has_several_infeeds
        raise InputError(
            f"{grid.name}: this formulation needs a radial grid, but these branches {fault}: "
            f"{', '.join(loop)}. Use the formulation 'ac', or open one of them."
        )


def variable_current_squared(model: pyo.Block, grid: Grid) -> None:
    """`current_squared`, the paper's l."""
    model.current_squared = pyo.Var(range(len(grid.branches)), initialize=0.0)


def cone_slack(model: pyo.Block, branch: int) -> Any:
    """w l - p^2 - q^2: zero in a real power flow."""
    apparent_squared = model.p_series[branch] ** 2 + model.q_series[branch] ** 2
    return model.w_sending[branch] * model.current_squared[branch] - apparent_squared


def constraint_voltage_drop(model: pyo.Block, grid: Grid) -> None:
    """w falls by 2 (r p + x q) - |z|^2 l along each branch."""
    data = grid.branches

    def drop(_: pyo.Block, k: int) -> Any:
        r, x = value_of(data.r_pu[k]), value_of(data.x_pu[k])
        fall = 2 * r * model.p_series[k] + 2 * x * model.q_series[k]
        fall -= (r**2 + x**2) * model.current_squared[k]
        return model.w_sending[k] - model.w[int(data.to_bus[k])] - fall == 0

    model.voltage_drop = pyo.Constraint(range(len(data)), rule=drop)


def _imaginary_part(model: pyo.Block, grid: Grid, branch: int, angle_rad: Any) -> Any:
    """|V_from| |V_to| sin(the angle across the branch - `angle_rad`)."""
    real, imaginary = voltage_product(model, grid, branch)
    turn_rad, tap = (
        value_of(grid.branches.shift_rad[branch]) - angle_rad,
        value_of(grid.branches.tap[branch]),
    )
    return tap * pyo.sin(turn_rad) * real + tap * pyo.cos(turn_rad) * imaginary


def constraint_angles(model: pyo.Block, grid: Grid) -> None:
    """Parallel branches see the same angle, and every branch keeps its angle limits."""
    data = grid.branches
    model.parallel_angle = pyo.ConstraintList()
    for first, *others in corridors(grid).values():
        shift_rad = value_of(data.shift_rad[first])
        for other in others:
            sense = 1 if data.from_bus[other] == data.from_bus[first] else -1
            model.parallel_angle.add(
                _imaginary_part(model, grid, first, shift_rad)
                - sense * _imaginary_part(model, grid, other, sense * shift_rad)
                == 0
            )
    excess = {
        (k, side): sign * _imaginary_part(model, grid, k, limit_rad)
        for side, sign, limits in (("min", -1, data.angle_min_rad), ("max", 1, data.angle_max_rad))
        for k, limit_rad in enumerate(limits.tolist())
        if abs(limit_rad - at_rest(data.shift_rad[k])) < math.pi / 2
    }
    model.angle_limit = pyo.Constraint(list(excess), rule=lambda _, *key: excess[key] <= 0)
