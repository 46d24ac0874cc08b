"""An entity's inputs from other people's simulators, as forecast columns."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

from pydantic import FiniteFloat

from quickflex_agents.simulators.values import decode_conditions
from quickflex_core.base.settings import Settings, validated
from quickflex_core.errors import InputError
from quickflex_core.forecast import units
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid

_LOG = logging.getLogger("quickflex_core")
_WHOLE = ("forecast", "actual")  # from a scenario's own forecast source


class Mapped(Settings):
    """Where an attribute goes. The keys are those of a series."""

    to: str | tuple[str, ...]
    unit: str | None = None
    normalise: FiniteFloat = 1.0


class Inputs:
    """A value holds until the next one, so that a source need only speak when it has news.

    `own` are the entity's attributes that are no forecast, and `mapping` says where others go.
    """

    def __init__(
        self,
        owner: str,
        grid: Grid,
        own: Collection[str],
        mapping: Mapping[str, Any] | None,
        step_minutes: float,
    ) -> None:
        self._owner, self._grid, self._passed_over = owner, grid, set(own)
        self._factors = {
            name: _factors(f"{owner}: inputs[{name!r}]", name, target, step_minutes / 60)
            for name, target in (mapping or {}).items()
        }
        self._columns: dict[str, Any] = {}
        self._whole: dict[str, Any] = {}
        if self._factors:  # a wrong column is told of now, and not in the first step
            from quickflex_core.forecast.columns import map_columns

            map_columns(grid, [x for each in self._factors.values() for x in each], owner)

    def take(self, values: Mapping[str, Any]) -> None:
        """Keep what has come in a step."""
        for name, value in values.items():
            if name in self._factors:
                if not isinstance(value, Real):
                    raise InputError(f"{self._owner}: {name!r} is {value!r:.80}, and no number")
                self._columns |= {x: float(value) * k for x, k in self._factors[name].items()}
            elif name in _WHOLE:
                self._whole[name] = value
            elif "." in name:
                self._columns[name] = value
            elif name not in self._passed_over:
                self._passed_over.add(name)
                _LOG.warning(
                    f"{self._owner}: the input {name!r} is no forecast column, so it has no "
                    f'effect. Say where it goes, as in inputs={{"{name}": "sgen:0.max_p_mw"}}.'
                )

    def forecasts(self) -> list[Conditions]:
        """From a forecast source's `forecast`, or else from the columns."""
        if "forecast" in self._whole:
            return [decode_conditions(step) for step in self._whole["forecast"]]
        if not self._columns:
            return [Conditions.of(self._grid)]
        from quickflex_core.forecast.reading import apply_values

        return [apply_values(self._grid, self._columns)]

    def actual(self) -> Conditions:
        """From a forecast source's `actual`. Without one, the forecast comes true."""
        if "actual" in self._whole:
            return decode_conditions(self._whole["actual"])
        return self.forecasts()[0]

    @property
    def is_as_forecast(self) -> bool:
        """Whether the actual values are the forecast's."""
        whole = self._whole
        return "actual" not in whole or [whole["actual"]] == whole.get("forecast", [])[:1]


def _factors(where: str, name: str, target: Any, hours: float) -> dict[str, float]:
    """For each column that an attribute goes to, what turns it into that column's unit."""
    mapped = validated(target if isinstance(target, Mapping) else {"to": target}, Mapped, where)
    unit = units.parse_unit(mapped.unit) if mapped.unit else units.unit_in(name)
    if (mapped.unit and unit is None) or not mapped.normalise:
        raise InputError(f"{where}: give a unit such as kW, and no 'normalise' of 0")
    factors = {}
    for column in [mapped.to] if isinstance(mapped.to, str) else mapped.to:
        field, factor, is_energy = column.rpartition(".")[2], 1.0, False
        if unit and (units.own_unit(field) or mapped.normalise == 1):
            try:
                factor, is_energy = units.conversion(
                    unit, field, is_stated_by_user=bool(mapped.unit)
                )
            except ValueError as error:
                raise InputError(f"{where}: {error}") from None
        factors[column] = factor / mapped.normalise / (hours if is_energy else 1.0)
    return factors
