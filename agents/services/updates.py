"""The forecast updates that have come over the wire."""

from __future__ import annotations

from collections.abc import Mapping
from logging import WARNING

from quickflex_agents.wire.logs import log
from quickflex_agents.wire.messages import MAX_FORECAST_VALUES
from quickflex_core.base.names import is_pattern
from quickflex_core.errors import InputError
from quickflex_core.forecast.reading import apply_values
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.io.defaults import UNLIMITED_MVA

# Each is tried on every element, whenever the interval's forecast is read.
MAX_PATTERNS = 256


class Updates:
    """For each interval, one forecast row that grows with each update and overrides the files."""

    known = 0

    def __init__(self, grid: Grid, saved: Mapping[str, dict[str, float]] | None = None) -> None:
        self._grid = grid
        self.rows = {int(interval): row for interval, row in (saved or {}).items()}

    def add(self, interval: int, values: Mapping[str, float], base: Conditions) -> None:
        """Take values for an interval whose forecast is `base`, or raise InputError."""
        # They are part of every checkpoint.
        if len(values) + sum(map(len, self.rows.values())) > MAX_FORECAST_VALUES:
            raise InputError(f"at most {MAX_FORECAST_VALUES} values can wait for their intervals")
        row = self.rows.get(interval, {}) | dict(values)
        if sum(map(is_pattern, row)) > MAX_PATTERNS:
            raise InputError(f"at most {MAX_PATTERNS} of an interval's columns can be patterns")
        for name, value in values.items():
            if abs(value) >= UNLIMITED_MVA:
                raise InputError(f"{name[:80]}: {value:g} is beyond any grid's powers and prices")
        apply_values(self._grid, row, base)
        self.rows[interval] = row

    def over(self, conditions: Conditions, interval: int) -> Conditions:
        """The conditions with an interval's updates."""
        try:
            return apply_values(self._grid, self.rows.get(interval, {}), conditions)
        except InputError as error:
            # A revision from a file has since moved a limit past one of these values.
            log(WARNING, "update_dropped", interval=interval, reason=str(error))
            del self.rows[interval]
            return conditions
