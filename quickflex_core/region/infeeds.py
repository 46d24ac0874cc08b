"""The infeeds of a sum in a region's problem: their powers, and steering them toward a plan."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Complexes, Floats, Ints
from quickflex_core.base.modelling import pyo
from quickflex_core.base.names import listing
from quickflex_core.contract.split import Split
from quickflex_core.errors import InputError
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.infeeds import infeed_voltages, split_ids
from quickflex_core.grid.model import Grid
from quickflex_core.solver.compiled import CompiledModel

Plan = Mapping[str, Sequence[float]]  # an infeed's id: (p_mw, q_mvar)

# This far off its plan, as a share of the region's size, one MVA more at an infeed weighs as much
# as a MW of the dearest resource. The weight grows with the cube, so nearer it is all but free:
# holding a split exactly would run dear resources for a gain that no TSO notices.
_TOLERATED_SHARE = 4e-3


def expression_off_plan(model: pyo.Block, grid: Grid) -> Any:
    """What it costs an hour that the infeeds are off their plan; nothing until one is set."""
    if not (count := len(split_ids(grid))):
        return 0.0
    model.plan = pyo.Param(range(count), range(2), initialize=0.0, mutable=True)
    model.plan_per_mva4h = pyo.Param(initialize=0.0, mutable=True)
    powers = (model.p_infeed, model.q_infeed)
    squares = (
        sum((grid.base_mva * power[k] - model.plan[k, x]) ** 2 for x, power in enumerate(powers))
        for k in range(count)
    )
    return model.plan_per_mva4h * sum(square**2 for square in squares) / 4


def check_plan(grid: Grid, plan: Plan) -> None:
    """Refuse a plan that is not one of just this grid's infeeds."""
    if not (ids := split_ids(grid)):
        raise InputError(f"{grid.name}: only a balanced grid's sum of several infeeds has a split")
    if set(plan) != set(ids):
        raise InputError(f"{grid.name}: give a power for each of {listing(ids)}, and no other")
    for name, power in plan.items():
        if len(power) != 2 or not all(map(math.isfinite, power)):
            raise InputError(f"{grid.name}: {name}: {power} is no (p_mw, q_mvar)")


class InfeedPowers:
    """Reads each infeed's power out of a solver's states."""

    def __init__(
        self, grid: Grid, model: pyo.Block, compiled: CompiledModel, position: Callable[[Any], Ints]
    ) -> None:
        self._grid, self._ids = grid, split_ids(grid)
        self._p_slots, self._q_slots = (
            np.r_[position(model.p_pcc), position(model.p_further_infeed)],
            np.r_[position(model.q_pcc), position(model.q_further_infeed)],
        )
        self._plan = compiled.parameter_index(model.plan)
        self._weight = compiled.parameter_index(model.plan_per_mva4h)

    def powers_mva(self, states: Floats) -> Complexes:
        """A row for each state, and a column for each infeed."""
        powers = states[:, self._p_slots].astype(complex) + 1j * states[:, self._q_slots]
        powers[:, 0] -= powers[:, 1:].sum(axis=1)
        return self._grid.base_mva * powers

    def by_id(self, state: Floats) -> dict[str, list[float]]:
        """Each infeed's [p_mw, q_mvar]."""
        powers = self.powers_mva(state[None])[0].tolist()
        return {name: [x.real, x.imag] for name, x in zip(self._ids, powers, strict=True)}

    def fit(self, conditions: Conditions, edge: Floats, own: Floats | None) -> Split:
        """The split of the states on a region's edge. It is exact at the DSO's `own`, if known."""
        powers = self.powers_mva(edge)
        exact = powers.mean(axis=0) if own is None else self.powers_mva(own[None])[0]
        return Split.fitted(self._ids, powers, infeed_voltages(self._grid, conditions), exact)

    def set_plan(self, parameters: Floats, plan: Plan, per_mwh: float, size_mva: float) -> None:
        """Write a plan into a model's parameters. `per_mwh` is the dearest resource's cost."""
        parameters[self._plan] = np.ravel([plan[name] for name in self._ids])
        parameters[self._weight] = per_mwh / (_TOLERATED_SHARE * size_mva) ** 3

    def off_plan_per_h(self, states: Floats, parameters: Floats) -> Floats:
        """The value of `expression_off_plan` in each state."""
        off_mva = self.powers_mva(states) - parameters[self._plan].reshape(-1, 2) @ [1, 1j]
        return parameters[self._weight] * (np.abs(off_mva) ** 4).sum(axis=1) / 4
