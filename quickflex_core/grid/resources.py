"""Add resources to a grid, and make its own elements flexible."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

from quickflex_core.base.names import NameIndex, fold, is_pattern, listing
from quickflex_core.devices.capability import check_capability, fill_from_curve
from quickflex_core.devices.element import (
    P_LIMITS,
    Q_LIMITS,
    Row,
    check_order,
    fill_limits,
    largest_p_mw,
)
from quickflex_core.devices.elements import KIND_OF_WORD, KINDS, Resource
from quickflex_core.errors import InputError
from quickflex_core.grid.model import Cost, Grid
from quickflex_core.grid.placement import (
    element_defaults,
    find_bus,
    free_ids,
    from_rows,
    is_in_file,
    to_rows,
)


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
            kind = KINDS[row["kind"]]
            fill_from_curve(row)
            for default in chain(
                kind.usual_p_limits(row, load_share),
                kind.usual_q_limits(row, power_factor),
                kind.complete(row, f"{grid.name}: {row['id']}"),
                check_capability(row, f"{grid.name}: {row['id']}"),
            ):
                defaults[default].append(row["id"])
            _check(row, grid.name)
    return _with_rows(grid, rows, defaults)


def add_resources(grid: Grid, resources: Iterable[tuple[str, Resource]]) -> Grid:
    """The grid with each resource added or amended, in order. Each comes with where it was read."""
    resources = list(resources)
    rows = to_rows(grid.elements)
    index, added = NameIndex(grid.elements.ids), dict[str, int]()
    taken = {fold(resource.id) for _, resource in resources if resource.id}
    new_ids = {kind: _unused(grid, kind, taken) for kind in KINDS}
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
            _amend(
                rows[number],
                resource,
                source,
                is_new=number not in touched and number >= len(grid.elements),
            )
            touched[number] = source
    defaults: dict[str, list[str]] = defaultdict(list)
    for number, source in touched.items():
        row = rows[number]
        was_flexible = number < len(grid.elements) and grid.elements.flexible[number]
        needs_limits = row["flexible"] and not was_flexible
        implied = list(_implied_limits(row, source)) if needs_limits else []
        if math.isnan(row["p_mw"]):
            nearest_mw = min(max(0.0, row["min_p_mw"]), row["max_p_mw"])
            row["p_mw"] = 0.0 if row["on_off"] else nearest_mw
        for default in chain(implied, KINDS[row["kind"]].complete(row, f"{source}: {row['id']}")):
            defaults[default].append(row["id"])
        _check(row, source)
        for remark in check_capability(row, f"{source}: {row['id']}"):
            defaults[remark].append(row["id"])
    return _with_rows(grid, rows, defaults)


def _unused(grid: Grid, kind: str, taken: set[str]) -> Iterator[str]:
    return (name for name in free_ids(grid, kind) if name not in taken)


def _with_rows(grid: Grid, rows: list[Row], defaults: dict[str, list[str]]) -> Grid:
    notices = [f"{listing(ids)}: {default}." for default, ids in defaults.items()]
    notices = [notice for notice in notices if notice not in grid.notices]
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
        raise InputError(
            f"{source}: a new resource needs a 'kind': generator, load, storage or heat_pump"
        )
    if kind == "vehicle":
        raise InputError(f"{source}: a vehicle comes from a table, which `vehicles` names")
    if kind_of_table not in (None, kind):
        raise InputError(f"{source}: the id {resource.id!r} is that of a {kind_of_table}")
    name = resource.id or next(new_ids[kind])
    if is_pattern(name):
        raise InputError(f"{source}: the id of a new resource cannot hold * or ?")
    name = name if ":" in name else f"{KINDS[kind].table}:{name}"
    if is_in_file(grid, name):
        raise InputError(f"{source}: {grid.name} already uses the id {name!r}")
    bus = _bus_of(grid, resource.bus or "", source)
    # NaN stands for "not given" until every row has been read.
    return element_defaults() | {"id": name, "kind": kind, "bus": bus, "p_mw": math.nan}


def _check_identity(grid: Grid, rows: list[Row], resource: Resource, source: str) -> None:
    bus = _bus_of(grid, resource.bus, source) if resource.bus else None
    for row in rows:
        if resource.kind not in (None, row["kind"]) or bus not in (None, row["bus"]):
            raise InputError(
                f"{source}: {row['id']} is a {row['kind']} at {grid.buses.ids[row['bus']]}. "
                "Give a new resource another id."
            )


def _amend(row: Row, resource: Resource, source: str, *, is_new: bool) -> None:
    given = resource.model_dump(exclude_none=True, exclude={"id", "kind", "bus"})
    foreign = given.keys() - KINDS[row["kind"]].own_keys
    for name, kind in KINDS.items():
        if wrong := [key for key in kind.own_keys if key in foreign]:
            raise InputError(
                f"{source}: {wrong[0]} is for {name}, and {row['id']} is a {row['kind']}"
            )
    if wrong := [key for key in given if key not in row and not key.startswith("cost_")]:
        raise InputError(
            f"{source}: {wrong[0]} is for a control, and {row['id']} is a {row['kind']}"
        )
    if "cost_per_step" in given and not given.get("on_off", row["on_off"]):
        raise InputError(f"{source}: cost_per_step needs on_off, which {row['id']} does not have")
    costs = [key for key in given if key.startswith("cost_") and key not in row]
    terms = {key.removeprefix("cost_"): given.pop(key) for key in costs}
    if terms:
        row["cost"] = (row["cost"] if isinstance(row["cost"], Cost) else Cost()).with_terms(**terms)
    if resource.flexible and not row["flexible"]:
        _forget_placeholder_limits(row)
    KINDS[row["kind"]].amend(row, given, is_new=is_new)


def _forget_placeholder_limits(row: Row) -> None:
    """Files often fill the limits of a fixed element with zeros, or with its own power."""
    for low, high in (P_LIMITS, Q_LIMITS):
        # Those of a fixed element with a curve hold at its own P alone.
        if row[low] >= row[high] or (row["q_curve"] and (low, high) == Q_LIMITS):
            row[low], row[high] = -math.inf, math.inf


def _implied_limits(row: Row, source: str) -> Iterator[str]:
    """Fill in the limits that a table leaves out from what it gives, claiming nothing more."""
    rating, is_two_way = row["rating_mva"], KINDS[row["kind"]].is_two_way
    if math.isinf(row["max_p_mw"]):
        if row["p_mw"] > 0 and not is_two_way:
            row["max_p_mw"] = row["p_mw"]
            yield "no max_p_mw given, so it is p_mw"
        elif math.isfinite(rating):
            row["max_p_mw"] = rating
            yield "no max_p_mw given, so it is the rating"
        else:
            raise InputError(f"{source}: {row['id']} needs 'max_p_mw' or 'rating_mva'")
    if math.isinf(row["min_p_mw"]):
        row["min_p_mw"] = -row["max_p_mw"] if is_two_way else 0.0
        yield f"no min_p_mw given, so it is {'-max_p_mw' if is_two_way else 0}"
    fill_from_curve(row)
    reach = rating
    if row["min_power_factor"] > 0:
        reach = min(reach, largest_p_mw(row) * math.tan(math.acos(row["min_power_factor"])))
    if math.isfinite(reach):
        fill_limits(row, Q_LIMITS, -reach, reach)
        return
    low, high = min(row["q_mvar"], row["max_q_mvar"]), max(row["q_mvar"], row["min_q_mvar"])
    if fill_limits(row, Q_LIMITS, low, high):
        yield "no rating or power factor given, so each missing Q limit is q_mvar"


def _check(row: Row, source: str) -> None:
    where = f"{source}: {row['id']}"
    check_order(row, where, P_LIMITS, Q_LIMITS)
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
