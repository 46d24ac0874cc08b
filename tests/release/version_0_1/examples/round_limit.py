import numpy as np
import pyomo.environ as pyo

from quickflex_core.formulations import network, radial


def lossless(model, grid):
    branches = range(len(grid.branches))
    radial.require_radial(grid)
    network.variable_series_power(model, grid)
    model.current_squared = pyo.Param(branches, initialize=0.0)
    network.expression_terminal_power(model, grid)
    network.constraint_power_balance(model, grid)
    radial.constraint_voltage_drop(model, grid)
    radial.constraint_angles(model, grid)

    limit = np.minimum(grid.branches.limit_from_pu, grid.branches.limit_to_pu).tolist()
    model.thermal_limit = pyo.Constraint(
        [k for k in branches if np.isfinite(limit[k])],
        rule=lambda m, k: (m.p_series[k] ** 2 + m.q_series[k] ** 2) / limit[k] ** 2 <= 1,
    )
