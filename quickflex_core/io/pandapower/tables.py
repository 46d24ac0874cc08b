"""Reading pandapower's tables, whose columns are optional and of any type."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from quickflex_core.base.arrays import Bools, Floats
from quickflex_core.base.names import listing
from quickflex_core.errors import InputError

Net = Any  # a pandapowerNet
WINDINGS = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
SWITCH_KIND = {"bus": "b", "line": "l", "trafo": "t", "trafo3w": "t3"}  # its `et`, on each table


def numbers(table: pd.DataFrame, column: str, default: float | Floats = np.nan) -> Floats:
    """A column as floats, with the default where it or a cell is missing."""
    if column not in table:
        return np.broadcast_to(default, len(table)).astype(float)
    values = pd.to_numeric(table[column], errors="coerce").to_numpy(float, na_value=np.nan)
    unreadable = np.isnan(values) & table[column].notna().to_numpy()
    if unreadable.any():
        cell = table[column][unreadable]
        raise ValueError(f"{column} of row {cell.index[0]} is {cell.iloc[0]!r}, not a number")
    return np.where(np.isnan(values), default, values)


def flags(table: pd.DataFrame, column: str, default: bool | Bools = False) -> Bools:
    return numbers(table, column, np.asarray(default, dtype=float)) != 0


def row_ids(name: str, table: pd.DataFrame) -> tuple[str, ...]:
    return tuple(f"{name}:{index}" for index in table.index)


def named(net: Net, table: str, rows: Bools) -> str:
    """Some rows of a table, for a message."""
    return listing(row_ids(table, net[table][rows]))


@contextmanager
def quietly() -> Iterator[None]:
    """Keep pandapower's deprecation talk from the user; what matters becomes a notice."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


@contextmanager
def as_input_error(name: str, what: str) -> Iterator[None]:
    """pandapower and pandas answer bad data with an exception of any type."""
    try:
        with quietly():
            yield
    except InputError:
        raise
    except Exception as error:
        cause = f"{error} is missing" if isinstance(error, KeyError | AttributeError) else error
        raise InputError(f"{name}: {what}: {cause}") from error
