"""The TSO's dispatch against the DSOs' offers, and its redispatch after they deliver."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from quickflex_core.contract.offer import Offer
from quickflex_core.contract.setpoint import Exchange, Powers
from quickflex_core.contract.split import AtInfeeds, Split
from quickflex_core.dispatch.capacity import Offers, capacity_for
from quickflex_core.dispatch.offer_opf import OfferOpf
from quickflex_core.dispatch.result import Dispatch, Redispatch
from quickflex_core.dispatch.state import NO_SLACK_PU, State
from quickflex_core.dispatch.transmission import Buses, Transmission
from quickflex_core.dispatch.violations import demands_of, violations_before_redispatch
from quickflex_core.errors import InputError
from quickflex_core.grid.conditions import POWER_FIELDS, Conditions
from quickflex_core.grid.model import Grid


class Dispatcher:
    """The least-cost dispatch of a transmission grid, interval after interval.

    `connections` gives each DSO's row of `grid.buses`, or a row for each of its infeeds. Slack is a
    last resort, unless `slack_per_mwh` gives it a price at which it competes with the generators.
    """

    def __init__(
        self,
        grid: Grid,
        formulation: str = "ac",
        connections: Mapping[str, Buses] | None = None,
        *,
        step_minutes: float = 15.0,
        slack_per_mwh: float | None = None,
    ) -> None:
        self.grid, self.formulation = grid, formulation
        self._transmission = Transmission(grid, formulation)
        self._connections = self._transmission.checked_buses(connections or {})
        self._settings = (step_minutes, slack_per_mwh)
        self._opf: OfferOpf | None = None

    def solve(
        self,
        offers: Mapping[str, Offer | Sequence[Offer]] | None = None,
        conditions: Conditions | Sequence[Conditions] | None = None,
        previous: Powers | None = None,
    ) -> Dispatch:
        """Dispatch one interval; generators ramp from their `previous` output.

        Lists look ahead, as far as the shortest goes; a single value holds for every step.
        """
        started = time.perf_counter()
        offers = offers or {}
        self._check_names("offer", offers)
        conditions = Conditions.of(self.grid) if conditions is None else conditions
        lists = [given for given in (conditions, *offers.values()) if isinstance(given, Sequence)]
        steps = min(map(len, lists), default=1)
        if steps == 0:
            raise InputError("a dispatch needs offers and conditions for at least one step")
        by_step = {name: _for_steps(offer, steps) for name, offer in offers.items()}
        states = [State(each) for each in _for_steps(conditions, steps)]
        return _committed(self._model(by_step, steps).solve(by_step, states, previous), started)

    def redispatch(
        self,
        scheduled: Dispatch,
        delivered: Powers,
        conditions: Conditions | None = None,
        previous: Powers | None = None,
        *,
        splits: Mapping[str, Split] | None = None,
    ) -> Redispatch:
        """Balance the grid again, with what each DSO delivered and under the actual conditions.

        The conditions default to the schedule's. `previous` is what `solve` was given. `splits`
        say what each infeed delivered; without one, a DSO's infeeds share its shortfall equally.
        """
        started = time.perf_counter()
        self._check_names("delivered exchange", delivered)
        conditions = conditions or scheduled.conditions
        splits = splits or {}
        exchanges = {
            name: _as_delivered(scheduled.exchanges[name], *point, splits.get(name))
            for name, point in delivered.items()
        }
        actual = replace(scheduled, exchanges=exchanges, conditions=conditions)
        # The later steps stay in, or a generator that is ramping for them would be called back.
        steps = [actual, *scheduled.plan]
        held = {
            name: [_held(step.exchanges[name], splits.get(name)) for step in steps]
            for name in delivered
        }
        if not scheduled.slack and self._is_as_scheduled(scheduled, actual):
            return Redispatch(dispatch=actual, cost_per_h=0.0, moved_mw=0.0, violations=())
        states = [State(step.conditions) for step in steps]
        solved = self._model(held, len(steps)).solve(held, states, previous, scheduled.generators)
        dispatch = _committed(solved, started)
        exchanges = {
            name: replace(
                exchange,
                storage_mw=scheduled.exchanges[name].storage_mw,
                levels=scheduled.exchanges[name].levels,
            )
            for name, exchange in dispatch.exchanges.items()
        }
        moves = (
            abs(p - scheduled.generators[name][0]) for name, (p, _) in dispatch.generators.items()
        )
        return Redispatch(
            dispatch=replace(dispatch, exchanges=exchanges),
            cost_per_h=dispatch.generation_cost_per_h - scheduled.generation_cost_per_h,
            moved_mw=sum(moves),
            violations=violations_before_redispatch(self.grid, self._connections, actual),
        )

    def _model(self, offers: Offers, steps: int) -> OfferOpf:
        capacity = capacity_for(offers, steps, self._opf.capacity if self._opf else None)
        if self._opf is None or capacity != self._opf.capacity:
            self._opf = OfferOpf(self._transmission, self._connections, capacity, *self._settings)
        return self._opf

    def _check_names(self, what: str, given: Mapping[str, Any]) -> None:
        for name in self._connections.keys() - given.keys():
            raise InputError(f"DSO {name!r} is connected but has no {what}")
        for name in given.keys() - self._connections.keys():
            raise InputError(f"DSO {name!r} has no connection to {self.grid.name}")

    def _is_as_scheduled(self, scheduled: Dispatch, actual: Dispatch) -> bool:
        def powers(dispatch: Dispatch) -> Any:
            demands = (each[1:] for each in demands_of(dispatch, self._connections))
            columns = (getattr(dispatch.conditions, name) for name in POWER_FIELDS)
            return np.concatenate([*demands, *columns])

        costs = self.grid.elements.costs_with
        if costs(scheduled.conditions.cost_per_mwh) != costs(actual.conditions.cost_per_mwh):
            return False
        tolerance_mw = NO_SLACK_PU * self._transmission.grid.base_mva
        return bool(np.allclose(powers(scheduled), powers(actual), rtol=0, atol=tolerance_mw))


def _for_steps(given: Any, steps: int) -> list[Any]:
    return list(given[:steps]) if isinstance(given, Sequence) else [given] * steps


def _as_delivered(planned: Exchange, p_mw: float, q_mvar: float, split: Split | None) -> Exchange:
    infeeds: AtInfeeds = planned.infeeds
    if infeeds:
        infeeds = (split or Split.at(infeeds)).infeeds_at(p_mw, q_mvar)
    return replace(planned, p_mw=float(p_mw), q_mvar=float(q_mvar), infeeds=infeeds)


def _held(exchange: Exchange, split: Split | None) -> Offer:
    """The DSO's resources stay where they are, but what flows through its grid does not."""
    if exchange.infeeds:
        split = split.moved_to(exchange.infeeds) if split else Split.at(exchange.infeeds)
    return Offer.fixed(exchange.p_mw, exchange.q_mvar, exchange.cost_per_h, split)


def _committed(steps: list[Dispatch], started: float) -> Dispatch:
    return replace(steps[0], plan=tuple(steps[1:]), seconds=time.perf_counter() - started)
