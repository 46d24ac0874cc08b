"""The cost of an element as a Pyomo expression, and the costs that stand in for missing ones."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression

from quickflex_core.arrays import Floats
from quickflex_core.grid.model import Cost, Grid

_REACTIVE_PER_MVARH = 1.0
DEFAULT_COSTS = {
    "sgen": Cost(curtailment_per_mwh=30.0, reactive_per_mvarh=_REACTIVE_PER_MVARH),
    "generator": Cost(per_mwh=60.0, reactive_per_mvarh=_REACTIVE_PER_MVARH),
    "load": Cost(shift_per_mwh=100.0),
    "storage": Cost(shift_per_mwh=2.0, reactive_per_mvarh=_REACTIVE_PER_MVARH),
}
# The tables that hold sun and wind: running them is free, and curtailing them is not.
_RENEWABLE_TABLES = ("sgen", "pvsystem")


def effective_costs(grid: Grid) -> dict[int, Cost]:
    """The cost of each resource, by row: its own, or the default for its kind."""
    elements = grid.elements
    costs = {}
    for row in elements.resources.tolist():
        renewable = elements.ids[row].partition(":")[0].lower() in _RENEWABLE_TABLES
        default = DEFAULT_COSTS["sgen" if renewable else str(elements.kind[row])]
        costs[row] = elements.cost[row] if isinstance(elements.cost[row], Cost) else default
    return costs


def marginal_costs(grid: Grid) -> Floats:
    """The prices of energy, per MWh, at which some resource would change what it does."""
    elements, prices = grid.elements, []
    for row, cost in effective_costs(grid).items():
        p_mw = np.linspace(elements.min_p_mw[row], elements.max_p_mw[row], 5)
        smooth = cost.per_mwh - cost.curtailment_per_mwh + 2 * cost.per_mw2h * p_mw
        for slope, _ in cost.segments or [(0.0, 0.0)]:
            for shift in (-cost.shift_per_mwh, cost.shift_per_mwh):
                prices += (elements.injection_sign[row] * (smooth + slope + shift)).tolist()
    return np.unique(prices)


def cost_expression(
    block: pyo.Block | None,
    name: str,
    cost: Cost,
    p_mw: Any,
    q_mvar: Any,
    *,
    reference_p_mw: Any = 0.0,
    max_p_mw: Any = 0.0,
    unit_mva: float = 1.0,
    reach_mva: Any = None,
) -> Any:
    """An element's cost an hour.

    Each kinked term gets a variable on `block`, in units of `unit_mva`, that equals the term once
    the cost is minimised. `reach_mva`, a bound on every power involved, caps those variables, for
    models that do not always minimise cost. Without a block the terms keep their kinks: exact at
    any point, but not for a solver.
    """

    def largest(term: str, pieces: list[Any], offset_mva: float = 0.0) -> Any:
        if block is None:
            return MaxExpression(pieces)
        cap = None if reach_mva is None else (3 * reach_mva + offset_mva) / unit_mva + 0.1
        above = pyo.Var(bounds=(None, cap), initialize=0.0)
        block.add_component(f"{name}_{term}", above)
        holds = pyo.ConstraintList()
        block.add_component(f"{name}_{term}_holds", holds)
        for piece in pieces:
            holds.add(piece / unit_mva - above <= 0)
        return unit_mva * above

    total = cost.fixed_per_h + cost.per_mwh * p_mw + cost.per_mvarh * q_mvar
    if cost.per_mw2h or cost.per_mvar2h:
        total += cost.per_mw2h * p_mw**2 + cost.per_mvar2h * q_mvar**2
    if cost.curtailment_per_mwh:
        total += cost.curtailment_per_mwh * (max_p_mw - p_mw)
    if cost.shift_per_mwh:
        shift_mw = p_mw - reference_p_mw
        total += cost.shift_per_mwh * largest("shift", [shift_mw, -shift_mw])
    if cost.reactive_per_mvarh:
        total += cost.reactive_per_mvarh * largest("reactive", [q_mvar, -q_mvar])
    if cost.segments:
        steepest = max(abs(slope) for slope, _ in cost.segments) or 1.0
        pieces = [(slope * p_mw + intercept) / steepest for slope, intercept in cost.segments]
        offset_mva = max(abs(intercept) for _, intercept in cost.segments) / steepest
        total += steepest * largest("segments", pieces, offset_mva)
    return total
