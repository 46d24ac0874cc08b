"""The equivalent that tells a TSO what flows through a grid between its infeeds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import splu

from quickflex_core.base.arrays import Complexes, Floats
from quickflex_core.contract.setpoint import Setpoints
from quickflex_core.contract.split import ThroughFlow
from quickflex_core.devices.control import Positions
from quickflex_core.errors import SolveError
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.controls import at_positions
from quickflex_core.grid.infeeds import infeed_voltages
from quickflex_core.grid.model import Grid
from quickflex_core.powerflow.balanced import power_flow
from quickflex_core.powerflow.newton import Circuit
from quickflex_core.region.result import Region
from quickflex_core.region.tracker import RegionTracker

_STEP_PU, _STEP_DEGREE = 1e-4, 1e-2


def with_through_flow(
    region: Region, tracker: RegionTracker, conditions: Conditions, copies: int
) -> Region:
    """The region of so many identical grids, with their equivalent at the DSO's own point."""
    split = region.split
    assert split is not None
    try:
        own = tracker.least_cost(conditions)
        found = find_through_flow(tracker.grid, conditions, own.setpoints, own.positions)
    except SolveError as error:
        found = passive_equivalent(tracker.grid, conditions.positions)
        remark = f"the through-flow is that of the lines alone: {error}"
        region = replace(region, message="; ".join(filter(None, (region.message, remark))))
    return replace(region, split=replace(split, through_flow=found.scaled(copies)))


def passive_equivalent(grid: Grid, positions: Positions) -> ThroughFlow:
    """The branches and shunts alone, by Kron's reduction."""
    matrix, infeeds = Circuit(at_positions(grid, positions)).matrix, grid.infeed_buses
    inner = np.setdiff1d(np.arange(matrix.shape[0]), infeeds)
    reduced = matrix[infeeds][:, infeeds].toarray()
    if len(inner):
        inner_voltages = splu(matrix[inner][:, inner].tocsc()).solve(
            matrix[inner][:, infeeds].toarray()
        )
        reduced -= matrix[infeeds][:, inner] @ inner_voltages
    none = np.zeros_like(reduced)
    return ThroughFlow(admittance_mva=grid.base_mva * reduced, per_vm_pu=none, per_va_degree=none)


def find_through_flow(
    grid: Grid, conditions: Conditions, setpoints: Setpoints, positions: Positions
) -> ThroughFlow:
    """The equivalent whose slopes are the power flow's at this operating point."""
    passive, ids = passive_equivalent(grid, positions), [each.id for each in grid.infeeds]
    present = infeed_voltages(grid, conditions)

    def unexplained_mva(voltages: Floats) -> Complexes:
        moved = replace(conditions, infeed_voltages=dict(zip(ids, voltages.tolist(), strict=True)))
        powers = power_flow(grid, moved, setpoints, positions).infeeds
        return np.array([complex(*powers[name]) for name in ids]) - passive.power_mva(voltages)

    base_mva = unexplained_mva(present)

    def slope(infeed: int, axis: int, step: float) -> Complexes:
        voltages = present.copy()
        voltages[infeed, axis] += step
        return (unexplained_mva(voltages) - base_mva) / step

    by_angle = [slope(k, 1, _STEP_DEGREE) for k in range(1, len(ids))]
    return replace(
        passive,
        per_vm_pu=np.column_stack([slope(k, 0, _STEP_PU) for k in range(len(ids))]),
        # Turning all the angles together changes nothing.
        per_va_degree=np.column_stack([-sum(by_angle), *by_angle]),
    )
