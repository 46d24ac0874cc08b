"""The yardstick that no real TSO can be: one AC OPF over all the grids."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

from quickflex_agents.schemes.scheme import Offers, Scheme, Tso
from quickflex_core import dispatch as opf
from quickflex_core.grid.conditions import Conditions


class Central(Scheme):
    """The DSOs' own points only tell that their feeders have one. It is always exact."""

    title = "one central OPF over all the grids"
    offers_region = plans_storage = False
    sees_feeders = True
    fixed_keys: ClassVar = {"formulation": None, "region": None, "priced": False, "margin": None}

    def prepare(self, tso: Tso) -> None:
        self._opf = opf.CentralOpf(tso.grid, tso.feeders, **tso.options)

    def dispatch(self, tso: Tso, offers: Offers, conditions: Sequence[Conditions]) -> opf.Dispatch:
        # One feeder with no operating point would leave the joined model without any.
        held = {name: offers[name][0].vertices[0].tolist() for name in tso.fallbacks}
        splits = {name: split for name in held if (split := offers[name][0].split)}
        return self._opf.solve(
            conditions[0], tso.feeder_conditions, tso.previous, held=held, splits=splits
        )
