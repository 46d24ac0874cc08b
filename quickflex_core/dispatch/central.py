"""One optimal power flow over the transmission grid and every feeder: the best that can be done."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from quickflex_core.base.modelling import pyo
from quickflex_core.contract.setpoint import Powers, Setpoints
from quickflex_core.contract.split import Split
from quickflex_core.devices.control import Positions, named_positions
from quickflex_core.dispatch.branching import Choices, cheapest
from quickflex_core.dispatch.connection import Connection
from quickflex_core.dispatch.opf import Opf
from quickflex_core.dispatch.result import Dispatch
from quickflex_core.dispatch.state import State
from quickflex_core.dispatch.transmission import Buses, Transmission
from quickflex_core.errors import InputError
from quickflex_core.formulations import Formulation, default_formulation
from quickflex_core.formulations.feeder import build_feeder, feeder_parameters, follow_voltage
from quickflex_core.formulations.infeeds import follow_infeed_voltages
from quickflex_core.formulations.scaling import working_grid
from quickflex_core.grid.conditions import Conditions, conditions_for
from quickflex_core.grid.infeeds import check_connections, split_ids
from quickflex_core.grid.model import Grid
from quickflex_core.positions.choices import Subset, WholeNumber
from quickflex_core.solver.compiled import Evaluator

# Positions whose costs an hour differ by less than this many MWh at the typical price are as good.
_EQUAL_MWH = 1e-4


@dataclass(frozen=True, eq=False, kw_only=True)
class Feeder:
    """A DSO's grid, `count` times over, at a row of the transmission buses, or one per infeed."""

    grid: Grid
    bus: Buses
    count: int = 1
    formulation: str | Formulation | None = None  # by default the exact one that fits
    # Whether the PCC has the transmission bus's voltage. If not, a tap changer holds it.
    follows_voltage: bool = False


