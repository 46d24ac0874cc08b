"""Add resources to a grid, and make its own elements flexible."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from quickflex_core.errors import InputError
from quickflex_core.grid.model import Cost, Grid
from quickflex_core.grid.placement import (
    TABLE_OF_KIND,
    element_defaults,
    find_bus,
    free_ids,
    from_rows,
    is_in_file,
    to_rows,
)
from quickflex_core.grid.resource_table import KIND_OF_WORD, Resource
from quickflex_core.names import NameIndex, fold, is_pattern, listing

Row = dict[str, Any]
P_LIMITS = ("min_p_mw", "max_p_mw")
Q_LIMITS = ("min_q_mvar", "max_q_mvar")
_ENERGY_FIELDS = ("energy_mwh", "min_energy_mwh", "max_energy_mwh", "efficiency")


def make_flexible(
    grid: Grid, patterns: Sequence[str], *, power_factor: float, load_share: float
) -> Grid:
    """The grid with the elements that match made flexible, within the file's limits or defaults."""
    rows, index = to_rows(grid.elements), NameIndex(grid.elements.ids)
    defaults: dict[str, list[str]] = defaultdict(list)
    for pattern in patterns:
        found = index.rows(pattern)
        if not found:
            raise InputError(f"{grid.name}: no element matches {pattern!r}.{index.hint(pattern)}")
        for row in (rows[number] for number in found if not rows[number]["flexible"]):
            _forget_placeholder_limits(row)
            row["flexible"] = True
            for default in _usual_limits(row, power_factor, load_share):
                defaults[default].append(row["id"])
            _check(row, grid.name)
    return _with_rows(grid, rows, defaults)


def add_resources(grid: Grid, resources: Iterable[tuple[str, Resource]]) -> Grid:
    """The grid with each resource added or amended, in order. Each comes with where it was read."""
    resources = list(resources)
    rows = to_rows(grid.elements)
    index, added = NameIndex(grid.elements.ids), dict[str, int]()
    taken = {fold(resource.id) for _, resource in resources if resource.id}
    new_ids = {kind: _unused(grid, kind, taken) for kind in TABLE_OF_KIND}
    touched: dict[int, str] = {}
    for source, resource in resources:
        name = resource.id or ""
        if resource.bus and not index.rows(name):
            row = _new_row(grid, resource, source, new_ids)
            if fold(row["id"]) in added or index.rows(row["id"]):
                raise InputError(f"{source}: there is already an element {row['id']!r}")
            added[fold(row["id"])] = len(rows)
            found = [len(rows)]
            rows.append(row)
        else:
            found = index.rows(name)
            if is_pattern(name):
                found += [len(grid.elements) + row for row in NameIndex(list(added)).rows(name)]
            elif fold(name) in added:
                found.append(added[fold(name)])
            if not found:
                hint = f"{index.hint(name)} A new resource needs a 'bus'."
                raise InputError(f"{source}: {grid.name} has no element {name!r}.{hint}")
            _check_identity(grid, [rows[number] for number in found], resource, source)
        for number in found:
            _amend(rows[number], resource, source)
            touched[number] = source
    defaults: dict[str, list[str]] = defaultdict(list)
    for number, source in touched.items():
        row = rows[number]
        was_flexible = number < len(grid.elements) and grid.elements.flexible[number]
        needs_limits = row["flexible"] and not was_flexible
        for default in [*(_implied_limits(row, source) if needs_limits else ()), *_base_state(row)]:
            defaults[default].append(row["id"])
        _check(row, source)
    return _with_rows(grid, rows, defaults)


def _unused(grid: Grid, kind: str, taken: set[str]) -> Iterator[str]:
    return (name for name in free_ids(grid, kind) if name not in taken)


def _with_rows(grid: Grid, rows: list[Row], defaults: dict[str, list[str]]) -> Grid:
    notices = [f"{listing(ids)}: {default}." for default, ids in defaults.items()]
    return replace(grid, elements=from_rows(rows), notices=(*grid.notices, *notices))


