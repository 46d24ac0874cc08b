"""What a reader hands over: a file's contents, with no PCC chosen and no defaults filled in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np

from quickflex_core.errors import InputError
from quickflex_core.files.names import listing
from quickflex_core.grid.model import Bools, Branches, Buses, Elements, Ints

Table = TypeVar("Table", Buses, Branches, Elements)


@dataclass(kw_only=True)
class Draft:
    """A grid that may have islands and several slacks. A missing limit is NaN."""

    name: str
    base_mva: float
    buses: Buses
    branches: Branches
    elements: Elements
    slacks: list[str]  # the ids of the elements that could be the PCC
    node_of_bus: dict[str, int]
    notices: list[str] = field(default_factory=list)
    source_net: Any = None
    binding_slacks: tuple[str, ...] = ()  # those whose P and Q limits the file asks us to apply


@dataclass(frozen=True)
class UnusableCost:
    """Stands in an element's cost column for a cost that we cannot optimise."""

    reason: str


def _columns(table: Table) -> list[str]:
    return [column.name for column in fields(table) if column.name != "ids"]


def take(table: Table, rows: Bools | Ints, **changes: Any) -> Table:
    """Some rows of a table. `changes` are whole new columns, given for every old row."""
    table = replace(table, **changes)
    kept = {name: getattr(table, name)[rows] for name in _columns(table)}
    return replace(table, ids=tuple(np.array(table.ids, dtype=object)[rows]), **kept)


def concatenate(tables: Sequence[Table]) -> Table:
    """The rows of several tables, in order."""
    columns = _columns(tables[0])
    joined = {name: np.concatenate([getattr(t, name) for t in tables]) for name in columns}
    return replace(tables[0], ids=tuple(name for t in tables for name in t.ids), **joined)


def ids_where(table: Table, rows: Bools) -> str:
    return listing([table.ids[row] for row in np.flatnonzero(rows)])


def refuse_where(name: str, table: Table, rows: Bools, cause: str) -> None:
    if rows.any():
        raise InputError(f"{name}: {ids_where(table, rows)}: {cause}")
