"""One optimal power flow over the transmission grid and every feeder: the best that can be done."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

import pyomo.environ as pyo

from quickflex_core.dispatch.opf import Opf, exchange_at
from quickflex_core.dispatch.result import Dispatch, Powers
from quickflex_core.dispatch.transmission import Transmission
from quickflex_core.errors import InputError
from quickflex_core.formulations import Formulation, default_formulation
from quickflex_core.formulations.feeder import build_feeder, feeder_parameters
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.region.scaling import working_base_mva


@dataclass(frozen=True, eq=False, kw_only=True)
class Feeder:
    """A DSO's grid, `count` times over, at a row of the transmission grid's buses."""

    grid: Grid
    bus: int
    count: int = 1
    formulation: str | Formulation | None = None  # by default the exact one that fits
    # Whether the PCC has the transmission bus's voltage. If not, a tap changer holds it.
    follows_voltage: bool = False


class CentralOpf:
    """The dispatch of an operator who sees and controls every resource, compiled once.

    Slack is as in `Dispatcher`, and only on the transmission side. Storage has no energy limit
    here: it moves within the power limits of its conditions.
    """

    def __init__(
        self,
        grid: Grid,
        feeders: Mapping[str, Feeder],
        *,
        formulation: str = "ac",
        step_minutes: float = 15.0,
        slack_per_mwh: float | None = None,
    ) -> None:
        self.grid = grid
        transmission = Transmission(grid, formulation)
        transmission.checked_buses({name: feeder.bus for name, feeder in feeders.items()})
        opf = self._opf = Opf(transmission, step_minutes, slack_per_mwh)
        self._parts = {name: _Part(feeder, opf.add_block()) for name, feeder in feeders.items()}
        parts = self._parts.values()
        step = opf.add_step((part.feeder.bus, part.p_mw, part.q_mvar) for part in parts)
        for part in parts:
            if part.feeder.follows_voltage:
                part.block.pcc_voltage = part.block.w[part.grid.pcc] - step.w[part.feeder.bus] == 0
        opf.compile(sum(part.feeder.count * part.block.cost_per_h for part in parts))
        self._results = {
            name: opf.compiled.evaluator(part.results) for name, part in self._parts.items()
        }

    def solve(
        self,
        conditions: Conditions | None = None,
        feeder_conditions: Mapping[str, Conditions] | None = None,
        previous: Powers | None = None,
    ) -> Dispatch:
        """Dispatch one interval. Conditions that are not given are those of the grid's file."""
        started, opf, given = time.perf_counter(), self._opf, feeder_conditions or {}
        for name in given.keys() - self._parts.keys():
            raise InputError(f"DSO {name!r} has conditions but no feeder")
        opf.set_conditions([conditions or Conditions.of(self.grid)], previous)
        for name, part in self._parts.items():
            current = given.get(name) or Conditions.of(part.grid)
            opf.set(part.block, feeder_parameters(part.grid, current))
        solution = opf.solve()
        (dispatch,) = opf.read(solution)
        exchanges, resources = {}, {}
        for name, part in self._parts.items():
            p_mw, q_mvar, cost_per_h, *powers = self._results[name](solution.x, opf.p).tolist()
            terms = {"p_mw": p_mw, "q_mvar": q_mvar, "cost_per_h": cost_per_h, "storage_mw": None}
            exchanges[name] = exchange_at(dispatch, part.feeder.bus, **terms)
            ids = (part.grid.elements.ids[row] for row in part.grid.elements.resources)
            resources[name] = {each: powers[2 * k : 2 * k + 2] for k, each in enumerate(ids)}
        seconds = time.perf_counter() - started
        return replace(dispatch, exchanges=exchanges, resources=resources, seconds=seconds)


class _Part:
    """One feeder in the joined model. Its copies all do the same, so it stands for them all."""

    def __init__(self, feeder: Feeder, block: pyo.Block) -> None:
        self.feeder, self.block = feeder, block
        self.grid = grid = feeder.grid.rebased(working_base_mva(feeder.grid))
        build_feeder(block, grid, feeder.formulation or default_formulation(grid))
        self.p_mw = feeder.count * grid.base_mva * block.p_pcc
        self.q_mvar = feeder.count * grid.base_mva * block.q_pcc
        self.results = [self.p_mw, self.q_mvar, feeder.count * block.exact_cost_per_h]
        for row in block.p_resource:
            self.results += [
                grid.base_mva * block.p_resource[row],
                grid.base_mva * block.q_resource[row],
            ]
