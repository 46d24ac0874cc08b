"""An optimal power flow over some steps, compiled once: what every kind of dispatch shares."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.base.modelling import pyo
from quickflex_core.base.settings import LARGEST_AMOUNT
from quickflex_core.contract.setpoint import Powers
from quickflex_core.dispatch.ramps import apply_ramps, ramped_rows
from quickflex_core.dispatch.result import Dispatch
from quickflex_core.dispatch.solver import RetryingSolver
from quickflex_core.dispatch.transmission import Transmission
from quickflex_core.errors import InfeasibleError, InputError, SolveError
from quickflex_core.grid.conditions import Conditions
from quickflex_core.solver.compiled import CompiledModel
from quickflex_core.solver.ipopt import Solution

_SLACK_PER_MWH = 10_000.0
_SLACK_OVER_DEAREST = 20.0
_ESCALATION = 1000.0
_MOST_ROUNDS = 50
NO_SLACK_PU = 1e-7


class Outcome(NamedTuple):
    """A solution, with all that is needed to read it after other solves, or to compare it."""

    solution: Solution
    p: Floats
    cost_weight: float
    penalty_per_h: float
    # Lower is better: whether it needs slack as a last resort, then the cost with the penalty.
    rank: tuple[bool, float]


class Opf:
    """Call `add_step` for each step, then `compile`; after that, `set` parameters and `solve`.

    The DSOs' parts go on `model`, built by the caller.
    """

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
        # The solver's objective is about 100 for each pu of generation.
        self._cost_unit = transmission.typical_per_mwh * transmission.grid.base_mva / 100
        self.model = pyo.ConcreteModel()
        self.model.cost_weight = pyo.Param(initialize=1.0, mutable=True)
        self.effective_slack_per_mwh = self._slack_per_mwh / self.model.cost_weight
        self.steps: list[pyo.Block] = []
        self._indices: dict[tuple[int, str], Ints] = {}
        self._conditions: Sequence[Conditions] = ()
        self._last: Solution | None = None
        # Each is shown every solution's x, and says if it has changed the model for another solve.
        self.menders: list[Callable[[Floats], bool]] = []

    def add_block(self) -> pyo.Block:
        """A new, empty part of the model."""
        block = pyo.Block()
        self.model.add_component(f"part_{len(self.model.component_map())}", block)
        return block

    def add_step(self, demands: Iterable[tuple[int, Any, Any]]) -> pyo.Block:
        """Add the grid for one more step, with the DSOs' demands as (bus, p_mw, q_mvar)."""
        grid, step = self._transmission.grid, self.add_block()
        # Slack is a variable in units of what it costs, which keeps the objective in scale.
        unit_pu = self._transmission.typical_per_mwh / self._slack_per_mwh
        self._transmission.build(step, demands, unit_pu)
        if self.steps:
            rows, before = ramped_rows(grid).tolist(), self.steps[-1].p_resource
            ramp = step.ramp_pu = pyo.Param(rows, initialize=0.0, mutable=True)
            step.ramp = pyo.Constraint(
                rows, rule=lambda _, r: (-ramp[r], step.p_resource[r] - before[r], ramp[r])
            )
        self.steps.append(step)
        return step

    def compile(
        self,
        dso_charge_per_h: Any,
        dso_cost_per_h: Any,
        dso_penalty_per_h: Any = 0.0,
        *,
        repeated: bool = True,
    ) -> None:
        """Minimise the generators' cost, the slack's penalty and this charge.

        Outcomes are compared by the DSOs' cost in its place, of which their penalty is a part.
        Newton steps take time to set up, which pays only for `repeated` solves.
        """
        generation = sum(step.cost_per_h for step in self.steps)
        slack = sum(step.slack_total for step in self.steps)
        cost = (generation + dso_charge_per_h) / self._cost_unit
        self.model.objective = pyo.Objective(expr=self.model.cost_weight * cost + 100 * slack)
        self.compiled = CompiledModel(self.model)
        self.p = self.compiled.p0.copy()
        self._costs = self.compiled.evaluator([generation + dso_cost_per_h, dso_penalty_per_h])
        self._solver = RetryingSolver(self.compiled, newton=repeated)
        self._readers = [_StepReader(self.compiled, self._transmission, s) for s in self.steps]

    def set(self, block: pyo.Block, values: Mapping[str, Floats]) -> None:
        """Give a block's parameters these values."""
        for name, array in values.items():
            if (id(block), name) not in self._indices:
                index = self.compiled.parameter_index(block.component(name))
                self._indices[id(block), name] = index
            self.p[self._indices[id(block), name]] = array.ravel()

    def set_conditions(self, conditions: Sequence[Conditions], previous: Powers | None) -> None:
        """Give each step its conditions. The first ramps from the `previous` generation.

        Steps beyond the last conditions repeat them, and no ramp ties them to the others.
        """
        grid, self._conditions = self._transmission.grid, conditions
        narrowed, ramps_mw = apply_ramps(grid, conditions, previous, self._step_minutes)
        for step, step_conditions in zip_longest(self.steps, narrowed, fillvalue=conditions[-1]):
            self.set(step, self._transmission.parameters(step_conditions))
        for step, ramp_mw in zip_longest(self.steps[1:], ramps_mw, fillvalue=np.array([np.inf])):
            self.set(step, {"ramp_pu": ramp_mw / grid.base_mva})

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
        """The transmission side of each step, without any exchange. It ends the interval."""
        self.p[:] = outcome.p
        # Curtailment counts from the power that is available, not from what a ramp can reach.
        self.set(self.steps[0], self._transmission.parameters(self._conditions[0]))
        price_unit = self._cost_unit / outcome.cost_weight / self._transmission.grid.base_mva
        return [
            reader.read(outcome.solution, self.p, conditions, price_unit, self._slack_per_mwh)
            for reader, conditions in zip(self._readers, self._conditions, strict=False)
        ]

    def _outcome(self, solution: Solution) -> Outcome:
        cost_per_h, dso_penalty_per_h = self._costs(solution.x, self.p).tolist()
        slack_mva = float(self._slack_pu(solution)) * self._transmission.grid.base_mva
        slack_per_h = self._slack_per_mwh * slack_mva
        rank = (self._slack_is_last_resort and slack_mva > 0, cost_per_h + slack_per_h)
        penalty_per_h = slack_per_h + dso_penalty_per_h
        return Outcome(solution, self.p.copy(), self._cost_weight, penalty_per_h, rank)

    def _weigh_cost(self, weight: float) -> None:
        self._cost_weight = weight
        self.set(self.model, {"cost_weight": np.array([weight])})

    def _slack_pu(self, solution: Solution) -> float:
        readers = self._readers[: len(self._conditions)]
        return sum(np.abs(reader.slack_pu(solution.x, self.p)).sum() for reader in readers)

    def _mended(self, near: Solution | None) -> Solution:
        for _ in range(_MOST_ROUNDS):
            near = self._solver.solve(self.p, near)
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


