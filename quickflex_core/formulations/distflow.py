"""DistFlow (Baran and Wu, 1989): the exact AC model of a radial grid."""

from __future__ import annotations

from quickflex_core.base.modelling import pyo
from quickflex_core.formulations import network, radial
from quickflex_core.formulations.traits import traits
from quickflex_core.grid.model import Grid


def branch_flow(model: pyo.Block, grid: Grid) -> None:
    """DistFlow but for the equation that ties the current to the power.

    A formulation may have made `current_squared` already, in a way of its own.
    """
    network.variable_series_power(model, grid)
    if model.component("current_squared") is None:
        radial.variable_current_squared(model, grid)
    network.expression_terminal_power(model, grid)
    network.constraint_power_balance(model, grid)
    radial.constraint_voltage_drop(model, grid)
    radial.constraint_angles(model, grid)
    network.constraint_thermal_limit(model, grid)


@traits(exact=True, radial=True)
def distflow(model: pyo.Block, grid: Grid) -> None:
    """Branch flows without angles, which a tree can always recover.

    From Baran and Wu, "Optimal capacitor placement on radial distribution systems", IEEE Trans.
    Power Delivery 4(1), 1989. It is Model 2 in Lopez et al., arXiv:2107.00114.
    """
    branch_flow(model, grid)
    model.current = pyo.Constraint(
        range(len(grid.branches)), rule=lambda _, k: radial.cone_slack(model, k) == 0
    )
