"""A power base on which a grid's flows are near 1, whatever base its file uses."""

from __future__ import annotations

import numpy as np

from quickflex_core.formulations import Formulation, traits_of
from quickflex_core.grid.controls import balanced_equivalent
from quickflex_core.grid.model import Grid
from quickflex_core.grid.topology import corridors, spanning_tree

_VOLTAGE_SWING_PU = 0.2


def working_grid(grid: Grid, formulation: str | Formulation) -> Grid:
    """The grid as a formulation takes it: on the working base, and with phases or without."""
    grid = grid if traits_of(formulation).three_phase else balanced_equivalent(grid)
    return grid.rebased(working_base_mva(grid))


def working_base_mva(grid: Grid) -> float:
    """The larger of the demand and of the resources' reach, as far as the grid can carry that."""
    order, parent = spanning_tree(grid)
    between, branches, elements = corridors(grid), grid.branches, grid.elements
    impedance_pu, rating_pu = np.zeros(len(order)), np.full(len(order), np.inf)
    for bus in order[len(grid.infeed_buses) :].tolist():
        above = int(parent[bus])
        k = between[min(bus, above), max(bus, above)][0]
        impedance_pu[bus] = impedance_pu[above] + np.hypot(branches.r_pu[k], branches.x_pu[k])
        rating_pu[bus] = min(rating_pu[above], branches.limit_from_pu[k])
    carried_pu = np.minimum(rating_pu, _VOLTAGE_SWING_PU / np.maximum(impedance_pu, 1e-12))

    rows = elements.resources
    box = [elements.min_p_mw, elements.max_p_mw, elements.min_q_mvar, elements.max_q_mvar]
    reach_mva = np.minimum(np.abs(box).max(axis=0), elements.rating_mva)[rows]
    reach_mva = np.minimum(reach_mva, carried_pu[elements.bus[rows]] * grid.base_mva)
    fixed_mva = np.hypot(elements.p_mw, elements.q_mvar)[~elements.flexible]
    return float(max(reach_mva.sum(), fixed_mva.sum())) or grid.base_mva
