"""What changes in a grid from one interval to the next."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.base.names import listing
from quickflex_core.devices.control import Positions, check_positions
from quickflex_core.errors import InputError
from quickflex_core.grid.model import Grid

POWER_FIELDS = ("p_mw", "q_mvar", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
ENERGY_BOUNDS = ("min_energy_mwh", "max_energy_mwh")  # they hold at the interval's end
STORE_FIELDS = (*ENERGY_BOUNDS, "drain_mw", "heat_demand_mw", "cop")
# These are None unless some element has a value, and then NaN for those that keep their own.
FORECAST_FIELDS = ("cost_per_mwh", *STORE_FIELDS)


class StoreNeeds(NamedTuple):
    """What an interval asks of the stores of energy."""

    min_energy_mwh: Floats | None = None
    max_energy_mwh: Floats | None = None
    drain_mw: Floats | None = None
    heat_demand_mw: Floats | None = None
    cop: Floats | None = None
    # The bounds on energy, narrowed to what lets every later bound be kept.
    safe_min_energy_mwh: Floats | None = None
    safe_max_energy_mwh: Floats | None = None


class StorePlan(NamedTuple):
    """A power for some stores. A disaggregation holds each to it as firmly as its weight says."""

    planned_p_mw: Floats | None = None
    plan_weight: Floats | None = None


_PART_OF = dict.fromkeys(StoreNeeds._fields, "stores") | dict.fromkeys(StorePlan._fields, "plan")
OPTIONAL_FIELDS = ("cost_per_mwh", *_PART_OF)


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditions:
    """One interval's powers and limits, a value for each row of `grid.elements`."""

    p_mw: Floats
    q_mvar: Floats
    min_p_mw: Floats
    max_p_mw: Floats
    min_q_mvar: Floats
    max_q_mvar: Floats

    vm_pcc_pu: float
    # Of a grid with several infeeds: (vm_pu, va_degree) by id, if not as in the file.
    infeed_voltages: Mapping[str, Sequence[float]] = field(default_factory=dict)

    # Where controls stand as the interval begins, if not as in the file.
    positions: Positions = field(default_factory=dict)
    step_minutes: float = 15.0  # over which the cost of a step is spread

    cost_per_mwh: Floats | None = None
    # What the exchange costs a DSO at its own operating point. No region depends on it.
    tariff_per_mwh: float | None = None

    stores: StoreNeeds = field(default_factory=StoreNeeds)
    plan: StorePlan = field(default_factory=StorePlan)

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            """A forecast's columns name the parts' fields as they do the others."""
            if name not in _PART_OF:
                raise AttributeError(f"'Conditions' object has no attribute {name!r}")
            return getattr(getattr(self, _PART_OF[name]), name)

    @classmethod
    def of(cls, grid: Grid) -> Conditions:
        """The conditions as the grid's file has them."""
        powers = {name: getattr(grid.elements, name) for name in POWER_FIELDS}
        return cls(**powers, vm_pcc_pu=grid.vm_pcc_pu)


def conditions_for(grid: Grid, given: Conditions | None) -> Conditions:
    """A caller's conditions, checked to fit the grid; by default, those of its file."""
    if given is None:
        return Conditions.of(grid)
    if not isinstance(given, Conditions):
        kind = type(given).__name__
        raise InputError(f"conditions come from apply_values or a Forecast, and are not a {kind}")
    if len(given.p_mw) != len(grid.elements):
        raise InputError(f"these conditions were made for another grid than {grid.name}")
    if given.positions:
        check_positions(grid.controls, given.positions, grid.name)
    if given.infeed_voltages:
        _check_infeed_voltages(grid, given.infeed_voltages)
    return given


def _check_infeed_voltages(grid: Grid, voltages: Mapping[str, Sequence[float]]) -> None:
    if grid.three_phase is not None or not grid.has_several_infeeds:
        raise InputError(
            f"{grid.name}: infeed_voltages are for a balanced grid with several infeeds; "
            "give vm_pcc_pu instead"
        )
    ids = [each.id for each in grid.infeeds]
    for name, pair in voltages.items():
        if name not in ids:
            raise InputError(f"{grid.name} has no infeed {name!r}. It has {listing(ids)}")
        if len(pair) != 2 or not (0 < pair[0] < 2 and math.isfinite(pair[1])):
            raise InputError(f"{grid.name}: {name}: {pair} is no (vm_pu, va_degree)")


def with_values(conditions: Conditions, **values: Any) -> Conditions:
    """As `dataclasses.replace`, but it also takes the fields of the parts."""
    for name in values.keys() & _PART_OF:
        part = values.get(_PART_OF[name], getattr(conditions, _PART_OF[name]))
        values[_PART_OF[name]] = part._replace(**{name: values.pop(name)})
    return replace(conditions, **values)


def with_rows(conditions: Conditions, rows: Ints, **values: Floats) -> Conditions:
    """The conditions with new values of some fields for some rows of the elements."""
    changed: dict[str, Any] = {}
    for name, new in values.items():
        old = getattr(conditions, name)
        changed[name] = np.full(len(conditions.p_mw), np.nan) if old is None else old.copy()
        changed[name][rows] = new
    return with_values(conditions, **changed)


def key_of(conditions: Conditions) -> Hashable:
    """The same for conditions that are the same."""
    powers = b"".join((getattr(conditions, name) + 0.0).tobytes() for name in POWER_FIELDS)
    positions = frozenset(conditions.positions.items())
    optional = tuple((name, each.tobytes()) for name, each in optional_values(conditions).items())
    voltages = conditions.vm_pcc_pu, *((k, *v) for k, v in conditions.infeed_voltages.items())
    return powers, optional, voltages, positions, conditions.step_minutes


def optional_values(conditions: Conditions) -> dict[str, Floats]:
    """Those of the `OPTIONAL_FIELDS` that are given."""
    values = {name: getattr(conditions, name) for name in OPTIONAL_FIELDS}
    return {name: each for name, each in values.items() if each is not None}
