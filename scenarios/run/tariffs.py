"""The tariff that each DSO of a scenario answers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from quickflex_agents.nodal_tariff import Customer, NodalTariff
from quickflex_agents.tso import find_bus
from quickflex_core.grid.conditions import Conditions
from quickflex_scenarios.run.daily import daily_mean
from quickflex_scenarios.run.participants import DsoParty, TsoParty


def with_tariffs(tso: TsoParty, dsos: Mapping[str, DsoParty]) -> dict[str, DsoParty]:
    """The DSOs, with their tariffs if the scheme needs any. A nodal one is cleared on first use."""
    scenario = tso.scenario
    if not scenario.scheme.needs_tariff:
        return dict(dsos)
    given: dict[str, Callable[[int], float]] = {
        name: partial(daily_mean, dso.table.tariff_per_mwh, scenario.time)
        for name, dso in dsos.items()
        if dso.table.tariff_per_mwh
    }

    def forecast(name: str, interval: int) -> Conditions:
        own = given[name](interval) if name in given else None
        return replace(dsos[name].source.forecast(interval, interval), tariff_per_mwh=own)

    def rows_of(name: str) -> list[int]:
        buses = find_bus(tso.grid, dsos[name].table.bus, name)
        return list(buses.values()) if isinstance(buses, Mapping) else [buses]

    customers = {
        name: Customer(
            grid=dso.grid,
            buses=rows_of(name),
            copies=dso.table.copies,
            forecast=partial(forecast, name),
        )
        for name, dso in dsos.items()
    }
    nodal = NodalTariff(
        tso.grid, lambda at: tso.source.forecast(at, at), customers, scenario.tso.formulation
    )
    return {
        name: replace(dso, tariff=given.get(name) or partial(nodal.price_per_mwh, name))
        for name, dso in dsos.items()
    }
