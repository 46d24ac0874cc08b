"""A table of vehicles, with a row for each stay at a charger."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from quickflex_core.base.arrays import Floats
from quickflex_core.base.names import did_you_mean, fold, is_pattern, listing, matches
from quickflex_core.base.settings import validated
from quickflex_core.devices.element import ElementKeys
from quickflex_core.errors import InputError
from quickflex_core.grid.model import Grid
from quickflex_core.grid.options import VehicleOptions
from quickflex_core.grid.placement import find_bus, from_rows, to_rows
from quickflex_core.io.files.dates import find_zone, iso_time
from quickflex_core.io.files.numbers import read_numbers
from quickflex_core.io.files.table import REMARK_HEADINGS, Table, read_table
from quickflex_core.io.files.times import read_times
from quickflex_core.io.files.units_row import without_units_row

MOST_STAYS = 5000
# Above the megawatt charging system's 3.75 MW, the column is most likely in kW.
_MOST_POWER_MW = 3.75
_MOST_ENERGY_MWH = _MOST_POWER_MW * 8760  # a year at that charger
# Each heading with its key, and what turns its values into MW or MWh.
_HEADINGS: dict[str, tuple[str, float]] = {
    **dict.fromkeys(("id", "name", "vehicle"), ("id", 1.0)),
    **{name: (name, 1.0) for name in ("bus", "phases", "arrival", "departure")},
    **{f"{name}_time": (name, 1.0) for name in ("arrival", "departure")},
    "energy_kwh": ("energy", 1e-3),
    "energy_mwh": ("energy", 1.0),
    **{f"{name}_kw": ("power", 1e-3) for name in ("power", "max_power", "max_p")},
    **{f"{name}_mw": ("power", 1.0) for name in ("power", "max_power", "max_p")},
}
_NEEDED = {
    "bus": "bus",
    "arrival": "arrival",
    "departure": "departure",
    "energy": "energy_kwh or energy_mwh",
    "power": "power_kw or power_mw",
}


def with_vehicles(grid: Grid, source: Any, options: VehicleOptions) -> Grid:
    """The grid with a resource for each row of a table, which may be a DataFrame."""
    table = read_table(
        source,
        is_heading=lambda heading: _name(heading) in _HEADINGS,
        encoding=options.encoding,
        sheet=options.sheet,
    )
    if len(table) > MOST_STAYS:
        raise InputError(
            f"{table.source}: {len(table):,} stays are more than the {MOST_STAYS:,} that one "
            "feeder takes. Keep the rows of the days that you run."
        )
    column = _columns(table, options)
    amounts = [column["energy"], column["power"]]
    table, _ = without_units_row(table, {at: _name(table.headings[at]) for at in amounts})
    energy_mwh, power_mw = _amounts(table, amounts, options)
    zone = find_zone(options.timezone) if options.timezone else None
    arrival, departure = (
        read_times(table, [column[key]], zone=zone, date_order=options.date_order)
        for key in ("arrival", "departure")
    )
    if (early := departure.utc_s <= arrival.utc_s).any():
        raise InputError(f"{table.where(int(early.argmax()))}: it leaves before it arrives")
    ids = _ids(table, _texts(table, column.get("id")), grid)
    buses, phases = (_texts(table, column.get(key)) for key in ("bus", "phases"))
    stays = [
        {"id": ids[row], "kind": "vehicle", "flexible": True}
        | _place(grid, buses[row], phases[row], table.where(row))
        | {"min_p_mw": 0, "max_p_mw": power_mw[row], "min_q_mvar": 0, "max_q_mvar": 0}
        | {"max_energy_mwh": energy_mwh[row]}
        | {"arrival_s": arrival.utc_s[row], "departure_s": departure.utc_s[row]}
        for row in range(len(table))
    ]
    notices = [
        f"{table.source}: {len(table)} stays from {iso_time(arrival.utc_s.min())} to "
        f"{iso_time(departure.utc_s.max())}. A run and `track` follow those times; a single "
        "region takes every vehicle as plugged in."
    ]
    if arrival.assumed_utc or departure.assumed_utc:
        notices.append(
            f"{table.source}: the times name no zone, so they are taken as UTC. "
            "The key timezone in vehicle_options names another."
        )
    elements = from_rows([*to_rows(grid.elements), *stays])
    return replace(grid, elements=elements, notices=(*grid.notices, *notices))


def _name(heading: str) -> str:
    """A heading such as `Energy (kWh)` as a key."""
    return re.sub(r"[\s_()\[\]/-]+", "_", heading.casefold()).strip("_")


def _columns(table: Table, options: VehicleOptions) -> dict[str, int]:
    column_of: dict[str, int] = {}
    for column, heading in enumerate(table.headings):
        name = _name(heading)
        is_index = column == 0 and name in ("", "unnamed:_0") and table.is_row_count(0)
        is_ignored = any(matches(fold(heading), fold(each)) for each in options.ignore_columns)
        if is_index or is_ignored or name in REMARK_HEADINGS:
            continue
        if not heading:
            raise table.unheaded(column)
        if name in ("energy", "power"):
            raise InputError(f"{table.where()}: {heading!r} needs its unit: {_NEEDED[name]}")
        if name not in _HEADINGS:
            raise InputError(
                f"{table.where()}: unknown column {heading[:80]!r}."
                f"{did_you_mean(name, list(_HEADINGS))} The columns are id, phases, "
                f"{listing(list(_NEEDED.values()))}. The option ignore_columns skips others."
            )
        if column_of.setdefault(key := _HEADINGS[name][0], column) != column:
            raise InputError(f"{table.where()}: two columns give the {key}")
    if missing := [heading for key, heading in _NEEDED.items() if key not in column_of]:
        raise InputError(f"{table.where()}: a table of vehicles needs a column {missing[0]}")
    return column_of


def _amounts(table: Table, columns: list[int], options: VehicleOptions) -> tuple[Floats, Floats]:
    factors = [_HEADINGS[_name(table.headings[column])][1] for column in columns]
    energy_mwh, power_mw = (read_numbers(table, columns, decimal=options.decimal) * factors).T
    for column, is_wrong, cause in (
        (columns[0], ~(np.isfinite(energy_mwh) & (energy_mwh >= 0)), "give a number, not below 0"),
        (columns[0], energy_mwh > _MOST_ENERGY_MWH, "no vehicle takes that much; check the unit"),
        (columns[1], ~(power_mw > 0), "give a number above 0"),
        (columns[1], power_mw > _MOST_POWER_MW, "no charger is that large; check the unit"),
    ):
        if is_wrong.any():
            raise InputError(f"{table.where(int(is_wrong.argmax()), column)}: {cause}")
    return energy_mwh, power_mw


def _texts(table: Table, column: int | None) -> list[str]:
    if column is None:
        return [""] * len(table)
    return table.columns[column].cast(pa.string()).fill_null("").to_pylist()


def _ids(table: Table, names: list[str], grid: Grid) -> list[str]:
    """A vehicle's second stay is `vehicle:NAME/2`."""
    stays: Counter[str] = Counter()
    taken, ids = set(map(fold, grid.elements.ids)), []
    for row, text in enumerate(names):
        name = "vehicle:" + (" ".join(text.removeprefix("vehicle:").split()) or str(row + 1))
        stays[fold(name)] += 1
        name += f"/{count}" if (count := stays[fold(name)]) > 1 else ""
        if is_pattern(name):
            raise InputError(f"{table.where(row)}: the id of a vehicle cannot hold * or ?")
        if fold(name) in taken:
            raise InputError(f"{table.where(row)}: there is already an element {name!r}")
        taken.add(fold(name))
        ids.append(name)
    return ids


def _place(grid: Grid, bus: str, phases: str, where: str) -> dict[str, Any]:
    try:
        node = find_bus(grid, bus)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return {
        "bus": node,
        "phases": phases and validated({"phases": phases}, ElementKeys, where).phases,
    }
