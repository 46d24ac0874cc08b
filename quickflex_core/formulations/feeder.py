"""A distribution grid behind its PCC: forecasts as parameters, resources as variables."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.base.modelling import pyo
from quickflex_core.devices.capability import constraint_q_curve
from quickflex_core.devices.control import (
    control_parameters,
    step_cost_per_h,
    through_steps,
    variable_position,
)
from quickflex_core.devices.elements import KINDS
from quickflex_core.devices.on_off import cost_while_off_per_h
from quickflex_core.errors import InputError
from quickflex_core.formulations import Formulation, find_formulation, network, radial, traits_of
from quickflex_core.formulations.by_position import add_with_taps
from quickflex_core.formulations.infeeds import (
    constraint_infeed_voltages,
    expression_infeed_power,
    infeed_parameters,
)
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.infeeds import held_voltages
from quickflex_core.grid.model import Grid

# A range narrower than this is a single value: a solver needs room to move in.
_NARROW_PU = 1e-7


def build_feeder(model: pyo.Block, grid: Grid, formulation: str | Formulation) -> None:
    """Add the PCC, the resources with their costs, and the formulation's network to `model`."""
    declared, add_network = traits_of(formulation), find_formulation(formulation)
    if declared.radial:
        radial.require_radial(grid)
    _parameters(model, grid)
    if not declared.three_phase:
        _variable_voltage(model, grid)
    _variable_pcc(model, grid)
    _variable_resources(model, grid)
    variable_position(model, grid.controls)
    _expression_delivered(model, grid)
    # On three phases no generator holds a voltage: it keeps its reactive power.
    elements = grid.elements
    if declared.three_phase:
        elements = replace(elements, vm_pu=np.full(len(elements), np.nan))
    for kind in KINDS.values():
        kind.add_constraints(model, elements, grid.pcc, grid.base_mva)
    _expression_cost(model, grid)
    if declared.three_phase:
        model.vm_source = pyo.Expression(expr=model.vm_pcc)
        add_network(model, grid)
    else:
        _expression_injections(model, grid)
        add_with_taps(model, grid, add_network)
        constraint_infeed_voltages(model, grid)


def follow_voltage(model: pyo.Block, grid: Grid, w: Any) -> None:
    """Give a built feeder's PCC the squared voltage `w`, in place of the parameter `vm_pcc`."""
    if model.component("vm_source") is None:
        model.pcc_voltage = model.w[grid.pcc] - w == 0
    else:
        model.vm_source.set_value(pyo.sqrt(w))


def feeder_parameters(grid: Grid, conditions: Conditions) -> dict[str, Floats]:
    """The values of the feeder's mutable parameters, by name. Powers are per unit."""
    elements, rows, base = grid.elements, grid.elements.resources, grid.base_mva
    p_min, p_max = conditions.min_p_mw[rows] / base, conditions.max_p_mw[rows] / base
    box = [conditions.min_p_mw, conditions.max_p_mw, conditions.min_q_mvar, conditions.max_q_mvar]
    min_q_mvar, max_q_mvar, is_boxed = elements.reactive_limits(np.array(box), _NARROW_PU * base)
    q_min, q_max = min_q_mvar[rows] / base, max_q_mvar[rows] / base
    p_max = np.where(np.abs(p_max - p_min) < _NARROW_PU, p_min, p_max)
    # At a single P, or at unity, the power factor bounds Q: a constraint would leave no interior.
    power_factor = elements.min_power_factor[rows]
    folded = (power_factor == 1) | ((power_factor > 0) & (p_min == p_max))
    q_limit = np.where(folded, np.abs(p_min) * elements.q_per_p[rows], np.inf)
    q_min, q_max = np.maximum(q_min, -q_limit), np.minimum(q_max, q_limit)
    q_max = np.where(np.abs(q_max - q_min) < _NARROW_PU, q_min, q_max)
    per_mwh, own_share = elements.own_per_mwh, np.ones(len(rows))
    if conditions.cost_per_mwh is not None:
        own_share = np.isnan(conditions.cost_per_mwh[rows]).astype(float)
        per_mwh = np.where(own_share, per_mwh, conditions.cost_per_mwh[rows])
    return {
        "p_forecast": conditions.p_mw / base,
        "q_forecast": conditions.q_mvar / base,
        "p_min": p_min,
        "p_max": p_max,
        "q_min": q_min,
        "q_max": q_max,
        "p_sense": np.where(p_min + p_max < 0, -1.0, 1.0),
        "q_curve_boxed": is_boxed[rows].astype(float),
        "power_factor_leeway": folded.astype(float),
        "reach": np.abs([p_min, p_max, q_min, q_max, conditions.p_mw[rows] / base]).max(axis=0),
        "cost_per_mwh": per_mwh,
        "own_cost_share": own_share,
        "vm_pcc": held_voltages(grid, conditions)[0][:1],
        **infeed_parameters(grid, conditions),
        **_plan_parameters(grid, conditions),
    } | (_control_parameters(grid, conditions) if grid.controls else {})


