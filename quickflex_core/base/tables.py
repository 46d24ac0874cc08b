"""Immutable tables: an id and some columns for each row, a NumPy array for each column."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from quickflex_core.base.arrays import Bools, Ints
from quickflex_core.base.names import listing
from quickflex_core.errors import InputError


def column(default: Any = None, dtype: type = float) -> Any:
    """A table column: an array, or one value for every row. Without a default it is required."""
    if default is None:
        return field(metadata={"dtype": dtype})
    return field(default=default, metadata={"dtype": dtype})


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    ids: tuple[str, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "ids", tuple(self.ids))
        for each in fields(self):
            if "dtype" in each.metadata:
                given = np.asarray(getattr(self, each.name), dtype=each.metadata["dtype"])
                values = np.broadcast_to(given, len(self.ids)).copy()
                values.flags.writeable = False
                object.__setattr__(self, each.name, values)

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def row_of(self) -> dict[str, int]:
        """The row of each id."""
        return {name: row for row, name in enumerate(self.ids)}


AnyTable = TypeVar("AnyTable", bound=Table)


def _columns(table: Table) -> list[str]:
    return [each.name for each in fields(table) if each.name != "ids"]


def take(table: AnyTable, rows: Bools | Ints, **changes: Any) -> AnyTable:
    """Some rows of a table. `changes` are whole new columns, given for every old row."""
    table = replace(table, **changes)
    kept = {name: getattr(table, name)[rows] for name in _columns(table)}
    return replace(table, ids=tuple(np.array(table.ids, dtype=object)[rows]), **kept)


def concatenate(tables: Sequence[AnyTable]) -> AnyTable:
    """The rows of several tables, in order."""
    columns = _columns(tables[0])
    joined = {name: np.concatenate([getattr(t, name) for t in tables]) for name in columns}
    return replace(tables[0], ids=tuple(name for t in tables for name in t.ids), **joined)


def ids_where(table: Table, rows: Bools) -> str:
    return listing([table.ids[row] for row in np.flatnonzero(rows)])


def refuse_where(name: str, table: Table, rows: Bools, cause: str) -> None:
    if rows.any():
        raise InputError(f"{name}: {ids_where(table, rows)}: {cause}")
