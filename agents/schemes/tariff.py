"""The fair yardstick: DSOs that nobody coordinates, but that pay a price for their energy."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from quickflex_agents.schemes.scheme import Dso, Scheme
from quickflex_core import dispatch as opf
from quickflex_core.contract.offer import Offer, padded
from quickflex_core.contract.setpoint import Setpoint
from quickflex_core.errors import SolveError
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Branches, Buses, Cost, Grid
from quickflex_core.grid.placement import from_rows


class Tariff(Scheme):
    """Each DSO runs at its least cost, with its exchange at the conditions' `tariff_per_mwh`.

    It plans its storage over the look-ahead as a TSO would whose only generator is the tariff.
    """

    title = "no coordination: each DSO answers a tariff for its energy"
    offers_region = follows_setpoint = False
    needs_tariff = True
    fixed_keys: ClassVar = {"region": "hull", "priced": True, "margin": None}  # for that plan
    _supplier: opf.Dispatcher | None = None

    def offer(self, dso: Dso, signal: Any) -> list[Offer]:
        planned_mw = {}
        if len(dso.forecasts) > 1 and dso.links_intervals:
            with suppress(SolveError):
                planned_mw = self._plan_storage(dso)
        return dso.own_point(planned_mw)

    def _plan_storage(self, dso: Dso) -> dict[str, float]:
        self._supplier = supplier = self._supplier or _supplier(dso)
        supply, tariffs = Conditions.of(supplier.grid), (x.tariff_per_mwh for x in dso.forecasts)
        prices = [replace(supply, cost_per_mwh=np.array([tariff])) for tariff in tariffs]
        plan = supplier.solve({dso.name: padded(dso.regions(), len(prices))}, prices)
        found = dso.follow(Setpoint.from_values(vars(plan.exchanges[dso.name])), dso.forecasts[0])
        stores = (dso.grid.elements.ids[row] for row in dso.grid.elements.flexible_storage)
        return {} if found.message else {name: found.setpoints[name][0] for name in stores}


def _supplier(dso: Dso) -> opf.Dispatcher:
    elements = dso.grid.elements
    powers_mw = [elements.p_mw, elements.max_p_mw[elements.resources]]
    size_mw = dso.copies * float(np.abs(np.concatenate(powers_mw)).sum()) or 1.0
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
    return opf.Dispatcher(grid, "dc", {dso.name: 0}, step_minutes=dso.step_minutes)
