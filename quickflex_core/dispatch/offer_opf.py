"""The TSO's model with the DSOs' offers as parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.base.modelling import pyo
from quickflex_core.contract.offer import Offer, StorageOffer
from quickflex_core.contract.price import Price
from quickflex_core.contract.setpoint import Powers
from quickflex_core.dispatch import polygon_model
from quickflex_core.dispatch.branching import cheapest
from quickflex_core.dispatch.capacity import Capacity, Offers
from quickflex_core.dispatch.connection import Connection
from quickflex_core.dispatch.group_model import NO_GROUP, build_group, group_parameters
from quickflex_core.dispatch.offer_choice import OfferChoice
from quickflex_core.dispatch.opf import Opf, Outcome
from quickflex_core.dispatch.priced_point import PricedPoint
from quickflex_core.dispatch.result import Dispatch
from quickflex_core.dispatch.state import State, StateModel
from quickflex_core.dispatch.storage_model import (
    build_storage,
    cost_parameters,
    size_of,
    storage_parameters,
)
from quickflex_core.dispatch.transmission import Buses, Transmission
from quickflex_core.solver.compiled import Evaluator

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


class _Shape(NamedTuple):
    """The model of the first step, or of all the later ones, with what reads the DSOs' results."""

    model: StateModel
    connections: dict[str, Connection]
    powers: Evaluator
    levels: Evaluator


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
        self._shapes = [self._build(opf.new_model(), connections)]
        if later := capacity.steps - 1:
            self._shapes += [self._build(opf.new_model(is_linked=True), connections)] * later
        opf.join([shape.model for shape in self._shapes], repeated=bool(connections))

    def _build(self, model: StateModel, buses: Mapping[str, Buses]) -> _Shape:
        joined = {name: self._add_dso(model, name, each) for name, each in buses.items()}
        network = model.add_grid(demand for each in joined.values() for demand in each.demands)
        for each in joined.values():
            each.tie(network)
        dsos = [each.block for each in joined.values()]
        moving_per_h = 0.0 if model.is_linked else self._charge_for_moving(network)
        model.compile(
            sum(dso.charge_per_h for dso in dsos) + moving_per_h,
            sum(dso.cost_per_h for dso in dsos),
            sum(dso.storage.penalty_per_h for dso in dsos if _has_storage(dso)),
        )
        powers = (power for dso in dsos for power in dso.powers.values())
        levels = (group.level for dso in dsos if _has_storage(dso) for group in dso.groups.values())
        return _Shape(model, joined, *map(model.compiled.evaluator, (powers, levels)))

    def _add_dso(self, model: StateModel, name: str, buses: Buses) -> Connection:
        dso, typical_per_mwh = model.add_block(), self._transmission.typical_per_mwh
        room = self.capacity.later if model.is_linked else self.capacity.first
        for part in ("priced", "offered") if name in self.capacity.groups else ("priced",):
            dso.add_component(part, point := pyo.Block())
            polygon_model.build_point(point, room.edges)
            polygon_model.build_price(point, room.planes, typical_per_mwh)
        storage_per_h, storage_mw = 0.0, 0.0
        if (rooms := self.capacity.groups.get(name)) is not None:
            dso.groups, dso.storage = pyo.Block(range(len(rooms))), pyo.Block()
            for k, its_room in enumerate(rooms):
                build_group(dso.groups[k], model.before, its_room, typical_per_mwh)
            build_storage(
                dso.storage,
                dso.offered,
                dso.priced,
                model.before,
                groups=list(dso.groups.values()),
                cost_lines=self.capacity.cost_lines,
                step_h=self._step_h,
                typical_per_mwh=typical_per_mwh,
                slack_per_mwh=model.effective_slack_per_mwh,
            )
            storage_per_h, storage_mw = dso.storage.charge_per_h, dso.storage.p_mw
        dso.charge_per_h = pyo.Expression(expr=dso.priced.charge_per_h + storage_per_h)
        dso.cost_per_h = pyo.Expression(expr=dso.priced.price_per_h + storage_per_h)
        powers = [point.p_mw, point.q_mvar, storage_mw, dso.priced.p_mw, dso.priced.q_mvar]
        dso.powers = pyo.Expression(range(len(powers)), initialize=dict(enumerate(powers)))
        return Connection(self._transmission, dso, buses, point.p_mw, point.q_mvar)

    def _charge_for_moving(self, step: pyo.Block) -> Any:
        """A tie-break that keeps generators of equal cost near their schedule, if there is one."""
        base_mva = self._transmission.grid.base_mva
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
        self._opf.set(self._opf.models[0].network, values)

    def solve(
        self,
        offers: Offers,
        states: Sequence[State],
        previous: Powers | None,
        scheduled: Powers | None = None,
    ) -> list[Dispatch]:
        """The dispatch of each state. Ties between generators go to what is `scheduled`."""
        self._hold_near(scheduled)
        opf, steps = self._opf, len(states)
        room = len(self._shapes) * sum(map(len, self.capacity.groups.values()))
        has_storage = any(offer.storage for each in offers.values() for offer in each)
        opf.set_states(states, previous, newton=room <= _MOST_NEWTON_LEVELS or not has_storage)
        choices: dict[tuple[int, int, int], OfferChoice] = {}  # by their places among the powers
        for row, name in enumerate(self._shapes[0].connections):
            last = offers[name][-1]
            spare = Offer(vertices=last.offered_pieces[0], split=last.split)
            for step, shape in enumerate(self._shapes):
                offer = offers[name][step] if step < steps else spare
                dso = shape.connections[name].block
                opf.set(dso, shape.connections[name].parameters(name, offer.split), step)
                if name in self.capacity.groups:
                    self._set_storage(dso, step, _storage_of(offer), name, last=step == steps - 1)
                made = self._set_offer(dso, step, offer)
                choices |= {(step, row, place): choice for place, choice in made.items()}
        outcome = self._within_pieces(choices)
        x, powers, dispatches = outcome.solution.x, self._powers(outcome), []
        found = opf.each((shape.levels for shape in self._shapes), x, outcome.p).clip(0.0, 1.0)
        counts = [len(self.capacity.groups.get(name, ())) for name in self._shapes[0].connections]
        levels = np.split(np.pad(found, [(1, 0), (0, 0)]), np.cumsum(counts, dtype=int), axis=1)
        for step, dispatch in enumerate(opf.read(outcome)):
            solved, exchanges = partial(opf.get, x=x, state=step), {}
            for row, (name, each) in enumerate(self._shapes[step].connections.items()):
                terms = _terms(offers[name][step], powers[step, row], levels[row][step : step + 2])
                exchanges[name] = each.exchange(dispatch, solved, terms)
            dispatches.append(replace(dispatch, exchanges=exchanges))
        return dispatches

    def _powers(self, outcome: Outcome) -> Floats:
        """Each DSO's `powers` in each step."""
        powers = self._opf.each((x.powers for x in self._shapes), outcome.solution.x, outcome.p)
        return powers.reshape(len(powers), -1, 5)

    def _within_pieces(self, choices: Mapping[tuple[int, int, int], OfferChoice]) -> Outcome:
        steps, dsos, places = np.array(list(choices), dtype=int).reshape(-1, 3).T[:, :, None]
        size_mva = sum(choice.size for choice in choices.values())
        return cheapest(
            self._opf,
            {choice: choice.confine for choice in choices.values()},
            values=lambda outcome: self._powers(outcome)[steps, dsos, places + np.arange(2)],
            tolerance_per_h=polygon_model.TIE_BREAK * self._transmission.typical_per_mwh * size_mva,
            safe=lambda: [choice.own for choice in choices.values()],
        )

    def _set_offer(self, dso: pyo.Block, step: int, offer: Offer) -> dict[int, OfferChoice]:
        """Set the hulls of its pieces. Returns the choices among them, by their points' places."""
        storage, typical_per_mwh = _storage_of(offer), self._transmission.typical_per_mwh
        priced = PricedPoint(self._opf, dso.priced, step, typical_per_mwh)
        points = {_EXCHANGE: (offer.offered_pieces, offer.price, priced.set)}
        if _has_storage(dso):
            offered = PricedPoint(self._opf, dso.offered, step, typical_per_mwh)

            def set_offered(vertices: Floats, price: Price | None) -> None:
                offered.set(vertices, price or _no_floor(storage))
                if offer.storage is None:
                    priced.set(vertices, price)

            points = {_EXCHANGE: (offer.offered_pieces, offer.price, set_offered)}
        if offer.storage is not None:
            points[_IDLE] = (storage.offered_idle_pieces, storage.idle_price, priced.set)
        choices = {}
        for place, (pieces, price, confine) in points.items():
            if len(pieces) == 1 and not (price and price.layers):
                confine(pieces[0], price)
            else:
                choices[place] = OfferChoice(pieces, price, confine, typical_per_mwh)
        return choices

    def _set_storage(
        self, dso: pyo.Block, step: int, storage: StorageOffer, name: str, *, last: bool
    ) -> None:
        size_mw, typical_per_mwh = size_of(storage), self._transmission.typical_per_mwh
        values = storage_parameters(storage, self._step_h, first=step == 0, last=last)
        if count := self.capacity.cost_lines:
            values |= cost_parameters(storage.cost_lines, size_mw, count, typical_per_mwh)
        self._opf.set(dso.storage, values, step)
        for k, room in enumerate(self.capacity.groups[name]):
            group = storage.groups[k] if k < len(storage.groups) else NO_GROUP
            values = group_parameters(group, size_mw, room, typical_per_mwh)
            self._opf.set(dso.groups[k], values, step)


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
