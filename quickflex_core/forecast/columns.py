"""What a forecast's `ELEMENT.FIELD` columns mean for each element of a grid."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.base.names import NameIndex, did_you_mean, fold, is_pattern, listing
from quickflex_core.devices.element import P_LIMITS, Q_LIMITS
from quickflex_core.devices.elements import KIND_OF_WORD
from quickflex_core.errors import InputError
from quickflex_core.forecast.element_names import named_rows, rows_by_name
from quickflex_core.forecast.store_columns import check_store_values, rows_that_take, scaled_rows
from quickflex_core.grid.conditions import FORECAST_FIELDS, POWER_FIELDS, Conditions, with_values
from quickflex_core.grid.infeeds import at_pcc_voltage
from quickflex_core.grid.model import Grid
from quickflex_core.grid.placement import is_in_file

FIELDS = ("scale", *POWER_FIELDS, *FORECAST_FIELDS)
PCC_VOLTAGE = "pcc.vm_pu"
MAX_MAGNITUDE = 1e7


@dataclass(frozen=True, eq=False)
class ColumnMap:
    """For each field and element: the column that sets it (or -1), and what that multiplies."""

    grid: Grid
    names: tuple[str, ...]
    column: dict[str, Ints]
    factor: dict[str, Floats]
    voltage_column: int | None
    notices: tuple[str, ...]

    def conditions(self, values: Floats, base: Conditions) -> Conditions:
        """The base conditions with one row of values applied."""
        powers: dict[str, Any] = {
            name: np.where(
                self.column[name] < 0,
                getattr(base, name),
                _product(self.factor[name], values[self.column[name]]),
            )
            for name in POWER_FIELDS
        }
        for name in FORECAST_FIELDS:
            if (is_set := self.column[name] >= 0).any():
                others = np.nan if getattr(base, name) is None else getattr(base, name)
                powers[name] = np.where(
                    is_set, self.factor[name] * values[self.column[name]], others
                )
        if self.voltage_column is not None:
            base = at_pcc_voltage(self.grid, base, float(values[self.voltage_column]))
        return with_values(base, **powers)

    def rows_set_by(self, column: int) -> Ints:
        """The elements that take some field from a column."""
        return np.flatnonzero(np.any([each == column for each in self.column.values()], axis=0))

    def check(self, values: Floats, base: Conditions, where: Callable[[int], str]) -> None:
        """Refuse rows of values that no grid could have. `where` names a row."""
        for column, name in enumerate(self.names):
            is_voltage = column == self.voltage_column
            low, high = (0.5, 1.5) if is_voltage else (-MAX_MAGNITUDE, MAX_MAGNITUDE)
            if not (inside := (values[:, column] >= low) & (values[:, column] <= high)).all():
                row = int(np.argmin(inside))
                raise InputError(
                    f"{where(row)}: {name} is {values[row, column]:g}, "
                    f"which is not between {low:g} and {high:g}"
                )
        elements = self.grid.elements
        check_store_values(elements, self.column, self.factor, values, self.names, where)
        # Limits that follow one column are linear in it, so its extremes stand for every row.
        extremes = np.array([values.min(axis=0), values.max(axis=0)])
        for element in elements.resources.tolist():
            for pair in (P_LIMITS, Q_LIMITS):
                columns = {int(self.column[name][element]) for name in pair} - {-1}
                if not columns:
                    continue
                guards_zero = pair == P_LIMITS and elements.min_power_factor[element] > 0
                sample = extremes if len(columns) == 1 else values
                for rows in (sample, values):
                    low_p, high_p = (self._series(name, element, rows, base) for name in pair)
                    crossed = low_p > high_p
                    faulty = crossed | (guards_zero & (low_p < 0) & (high_p > 0))
                    if not faulty.any():
                        break
                else:
                    row = int(np.argmax(faulty))
                    cause = self._fault(element, pair, low_p[row], high_p[row])
                    raise InputError(f"{where(row)}: {cause}")

    def _series(self, name: str, element: int, values: Floats, base: Conditions) -> Floats:
        column = self.column[name][element]
        if column < 0:
            return np.full(len(values), getattr(base, name)[element])
        return _product(self.factor[name][element], values[:, column])

    def _fault(self, element: int, pair: tuple[str, str], low: float, high: float) -> str:
        sources = [self.column[name][element] for name in pair]
        lower, upper = (
            f"{name} {value:g} (from {self.names[column] if column >= 0 else 'the grid'})"
            for name, value, column in zip(pair, (low, high), sources, strict=True)
        )
        name = self.grid.elements.ids[element]
        if low > high:
            return f"{name} has {lower} above {upper}"
        return f"{name} has a power-factor limit, so {lower} and {upper} must not span zero"


def map_columns(grid: Grid, names: Sequence[str], source: str) -> ColumnMap:
    """Match column names to elements. An id beats a pattern, and a field beats `scale`."""
    elements, index = grid.elements, NameIndex(grid.elements.ids)
    column = {name: np.full(len(elements), -1) for name in FIELDS[1:]}
    factor = {name: np.ones(len(elements)) for name in column}
    rank = {name: np.full(len(elements), -1) for name in column}
    voltage_column = None
    idle: dict[str, list[str]] = {}
    by_name: dict[str, list[int]] = {}
    for number, name in enumerate(names):
        if fold(name) == PCC_VOLTAGE and voltage_column is None:
            voltage_column = number
            continue
        pattern, field = _split(name, source)
        rows = np.array(index.rows(pattern), dtype=np.int64)
        if not len(rows) and not _is_absent(grid, pattern):
            by_name = by_name or rows_by_name(grid)
            rows = np.array(named_rows(by_name, pattern), dtype=np.int64)
        if not len(rows) and not _is_absent(grid, pattern):
            raise InputError(f"{source}: {_unknown_element(grid, index, name, pattern, field)}")
        if reason := _why_idle(grid, rows, field):
            idle.setdefault(reason, []).append(name)
        own_rank = 2 * _narrowness(pattern) + (field != "scale")
        rows = rows_that_take(grid, rows, field, f"{source}: {name}")
        for target in (*POWER_FIELDS, "heat_demand_mw") if field == "scale" else (field,):
            chosen = scaled_rows(elements, rows, target) if field == "scale" else rows
            if field == "scale" and target in Q_LIMITS:
                chosen = chosen[elements.of_kind("scales_reactive_limits")[chosen]]
            if len(tied := chosen[rank[target][chosen] == own_rank]):
                raise InputError(
                    f"{source}: {names[column[target][tied[0]]]!r} and {name!r} "
                    f"both set {elements.ids[tied[0]]}.{field}"
                )
            chosen = chosen[rank[target][chosen] < own_rank]
            rank[target][chosen], column[target][chosen] = own_rank, number
            factor[target][chosen] = getattr(elements, target)[chosen] if field == "scale" else 1
    notices = tuple(f"{source}: {listing(found)}: {reason}." for reason, found in idle.items())
    return ColumnMap(grid, tuple(names), column, factor, voltage_column, notices)


def field_of(name: str) -> str:
    """The field in a column's name."""
    return _key(name.rpartition(".")[2])


