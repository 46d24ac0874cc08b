"""The price of energy at each DSO's bus, for a scheme that needs a tariff."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from quickflex_agents.offers import with_powers_held
from quickflex_core.dispatch import Dispatcher, Offer
from quickflex_core.errors import SolveError
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.region.tracker import RegionTracker

# How often the price is corrected for the DSOs' answer to it.
_ROUNDS = 3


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
            own = self._trackers[name].least_cost(with_powers_held(forecast, idle))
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
