"""LinDistFlow (Baran and Wu, 1989): DistFlow without series losses."""

from __future__ import annotations

import numpy as np

from quickflex_core.base.modelling import pyo
from quickflex_core.formulations import network, radial
from quickflex_core.formulations.traits import traits
from quickflex_core.grid.model import Grid


@traits(convex=True, radial=True, relaxed=False)
def lindistflow(model: pyo.Block, grid: Grid) -> None:
    """DistFlow with every current's square set to zero, and a box for each rating.

    From Baran and Wu, "Optimal sizing of capacitors placed on a radial distribution system", IEEE
    Trans. Power Delivery 4(1), 1989. It is Model 4 in Lopez et al., arXiv:2107.00114.
    """
    network.variable_series_power(model, grid)
    model.current_squared = pyo.Param(range(len(grid.branches)), initialize=0.0)
    network.expression_terminal_power(model, grid)
    network.constraint_power_balance(model, grid)
    radial.constraint_voltage_drop(model, grid)
    radial.constraint_angles(model, grid)
    _constraint_thermal_box(model, grid)


def _constraint_thermal_box(model: pyo.Block, grid: Grid) -> None:
    """|P| and |Q| each stay under the branch's rating at 1 pu, in both directions."""
    limits = np.minimum(grid.branches.limit_from_pu, grid.branches.limit_to_pu)
    shares = {
        (k, axis): flow[k] * float(1 / limits[k])
        for k in np.flatnonzero(np.isfinite(limits)).tolist()
        for axis, flow in (("p", model.p_series), ("q", model.q_series))
    }
    model.thermal_limit = pyo.Constraint(list(shares), rule=lambda _, *key: (-1, shares[key], 1))
