"""Forecast errors within a band: one factor for all loads, and one for all generators."""

from __future__ import annotations

from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import product

import numpy as np

from quickflex_core.errors import InputError
from quickflex_core.grid.conditions import POWER_FIELDS, Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.offer.options import Band


class ErrorBand:
    """A band on one grid. An error scales an element as a forecast's `scale` does."""

    def __init__(self, grid: Grid, band: Band) -> None:
        elements = grid.elements
        uncertain = np.ones(len(elements), dtype=bool)
        for pattern in band.certain:
            matches = [fnmatchcase(name.lower(), pattern.lower()) for name in elements.ids]
            if not any(matches):
                raise InputError(f"{grid.name}: `certain` names {pattern!r}, which matches nothing")
            uncertain &= ~np.array(matches)
        self._load = band.load * (uncertain & (elements.kind == "load"))
        self._generation = band.generation * (uncertain & (elements.kind == "generator"))

    @property
    def corners(self) -> list[tuple[float, float]]:
        """The extreme errors, as arguments of `apply`."""
        shares = (self._load, self._generation)
        load, generation = ((-1.0, 1.0) if share.any() else (0.0,) for share in shares)
        return [corner for corner in product(load, generation) if any(corner)]

    def apply(self, conditions: Conditions, load: float, generation: float) -> Conditions:
        """The conditions with errors that are given from -1 to 1, the band's two edges."""
        of_loads = 1 + load * self._load
        of_all = of_loads + generation * self._generation
        scaled = {
            name: getattr(conditions, name) * (of_loads if "_q_" in name else of_all)
            for name in POWER_FIELDS
        }
        return replace(conditions, **scaled)
