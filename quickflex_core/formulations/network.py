"""The variables and constraints that the formulations share. All values are per unit.

A branch carries `p_series + j q_series` into its series impedance at the from end, and
`current_squared` through it. A formulation says how these tie to the buses' voltages.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from quickflex_core.base.modelling import pyo
from quickflex_core.formulations.stepped import at_rest, value_of
from quickflex_core.grid.model import Grid
from quickflex_core.grid.topology import no_load_voltages

# Keeps a bus that has no lower limit away from the singularity at zero volts.
VM_FLOOR_PU = 0.1


def parameter_branch_state(model: pyo.Block, branches: Sequence[int]) -> None:
    """For `ac` and `dc`: these branches' status, 1 or 0, and the factor on their limits."""
    model.branch_status = pyo.Param(branches, initialize=1.0, mutable=True)
    model.branch_rating = pyo.Param(branches, initialize=1.0, mutable=True)


def switched(model: pyo.Block, branch: int, closed: Any, opened: Any = 0.0) -> Any:
    """The expression that holds at a branch's status. One that has no status is closed."""
    if branch not in (status := getattr(model, "branch_status", ())):
        return closed
    return status[branch] * closed + (1 - status[branch]) * opened


def rating(model: pyo.Block, branch: int) -> Any:
    """The factor on a branch's limits."""
    return model.branch_rating[branch] if branch in getattr(model, "branch_rating", ()) else 1


def variable_voltage(model: pyo.Block, grid: Grid) -> None:
    """`w`, each bus's squared voltage magnitude within its limits, and its root `vm`."""
    low = np.maximum(grid.buses.vm_min_pu, VM_FLOOR_PU) ** 2
    high = grid.buses.vm_max_pu**2
    start = np.clip(no_load_voltages(grid)[0] ** 2, low, high).tolist()
    limits = list(zip(low.tolist(), high.tolist(), strict=True))
    buses = range(len(grid.buses))
    model.w = pyo.Var(buses, bounds=dict(enumerate(limits)), initialize=dict(enumerate(start)))
    model.vm = pyo.Expression(buses, rule=lambda _, bus: pyo.sqrt(model.w[bus]))


def variable_series_power(model: pyo.Block, grid: Grid) -> None:
    """`p_series` and `q_series`, and `w_sending`: `w` behind the from end's ideal transformer."""
    branches = range(len(grid.branches))
    model.p_series = pyo.Var(branches, initialize=0.0)
    model.q_series = pyo.Var(branches, initialize=0.0)
    from_bus, gain = grid.branches.from_bus.tolist(), [value_of(x) ** -2 for x in grid.branches.tap]
    model.w_sending = pyo.Expression(branches, rule=lambda _, k: gain[k] * model.w[from_bus[k]])


def voltage_product(model: pyo.Block, grid: Grid, branch: int) -> tuple[Any, Any]:
    """The sending voltage times the conjugate of the to bus's: its real and imaginary part."""
    r, x = value_of(grid.branches.r_pu[branch]), value_of(grid.branches.x_pu[branch])
    p, q = model.p_series[branch], model.q_series[branch]
    return model.w_sending[branch] - r * p - x * q, x * p - r * q


def _asymmetry(grid: Grid, branch: int) -> complex:
    """The factor on the power that arrives at the to end: 1 unless the impedance is asymmetric."""
    branches = grid.branches
    extra = complex(branches.r_asymmetry_pu[branch], branches.x_asymmetry_pu[branch])
    if not extra:
        return 1 + 0j
    forward = complex(branches.r_pu[branch], branches.x_pu[branch])
    return (forward / (forward + extra)).conjugate()


