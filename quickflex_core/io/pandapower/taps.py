"""Tap positions that pandapower 3 ignores, because the transformer names no kind of tap changer."""

from __future__ import annotations

import copy

import pandas as pd

from quickflex_core.base.arrays import Bools
from quickflex_core.base.names import listing
from quickflex_core.io.pandapower.tables import Net, flags, numbers, row_ids

_CHANGERS = (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap"))


def has_tap_type(rows: pd.DataFrame, tap: str = "tap") -> Bools:
    """Whether each transformer names a kind of tap changer that pandapower knows."""
    kinds = rows.get(f"{tap}_changer_type", pd.Series(None, rows.index, dtype=object))
    return kinds.isin(["Ratio", "Symmetrical", "Ideal"]).to_numpy()


def ignored_taps(net: Net) -> list[str]:
    """The transformers whose tap is off its neutral position, to no effect."""
    ids = [row_ids(table, net[table][_ignored(net[table], tap)]) for table, tap in _CHANGERS]
    return list(dict.fromkeys(name for each in ids for name in each))


def with_taps_applied(given: Net) -> Net:
    """A copy of the net in which those positions count, as they did in pandapower 2."""
    net = copy.deepcopy(given)
    for table, tap in _CHANGERS:
        rows, column = net[table], f"{tap}_changer_type"
        if (ignored := _ignored(rows, tap)).any():
            rows[column] = rows[column].astype(object) if column in rows else None
            rows.loc[ignored, column] = "Ratio"
            rows.loc[ignored & flags(rows, f"{tap}_phase_shifter"), column] = "Ideal"
            rows[f"{tap}_neutral"] = numbers(rows, f"{tap}_neutral")
            rows.loc[ignored & rows[f"{tap}_neutral"].isna(), f"{tap}_neutral"] = 0.0
    return net


def tap_notices(net: Net) -> list[str]:
    if not (ignored := ignored_taps(net)):
        return []
    return [
        f"The tap_pos of {listing(ignored)} is ignored, as pandapower 3 ignores it: set "
        "tap_changer_type (usually to 'Ratio') for it to count, or use --apply-tap-positions (in a "
        "scenario, apply_tap_positions = true)."
    ]


def _ignored(rows: pd.DataFrame, tap: str) -> Bools:
    moved = abs(numbers(rows, f"{tap}_pos") - numbers(rows, f"{tap}_neutral", 0.0)) > 0
    tabled = flags(rows, f"{tap}_dependency_table")
    return moved & ~has_tap_type(rows, tap) & ~tabled & flags(rows, "in_service")