def _product(factor: Floats, value: Floats) -> Floats:
    """A product in which zero times an infinite limit is zero: the element is off."""
    return np.where(value == 0, 0.0, factor) * value


def _key(field: str) -> str:
    # A unit may follow, if it is the field's own: p_mw [MW].
    return re.sub(r"(mwh?|mvar)_?[(\[]\1[)\]]$", r"\1", fold(field.strip()).replace(" ", "_"))


def _split(name: str, source: str) -> tuple[str, str]:
    pattern, dot, field = (part.strip() for part in name.rpartition("."))
    key = _key(field)
    if dot and pattern and key in FIELDS:
        return pattern, key
    if fold(name) == PCC_VOLTAGE:
        raise InputError(f"{source}: {name!r} comes twice")
    if fold(pattern) == "pcc":
        hint = f" Did you mean {PCC_VOLTAGE!r}?"
    elif dot and pattern:
        hint = did_you_mean(field, FIELDS).replace(" '", f" '{pattern}.")
        hint += f" The fields are {listing(FIELDS, len(FIELDS))}, with powers in MW and Mvar."
    else:
        example = f"{name}.scale" if ":" in name else "load:*.scale"
        hint = (
            f" A column is named ELEMENT.FIELD, such as {example!r}. For a file with other "
            "headings, `quickflex forecast GRID FILE` prints a series that maps them."
        )
    raise InputError(f"{source}: unknown column {name[:80]!r}.{hint}")


def _unknown_element(grid: Grid, index: NameIndex, name: str, pattern: str, field: str) -> str:
    hint = index.hint(pattern).replace("'?", f".{field}'?")
    return f"unknown column {name[:80]!r}: {grid.name} has no {pattern[:80]!r} in service.{hint}"


def _narrowness(pattern: str) -> int:
    if not is_pattern(pattern):
        return 3
    return 0 if pattern == "*" else 1 if fold(pattern).partition(":")[2] == "*" else 2


def _is_absent(grid: Grid, pattern: str) -> bool:
    """Whether a name that matches nothing is right, and has just nothing to apply to."""
    table, _, element = fold(pattern).partition(":")
    if table not in KIND_OF_WORD:
        return False
    if element == "*":
        return KIND_OF_WORD[table] not in grid.elements.kind
    return is_in_file(grid, pattern)


def _why_idle(grid: Grid, rows: Ints, field: str) -> str:
    """Why a column will not do what its writer probably expects, if it will not."""
    elements = grid.elements
    if not len(rows):
        return f"not used, as {grid.name} has no such element in service"
    if field.startswith(("min", "max")) and not elements.flexible[rows].any():
        return "not used, as only a flexible element has limits"
    if field == "cost_per_mwh" and not elements.flexible[rows].any():
        return "not used, as only a flexible element has a cost"
    if field == "drain_mw" and not elements.flexible[rows].any():
        return "not used, as only flexible storage has its energy followed"
    if field == "scale" and (elements.kind[rows] == "heat_pump").all():
        is_cold = not elements.heat_demand_mw[rows].any()
        return "not used, as it scales a heat_demand_mw of 0" * is_cold
    is_shifted = field == "p_mw" and elements.max_delay_hours[rows].any()
    if field in ("p_mw", "q_mvar") and elements.flexible[rows].all() and not is_shifted:
        return "a flexible element's range stays as it is; its limits, or scale, would move it"
    return ""
