"""The exact AC model, for any grid: voltage angles, and the power into each series impedance.

Nothing is divided by an impedance, so switches and very short lines do no harm.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from quickflex_core.base.modelling import pyo
from quickflex_core.formulations import network
from quickflex_core.formulations.stepped import resting, value_of
from quickflex_core.formulations.traits import traits
from quickflex_core.grid.model import Grid
from quickflex_core.grid.topology import no_load_voltages


@traits(exact=True)
def ac(model: pyo.Block, grid: Grid) -> None:
    """The AC power flow in polar voltages, as a branch flow model with its angles kept.

    See Farivar and Low, "Branch flow model: relaxations and convexification", IEEE Trans. Power
    Systems 28(3), 2013. It has the feasible set of Model 1 in Lopez et al., arXiv:2107.00114.
    """
    network.variable_series_power(model, grid)
    model.current_squared = pyo.Expression(
        range(len(grid.branches)),
        rule=lambda _, k: (model.p_series[k] ** 2 + model.q_series[k] ** 2) / model.w_sending[k],
    )
    network.expression_terminal_power(model, grid)
    _variable_angle(model, grid)
    _constraint_ohms_law(model, grid)
    network.constraint_power_balance(model, grid)
    network.constraint_thermal_limit(model, grid)
    _constraint_angle_limit(model, grid)


def _variable_angle(model: pyo.Block, grid: Grid) -> None:
    start = no_load_voltages(resting(grid))[1].tolist()
    model.va = pyo.Var(range(len(start)), initialize=dict(enumerate(start)))
    model.angle_reference = pyo.Constraint(expr=model.va[grid.pcc] == 0)
    from_bus, to_bus = grid.branches.from_bus.tolist(), grid.branches.to_bus.tolist()
    model.va_across = pyo.Expression(
        range(len(from_bus)), rule=lambda _, k: model.va[from_bus[k]] - model.va[to_bus[k]]
    )


def _constraint_ohms_law(model: pyo.Block, grid: Grid) -> None:
    data = grid.branches
    model.ohms_law = pyo.ConstraintList()
    for k in range(len(data)):
        magnitudes = model.vm[int(data.from_bus[k])] * model.vm[int(data.to_bus[k])]
        magnitudes = magnitudes * (1 / value_of(data.tap[k]))
        angle = model.va_across[k] - value_of(data.shift_rad[k])
        real, imaginary = network.voltage_product(model, grid, k)
        cos, sin = magnitudes * pyo.cos(angle), magnitudes * pyo.sin(angle)
        model.ohms_law.add(network.switched(model, k, cos - real, model.q_series[k]) == 0)
        model.ohms_law.add(network.switched(model, k, sin - imaginary, model.p_series[k]) == 0)


def _constraint_angle_limit(model: pyo.Block, grid: Grid) -> None:
    low, high = grid.branches.angle_min_rad, grid.branches.angle_max_rad

    def within(_: pyo.Block, k: int) -> Any:
        across = network.switched(model, k, model.va_across[k], min(max(0.0, low[k]), high[k]))
        return float(low[k]), across, float(high[k])

    limited = np.flatnonzero(np.isfinite(low) | np.isfinite(high)).tolist()
    model.angle_limit = pyo.Constraint(limited, rule=within)


def ac_squared_loadings(model: pyo.Block, grid: Grid) -> list[Any]:
    """The squared share of its limit that each branch carries: from ends, then to ends."""
    data, loadings = grid.branches, []
    for end in ("from", "to"):
        p, q = model.component(f"p_{end}"), model.component(f"q_{end}")
        buses, limits = getattr(data, f"{end}_bus"), getattr(data, f"limit_{end}_pu")
        for k, bus in enumerate(buses.tolist()):
            squared = (p[k] ** 2 + q[k] ** 2) * (float(limits[k]) * network.rating(model, k)) ** -2
            loadings.append(squared / model.w[bus] if data.limits_current[k] else squared)
    return loadings


def admittance_power(model: pyo.Block, here: int, there: int, g: Any, b: Any) -> tuple[Any, Any]:
    """The P and Q that the entry g + jb of an admittance matrix draws at the bus `here`."""
    if here == there:
        return model.w[here] * g, model.w[here] * -b
    angle, magnitudes = model.va[here] - model.va[there], model.vm[here] * model.vm[there]
    cos, sin = pyo.cos(angle), pyo.sin(angle)
    return magnitudes * (g * cos + b * sin), magnitudes * (g * sin - b * cos)