class CentralOpf:
    """The dispatch of an operator who sees and controls every resource, compiled once.

    Slack is as in `Dispatcher`, and only on the transmission side. Storage has no energy limit
    here: it moves within the power limits of its conditions. Controls take whole positions.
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
        self.grid, self._transmission = grid, Transmission(grid, formulation)
        for feeder in feeders.values():
            check_connections(feeder.grid, feeder.bus)
        buses = self._transmission.checked_buses({name: x.bus for name, x in feeders.items()})
        self._feeders = {name: replace(x, bus=buses[name]) for name, x in feeders.items()}
        self._settings = (step_minutes, slack_per_mwh)
        self._models: dict[frozenset[str], _Joined] = {}
        self._model(frozenset())

    def solve(
        self,
        conditions: Conditions | None = None,
        feeder_conditions: Mapping[str, Conditions] | None = None,
        previous: Powers | None = None,
        *,
        held: Powers | None = None,
        splits: Mapping[str, Split] | None = None,
    ) -> Dispatch:
        """Dispatch one interval. Conditions that are not given are those of the grid's file.

        A DSO in `held` is out of the operator's control, and counts as that fixed exchange. If it
        is at several buses, `splits` must share that among them.
        """
        started, given, held = time.perf_counter(), feeder_conditions or {}, held or {}
        for name in (given.keys() | held.keys()) - self._feeders.keys():
            raise InputError(f"DSO {name!r} has conditions but no feeder")
        joined = self._model(frozenset(held))
        opf, parts = joined.opf, joined.parts
        opf.set_states([State(conditions or Conditions.of(self.grid))], previous)
        choices: Choices = {}
        staying: list[int] = []
        for name, part in parts.items():
            if isinstance(part, _Held):
                opf.set(part.block, {"exchange": np.array(held[name], dtype=float)})
                opf.set(part.block, part.connection.parameters(name, (splits or {}).get(name)))
            else:
                own, present = part.set_conditions(opf, conditions_for(part.grid, given.get(name)))
                choices |= own
                staying += present
        outcome = cheapest(
            opf,
            choices,
            values=lambda outcome: joined.positions(outcome.solution.x, outcome.p),
            tolerance_per_h=_EQUAL_MWH * self._transmission.typical_per_mwh,
            preferred=staying,
        )
        (dispatch,), x = opf.read(outcome), outcome.solution.x
        exchanges, resources, positions = {}, {}, {}
        for name, part in parts.items():
            p_mw, q_mvar, cost_per_h, *rest = joined.results[name](x, opf.p).tolist()
            terms = {"p_mw": p_mw, "q_mvar": q_mvar, "cost_per_h": cost_per_h, "storage_mw": None}
            exchanges[name] = part.connection.exchange(dispatch, partial(opf.get, x=x), terms)
            if isinstance(part, _Part):
                resources[name], positions[name] = part.decisions(rest)
        seconds = time.perf_counter() - started
        return replace(
            dispatch, exchanges=exchanges, resources=resources, positions=positions, seconds=seconds
        )

    def _model(self, held: frozenset[str]) -> _Joined:
        if held not in self._models:
            opf = Opf(self._transmission, *self._settings)
            model = opf.new_model()
            parts: dict[str, _Part | _Held] = {
                name: (_Held if name in held else _Part)(
                    self._transmission, feeder, model.add_block()
                )
                for name, feeder in self._feeders.items()
            }
            step = model.add_grid(each for x in parts.values() for each in x.connection.demands)
            for each in parts.values():
                each.tie(step)
            controlled = [part for part in parts.values() if isinstance(part, _Part)]
            cost_per_h = sum(part.feeder.count * part.block.cost_per_h for part in controlled)
            model.compile(cost_per_h, cost_per_h)
            opf.join([model])
            evaluator = model.compiled.evaluator
            results = {name: evaluator(part.results) for name, part in parts.items()}
            positions = (each for part in controlled for each in part.block.position.values())
            self._models[held] = _Joined(opf, parts, results, evaluator(positions))
        return self._models[held]


class _Joined(NamedTuple):
    opf: Opf
    parts: dict[str, _Part | _Held]
    results: dict[str, Evaluator]
    positions: Evaluator


class _Held:
    """A feeder that is a fixed load."""

    def __init__(self, transmission: Transmission, feeder: Feeder, block: pyo.Block) -> None:
        self.feeder, self.block = feeder, block
        block.exchange = pyo.Param(range(2), initialize=0.0, mutable=True)
        self.p_mw, self.q_mvar = block.exchange.values()
        self.results = [self.p_mw, self.q_mvar, 0.0]
        self.connection = Connection(transmission, block, feeder.bus, self.p_mw, self.q_mvar)
        self.tie = self.connection.tie


class _Part:
    """One feeder in the joined model. Its copies all do the same, so it stands for them all."""

    def __init__(self, transmission: Transmission, feeder: Feeder, block: pyo.Block) -> None:
        self.feeder, self.block = feeder, block
        formulation = feeder.formulation or default_formulation(feeder.grid)
        self.grid = grid = working_grid(feeder.grid, formulation)
        build_feeder(block, grid, formulation)
        self.p_mw = feeder.count * grid.base_mva * block.p_pcc
        self.q_mvar = feeder.count * grid.base_mva * block.q_pcc
        self.results = [self.p_mw, self.q_mvar, feeder.count * block.exact_cost_per_h]
        for row in block.p_resource:
            self.results += [
                grid.base_mva * block.p_resource[row],
                grid.base_mva * block.q_resource[row],
            ]
        self.results += block.position.values()
        self.connection = Connection(transmission, block, feeder.bus, self.p_mw, self.q_mvar)

    def tie(self, step: pyo.Block) -> None:
        """Join the feeder to the transmission grid at every infeed."""
        block, buses, ids = self.block, self.feeder.bus, split_ids(self.grid)
        if isinstance(buses, Mapping):
            scale = self.feeder.count * self.grid.base_mva
            self.connection.hold_at(
                {
                    x: (scale * block.p_infeed[k], scale * block.q_infeed[k])
                    for k, x in enumerate(ids)
                }
            )
            rows = [buses[name] for name in ids]
        else:
            rows = [buses] * max(len(ids), 1)
        if self.feeder.follows_voltage:
            follow_voltage(block, self.grid, step.w[rows[0]])
            follow_infeed_voltages(block, self.grid, [(step.w[x], step.va[x]) for x in rows])

    def set_conditions(self, opf: Opf, conditions: Conditions) -> tuple[Choices, list[int]]:
        """For each control, the positions in reach, and which of them is nearest to staying."""
        values = feeder_parameters(self.grid, conditions)
        opf.set(self.block, values)
        low, high, now = (values.get(f"position_{x}", np.empty(0)) for x in ("min", "max", "now"))

        def confine(control: int, positions: Subset) -> None:
            low[control], high[control] = positions[0], positions[-1]
            opf.set(self.block, {"position_min": low, "position_max": high})

        choices: Choices = {
            WholeNumber(low[c], high[c]): partial(confine, c) for c in range(len(now))
        }
        return choices, np.clip(now, low, high).round().astype(int).tolist()

    def decisions(self, values: list[float]) -> tuple[Setpoints, Positions]:
        """The set points and the positions, from the `results` after the exchange and its cost."""
        elements = self.grid.elements
        positions = named_positions(self.grid.controls, values[2 * len(elements.resources) :])
        off = {elements.ids[row] for row in elements.switched if not positions[elements.ids[row]]}
        ids = (elements.ids[row] for row in elements.resources)
        return {
            each: [0.0, 0.0] if each in off else values[2 * k : 2 * k + 2]
            for k, each in enumerate(ids)
        }, positions
