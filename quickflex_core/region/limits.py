"""The limits of a feeder's model, named as a user knows them."""

from __future__ import annotations

from typing import Any

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.grid.model import Grid
from quickflex_core.solver.compiled import CompiledModel

# No limits of the grid: the resources' boxes, the controls' reach, and the relaxation itself.
_NOT_LIMITS = ("p_resource", "q_resource", "position", "cone")


def limit_name(entry: Any, grid: Grid, *, upper: bool) -> str | None:
    """The name of a variable's or a constraint's bound; None if it is no limit of the grid."""
    component, index, side = entry.parent_component().name, entry.index(), "max" if upper else "min"
    row = index[0] if isinstance(index, tuple) else index
    if component in _NOT_LIMITS or component.startswith("kinks."):
        return None
    if component == "w":
        return f"{grid.buses.ids[row]} vm_{side}"
    if component in ("phase_limit", "inner_voltage"):
        return f"{row} vm_{side}"
    if component in ("conductor_limit", "inner_loading"):
        return f"{row} loading"
    if component == "unbalance_limit":
        return f"{row} unbalance"
    if component == "thermal_limit":
        return f"{grid.branches.ids[row]} loading"
    if component == "angle_limit":
        return f"{grid.branches.ids[row]} angle"
    if component in ("rating", "power_factor", "q_curve", "short_circuit_ratio", "voltage_angle"):
        return f"{grid.elements.ids[row]} {component}"
    if component == "q_holding":
        return f"{grid.elements.ids[row]} {side}_q"
    if component in ("p_pcc", "q_pcc"):
        return f"pcc {side}_{component[0]}"
    if component in ("p_infeed_limit", "q_infeed_limit"):
        return f"{grid.infeeds[row].id} {side}_{component[0]}"
    return entry.name


def limit_names(model: CompiledModel, grid: Grid, bodies: Ints, signs: Floats) -> dict[int, str]:
    """The names of those of the solver's rows that are limits of the grid, by row."""
    entries = model.variables + model.constraints
    names = (
        limit_name(entries[body], grid, upper=sign > 0)
        for body, sign in zip(bodies, signs, strict=True)
    )
    return {row: name for row, name in enumerate(names) if name}
