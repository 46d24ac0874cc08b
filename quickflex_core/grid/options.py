"""What a user may change about a grid, from a scenario, the command line or Python."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, FiniteFloat

from quickflex_core.base.names import NameIndex, listing
from quickflex_core.base.settings import Names, PositiveAmount, Settings, one_or_many
from quickflex_core.base.tables import ids_where
from quickflex_core.devices.element import P_LIMITS, Q_LIMITS
from quickflex_core.devices.elements import Resource
from quickflex_core.errors import InputError
from quickflex_core.grid.infeeds import with_pcc_voltage
from quickflex_core.grid.model import Grid, Role
from quickflex_core.grid.notices import DEFAULT_VOLTAGES, NO_RATING
from quickflex_core.grid.placement import find_bus

Voltage = Annotated[float, Field(ge=0.5, le=1.5)]
VoltageLimit = Annotated[float, Field(ge=0, le=2)]


def _row_or_path(value: Any) -> Any:
    # Checked here, so that a fault in a row is not also reported as "should be a string".
    return Resource.model_validate(value) if isinstance(value, Mapping) else value


class VehicleOptions(Settings):
    """What a table of vehicles cannot say for itself."""

    timezone: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    ignore_columns: Names = ()


def _path_or_frame(value: Any) -> Any:
    if isinstance(value, str | Path) and str(value):
        return str(value)
    if value is not None and type(value).__module__ == "builtins":
        raise ValueError(f"give one table's file in quotes, not {repr(value)[:80]}")
    return value


class GridOptions(Settings):
    """Changes to a grid as its file has it. They apply in the order of these fields."""

    pcc: str | None = None
    apply_tap_positions: bool = False
    flexible: Names = ()
    load_flexibility: Annotated[float, Field(ge=0, le=1)] = 0.2
    generators: Annotated[int, Field(ge=0)] = 0
    generator_share: PositiveAmount = 2.0
    generators_at_primary: bool = False
    power_factor: Annotated[float, Field(gt=0, le=1)] = 0.9
    vehicles: Annotated[Any, BeforeValidator(_path_or_frame)] = None
    vehicle_options: VehicleOptions = VehicleOptions()
    # Rows, and paths of tables of rows.
    resources: Annotated[
        tuple[Annotated[Resource | str, BeforeValidator(_row_or_path)], ...],
        BeforeValidator(one_or_many),
    ] = ()
    controls: Names = ()
    vm_min_pu: VoltageLimit | None = None
    vm_max_pu: VoltageLimit | None = None
    bus_limits_pu: dict[str, tuple[VoltageLimit, VoltageLimit]] = Field(default_factory=dict)
    vm_pcc_pu: Voltage | None = None
    rating_scale: Annotated[float, Field(gt=0)] = 1.0
    ratings_mva: dict[str, Annotated[float, Field(gt=0)]] = Field(default_factory=dict)
    slack_limits: bool = False
    pcc_min_p_mw: FiniteFloat | None = None
    pcc_max_p_mw: FiniteFloat | None = None
    pcc_min_q_mvar: FiniteFloat | None = None
    pcc_max_q_mvar: FiniteFloat | None = None
    max_unbalance_percent: Annotated[float, Field(gt=0, le=100)] | None = None
    tolerate_base_violations: bool = False


def with_limits(grid: Grid, options: GridOptions, role: Role) -> Grid:
    """The grid with the options' limits on voltages, ratings, the PCC and the unbalance."""
    grid = _with_ratings(_with_voltages(grid, options, role), options)
    return _with_unbalance(_with_pcc_limits(grid, options), options)


def _with_unbalance(grid: Grid, options: GridOptions) -> Grid:
    if (percent := options.max_unbalance_percent) is None:
        return grid
    return replace(grid, phase_limits=replace(grid.phase_limits, max_unbalance_percent=percent))


