"""One grid's optimisation problem, compiled once. Every question about the region is a goal."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from quickflex_core.base.arrays import Bools, Floats, Ints
from quickflex_core.base.modelling import pyo
from quickflex_core.contract.setpoint import Setpoints
from quickflex_core.devices.control import Positions, named_positions
from quickflex_core.errors import InputError
from quickflex_core.formulations import Formulation, formulation_name, traits_of
from quickflex_core.formulations.feeder import build_feeder, feeder_parameters
from quickflex_core.formulations.gauges import constraint_gauges
from quickflex_core.formulations.scaling import working_grid
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.infeeds import split_ids
from quickflex_core.grid.model import Grid
from quickflex_core.grid.reduction import Reduction, reduced
from quickflex_core.region import goals
from quickflex_core.region.infeeds import InfeedPowers
from quickflex_core.region.lazy import LazyList
from quickflex_core.region.limits import limit_names
from quickflex_core.solver.compiled import CompiledModel
from quickflex_core.solver.elastic import ElasticSolver
from quickflex_core.solver.newton import NewtonSolver

# A limit binds when its multiplier outweighs its slack by this much.
_BINDING = 1e-6


class RegionProblem:
    """The Pyomo model of a grid under one formulation, and its solver."""

    def __init__(self, grid: Grid, formulation: str | Formulation) -> None:
        self.grid = working_grid(grid, formulation)
        self.traits = traits_of(formulation)
        # Any other formulation would change with the reduction, or may look for a certain bus.
        is_reduced = formulation in ("ac", "distflow")
        self.reduction = reduced(self.grid) if is_reduced else Reduction.none(self.grid)
        self.model = model = pyo.ConcreteModel()
        try:
            build_feeder(model, self.reduction.grid, formulation)
            constraint_gauges(model, self.reduction)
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
        self.control_variables = compiled.variable_index(model.position)
        self.control_slots = self.position(model.position)
        # With these held, the equations are a power flow.
        self.chosen_slots = np.r_[self.resource_position.ravel(), self.control_slots]
        self._resource_ids = [grid.elements.ids[row] for row in grid.elements.resources]
        system = self.solver.system
        names = limit_names(compiled, self.reduction.grid, system.row_body, system.row_sign)
        # The solver's rows that are limits a user can change, and their names.
        self.limit_rows = np.array(list(names), dtype=np.int64), list(names.values())
        self.q_per_p = grid.elements.q_per_p[grid.elements.resources]
        self.marginal_costs = grid.elements.marginal_costs()
        self.cost_at = compiled.evaluator([model.exact_cost_per_h])
        self.infeeds = None
        if split_ids(self.grid):
            self.infeeds = InfeedPowers(self.grid, model, compiled, self.position)
        if grid.controls:
            self.objective_at = compiled.evaluator([model.objective.expr])

    @cached_property
    def elastic(self) -> ElasticSolver:
        """The solver of the same model with limits that may be broken."""
        system, rows = self.solver.system, self.limit_rows[0]
        return ElasticSolver(self.compiled, system.row_body[rows], system.row_sign[rows])

    def position(self, variable: pyo.Var) -> Ints:
        """Where a variable of the model stands in a state."""
        return self.solver.system.x_position[self.compiled.variable_index(variable)]

    def setpoints(self, states: Floats) -> Sequence[Setpoints]:
        """Each state's resource set points: [p_mw, q_mvar] by id."""
        ids, powers = self._resource_ids, states[:, self.resource_position] * self.grid.base_mva
        if len(switched := self.grid.elements.switched):
            is_on = states[:, self.control_slots[-len(switched) :], None] > 0.5
            rows = np.searchsorted(self.grid.elements.resources, switched)
            powers[:, rows] = np.where(is_on, powers[:, rows], 0.0)
        return LazyList(lambda: [dict(zip(ids, each, strict=True)) for each in powers.tolist()])

    def positions(self, states: Floats) -> Sequence[Positions]:
        """Each state's whole positions, by id."""
        controls, whole = self.grid.controls, states[:, self.control_slots]
        return LazyList(lambda: [named_positions(controls, each) for each in whole.tolist()])

    def binds(self, states: Floats) -> Bools:
        """Whether each of the `limit_rows` binds, in each state."""
        return states[:, self.solver.system.size + self.limit_rows[0]] < -_BINDING

    def binding(self, states: Floats) -> Sequence[Sequence[str]]:
        """The limits that bind in each state, but for the resources' PQ boxes."""
        binds, names = self.binds(states), self.limit_rows[1]
        return LazyList(
            lambda: [list(dict.fromkeys(names[k] for k in np.flatnonzero(row))) for row in binds]
        )
