"""One grid's optimisation problem, compiled once. Every question about the region is a goal."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from quickflex_core.arrays import Bools, Floats, Ints
from quickflex_core.errors import InputError
from quickflex_core.formulations import Formulation, formulation_name, traits_of
from quickflex_core.formulations.feeder import build_feeder, feeder_parameters
from quickflex_core.grid.conditions import Conditions, conditions_for
from quickflex_core.grid.model import Grid
from quickflex_core.region import goals
from quickflex_core.region.lazy import LazyList
from quickflex_core.region.limits import limit_names
from quickflex_core.region.result import Setpoints
from quickflex_core.region.scaling import working_base_mva
from quickflex_core.solver.compiled import CompiledModel
from quickflex_core.solver.newton import FRESH_MU, NewtonSolver

# A limit binds when its multiplier outweighs its slack by this much.
_BINDING = 1e-6
# Points closer than this, in an interval's unit, are one point to the solver.
_RESOLUTION = 2e-7


@dataclass(frozen=True, eq=False)
class Reached:
    """Operating points, a row each."""

    points: Floats  # [p_mw, q_mvar] at the PCC
    states: Floats  # the primal-dual solutions: starts for goals nearby

    def __len__(self) -> int:
        return len(self.points)

    def joined(self, other: Reached) -> Reached:
        """The rows of both."""
        points = np.concatenate([self.points, other.points])
        return Reached(points, np.concatenate([self.states, other.states]))


@dataclass(frozen=True, eq=False)
class Solved(Reached):
    """The answers to some goals. Rows that are not `ok` mean nothing."""

    ok: Bools


class RegionProblem:
    """The Pyomo model of a grid under one formulation, and its solver."""

    def __init__(self, grid: Grid, formulation: str | Formulation) -> None:
        self.grid = grid.rebased(working_base_mva(grid))
        if grid.controls:
            raise InputError(f"{grid.name}: a region cannot move controls yet")
        self.traits = traits_of(formulation)
        self.model = model = pyo.ConcreteModel()
        try:
            build_feeder(model, self.grid, formulation)
            goals.add_objective(model, self.grid)
            self.compiled = compiled = CompiledModel(model)
        except InputError:
            raise
        except Exception as error:
            name = formulation_name(formulation)
            if ":" not in name:
                raise
            raise InputError(f"formulation {name!r} failed on {grid.name}: {error!r}") from error
        self.solver = NewtonSolver(compiled)
        self.parameter_index = {
            name: compiled.parameter_index(model.component(name))
            for name in (*feeder_parameters(self.grid, Conditions.of(grid)), "goal")
        }
        self.pcc_position = np.r_[self.position(model.p_pcc), self.position(model.q_pcc)]
        self.resource_position = np.column_stack(
            [self.position(model.p_resource), self.position(model.q_resource)]
        )
        self._resource_ids = [grid.elements.ids[row] for row in grid.elements.resources]
        system = self.solver.system
        names = limit_names(compiled, self.grid, system.row_body, system.row_sign)
        # The solver's rows that are limits a user can change, and their names.
        self.limit_rows = np.array(list(names), dtype=np.int64), list(names.values())
        self.q_per_p = grid.elements.q_per_p[grid.elements.resources]
        self.marginal_costs = grid.elements.marginal_costs()
        # Costs are divided by this, to weigh about as much as a direction does.
        self.top_price_per_mwh = float(np.abs(self.marginal_costs).max(initial=1.0))
        self.cost_at = compiled.evaluator([model.exact_cost_per_h])

    def position(self, variable: pyo.Var) -> Ints:
        """Where a variable of the model stands in a state."""
        return self.solver.system.x_position[self.compiled.variable_index(variable)]

    def at(self, conditions: Conditions | None = None, deadline: float | None = None) -> Interval:
        """The problem under one interval's conditions; by default, those of the grid's file."""
        return Interval(self, conditions_for(self.grid, conditions), deadline)

    def setpoints(self, states: Floats) -> Sequence[Setpoints]:
        """Each state's resource set points: [p_mw, q_mvar] by id."""
        ids, powers = self._resource_ids, states[:, self.resource_position] * self.grid.base_mva
        return LazyList(lambda: [dict(zip(ids, each, strict=True)) for each in powers.tolist()])

    def binds(self, states: Floats) -> Bools:
        """Whether each of the `limit_rows` binds, in each state."""
        return states[:, self.solver.system.size + self.limit_rows[0]] < -_BINDING

    def binding(self, states: Floats) -> Sequence[Sequence[str]]:
        """The limits that bind in each state, but for the resources' PQ boxes."""
        binds, names = self.binds(states), self.limit_rows[1]
        return LazyList(
            lambda: [list(dict.fromkeys(names[k] for k in np.flatnonzero(row))) for row in binds]
        )


