"""The TSO's model with the DSOs' offers as parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.base.modelling import pyo
from quickflex_core.contract.offer import Offer, StorageOffer
from quickflex_core.contract.price import Price
from quickflex_core.contract.setpoint import Powers
from quickflex_core.dispatch import polygon_model
from quickflex_core.dispatch.branching import cheapest
from quickflex_core.dispatch.capacity import Capacity, Offers, Room
from quickflex_core.dispatch.connection import Connection
from quickflex_core.dispatch.group_model import (
    NO_GROUP,
    GroupRoom,
    build_group,
    group_parameters,
)
from quickflex_core.dispatch.offer_choice import OfferChoice
from quickflex_core.dispatch.opf import Opf, Outcome
from quickflex_core.dispatch.priced_point import PricedPoint
from quickflex_core.dispatch.result import Dispatch
from quickflex_core.dispatch.storage_model import (
    build_storage,
    cost_parameters,
    size_of,
    storage_parameters,
)
from quickflex_core.dispatch.transmission import Buses, Transmission
from quickflex_core.grid.conditions import Conditions

# The places of the exchange and of the idle point among a DSO's `powers`.
_EXCHANGE, _IDLE = 0, 3
# With more levels than this the Newton kernel seldom converges, and IPOPT is as quick.
_MOST_NEWTON_LEVELS = 64


def _storage_of(offer: Offer) -> StorageOffer:
    """The offer's storage, or one that cannot move."""
    return offer.storage or StorageOffer(
        idle_vertices=offer.vertices,
        idle_pieces=offer.pieces,
        idle_price=offer.price,
        min_p_mw=0.0,
        max_p_mw=0.0,
        min_energy_mwh=-np.inf,
        max_energy_mwh=np.inf,
    )


def _has_storage(dso: pyo.Block) -> bool:
    return dso.component("storage") is not None


def _no_floor(storage: StorageOffer) -> Price | None:
    """A flat price that the idle price never falls below."""
    if (price := storage.idle_price) is None:
        return None
    vertices = np.concatenate(storage.offered_idle_pieces)
    at_vertices = vertices @ price.planes[:, :2].T + price.planes[:, 2]
    return replace(price.convex(), planes=np.array([[0.0, 0.0, at_vertices.min(axis=0).max()]]))


