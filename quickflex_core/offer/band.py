"""Forecast errors within a band: one for all demand, one for all generators, and the voltage's."""

from __future__ import annotations

from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import product

import numpy as np

from quickflex_core.errors import InputError
from quickflex_core.grid.conditions import POWER_FIELDS, Conditions, with_rows
from quickflex_core.grid.model import Grid
from quickflex_core.offer.options import Band


class ErrorBand:
    """A band on one grid. An error scales an element as a forecast's `scale` does.

    A flexible store's limits on power are its ratings. Its error is in what is taken out of it.
    """

    def __init__(self, grid: Grid, band: Band) -> None:
        self._elements = elements = grid.elements
        uncertain = np.ones(len(elements), dtype=bool)
        for pattern in band.certain:
            matches = [fnmatchcase(name.lower(), pattern.lower()) for name in elements.ids]
            if not any(matches):
                raise InputError(f"{grid.name}: `certain` names {pattern!r}, which matches nothing")
            uncertain &= ~np.array(matches)
        is_load = (elements.kind == "load") | ((elements.kind == "storage") & ~elements.flexible)
        self._load = band.load * (uncertain & is_load)
        self._generation = band.generation * (uncertain & (elements.kind == "generator"))
        self._voltage = band.voltage or 0.0
        # A low COP asks for more power, as a high demand does, so the two make one extreme.
        self._of_stores = {
            "drain_mw": band.load * (uncertain & (elements.kind == "storage") & elements.flexible),
            "heat_demand_mw": band.load * (uncertain & (elements.kind == "heat_pump")),
            "cop": -(band.cop or 0.0) * (uncertain & (elements.kind == "heat_pump")),
        }

    @property
    def corners(self) -> list[tuple[float, ...]]:
        """The extreme errors, as arguments of `apply`."""
        shares = ([self._load, *self._of_stores.values()], self._generation, self._voltage)
        edges = ((-1.0, 1.0) if np.any(share) else (0.0,) for share in shares)
        return [corner for corner in product(*edges) if any(corner)]

    def at_corners(self, conditions: Conditions) -> list[Conditions]:
        """The conditions at each of the `corners`."""
        return [self.apply(conditions, *corner) for corner in self.corners]

    def apply(
        self, conditions: Conditions, load: float, generation: float, voltage: float = 0.0
    ) -> Conditions:
        """The conditions with errors that are given from -1 to 1, the band's two edges."""
        of_loads = 1 + load * self._load
        of_all = of_loads + generation * self._generation
        scaled = {
            name: getattr(conditions, name) * (of_loads if "_q_" in name else of_all)
            for name in POWER_FIELDS
        }
        for name, share in self._of_stores.items():
            own, given = getattr(self._elements, name), getattr(conditions.stores, name)
            values = own if given is None else np.where(np.isnan(given), own, given)
            # A battery without a drain gets no value, which would make it a timed store.
            if len(rows := np.flatnonzero(share * values)):
                erring = {name: (values * (1 + load * share))[rows]}
                conditions = with_rows(conditions, rows, **erring)
        ratio = 1 + voltage * self._voltage
        voltages = {key: (ratio * vm, va) for key, (vm, va) in conditions.infeed_voltages.items()}
        return replace(
            conditions, **scaled, vm_pcc_pu=ratio * conditions.vm_pcc_pu, infeed_voltages=voltages
        )
