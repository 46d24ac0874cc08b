"""One interval of a transmission grid: its generators, the DSOs' demands, and penalised slack."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.base.modelling import pyo
from quickflex_core.devices.cost import Cost, cost_expression
from quickflex_core.errors import InputError
from quickflex_core.formulations.ac import ac, ac_squared_loadings
from quickflex_core.formulations.dc import dc, dc_squared_loadings
from quickflex_core.formulations.feeder import build_feeder, feeder_parameters
from quickflex_core.formulations.network import VM_FLOOR_PU, parameter_branch_state
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.grid.topology import islands

# A DSO's row of the grid's buses, or a row for each of its infeeds by id.
Buses = int | Mapping[str, int]

NETWORKS = {"ac": ac, "dc": dc}
_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
_UNLIMITED_PU = 1e5


class Transmission:
    """A transmission grid on a power base, and with a price scale, that suit a solver.

    The `switchable` branches have a status and a rating in each state. The rest cost no time.
    """

    def __init__(self, grid: Grid, formulation: str, switchable: Sequence[int] = ()) -> None:
        if formulation not in NETWORKS:
            raise InputError(f"unknown dispatch formulation {formulation!r}: choose ac or dc")
        if grid.role == "distribution":
            raise InputError(
                f"{grid.name} was read as a distribution grid, in which the slack is no generator: "
                "read it with role='transmission'"
            )
        if grid.controls:
            raise InputError(f"{grid.name}: controls and on_off units are for a distribution grid")
        if not len(grid.elements.resources):
            raise InputError(
                f"{grid.name}: there is no generator to dispatch; read it as a transmission grid, "
                "so that its slack is one"
            )
        for row, cost in grid.elements.resource_costs.items():
            if cost.curtailment_per_mwh and np.isinf(grid.elements.max_p_mw[row]):
                raise InputError(
                    f"{grid.name}: {grid.elements.ids[row]} has a cost of curtailment, "
                    "so it needs a finite max_p_mw"
                )
        self.formulation, self._switchable = formulation, switchable
        sizes_mw = np.abs(grid.elements.p_mw[grid.elements.p_mw != 0])
        base_mva = 10 ** np.ceil(np.log10(sizes_mw.mean())) if len(sizes_mw) else grid.base_mva
        self.grid = grid.rebased(float(base_mva))
        bounded = self._bounded(Conditions.of(grid))
        elements = replace(grid.elements, **{name: getattr(bounded, name) for name in _LIMITS})
        if formulation == "dc":  # it has no Q for a curve or a power factor to limit
            elements = replace(elements, q_curve=np.array(""), fixed_q_per_p=np.array(np.nan))
        self._model_grid = replace(self.grid, elements=elements, pcc_limits=None)
        prices = _marginal_prices(self.grid)
        self.typical_per_mwh = float(np.median(prices))
        self.dearest_per_mwh = float(prices.max())

    def checked_buses(self, connections: Mapping[str, Buses]) -> dict[str, Buses]:
        """The DSOs' connections, each of which must be a row of the grid's buses."""
        island = islands(len(self.grid.buses), self.grid.branches)

        def checked(name: str, bus: Any) -> Any:
            if isinstance(bus, Mapping) and bus:
                rows = {infeed: checked(name, each) for infeed, each in bus.items()}
                if len({island[row] for row in rows.values()}) > 1:
                    raise InputError(
                        f"DSO {name!r}: its buses are in separate islands of {self.grid.name}, "
                        "whose angles are unrelated; connect it within one"
                    )
                return rows if len(rows) > 1 else next(iter(rows.values()))
            if bus not in range(len(self.grid.buses)):
                raise InputError(
                    f"DSO {name!r}: {bus!r} is no row of the buses of {self.grid.name}; "
                    "grid.node_of_bus gives the row of each bus in the file"
                )
            return int(bus)

        return {name: checked(name, bus) for name, bus in connections.items()}

    def _bounded(self, conditions: Conditions) -> Conditions:
        most = _UNLIMITED_PU * self.grid.base_mva
        limits = {name: np.clip(getattr(conditions, name), -most, most) for name in _LIMITS}
        if self.formulation == "dc":
            limits["min_q_mvar"] = limits["max_q_mvar"] = np.zeros_like(conditions.q_mvar)
        return replace(conditions, **limits)

    def parameters(
        self, conditions: Conditions, outage: Collection[int], ratings: Mapping[int, float]
    ) -> dict[str, Floats]:
        """The values of the parameters that `build` makes."""
        for row in {*outage, *ratings}.difference(self._switchable):
            raise InputError(f"{self.grid.name}: {self.grid.branches.ids[row]} is not switchable")
        factors = [np.inf if row in outage else ratings.get(row, 1.0) for row in self._switchable]
        return feeder_parameters(self._model_grid, self._bounded(conditions)) | {
            "branch_status": np.array([row not in outage for row in self._switchable]),
            "branch_rating": np.array(factors),
        }

    def build(
        self, block: pyo.Block, demands: Iterable[tuple[int, Any, Any]], slack_unit_pu: Any
    ) -> None:
        """Add the grid, with further demands (bus, p_mw, q_mvar), to `block`.

        It is a feeder whose PCC is shut and has a free voltage. `block.slack_total` is the size of
        all the slack, in `slack_unit_pu`.
        """

        def network(block: pyo.Block, grid: Grid) -> None:
            _start_generators(block, grid)
            for bus, p_mw, q_mvar in demands:
                block.p_injection[bus] = block.p_injection[bus].expr - p_mw / grid.base_mva
                block.q_injection[bus] = block.q_injection[bus].expr - q_mvar / grid.base_mva
            _variable_slack(block, grid, "pq" if self.formulation == "ac" else "p", slack_unit_pu)
            parameter_branch_state(block, self._switchable)
            NETWORKS[self.formulation](block, grid)

        build_feeder(block, self._model_grid, network)
        _shut_infeeds(block, self._model_grid)
        _add_fixed_generators_cost(block, self._model_grid)

    def squared_loadings(self, block: pyo.Block) -> list[Any]:
        """The squared share of its limit that each branch carries: from ends, then to ends."""
        of = ac_squared_loadings if self.formulation == "ac" else dc_squared_loadings
        return of(block, self.grid)


def _marginal_prices(grid: Grid) -> Floats:
    """Roughly what each resource that is not free asks for a MWh."""
    prices = []
    for row, cost in grid.elements.resource_costs.items():
        output_mw = min(abs(grid.elements.max_p_mw[row]), 10 * grid.base_mva)
        steepest = max((abs(slope) for slope, _ in cost.segments), default=0.0)
        linear = abs(cost.per_mwh - cost.curtailment_per_mwh) + cost.shift_per_mwh
        prices.append(linear + abs(cost.per_mw2h) * output_mw + steepest)
    return np.array([price for price in prices if price > 0] or [1.0])


def _shut_infeeds(block: pyo.Block, grid: Grid) -> None:
    """Of the PCC, and of any other island's reference, only the angle stays held."""
    block.p_pcc.fix(0.0)
    block.q_pcc.fix(0.0)
    block.pcc_voltage.deactivate()
    if grid.has_several_infeeds:
        block.p_further_infeed.fix(0.0)
        block.q_further_infeed.fix(0.0)
        block.infeed_voltage.deactivate()
    for bus in grid.infeed_buses:
        low_pu = max(float(grid.buses.vm_min_pu[bus]), VM_FLOOR_PU)
        block.w[bus].bounds = (low_pu**2, float(grid.buses.vm_max_pu[bus]) ** 2)
    # No slack could reconcile a generator's voltage set point with a limit that excludes it.
    for bus in block.held_voltage:
        block.w[bus].bounds = (None, None)