class _StepReader:
    """Reads one step's results out of a solution."""

    def __init__(self, model: CompiledModel, transmission: Transmission, step: pyo.Block) -> None:
        self._transmission = transmission
        groups = [
            [step.exact_cost_per_h],
            list(step.p_resource.values()),
            list(step.q_resource.values()),
            list(step.vm.values()),
            list(step.va.values()),
            transmission.squared_loadings(step),
        ]
        self._splits = np.cumsum([len(group) for group in groups[:-1]])
        self._values = model.evaluator(entry for group in groups for entry in group)
        self._slack = model.evaluator(step.slack.values())
        self._balance = model.constraint_index(step.p_balance)

    def slack_pu(self, x: Floats, p: Floats) -> Floats:
        slack = self._slack(x, p).reshape(2, -1).T
        return np.where(np.abs(slack) > NO_SLACK_PU, slack, 0.0)

    def read(
        self,
        solution: Solution,
        p: Floats,
        conditions: Conditions,
        price_unit: float,
        slack_per_mwh: float,
    ) -> Dispatch:
        grid = self._transmission.grid
        values = np.split(self._values(solution.x, p), self._splits)
        cost_per_h, p_pu, q_pu, vm_pu, va_rad, squared_loading = values
        powers = (np.column_stack([p_pu, q_pu]) * grid.base_mva).tolist()
        ids = [grid.elements.ids[row] for row in grid.elements.resources]
        slack = self.slack_pu(solution.x, p) * grid.base_mva
        return Dispatch(
            formulation=self._transmission.formulation,
            generation_cost_per_h=float(cost_per_h[0]),
            exchanges={},
            generators=dict(zip(ids, map(tuple, powers), strict=True)),
            slack={
                grid.buses.ids[bus]: tuple(slack[bus].tolist())
                for bus in np.flatnonzero(slack.any(axis=1))
            },
            penalty_per_h=slack_per_mwh * float(np.abs(slack).sum()),
            vm_pu=vm_pu,
            va_rad=va_rad,
            price_per_mwh=solution.lam_g[self._balance] * price_unit,
            loading=np.sqrt(squared_loading.reshape(2, -1).max(axis=0)),
            conditions=conditions,
        )
