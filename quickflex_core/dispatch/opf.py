"""An optimal power flow over linked states, compiled once: what every kind of dispatch shares."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.base.modelling import pyo
from quickflex_core.base.settings import LARGEST_AMOUNT
from quickflex_core.contract.setpoint import Powers
from quickflex_core.dispatch.ramps import apply_ramps
from quickflex_core.dispatch.result import Dispatch
from quickflex_core.dispatch.solver import RetryingSolver
from quickflex_core.dispatch.state import State, StateModel
from quickflex_core.dispatch.transmission import Transmission
from quickflex_core.errors import InfeasibleError, InputError, SolveError
from quickflex_core.solver.compiled import Evaluator
from quickflex_core.solver.ipopt import Solution
from quickflex_core.solver.joined import JoinedModel

_SLACK_PER_MWH = 10_000.0
_SLACK_OVER_DEAREST = 20.0
_ESCALATION = 1000.0
_MOST_ROUNDS = 50


class Outcome(NamedTuple):
    """A solution, with all that is needed to read it after other solves, or to compare it."""

    solution: Solution
    p: Floats
    penalty_per_h: float
    # Lower is better: whether it needs slack as a last resort, then the cost with the penalty.
    rank: tuple[bool, float]


class Opf:
    """Build a `new_model` for each shape of state, and `join` them. Then `set` and `solve`."""

    def __init__(
        self, transmission: Transmission, step_minutes: float, slack_per_mwh: float | None
    ) -> None:
        for name, value in (("step_minutes", step_minutes), ("slack_per_mwh", slack_per_mwh)):
            if value is not None and not 0 < value <= LARGEST_AMOUNT:
                most = f"{LARGEST_AMOUNT:g}"
                raise InputError(f"{name} must be a positive number up to {most}, not {value}")
        self._transmission, self._step_minutes = transmission, step_minutes
        self._slack_is_last_resort = slack_per_mwh is None
        self._slack_per_mwh = slack_per_mwh or max(
            _SLACK_PER_MWH, _SLACK_OVER_DEAREST * transmission.dearest_per_mwh
        )
        self._indices: dict[tuple[int, str], Ints] = {}
        self._states: Sequence[State] = ()
        self._last: Solution | None = None
        # Each is shown every solution's x, and says if it has changed the model for another solve.
        self.menders: list[Callable[[Floats], bool]] = []

    def new_model(self, *, is_linked: bool = False) -> StateModel:
        """An empty model, for the first state or for those that follow another."""
        return StateModel(self._transmission, self._slack_per_mwh, is_linked)

    def join(self, models: Sequence[StateModel], *, repeated: bool = True) -> None:
        """Make room for a state of each compiled model, linked to the state before it.

        Newton steps take time to set up, which pays only for `repeated` solves.
        """
        self.models, links = models, cache(lambda one, other: list(one.links_to(other)))
        borrowed = [
            {own: (k - 1, theirs) for own, theirs in links(model, models[k - 1])}
            for k, model in enumerate(models)
        ]
        self.compiled = JoinedModel([model.compiled for model in models], borrowed)
        self.p = self.compiled.p0.copy()
        self._solver = RetryingSolver(self.compiled, newton=repeated)

    def set(self, block: pyo.Block, values: Mapping[str, Floats], state: int = 0) -> None:
        """Give a block's parameters these values in one state."""
        for name, array in values.items():
            if (id(block), name) not in self._indices:
                index = self.models[state].compiled.parameter_index(block.component(name))
                self._indices[id(block), name] = index
            self.p[self.compiled.parts[state].p[self._indices[id(block), name]]] = array.ravel()

    def get(self, variable: pyo.Var, x: Floats, state: int = 0) -> Floats:
        """A variable's values in one state of a solution."""
        return x[self.compiled.parts[state].x[self.models[state].compiled.variable_index(variable)]]

    def each(self, readers: Iterable[Evaluator], x: Floats, p: Floats) -> Floats:
        """A row for each of the first states: what its reader makes of its own x and p."""
        parts = zip(readers, self.compiled.parts, strict=False)
        return np.array([read(x[part.x], p[part.p]) for read, part in parts])

    def set_states(
        self, states: Sequence[State], previous: Powers | None, *, newton: bool = True
    ) -> None:
        """The first state ramps from the `previous` generation.

        Any room beyond the last state repeats it, and no ramp ties that to the others. Without
        `newton`, IPOPT starts afresh: from the last interval's plan it takes twice the steps.
        """
        self._newton, self._last = newton, self._last if newton else None
        self.menders.clear()
        grid, self._states = self._transmission.grid, states
        steps = [state.conditions for state in states]
        first, ramps_mw = apply_ramps(grid, steps, previous, self._step_minutes)
        for k, model in enumerate(self.models):
            state = states[min(k, len(states) - 1)]
            conditions = state.conditions if k else first
            values = self._transmission.parameters(conditions, state.outage, state.ratings)
            if model.is_linked:
                ramp_mw = ramps_mw[k - 1] if k < len(states) else np.array(np.inf)
                values["ramp_pu"] = ramp_mw / grid.base_mva
            self.set(model.network, values, k)
            self.set(model.model, {"weight": np.array(state.weight)}, k)

    def solve(self) -> Outcome:
        """The optimum at the parameters that were set."""
        self._weigh_cost(1.0)
        solution = self._last = self._solve_from_any_start()
        if self._slack_is_last_resort and (slack_pu := self._slack_pu(solution)):
            # A nodal price may be above the penalty, and then slack undercuts a real dispatch.
            self._weigh_cost(1 / _ESCALATION)
            dearer = self._mended(solution)
            if dearer.ok and self._slack_pu(dearer) < 0.5 * slack_pu:
                return self._outcome(dearer)
            self._weigh_cost(1.0)
        return self._outcome(solution)

    def read(self, outcome: Outcome) -> list[Dispatch]:
        """The transmission side of each state, without any exchange. It ends the interval."""
        self.p[:], solution = outcome.p, outcome.solution
        # Curtailment counts from the power that is available, not from what a ramp can reach.
        self.set(self.models[0].network, self._transmission.parameters(*self._states[0][:3]))
        placed = zip(self.models, self.compiled.parts, self._states, strict=False)
        return [
            model.read(solution.x[at.x], self.p[at.p], solution.lam_g[at.g], state.conditions)
            for model, at, state in placed
        ]

    def _outcome(self, solution: Solution) -> Outcome:
        costs = self.each((model.costs for model in self.models), solution.x, self.p)
        cost_per_h, dso_penalty_per_h = costs.sum(axis=0).tolist()
        slack_mva = float(self._slack_pu(solution)) * self._transmission.grid.base_mva
        slack_per_h = self._slack_per_mwh * slack_mva
        rank = (self._slack_is_last_resort and slack_mva > 0, cost_per_h + slack_per_h)
        penalty_per_h = slack_per_h + dso_penalty_per_h
        return Outcome(solution, self.p.copy(), penalty_per_h, rank)

    def _weigh_cost(self, weight: float) -> None:
        for k, model in enumerate(self.models):
            self.set(model.model, {"cost_weight": np.array(weight)}, k)

    def _slack_pu(self, solution: Solution) -> float:
        readers = (model.slack_pu for model in self.models[: len(self._states)])
        return np.abs(self.each(readers, solution.x, self.p)).sum()

    def _mended(self, near: Solution | None) -> Solution:
        for _ in range(_MOST_ROUNDS):
            near = self._solver.solve(self.p, near, newton=self._newton)
            if not near.ok or not sum(mend(near.x) for mend in self.menders):
                return near
        assert near is not None
        return near._replace(ok=False, status="the offers' edges and planes did not settle")

    def _solve_from_any_start(self) -> Solution:
        if (solution := self._mended(self._last)).ok:
            return solution
        name = self._transmission.grid.name
        if "Infeasible" in solution.status:
            raise InfeasibleError(
                f"{name}: no dispatch keeps the limits, even with slack at every bus: an element's "
                "own limits, a branch's, or those inside a feeder contradict each other"
            )
        raise SolveError(f"{name}: the dispatch failed from every start ({solution.status})")