class OfferOpf:
    """Solves for any offers that fit its capacity."""

    def __init__(
        self,
        transmission: Transmission,
        connections: Mapping[str, Buses],
        capacity: Capacity,
        step_minutes: float,
        slack_per_mwh: float | None,
    ) -> None:
        self.capacity = capacity
        self._transmission, self._step_h = transmission, step_minutes / 60
        opf = self._opf = Opf(transmission, step_minutes, slack_per_mwh)
        self._dsos: dict[str, list[pyo.Block]] = {name: [] for name in connections}
        self._connections: list[dict[str, Connection]] = []  # for each step
        for _ in range(capacity.steps):
            joined = {name: self._add_dso(name, buses) for name, buses in connections.items()}
            step = opf.add_step(demand for each in joined.values() for demand in each.demands)
            for each in joined.values():
                each.tie(step)
            self._connections.append(joined)
        blocks = [dso for dsos in self._dsos.values() for dso in dsos]
        charge_per_h = sum(dso.charge_per_h for dso in blocks) + self._charge_for_moving()
        cost_per_h = sum(dso.cost_per_h for dso in blocks)
        penalty_per_h = sum(dso.storage.penalty_per_h for dso in blocks if _has_storage(dso))
        is_small = capacity.steps * sum(map(len, capacity.groups.values())) <= _MOST_NEWTON_LEVELS
        opf.compile(
            charge_per_h, cost_per_h, penalty_per_h, repeated=bool(connections) and is_small
        )
        self._powers = opf.compiled.evaluator(e for dso in blocks for e in dso.powers.values())
        self._levels = {
            name: opf.compiled.evaluator(
                group.level for dso in self._dsos[name] for group in dso.groups.values()
            )
            for name, rooms in capacity.groups.items()
            if rooms
        }

    def _add_dso(self, name: str, buses: Buses) -> Connection:
        """Add the DSO's next step."""
        dso, typical_per_mwh = self._opf.add_block(), self._transmission.typical_per_mwh
        room = self.capacity.later if self._dsos[name] else self.capacity.first
        point = dso.priced = pyo.Block()
        self._add_point(point, room)
        storage_per_h, storage_mw = 0.0, 0.0
        if name in self.capacity.groups:
            point = dso.offered = pyo.Block()
            self._add_point(point, room)
            rooms = self.capacity.groups[name]
            dso.groups, dso.storage = pyo.Block(range(len(rooms))), pyo.Block()
            for k, its_room in enumerate(rooms):
                before = self._dsos[name][-1].groups[k].level if self._dsos[name] else 0.0
                build_group(dso.groups[k], before, its_room, typical_per_mwh)
            build_storage(
                dso.storage,
                dso.offered,
                dso.priced,
                self._dsos[name][-1].storage.energy_mwh if self._dsos[name] else 0.0,
                groups=list(dso.groups.values()),
                cost_lines=self.capacity.cost_lines,
                step_h=self._step_h,
                typical_per_mwh=typical_per_mwh,
                slack_per_mwh=self._opf.effective_slack_per_mwh,
            )
            storage_per_h, storage_mw = dso.storage.charge_per_h, dso.storage.p_mw
        dso.charge_per_h = pyo.Expression(expr=dso.priced.charge_per_h + storage_per_h)
        dso.cost_per_h = pyo.Expression(expr=dso.priced.price_per_h + storage_per_h)
        powers = [point.p_mw, point.q_mvar, storage_mw, dso.priced.p_mw, dso.priced.q_mvar]
        dso.powers = pyo.Expression(range(len(powers)), initialize=dict(enumerate(powers)))
        self._dsos[name].append(dso)
        return Connection(self._transmission, dso, buses, point.p_mw, point.q_mvar)

    def _add_point(self, block: pyo.Block, room: Room) -> None:
        block.point = PricedPoint(self._opf, block, room, self._transmission.typical_per_mwh)
        self._opf.menders.append(block.point.mend)

    def _charge_for_moving(self) -> Any:
        """A tie-break that keeps generators of equal cost near their schedule, if there is one."""
        step, base_mva = self._opf.steps[0], self._transmission.grid.base_mva
        step.scheduled = pyo.Param(list(step.p_resource), initialize=0.0, mutable=True)
        step.has_schedule = pyo.Param(initialize=0.0, mutable=True)
        moved = sum((p - step.scheduled[row]) ** 2 for row, p in step.p_resource.items())
        weight = polygon_model.TIE_BREAK * self._transmission.typical_per_mwh * base_mva
        return step.has_schedule * weight * moved

    def _hold_near(self, generators: Powers | None) -> None:
        grid, values = self._transmission.grid, {"has_schedule": np.array([bool(generators)])}
        if generators:
            p_mw = [generators[grid.elements.ids[row]][0] for row in grid.elements.resources]
            values["scheduled"] = np.array(p_mw) / grid.base_mva
        self._opf.set(self._opf.steps[0], values)

    def solve(
        self,
        offers: Offers,
        conditions: Sequence[Conditions],
        previous: Powers | None,
        scheduled: Powers | None = None,
    ) -> list[Dispatch]:
        """The dispatch of each step. Ties between generators go to what is `scheduled`."""
        self._hold_near(scheduled)
        opf, steps = self._opf, len(conditions)
        opf.set_conditions(conditions, previous)
        choices: dict[int, OfferChoice] = {}  # by the place of the point's P among the powers
        for row, (name, dsos) in enumerate(self._dsos.items()):
            last = offers[name][-1]
            spare = Offer(vertices=last.offered_pieces[0], split=last.split)
            for step, dso in enumerate(dsos):
                offer = offers[name][step] if step < steps else spare
                opf.set(dso, self._connections[step][name].parameters(name, offer.split))
                made = self._set_offer(dso, offer, first=step == 0, last=step == steps - 1)
                if name in self._levels:
                    self._set_groups(dso, _storage_of(offer), self.capacity.groups[name])
                start = len(dso.powers) * (row * len(dsos) + step)
                choices |= {start + place: choice for place, choice in made.items()}
        outcome = self._within_pieces(choices)
        powers = self._powers(outcome.solution.x, outcome.p)
        powers = powers.reshape(len(self._dsos), len(opf.steps), 5)
        levels = {name: np.zeros((len(opf.steps) + 1, 0)) for name in self._dsos}
        for name, read in self._levels.items():
            found = read(outcome.solution.x, outcome.p).reshape(len(opf.steps), -1).clip(0.0, 1.0)
            levels[name] = np.pad(found, [(1, 0), (0, 0)])
        dispatches = []
        for step, dispatch in enumerate(opf.read(outcome)):
            exchanges = {
                name: each.exchange(
                    dispatch,
                    opf.compiled,
                    outcome,
                    _terms(offers[name][step], powers[dso, step], levels[name][step : step + 2]),
                )
                for dso, (name, each) in enumerate(self._connections[step].items())
            }
            dispatches.append(replace(dispatch, exchanges=exchanges))
        return dispatches

    def _within_pieces(self, choices: Mapping[int, OfferChoice]) -> Outcome:
        places = np.array(list(choices), dtype=int)[:, None] + [0, 1]
        size_mva = sum(choice.size for choice in choices.values())
        return cheapest(
            self._opf,
            {choice: choice.confine for choice in choices.values()},
            values=lambda outcome: self._powers(outcome.solution.x, outcome.p)[places],
            tolerance_per_h=polygon_model.TIE_BREAK * self._transmission.typical_per_mwh * size_mva,
            safe=lambda: [choice.own for choice in choices.values()],
        )

    def _set_offer(
        self, dso: pyo.Block, offer: Offer, *, first: bool, last: bool
    ) -> dict[int, OfferChoice]:
        """Set the hulls of its pieces. Returns the choices among them, by their points' places."""
        storage, typical_per_mwh = _storage_of(offer), self._transmission.typical_per_mwh
        points = {_EXCHANGE: (offer.offered_pieces, offer.price, dso.priced.point.set)}
        if _has_storage(dso):
            values = storage_parameters(storage, self._step_h, first=first, last=last)
            if count := self.capacity.cost_lines:
                values |= cost_parameters(
                    storage.cost_lines, size_of(storage), count, typical_per_mwh
                )
            self._opf.set(dso.storage, values)

            def set_offered(vertices: Floats, price: Price | None) -> None:
                dso.offered.point.set(vertices, price or _no_floor(storage))
                if offer.storage is None:
                    dso.priced.point.set(vertices, price)

            points = {_EXCHANGE: (offer.offered_pieces, offer.price, set_offered)}
        if offer.storage is not None:
            points[_IDLE] = (storage.offered_idle_pieces, storage.idle_price, dso.priced.point.set)
        choices = {}
        for place, (pieces, price, confine) in points.items():
            if len(pieces) == 1 and not (price and price.layers):
                confine(pieces[0], price)
            else:
                choices[place] = OfferChoice(pieces, price, confine, typical_per_mwh)
        return choices

    def _set_groups(
        self, dso: pyo.Block, storage: StorageOffer, rooms: Sequence[GroupRoom]
    ) -> None:
        size_mw, typical_per_mwh = size_of(storage), self._transmission.typical_per_mwh
        for k, room in enumerate(rooms):
            group = storage.groups[k] if k < len(storage.groups) else NO_GROUP
            self._opf.set(dso.groups[k], group_parameters(group, size_mw, room, typical_per_mwh))


def _terms(offer: Offer, powers: Floats, levels: Floats) -> dict[str, Any]:
    """`levels` has a row for the step's start, and one for its end."""
    p_mw, q_mvar, storage_mw, idle_p_mw, idle_q_mvar = powers.tolist()
    storage = _storage_of(offer)
    cost_per_h = storage.idle_price.cost_at(idle_p_mw, idle_q_mvar) if storage.idle_price else 0.0
    cost_per_h += storage.cost_per_h(storage_mw)
    cost_per_h += sum(group.cost_per_h(*levels[:, k]) for k, group in enumerate(storage.groups))
    if offer.price is not None:
        cost_per_h = max(cost_per_h, offer.price.cost_at(p_mw, q_mvar))
    return {
        "p_mw": p_mw,
        "q_mvar": q_mvar,
        "storage_mw": storage_mw if offer.storage else None,
        "cost_per_h": cost_per_h,
        "levels": levels[1, : len(storage.groups)].tolist() or None,
    }
