"""The fair yardstick: DSOs that nobody coordinates, but that pay a price for their energy."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import numpy as np

from quickflex_agents.dso import DsoAgent, DsoOffer
from quickflex_agents.tso import TsoAgent, TsoInterval
from quickflex_core.dispatch import Dispatcher, Offer
from quickflex_core.errors import SolveError
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Branches, Buses, Cost, Grid
from quickflex_core.grid.placement import from_rows
from quickflex_core.offer.delivery import Delivery
from quickflex_core.offer.options import OfferOptions
from quickflex_core.region.tracker import RegionTracker

# How often the price is corrected for the DSOs' answer to it.
_ROUNDS = 3
_ANY_TIME = datetime(2000, 1, 1, tzinfo=UTC)


class TariffDso(DsoAgent):
    """Runs at its least cost, with its exchange at the conditions' `tariff_per_mwh`.

    It plans its storage over the look-ahead as a TSO would whose only generator is the tariff.
    """

    def __init__(self, name: str, grid: Grid, options: OfferOptions, **settings: Any) -> None:
        for_planning = options.model_copy(update={"region": "hull", "priced": True, "margin": None})
        super().__init__(name, grid, for_planning, **settings | {"coordinated": False})
        self._planned_mw: dict[int, float] = {}

    def offer(self, forecasts: Sequence[Conditions], *, deadline: float | None = None) -> DsoOffer:
        """Its own operating point."""
        self._planned_mw = {}
        if len(forecasts) > 1 and self._storage.links_intervals:
            self._coordinated = True
            try:
                self._plan_storage(super().offer(forecasts, deadline=deadline), forecasts)
            finally:
                self._coordinated = False
        return super().offer(forecasts, deadline=deadline)

    def deliver(self, *args: Any, **keys: Any) -> Delivery:
        """With the storage as planned, unless the feeder then has no operating point."""
        delivery = super().deliver(*args, **keys)
        if delivery.message and self._planned_mw:
            self._planned_mw = {}
            return super().deliver(*args, **keys)
        return delivery

    def _plan_storage(self, offer: DsoOffer, forecasts: Sequence[Conditions]) -> None:
        supply = Conditions.of(self._supplier.grid)
        prices = [replace(supply, cost_per_mwh=np.array([x.tariff_per_mwh])) for x in forecasts]
        regions = {self.name: self.message(offer, _ANY_TIME)}
        setpoint = TsoInterval(self._supplier, _ANY_TIME, regions, prices).setpoints[self.name]
        if not setpoint.fallback and not (found := self._follow(setpoint, self._forecast)).message:
            ids, rows = self.grid.elements.ids, self.grid.elements.flexible_storage.tolist()
            self._planned_mw = {row: found.setpoints[ids[row]][0] for row in rows}

    def _holdable(self, conditions: Conditions) -> Conditions:
        return _with_powers(super()._holdable(conditions), self._planned_mw)

    @cached_property
    def _supplier(self) -> TsoAgent:
        elements = self.grid.elements
        powers_mw = [elements.p_mw, elements.max_p_mw[elements.resources]]
        size_mw = self._copies * float(np.abs(np.concatenate(powers_mw)).sum()) or 1.0
        price = Cost(per_mwh=float(np.abs(elements.marginal_costs()).max(initial=100.0)))
        supply = {"id": "supply", "kind": "generator", "bus": 0, "flexible": True}
        none: Any = []
        grid = Grid(
            name="the tariff",
            base_mva=size_mw,
            buses=Buses(ids=("bus:0",), vn_kv=np.ones(1)),
            branches=Branches(ids=(), from_bus=none, to_bus=none, r_pu=none, x_pu=none),
            elements=from_rows([supply | {"p_mw": size_mw, "cost": price}]),
            pcc=0,
            node_of_bus={"0": 0},
        )
        return TsoAgent(grid, {self.name: 0}, formulation="dc", step_minutes=self.step_minutes)


@dataclass(frozen=True, kw_only=True)
class Customer:
    """A DSO as the maker of the tariff knows it."""

    grid: Grid
    buses: Sequence[int]  # rows of the transmission grid's buses, which share its exchange equally
    copies: int
    forecast: Callable[[int], Conditions]  # of an interval; with the DSO's own tariff, if any


class NodalTariff:
    """Each DSO's price of energy in an interval, as a day-ahead market would clear it.

    It is the marginal cost at the DSO's bus when every DSO answers it with its storage idle. As in
    such a market, the generators' reactive limits play no part.
    """

    def __init__(
        self,
        grid: Grid,
        forecast: Callable[[int], Conditions],
        customers: Mapping[str, Customer],
        formulation: str,
    ) -> None:
        self._grid, self._forecast, self._customers = grid, forecast, customers
        self._formulations = list(dict.fromkeys([formulation, "dc"]))
        self._dispatchers: dict[str, Dispatcher] = {}
        self._cleared: dict[int, dict[str, float]] = {}

    def price_per_mwh(self, name: str, interval: int) -> float:
        """The tariff of one DSO."""
        if interval not in self._cleared:
            prices = dict.fromkeys(self._customers, 0.0)
            for count in range(1, _ROUNDS + 2):
                # A mean of all the rounds settles where the DSOs overreact to each one.
                marginal = self._marginal_costs(interval, prices) or prices
                prices = {key: old + (marginal[key] - old) / count for key, old in prices.items()}
            self._cleared[interval] = prices
        return self._cleared[interval][name]

    def _marginal_costs(self, interval: int, prices: Mapping[str, float]) -> dict[str, float]:
        offers: dict[str, Offer] = {}
        for name, customer in self._customers.items():
            share = customer.copies / len(customer.buses)
            exchange = share * self._answer(name, interval, prices[name])
            offers |= {f"{name}/{k}": Offer.fixed(*exchange) for k in range(len(customer.buses))}
        forecast = self._forecast(interval)
        free = np.where(self._grid.elements.kind == "generator", np.inf, 0.0)
        forecast = replace(
            forecast, min_q_mvar=forecast.min_q_mvar - free, max_q_mvar=forecast.max_q_mvar + free
        )
        found = {}
        for formulation in self._formulations:
            try:
                dispatch = self._dispatcher(formulation).solve(offers, forecast)
            except SolveError:
                continue
            found = {
                name: float(dispatch.price_per_mwh[list(customer.buses)].mean())
                for name, customer in self._customers.items()
            }
            if not dispatch.slack:  # else the prices are those of the penalty
                break
        return found

    def _answer(self, name: str, interval: int, price_per_mwh: float) -> Any:
        customer = self._customers[name]
        forecast = customer.forecast(interval)
        idle = dict.fromkeys(customer.grid.elements.flexible_storage.tolist(), 0.0)
        if forecast.tariff_per_mwh is None:
            forecast = replace(forecast, tariff_per_mwh=price_per_mwh)
        try:
            own = self._trackers[name].least_cost(_with_powers(forecast, idle))
        except SolveError:
            drawn = -customer.grid.elements.injection_sign
            return np.array([drawn @ forecast.p_mw, drawn @ forecast.q_mvar])
        return np.array([own.p_mw, own.q_mvar])

    @cached_property
    def _trackers(self) -> dict[str, RegionTracker]:
        return {name: RegionTracker(each.grid) for name, each in self._customers.items()}

    def _dispatcher(self, formulation: str) -> Dispatcher:
        if formulation not in self._dispatchers:
            buses = {
                f"{name}/{k}": bus
                for name, customer in self._customers.items()
                for k, bus in enumerate(customer.buses)
            }
            uncurved = replace(self._grid.elements, q_curve=np.array(""))
            grid = replace(self._grid, elements=uncurved)
            self._dispatchers[formulation] = Dispatcher(grid, formulation, buses)
        return self._dispatchers[formulation]


def _with_powers(conditions: Conditions, p_mw: Mapping[int, float]) -> Conditions:
    """The conditions with these rows held at their powers, as far as their limits allow."""
    rows, low, high = list(p_mw), conditions.min_p_mw.copy(), conditions.max_p_mw.copy()
    low[rows] = high[rows] = np.clip(list(p_mw.values()), low[rows], high[rows])
    return replace(conditions, min_p_mw=low, max_p_mw=high)