def _add_fixed_generators_cost(block: pyo.Block, grid: Grid) -> None:
    """A generator that cannot move still has the cost that its file states."""
    elements, base = grid.elements, grid.base_mva
    for row in np.flatnonzero(~elements.flexible & (elements.kind == "generator")).tolist():
        if not isinstance(cost := elements.cost[row], Cost):
            continue
        p_mw = base * block.p_forecast[row]
        q_mvar = base * (block.q_holding if row in block.q_holding else block.q_forecast)[row]
        cost = replace(cost, curtailment_per_mwh=0.0, shift_per_mwh=0.0)
        for total, kinks in ((block.cost_per_h, block.kinks), (block.exact_cost_per_h, None)):
            own = cost_expression(kinks, f"fixed_{row}", cost, p_mw, q_mvar, unit_mva=base)
            total.set_value(total.expr + own)


def _start_generators(block: pyo.Block, grid: Grid) -> None:
    """Start from the file's dispatch: the middle of an unlimited range is no place to start."""
    for power, forecast in ((block.p_resource, block.p_forecast), (block.q_resource, None)):
        for row, variable in power.items():
            wanted = forecast[row].value if forecast is not None else 0.0
            variable.set_value(min(max(wanted, variable.lb), variable.ub), skip_validation=True)


def _variable_slack(block: pyo.Block, grid: Grid, axes: str, unit_pu: Any) -> None:
    # A star point or an open line end has no limit to keep, and no name that a user would know.
    buses = np.flatnonzero(~grid.buses.auxiliary).tolist()
    block.missing = pyo.Var(list(axes), buses, bounds=(0, None), initialize=0.0)
    block.surplus = pyo.Var(list(axes), buses, bounds=(0, None), initialize=0.0)
    block.slack = pyo.Expression(["p", "q"], range(len(grid.buses)), initialize=0.0)
    for axis, bus in block.missing:
        block.slack[axis, bus] = unit_pu * (block.missing[axis, bus] - block.surplus[axis, bus])
        injection = block.component(f"{axis}_injection")
        injection[bus] = injection[bus].expr + block.slack[axis, bus]
    block.slack_total = pyo.Expression(expr=sum([*block.missing.values(), *block.surplus.values()]))
