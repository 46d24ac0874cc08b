"""The second-order cone relaxation of DistFlow: a branch may lose more than its flow causes."""

from __future__ import annotations

from typing import Any

import numpy as np

from quickflex_core.base.modelling import pyo
from quickflex_core.formulations import radial
from quickflex_core.formulations.distflow import branch_flow
from quickflex_core.formulations.stepped import resting
from quickflex_core.formulations.traits import traits
from quickflex_core.grid.model import Grid


@traits(convex=True, radial=True, relaxed=True)
def soc(model: pyo.Block, grid: Grid) -> None:
    """DistFlow with the current's equation eased to a rotated cone.

    From Farivar and Low, "Branch flow model: relaxations and convexification", IEEE Trans. Power
    Systems 28(3), 2013. It is Model 3 in Lopez et al., arXiv:2107.00114.
    """
    # Across a tiny impedance a false current can be huge. Solvers would take its effect for noise,
    # so each is measured against the most that it can be.
    data, branches = resting(grid).branches, range(len(grid.branches))
    impedance = np.hypot(data.r_pu, data.x_pu)
    most = np.minimum(1 / np.where(impedance > 0, impedance, 1.0), data.limit_from_pu**2)
    scale = np.maximum(most / 10, 1.0).tolist()
    model.current_scaled = pyo.Var(branches, initialize=0.0)
    model.current_squared = pyo.Expression(
        branches, rule=lambda _, k: scale[k] * model.current_scaled[k]
    )
    branch_flow(model, grid)

    def cone(_: pyo.Block, k: int) -> Any:
        # Divided by w, the constraint is a concave function, not only a convex set.
        spare_current = radial.cone_slack(model, k) / (scale[k] * model.w_sending[k])
        if impedance[k] == 0:
            return spare_current == 0  # relaxing it would change nothing but leave it unbounded
        return spare_current >= 0

    model.cone = pyo.Constraint(branches, rule=cone)
