"""Where pandapower's conversion fails: what we can mend, and else the row that is at fault."""

from __future__ import annotations

import copy
from bisect import bisect_left
from collections.abc import Callable

import numpy as np
import pandas as pd
from pandapower.build_branch import wye_delta_vector, z_br_to_bus_vector

from quickflex_core.base.arrays import Bools, Floats
from quickflex_core.io.pandapower.tables import (
    SWITCH_KIND,
    WINDINGS,
    Net,
    flags,
    named,
    numbers,
    row_ids,
)

_NUDGE = 1e-4


def mend_zero_legs(net: Net) -> list[str]:
    """pandapower refuses a three-winding transformer whose star has a leg without reactance."""
    rows = net.trafo3w
    if not len(rows):
        return []
    sn_mva = np.array([numbers(rows, f"sn_{side}_mva") for side in WINDINGS["trafo3w"]])
    mended = _nudge(rows, sn_mva, np.ones(len(rows), bool))
    for row in np.flatnonzero(flags(rows, "tap_dependency_table")):
        steps = net.get("trafo_characteristic_table")
        if isinstance(steps, pd.DataFrame):
            wanted = numbers(rows, "id_characteristic_table")[row]
            own = numbers(steps, "id_characteristic") == wanted
            mended[row] = _nudge(steps, sn_mva[:, [row] * len(steps)], own).any()
    if not (mended := mended & flags(rows, "in_service")).any():
        return []
    return [
        f"{named(net, 'trafo3w', mended)}: a leg of the equivalent star has no "
        f"reactance, which pandapower cannot take, so vk_hv_percent is {_NUDGE:.2%} higher."
    ]


def _nudge(rows: pd.DataFrame, sn_mva: Floats, chosen: Bools) -> Bools:
    vk, vkr = (
        np.array([numbers(rows, f"{key}_{side}_percent") for side in WINDINGS["trafo3w"]])
        for key in ("vk", "vkr")
    )
    legs = wye_delta_vector(z_br_to_bus_vector(np.sqrt(vk**2 - vkr**2), sn_mva), sn_mva)
    is_zero = chosen & (abs(legs).min(axis=0) < _NUDGE / 100 * abs(legs).max(axis=0))
    if is_zero.any():
        rows["vk_hv_percent"] = vk[0] * (1 + _NUDGE * is_zero)
    return is_zero


def row_at_fault(net: Net, convert: Callable[[Net], object]) -> str | None:
    """The id of the first row that the conversion fails on, if one table holds the cause."""

    def fails(table: str, count: int) -> bool:
        part = copy.deepcopy(net)
        part[table] = part[table].iloc[:count]
        on_table = part.switch.et == SWITCH_KIND.get(table)
        part.switch = part.switch[~on_table | part.switch.element.isin(part[table].index)]
        try:
            convert(part)
        except Exception:  # pandapower answers bad data with an exception of any type
            return True
        return False

    for table in ("trafo3w", "trafo", "shunt", "impedance", "line", "ward", "xward", "gen"):
        if len(net[table]) and not fails(table, 0):
            counts = range(1, len(net[table]))
            row = bisect_left(counts, True, key=lambda count: fails(table, count))
            return row_ids(table, net[table])[row]
    return None