def _plan_parameters(grid: Grid, conditions: Conditions) -> dict[str, Floats]:
    rows = grid.elements.resources
    if not len(grid.elements.flexible_storage):
        return {}
    planned_p_mw, weight = conditions.plan
    if planned_p_mw is None or weight is None:
        return {"p_planned": np.zeros(len(rows)), "plan_weight": np.zeros(len(rows))}
    return {
        "p_planned": np.nan_to_num(planned_p_mw[rows]) / grid.base_mva,
        "plan_weight": np.nan_to_num(weight[rows]),
    }


def _control_parameters(grid: Grid, conditions: Conditions) -> dict[str, Floats]:
    elements, costs = grid.elements, grid.elements.costs_with(conditions.cost_per_mwh)
    off_per_h = np.zeros(len(elements))
    for row in elements.switched.tolist():
        reference_p_mw = elements.reference_p_mw(row, conditions.p_mw[row])
        off_per_h[row] = cost_while_off_per_h(costs[row], reference_p_mw, conditions.max_p_mw[row])
    values = control_parameters(grid.controls, conditions.positions, conditions.step_minutes)
    return values | {"cost_off_per_h": off_per_h[elements.resources]}


def _parameters(model: pyo.Block, grid: Grid) -> None:
    values = feeder_parameters(grid, Conditions.of(grid))
    resources = grid.elements.resources.tolist()
    for row, reach in zip(resources, values["reach"], strict=True):
        if not np.isfinite(reach):
            raise InputError(
                f"{grid.name}: {grid.elements.ids[row]} is flexible, so it needs finite "
                "min_p_mw, max_p_mw, min_q_mvar and max_q_mvar"
            )
    model.vm_pcc = pyo.Param(initialize=float(values.pop("vm_pcc")[0]), mutable=True)
    for name, array in values.items():
        by_resource = not (name.endswith("_forecast") or name.startswith(("position_", "infeed_")))
        rows = resources if by_resource else list(range(len(array)))
        initial = dict(zip(rows, array.tolist(), strict=True))
        model.add_component(name, pyo.Param(rows, initialize=initial, mutable=True))


def _variable_pcc(model: pyo.Block, grid: Grid) -> None:
    p_min, p_max, q_min, q_max = np.divide(grid.pcc_limits or (-np.inf, np.inf) * 2, grid.base_mva)
    model.p_pcc = pyo.Var(bounds=(p_min, p_max), initialize=min(max(0.0, p_min), p_max))
    model.q_pcc = pyo.Var(bounds=(q_min, q_max), initialize=min(max(0.0, q_min), q_max))


def _variable_voltage(model: pyo.Block, grid: Grid) -> None:
    network.variable_voltage(model, grid)
    # The substation sets this voltage, so it is no limit that the DSO could keep.
    model.w[grid.pcc].bounds = (None, None)
    model.pcc_voltage = pyo.Constraint(expr=model.w[grid.pcc] - model.vm_pcc**2 == 0)


