"""How far our power flow is from the solved state that a file holds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from quickflex_core.errors import SolveError
from quickflex_core.grid.model import Grid
from quickflex_core.io.assemble import assemble
from quickflex_core.io.draft import Draft
from quickflex_core.powerflow.balanced import power_flow

# Published cases round their voltages to 0.001 pu.
_AGREES_PU, _AGREES_DEGREE = 0.002, 0.1


def with_solved_state(draft: Draft, solved: Any) -> Draft:
    """`solved` is a DataFrame of `vm_pu` and `va_degree` by bus. A flat start is no solution."""
    solved = solved[["vm_pu", "va_degree"]].dropna().rename(index=str)
    if solved.va_degree.nunique() > 1:
        # In this role every slack holds its angle, as it did in the file's own tool.
        grid = assemble(replace(draft, notices=[]), "distribution", None)
        voltages_pu = solved.vm_pu * np.exp(1j * np.radians(solved.va_degree))
        if buses := [bus for bus in solved.index if bus in grid.node_of_bus]:
            draft.notices.insert(0, _notice(grid, buses, voltages_pu))
    return draft


def _notice(grid: Grid, buses: list[str], solved_pu: Mapping[str, complex]) -> str:
    try:
        flow = power_flow(grid)
    except SolveError:
        return "The file holds a solved state, but our power flow does not converge."
    nodes = [grid.node_of_bus[bus] for bus in buses]
    theirs_pu = np.array([solved_pu[bus] for bus in buses])
    errors_pu = abs(flow.vm_pu[nodes] - abs(theirs_pu))
    turns = np.exp(1j * flow.va_rad[nodes]) / theirs_pu
    reference = turns[nodes.index(grid.pcc) if grid.pcc in nodes else 0]
    error_degree = abs(np.angle(turns / reference, deg=True)).max()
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