def _with_voltages(grid: Grid, options: GridOptions, role: Role) -> Grid:
    given = (options.vm_min_pu, options.vm_max_pu, options.vm_pcc_pu)
    if given == (None, None, None) and not options.bus_limits_pu:
        return grid
    low, high = grid.buses.vm_min_pu.copy(), grid.buses.vm_max_pu.copy()
    for limits, value in ((low, options.vm_min_pu), (high, options.vm_max_pu)):
        if value is not None:
            limits[~grid.buses.auxiliary] = value
    for bus, pair in options.bus_limits_pu.items():
        node = find_bus(grid, bus)
        low[node], high[node] = pair
    if options.vm_pcc_pu is not None:
        grid = with_pcc_voltage(grid, options.vm_pcc_pu)
    if role == "distribution":
        # An infeed's voltage is a given, which no resource can move.
        low[grid.infeed_buses], high[grid.infeed_buses] = 0.0, math.inf
    if crossed := [grid.buses.ids[bus] for bus in np.flatnonzero(low > high)]:
        raise InputError(f"{grid.name}: vm_min_pu is above vm_max_pu at {listing(crossed)}")
    buses = replace(grid.buses, vm_min_pu=low, vm_max_pu=high)
    notices = [_after_voltages(notice, options) for notice in grid.notices]
    return replace(grid, buses=buses, notices=tuple(filter(None, notices)))


def _after_voltages(notice: str, options: GridOptions) -> str:
    """A notice of the default limits as far as it is still true, and any other as it is."""
    given = [key for key in ("vm_min_pu", "vm_max_pu") if getattr(options, key) is not None]
    if not given or not notice.startswith(DEFAULT_VOLTAGES):
        return notice
    return "" if len(given) == 2 else f"{notice} Your {given[0]} replaces one of the two."


def _with_ratings(grid: Grid, options: GridOptions) -> Grid:
    if options.rating_scale == 1 and not options.ratings_mva:
        return grid
    limits = np.array([grid.branches.limit_from_pu, grid.branches.limit_to_pu])
    limits *= options.rating_scale
    index = NameIndex(grid.branches.ids)
    chosen = []
    for pattern, rating_mva in options.ratings_mva.items():
        if not (rows := index.rows(pattern)):
            raise InputError(f"{grid.name}: no branch matches {pattern!r}.{index.hint(pattern)}")
        chosen.append((rows, rating_mva))
    # The narrower pattern wins, whatever their order.
    for rows, rating_mva in sorted(chosen, key=lambda choice: -len(choice[0])):
        limits[:, rows] = rating_mva / grid.base_mva
    branches = replace(grid.branches, limit_from_pu=limits[0], limit_to_pu=limits[1])
    unrated = np.isinf(grid.branches.limit_from_pu) & np.isinf(limits[0])
    notices = [
        f"{NO_RATING}: {ids_where(branches, unrated)}." if text.startswith(NO_RATING) else text
        for text in grid.notices
        if unrated.any() or not text.startswith(NO_RATING)
    ]
    return replace(grid, branches=branches, notices=tuple(notices))


def _with_pcc_limits(grid: Grid, options: GridOptions) -> Grid:
    given = [getattr(options, f"pcc_{name}") for name in (*P_LIMITS, *Q_LIMITS)]
    if not options.slack_limits and all(value is None for value in given):
        return grid
    if options.slack_limits and any(each.limits for each in grid.summed_infeeds):
        infeeds = tuple(each._replace(limits_apply=True) for each in grid.infeeds)
        others = options.model_copy(update={"slack_limits": False})
        return _with_pcc_limits(replace(grid, infeeds=infeeds), others)
    if options.slack_limits and grid.slack_limits is None:
        raise InputError(f"{grid.name} gives no limits for its slack, so slack_limits has none")
    from_file = grid.slack_limits if options.slack_limits else None
    before = from_file or grid.pcc_limits or (-math.inf, math.inf) * 2
    min_p, max_p, min_q, max_q = (
        old if new is None else new for old, new in zip(before, given, strict=True)
    )
    if min_p > max_p or min_q > max_q:
        raise InputError(f"{grid.name}: a lower limit at the PCC is above the upper one")
    return replace(grid, pcc_limits=(min_p, max_p, min_q, max_q))