class Interval:
    """Solves goals under one set of conditions, and counts the work."""

    def __init__(
        self, problem: RegionProblem, conditions: Conditions, deadline: float | None
    ) -> None:
        self.problem, self.conditions, self._deadline = problem, conditions, deadline
        self.solves = self.ipopt_retries = self.failures = 0
        values = feeder_parameters(problem.grid, conditions)
        parameters = problem.compiled.p0.copy()
        for name, array in values.items():
            parameters[problem.parameter_index[name]] = array
        self.setting = problem.solver.setting(parameters)
        p_min, p_max = values["p_min"], values["p_max"]
        q_allowed = problem.q_per_p * (np.maximum(p_max, -p_min) + 1e-12)
        q_ranges = np.minimum(values["q_max"] - values["q_min"], 2 * q_allowed)
        ranges_pu = float((p_max - p_min + q_ranges).sum())
        ranges_pu = 1.0 if problem.traits.relaxed else ranges_pu
        self.is_rigid = not ranges_pu > 0
        # Objectives are measured in this, so a small region is solved as finely as a large one.
        decades = round(math.log10(min(max(ranges_pu, 1e-4), 1)))
        self.unit_mva = problem.grid.base_mva * 10.0**decades
        self.resolution_mva = _RESOLUTION * self.unit_mva

    @property
    def is_late(self) -> bool:
        """Whether the deadline has passed."""
        return self._deadline is not None and time.monotonic() >= self._deadline

    def parameters(self, wanted: Floats) -> Floats:
        """The model's parameter values for each goal."""
        index = self.problem.parameter_index["goal"]
        parameters = self.setting.parameters[None].repeat(len(wanted), axis=0)
        parameters[:, index] = wanted
        parameters[:, index[goals.WEIGHTS]] /= self.unit_mva
        return parameters

    def solve(
        self,
        wanted: Floats,
        starts: Floats | None = None,
        mu: Floats | float = FRESH_MU,
        *,
        insist: Bools | bool = True,
    ) -> Solved:
        """Solve each row of `goals`, from its row of `starts` or afresh.

        A solve that fails is tried again afresh, then by IPOPT, where `insist` holds.
        """
        solver, setting = self.problem.solver, self.setting
        parameters = self.parameters(wanted)
        states = np.tile(setting.fresh_state, (len(wanted), 1)) if starts is None else starts.copy()
        ok = solver.follow(setting, parameters, states, mu)
        self.solves += len(wanted)
        if not ok.all() and len(rows := np.flatnonzero(insist & ~ok)):
            self._retry(rows, parameters, states, ok, afresh=starts is not None)
        return Solved(states[:, self.problem.pcc_position] * self.problem.grid.base_mva, states, ok)

    def _retry(
        self, rows: Ints, parameters: Floats, states: Floats, ok: Bools, *, afresh: bool
    ) -> None:
        solver, setting = self.problem.solver, self.setting
        if afresh:
            fresh = np.tile(setting.fresh_state, (len(rows), 1))
            ok[rows] = solver.follow(setting, parameters[rows], fresh, FRESH_MU)
            states[rows[ok[rows]]] = fresh[ok[rows]]
        for row in rows[~ok[rows]]:
            if self.is_late and ok.any():
                break
            self.ipopt_retries += 1
            start = states[np.argmax(ok)] if ok.any() else None
            if (state := solver.retry_with_ipopt(setting, parameters[row], start)) is not None:
                states[row], ok[row] = state, True
            elif not ok.any():
                break  # most likely infeasible: the other goals would fail as slowly
        self.failures += int(np.sum(~ok[rows]))

    def costs_per_h(self, states: Floats | Sequence[Floats]) -> Floats:
        """What the resources cost in each state."""
        at_x, parameters = self.problem.solver.system.x_position, self.setting.parameters
        return np.array([self.problem.cost_at(state[at_x], parameters)[0] for state in states])
