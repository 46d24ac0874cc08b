"""A state of the transmission grid, and the model that all the states of one shape share."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.base.modelling import pyo
from quickflex_core.dispatch.ramps import ramped_rows
from quickflex_core.dispatch.result import Dispatch
from quickflex_core.dispatch.transmission import Transmission
from quickflex_core.grid.conditions import Conditions
from quickflex_core.solver.compiled import CompiledModel

NO_SLACK_PU = 1e-7


class State(NamedTuple):
    """A step of time and an outage. Branches are rows, among the `Transmission`'s switchable."""

    conditions: Conditions
    outage: Collection[int] = ()  # the branches that are open
    ratings: Mapping[int, float] = {}  # factors on branches' limits
    weight: float = 1.0  # of its cost. Its slack counts in full, whatever the weight.


class StateModel:
    """Add the DSOs' blocks, then `add_grid`, then `compile`."""

    def __init__(self, transmission: Transmission, slack_per_mwh: float, is_linked: bool) -> None:
        self._transmission, self._slack_per_mwh = transmission, slack_per_mwh
        # The solver's objective is about 100 for each pu of generation.
        self._cost_unit = transmission.typical_per_mwh * transmission.grid.base_mva / 100
        model = self.model = pyo.ConcreteModel()
        model.weight = pyo.Param(initialize=1.0, mutable=True)
        model.cost_weight = pyo.Param(initialize=1.0, mutable=True)  # lowered to make slack dearer
        self.effective_slack_per_mwh = slack_per_mwh / model.cost_weight
        model.borrowed = pyo.VarList()
        self.is_linked, self._links = is_linked, list[str]()

    def add_block(self) -> pyo.Block:
        """A new, empty part of the model."""
        block = pyo.Block()
        self.model.add_component(f"part_{len(self.model.component_map())}", block)
        return block

    def before(self, variable: pyo.Var) -> Any:
        """A link: the same variable in the state that this one follows, or 0 if there is none."""
        if not self.is_linked:
            return 0.0
        self._links.append(variable.name)
        return self.model.borrowed.add()

    def links_to(self, earlier: StateModel) -> Iterable[tuple[int, int]]:
        """Where each linked variable stands in this model, and in that of the earlier state."""
        index, find = earlier.compiled.variable_index, earlier.model.find_component
        theirs = (index(find(name))[0] for name in self._links)
        return zip(self.compiled.variable_index(self.model.borrowed), theirs, strict=True)

    def add_grid(self, demands: Iterable[tuple[int, Any, Any]]) -> pyo.Block:
        """Add `network`, with the DSOs' demands as (bus, p_mw, q_mvar)."""
        network = self.network = self.add_block()
        # Slack is a variable in units of what it costs, which keeps the objective in scale.
        unit_pu = self._transmission.typical_per_mwh / self._slack_per_mwh
        self._transmission.build(network, demands, unit_pu)
        if self.is_linked:
            rows, p = ramped_rows(self._transmission.grid).tolist(), network.p_resource
            ramp = network.ramp_pu = pyo.Param(rows, initialize=0.0, mutable=True)
            network.ramp = pyo.Constraint(
                rows, rule=lambda _, r: (-ramp[r], p[r] - self.before(p[r]), ramp[r])
            )
        return network

    def compile(self, charge_per_h: Any, cost_per_h: Any, penalty_per_h: Any = 0.0) -> None:
        """Minimise the generators' cost, the slack's penalty and the DSOs' charge.

        Outcomes are compared by the DSOs' cost in its place, of which their penalty is a part.
        """
        model, network = self.model, self.network
        cost = model.weight * (network.cost_per_h + charge_per_h) / self._cost_unit
        model.objective = pyo.Objective(expr=model.cost_weight * cost + 100 * network.slack_total)
        compiled = self.compiled = CompiledModel(model)
        cost_per_h = model.weight * (network.cost_per_h + cost_per_h)
        self.costs = compiled.evaluator([cost_per_h, penalty_per_h])
        results = (network.p_resource, network.q_resource, network.vm, network.va)
        groups = [
            [network.exact_cost_per_h, model.weight, model.cost_weight],
            *(list(each.values()) for each in results),
            self._transmission.squared_loadings(network),
        ]
        self._splits = np.cumsum([len(group) for group in groups[:-1]])
        self._values = compiled.evaluator(entry for group in groups for entry in group)
        self._slack = compiled.evaluator(network.slack.values())
        self._balance = compiled.constraint_index(network.p_balance)

    def slack_pu(self, x: Floats, p: Floats) -> Floats:
        """A row of P and Q for each bus."""
        slack = self._slack(x, p).reshape(2, -1).T
        return np.where(np.abs(slack) > NO_SLACK_PU, slack, 0.0)

    def read(self, x: Floats, p: Floats, multipliers: Floats, conditions: Conditions) -> Dispatch:
        """The transmission side of one state, without any exchange."""
        grid = self._transmission.grid
        values = np.split(self._values(x, p), self._splits)
        (cost_per_h, weight, cost_weight), p_pu, q_pu, vm_pu, va_rad, squared_loading = values
        price_unit = self._cost_unit / cost_weight / grid.base_mva / (weight or 1.0)
        powers = (np.column_stack([p_pu, q_pu]) * grid.base_mva).tolist()
        ids = [grid.elements.ids[row] for row in grid.elements.resources]
        slack = self.slack_pu(x, p) * grid.base_mva
        return Dispatch(
            formulation=self._transmission.formulation,
            generation_cost_per_h=float(cost_per_h),
            exchanges={},
            generators=dict(zip(ids, map(tuple, powers), strict=True)),
            slack={
                grid.buses.ids[bus]: tuple(slack[bus].tolist())
                for bus in np.flatnonzero(slack.any(axis=1))
            },
            penalty_per_h=self._slack_per_mwh * float(np.abs(slack).sum()),
            vm_pu=vm_pu,
            va_rad=va_rad,
            price_per_mwh=multipliers[self._balance] * price_unit,
            loading=np.sqrt(squared_loading.reshape(2, -1).max(axis=0)),
            conditions=conditions,
        )