def expression_terminal_power(model: pyo.Block, grid: Grid) -> None:
    """`p_from`, `q_from`, `p_to` and `q_to`: the power that enters each branch at its ends."""
    data, branches = grid.branches, range(len(grid.branches))
    for name in ("p_from", "q_from", "p_to", "q_to", "p_arriving", "q_arriving"):
        model.add_component(name, pyo.Expression(branches))
    for k in branches:
        w_from = switched(model, k, model.w_sending[k])
        w_to = switched(model, k, model.w[int(data.to_bus[k])])
        p = model.p_series[k] - value_of(data.r_pu[k]) * model.current_squared[k]
        q = model.q_series[k] - value_of(data.x_pu[k]) * model.current_squared[k]
        if (factor := _asymmetry(grid, k)) != 1:
            p, q = factor.real * p - factor.imag * q, factor.real * q + factor.imag * p
        model.p_arriving[k], model.q_arriving[k] = p, q
        model.p_from[k] = model.p_series[k] + value_of(data.g_from_pu[k]) * w_from
        model.q_from[k] = model.q_series[k] - value_of(data.b_from_pu[k]) * w_from
        model.p_to[k] = value_of(data.g_to_pu[k]) * w_to - model.p_arriving[k]
        model.q_to[k] = -value_of(data.b_to_pu[k]) * w_to - model.q_arriving[k]


def constraint_power_balance(model: pyo.Block, grid: Grid) -> None:
    """At each bus, `p_injection` and `q_injection` feed the shunt and the branches."""
    buses = range(len(grid.buses))
    p_out = [float(grid.buses.g_shunt_pu[bus]) * model.w[bus] for bus in buses]
    q_out = [-float(grid.buses.b_shunt_pu[bus]) * model.w[bus] for bus in buses]
    for k, (start, end) in enumerate(
        zip(grid.branches.from_bus, grid.branches.to_bus, strict=True)
    ):
        p_out[start] += model.p_from[k]
        q_out[start] += model.q_from[k]
        p_out[end] += model.p_to[k]
        q_out[end] += model.q_to[k]
    model.p_balance = pyo.Constraint(buses, rule=lambda _, i: p_out[i] - model.p_injection[i] == 0)
    model.q_balance = pyo.Constraint(buses, rule=lambda _, i: q_out[i] - model.q_injection[i] == 0)


def constraint_thermal_limit(model: pyo.Block, grid: Grid) -> None:
    """`thermal_limit[branch, end]`: the squared share of its limit that each end carries."""
    data = grid.branches
    loading: dict[tuple[int, str], Any] = {}
    for k in range(len(data)):
        if data.limits_current[k]:
            squared = _terminal_currents_squared(model, grid, k)
        else:
            squared = {
                "from": model.p_from[k] ** 2 + model.q_from[k] ** 2,
                "to": model.p_to[k] ** 2 + model.q_to[k] ** 2,
            }
        limits = {"from": float(data.limit_from_pu[k]), "to": float(data.limit_to_pu[k])}
        for end, flow in squared.items():
            if np.isfinite(limits[end]):
                loading[k, end] = flow * limits[end] ** -2 <= rating(model, k) ** 2
    model.thermal_limit = pyo.Constraint(list(loading), rule=lambda _, *key: loading[key])


def _terminal_currents_squared(model: pyo.Block, grid: Grid, k: int) -> dict[str, Any]:
    """|series current + shunt current|^2 at the ends that can bind; linear, so convex for `soc`."""
    data, series, tap = grid.branches, model.current_squared[k], value_of(grid.branches.tap[k])
    shunts = (data.g_from_pu, data.b_from_pu, data.g_to_pu, data.b_to_pu)
    g_from, b_from, g_to, b_to = (value_of(column[k]) for column in shunts)
    factor = abs(_asymmetry(grid, k))
    if isinstance(tap, float) and not any(at_rest(column[k]) for column in shunts) and factor == 1:
        from_is_tighter = data.limit_from_pu[k] * tap <= data.limit_to_pu[k]
        return {"from": series * tap**-2} if from_is_tighter else {"to": series}
    at_from = series + (g_from**2 + b_from**2) * model.w_sending[k]
    at_from += 2 * g_from * model.p_series[k] - 2 * b_from * model.q_series[k]
    at_to = factor**2 * series + (g_to**2 + b_to**2) * model.w[int(data.to_bus[k])]
    at_to -= 2 * g_to * model.p_arriving[k] - 2 * b_to * model.q_arriving[k]
    return {"from": at_from * tap**-2, "to": at_to}