def _variable_resources(model: pyo.Block, grid: Grid) -> None:
    elements, rows = grid.elements, grid.elements.resources.tolist()
    p = model.p_resource = pyo.Var(rows, bounds=lambda _, r: (model.p_min[r], model.p_max[r]))
    q = model.q_resource = pyo.Var(rows, bounds=lambda _, r: (model.q_min[r], model.q_max[r]))
    for row in rows:
        p[row].set_value((p[row].lb + p[row].ub) / 2, skip_validation=True)
        q[row].set_value((q[row].lb + q[row].ub) / 2, skip_validation=True)

    def rating(_: pyo.Block, row: int) -> Any:
        rating_pu = max(float(elements.rating_mva[row]) / grid.base_mva, _NARROW_PU)
        return (p[row] ** 2 + q[row] ** 2) * rating_pu**-2 <= 1

    ratios = elements.q_per_p.tolist()

    def power_factor(_: pyo.Block, row: int, side: int) -> Any:
        allowed = ratios[row] * model.p_sense[row] * p[row] + model.power_factor_leeway[row]
        return side * q[row] - allowed <= 0

    rated = [row for row in rows if np.isfinite(elements.rating_mva[row])]
    model.rating = pyo.Constraint(rated, rule=rating)
    limited = [row for row in rows if elements.min_power_factor[row] > 0]
    model.power_factor = pyo.Constraint(limited, (-1, 1), rule=power_factor)
    constraint_q_curve(model, elements, grid.base_mva)


def _shares_on(model: pyo.Block, grid: Grid) -> dict[int, Any]:
    """The position of each unit that can be off, by its row."""
    first = len(grid.network_controls)
    return {row: model.position[c] for c, row in enumerate(grid.elements.switched.tolist(), first)}


def _expression_delivered(model: pyo.Block, grid: Grid) -> None:
    """`p_delivered` and `q_delivered`: each resource's power, which is zero while it is off."""
    on = _shares_on(model, grid)
    for axis in "pq":
        powers = model.component(f"{axis}_resource").items()
        powers = {row: on[row] * power if row in on else power for row, power in powers}
        model.add_component(f"{axis}_delivered", pyo.Expression(list(powers), initialize=powers))


def _expression_injections(model: pyo.Block, grid: Grid) -> None:
    elements = grid.elements
    for axis, movable in (
        ("p", dict(model.p_delivered.items())),
        ("q", dict(model.q_delivered.items()) | dict(model.q_holding.items())),
    ):
        powers = dict(model.component(f"{axis}_forecast").items()) | movable
        injections: list[Any] = [0.0] * len(grid.buses)
        for row, bus in enumerate(elements.bus.tolist()):
            power = float(elements.injection_sign[row]) * powers[row]
            power = elements.at_voltage(row, axis, power, model.w[bus], model.vm[bus])
            injections[bus] = injections[bus] + power
        for c, control in enumerate(grid.network_controls):
            for table, bus, column, drawn in control.effects:
                if table == "buses" and column.startswith(axis):
                    whole, drawn_pu = control.whole_positions, drawn / grid.base_mva
                    shunt = through_steps(model.position[c], whole, drawn_pu)
                    injections[bus] = injections[bus] - shunt * model.w[bus]
        for bus, fed in expression_infeed_power(model, grid, axis).items():
            injections[bus] = injections[bus] + fed
        expression = pyo.Expression(range(len(injections)), initialize=dict(enumerate(injections)))
        model.add_component(f"{axis}_injection", expression)


def _expression_cost(model: pyo.Block, grid: Grid) -> None:
    """`cost_per_h` for a solver to minimise, and `exact_cost_per_h` to evaluate at any point."""
    base = grid.base_mva
    model.kinks = pyo.Block()
    for name, block in (("cost_per_h", model.kinks), ("exact_cost_per_h", None)):
        terms = {
            row: grid.elements.cost_per_h(
                row,
                base * model.p_resource[row],
                base * model.q_resource[row],
                block=block,
                per_mwh=model.cost_per_mwh[row],
                own_share=model.own_cost_share[row],
                reference_p_mw=grid.elements.reference_p_mw(row, base * model.p_forecast[row]),
                max_p_mw=base * model.p_max[row],
                unit_mva=base,
                reach_mva=base * model.reach[row],
            )
            for row in grid.elements.resources.tolist()
        }
        for row, on in _shares_on(model, grid).items():
            terms[row] = on * terms[row] + (1 - on) * model.cost_off_per_h[row]
        total = sum(terms.values()) + step_cost_per_h(model, grid.controls, block)
        model.add_component(name, pyo.Expression(expr=total))