def _bus_of(grid: Grid, bus: str, source: str) -> int:
    try:
        return find_bus(grid, bus)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _new_row(grid: Grid, resource: Resource, source: str, new_ids: dict[str, Iterator[str]]) -> Row:
    table, colon, _ = (resource.id or "").partition(":")
    kind_of_table = KIND_OF_WORD.get(fold(table)) if colon else None
    kind = resource.kind or kind_of_table
    if kind is None:
        raise InputError(f"{source}: a new resource needs a 'kind': generator, load or storage")
    if kind_of_table not in (None, kind):
        raise InputError(f"{source}: the id {resource.id!r} is that of a {kind_of_table}")
    name = resource.id or next(new_ids[kind])
    if is_pattern(name):
        raise InputError(f"{source}: the id of a new resource cannot hold * or ?")
    name = name if ":" in name else f"{TABLE_OF_KIND[kind]}:{name}"
    if is_in_file(grid, name):
        raise InputError(f"{source}: {grid.name} already uses the id {name!r}")
    bus = _bus_of(grid, resource.bus or "", source)
    # NaN stands for "not given" until every row has been read.
    unset = dict.fromkeys(("p_mw", "energy_mwh"), math.nan)
    return element_defaults() | unset | {"id": name, "kind": kind, "bus": bus}


def _check_identity(grid: Grid, rows: list[Row], resource: Resource, source: str) -> None:
    bus = _bus_of(grid, resource.bus, source) if resource.bus else None
    for row in rows:
        if resource.kind not in (None, row["kind"]) or bus not in (None, row["bus"]):
            raise InputError(
                f"{source}: {row['id']} is a {row['kind']} at {grid.buses.ids[row['bus']]}. "
                "Give a new resource another id."
            )


def _amend(row: Row, resource: Resource, source: str) -> None:
    given = resource.model_dump(exclude_none=True, exclude={"id", "kind", "bus"})
    if row["kind"] != "storage" and (wrong := [key for key in _ENERGY_FIELDS if key in given]):
        raise InputError(f"{source}: {wrong[0]} is for storage, and {row['id']} is a {row['kind']}")
    terms = {key[5:]: given.pop(key) for key in list(given) if key.startswith("cost_")}
    if "per_mwh" in terms:
        terms["segments"] = ()
    if terms:
        row["cost"] = replace(row["cost"] if isinstance(row["cost"], Cost) else Cost(), **terms)
    if resource.flexible and not row["flexible"]:
        _forget_placeholder_limits(row)
    if "max_energy_mwh" in given and math.isinf(row["max_energy_mwh"]) and not row["energy_mwh"]:
        row["energy_mwh"] = math.nan
    row.update(given)


def _forget_placeholder_limits(row: Row) -> None:
    """Files often fill the limits of a fixed element with zeros, or with its own power."""
    for low, high in (P_LIMITS, Q_LIMITS):
        if row[low] >= row[high]:
            row[low], row[high] = -math.inf, math.inf


def _fill(row: Row, limits: tuple[str, str], low: float, high: float) -> bool:
    """Set the limits that are missing, and say whether any was."""
    missing = [math.isinf(row[name]) for name in limits]
    for name, value, is_missing in zip(limits, (low, high), missing, strict=True):
        if is_missing:
            row[name] = value
    return any(missing)


def _largest_p_mw(row: Row) -> float:
    return max(abs(row["min_p_mw"]), abs(row["max_p_mw"]))


