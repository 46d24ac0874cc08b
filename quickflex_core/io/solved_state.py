"""How far our power flow is from the solved state that a file holds."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.errors import SolveError
from quickflex_core.io.assemble import assemble
from quickflex_core.io.draft import Draft
from quickflex_core.powerflow.balanced import power_flow

# Published cases round their voltages to 0.001 pu.
_AGREES_PU, _AGREES_DEGREE = 0.002, 0.1


def with_solved_state(draft: Draft, solved: Any) -> Draft:
    """`solved` is a DataFrame of `vm_pu` and `va_degree` by bus. A flat start is no solution."""
    try:
        if errors := _errors(draft, solved):
            draft.notices.insert(0, _notice(*errors))
    except SolveError:
        text = "The file holds a solved state, but our power flow does not converge."
        draft.notices.insert(0, text)
    return draft


def distance_pu(draft: Draft, solved: Any) -> float:
    """The largest error in a voltage's magnitude; infinite if there is nothing to compare."""
    try:
        errors = _errors(draft, solved)
    except SolveError:
        return np.inf
    return float(errors[1].max()) if errors else np.inf


def _errors(draft: Draft, solved: Any) -> tuple[list[str], Floats, float] | None:
    """The buses, the error in each one's magnitude, and the largest in an angle."""
    solved = solved[["vm_pu", "va_degree"]].dropna().rename(index=str)
    if solved.va_degree.nunique() < 2:
        return None
    # In this role every slack holds its angle, as it did in the file's own tool.
    grid = assemble(replace(draft, notices=[]), "distribution", None)
    if not (buses := [bus for bus in solved.index if bus in grid.node_of_bus]):
        return None
    flow, nodes = power_flow(grid), [grid.node_of_bus[bus] for bus in buses]
    vm_pu, va_degree = solved.loc[buses].to_numpy(float).T
    turns = np.exp(1j * (flow.va_rad[nodes] - np.radians(va_degree)))
    reference = turns[nodes.index(grid.pcc) if grid.pcc in nodes else 0]
    return buses, abs(flow.vm_pu[nodes] - vm_pu), abs(np.angle(turns / reference, deg=True)).max()


def _notice(buses: list[str], errors_pu: Floats, error_degree: float) -> str:
    measured = (
        f"{errors_pu.max():.4f} pu (at bus {buses[errors_pu.argmax()]}) and {error_degree:.2f}°, "
        f"over {len(buses)} buses"
    )
    if errors_pu.max() <= _AGREES_PU and error_degree <= _AGREES_DEGREE:
        return f"Our power flow agrees with the file's solved state within {measured}."
    return (
        f"Our power flow differs from the file's solved state by up to {measured}. The state may "
        "be out of date, or have generators at their reactive limits; or see the other notices."
    )
