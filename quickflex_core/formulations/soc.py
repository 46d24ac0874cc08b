"""The second-order cone relaxation of DistFlow: a branch may lose more than its flow causes."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo

from quickflex_core.formulations import radial
from quickflex_core.formulations.distflow import branch_flow
from quickflex_core.grid.model import Grid


def soc(model: pyo.Block, grid: Grid) -> None:
    """The paper's Model 3."""
    branch_flow(model, grid)

    def cone(_: pyo.Block, k: int) -> Any:
        # Divided by w, the constraint is a concave function, not only a convex set.
        spare_current = radial.cone_slack(model, k) / model.w_sending[k]
        if grid.branches.r_pu[k] == grid.branches.x_pu[k] == 0:
            return spare_current == 0  # relaxing it would change nothing but leave it unbounded
        return spare_current >= 0

    model.cone = pyo.Constraint(range(len(grid.branches)), rule=cone)