def _usual_limits(row: Row, power_factor: float, load_share: float) -> Iterator[str]:
    """Fill in the limits of an element made flexible by pattern, and say how."""
    p_mw, q_mvar = row["p_mw"], row["q_mvar"]
    if row["kind"] == "load":
        if _fill(row, P_LIMITS, p_mw - load_share * abs(p_mw), p_mw + load_share * abs(p_mw)):
            yield f"no P limits given, so P may move by ±{load_share:.0%}"
        if _fill(row, Q_LIMITS, q_mvar, q_mvar):
            yield "no Q limits given, so Q stays at q_mvar"
        return
    rating = row["rating_mva"] if math.isfinite(row["rating_mva"]) else 0.0
    if row["kind"] == "storage":
        if _fill(row, P_LIMITS, -(rating or abs(p_mw)), rating or abs(p_mw)):
            yield "no P limits given, so P may move within ± its rating, or else ± p_mw"
    elif _fill(row, P_LIMITS, min(p_mw, 0.0), max(p_mw or rating, 0.0)):
        yield "no P limits given, so P may move from 0 to p_mw (to its rating, if p_mw is 0)"
    q_limit = _largest_p_mw(row) * math.tan(math.acos(power_factor))
    if _fill(row, Q_LIMITS, -q_limit, q_limit):
        yield f"no Q limits given, so Q may reach power factor {power_factor:g} at full power"


def _implied_limits(row: Row, source: str) -> Iterator[str]:
    """Fill in the limits that a table leaves out from what it gives, claiming nothing more."""
    rating = row["rating_mva"]
    if math.isinf(row["max_p_mw"]):
        if row["p_mw"] > 0 and row["kind"] != "storage":
            row["max_p_mw"] = row["p_mw"]
            yield "no max_p_mw given, so it is p_mw"
        elif math.isfinite(rating):
            row["max_p_mw"] = rating
            yield "no max_p_mw given, so it is the rating"
        else:
            raise InputError(f"{source}: {row['id']} needs 'max_p_mw' or 'rating_mva'")
    if math.isinf(row["min_p_mw"]):
        is_storage = row["kind"] == "storage"
        row["min_p_mw"] = -row["max_p_mw"] if is_storage else 0.0
        yield f"no min_p_mw given, so it is {'-max_p_mw' if is_storage else 0}"
    reach = rating
    if row["min_power_factor"] > 0:
        reach = min(reach, _largest_p_mw(row) * math.tan(math.acos(row["min_power_factor"])))
    if math.isfinite(reach):
        _fill(row, Q_LIMITS, -reach, reach)
        return
    low, high = min(row["q_mvar"], row["max_q_mvar"]), max(row["q_mvar"], row["min_q_mvar"])
    if _fill(row, Q_LIMITS, low, high):
        yield "no rating or power factor given, so each missing Q limit is q_mvar"


def _base_state(row: Row) -> Iterator[str]:
    """Settle the base power and the stored energy where no row gave them."""
    if math.isnan(row["p_mw"]):
        row["p_mw"] = min(max(0.0, row["min_p_mw"]), row["max_p_mw"])
    if math.isnan(row["energy_mwh"]):
        row["energy_mwh"] = row["min_energy_mwh"]
        if math.isfinite(row["max_energy_mwh"]):
            row["energy_mwh"] = (row["min_energy_mwh"] + row["max_energy_mwh"]) / 2
            yield "no energy_mwh given, so it starts half full"
        elif row["kind"] == "storage":
            yield "no max_energy_mwh given, so only its power is limited"


def _check(row: Row, source: str) -> None:
    where = f"{source}: {row['id']}"
    energies = [("min_energy_mwh", "energy_mwh"), ("energy_mwh", "max_energy_mwh")]
    for low, high in (P_LIMITS, Q_LIMITS, *energies):
        if row[low] > row[high]:
            raise InputError(f"{where}: {low} ({row[low]:g}) is above {high} ({row[high]:g})")
    if not row["flexible"]:
        return
    if row["min_power_factor"] > 0 and row["min_p_mw"] < 0 < row["max_p_mw"]:
        raise InputError(
            f"{where}: a power-factor limit on a P range that spans zero is not convex. "
            "Limit Q with min_q_mvar and max_q_mvar, or with rating_mva."
        )
    least_p, least_q = (max(row[low], -row[high], 0.0) for low, high in (P_LIMITS, Q_LIMITS))
    if math.hypot(least_p, least_q) > row["rating_mva"] * (1 + 1e-9):
        raise InputError(f"{where}: no point within its P and Q limits is within rating_mva")
