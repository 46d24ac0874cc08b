"""The yardstick that no real TSO can be: one AC OPF over all the grids."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from quickflex_agents.tso import BusNames, TsoAgent
from quickflex_core.dispatch import CentralOpf, Dispatch, Feeder, Offer
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid


class CentralAgent(TsoAgent):
    """Takes the TSO's place. Set `feeder_conditions` before each dispatch."""

    def __init__(
        self,
        grid: Grid,
        buses: Mapping[str, BusNames],
        feeders: Mapping[str, Feeder],
        **options: Any,
    ) -> None:
        super().__init__(grid, buses, **options)
        options.pop("assumed", None)
        self._opf = CentralOpf(grid, feeders, **options)
        self.feeder_conditions: dict[str, Conditions] = {}

    def _solve(
        self,
        offers: Mapping[str, list[Offer]],
        conditions: Sequence[Conditions],
        fallbacks: Collection[str],
    ) -> Dispatch:
        # One feeder with no operating point would leave the joined model without any.
        held = {name: offers[name][0].vertices[0].tolist() for name in fallbacks}
        return self._opf.solve(
            conditions[0], self.feeder_conditions, self._ramp_from, held=held, splits=self._splits
        )
