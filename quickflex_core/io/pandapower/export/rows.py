"""Placing our rows in pandapower's tables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from quickflex_core.io.pandapower.checks import MAX_INDEX

# The least impedance at which rounding still lets pandapower's power flow meet its tolerance.
LEAST_IMPEDANCE_PU = 3e-7
# JSON has no infinity, and a missing rating would read back as a default.
NO_RATING_MVA = 1e9
NO_VM_MAX_PU = 2.0


def own_index(name: str, table: str) -> int | None:
    """The 3 of `sgen:3`, if the table is sgen."""
    prefix, _, index = name.partition(":")
    plain = index.isdecimal() and len(index) < 10 and str(int(index)) == index
    return int(index) if prefix == table and plain and int(index) < MAX_INDEX // 2 else None


def indices(names: Sequence[str], table: str, taken: Iterable[int] = ()) -> list[int]:
    """An index for each id: its own where it has one, so that it reads back as the same id."""
    own = [own_index(name, table) for name in names]
    free = count(max([-1, *taken, *(index for index in own if index is not None)]) + 1)
    return [next(free) if index is None else index for index in own]


def set_columns(table: pd.DataFrame, index: Sequence[int], **columns: Any) -> None:
    """Set these rows' cells, adding any column that is missing. Infinity becomes an empty cell."""
    rows = table.index.get_indexer(index)
    for name, given in columns.items():
        values = np.asarray(given)
        column = table.get(name, pd.Series(np.nan, table.index))
        if values.dtype.kind == "f":
            cells = pd.to_numeric(column, errors="coerce").to_numpy(float, True, np.nan)
            values = np.where(np.isfinite(values), values, np.nan)
        elif values.dtype.kind == "b":
            cells = column.astype(object).eq(True).to_numpy(bool, True)
        elif values.dtype.kind == "i":
            cells = column.fillna(-1).to_numpy(np.int64, True)
        else:
            cells = column.astype(object).where(column.notna(), None).to_numpy(object, True)
        cells[rows] = values.tolist()
        table[name] = cells
