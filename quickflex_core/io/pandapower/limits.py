"""Notices of the limits that a net states, and that are not applied."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from quickflex_core.base.arrays import Bools
from quickflex_core.io.pandapower.tables import Net, flags, named, numbers

_POWERS = "min_p_mw max_p_mw min_q_mvar max_q_mvar min_power_factor rating_mva"
_BRANCH = "max_loading_percent min_angle_degree max_angle_degree limits_current"
# Any other column whose name sounds like a limit gets a notice, a user's own too.
_READ = {
    "bus": "min_vm_pu max_vm_pu",
    "line": f"{_BRANCH} max_i_ka",
    "trafo": _BRANCH,
    "trafo3w": _BRANCH,
    "impedance": _BRANCH,
    "switch": "max_loading_percent",
    "shunt": "max_step",
    "ext_grid": f"{_POWERS} limits_apply",
    "gen": f"{_POWERS} limits_apply min_vm_pu max_vm_pu",
    "storage": f"{_POWERS} min_e_mwh max_e_mwh",
    **dict.fromkeys(
        ["sgen", "load", "motor", "ward", "xward", "asymmetric_load", "asymmetric_sgen"], _POWERS
    ),
}
_SOUNDS_LIKE_A_LIMIT = re.compile(r"(^|_)(min|max|limits?|rating)(_|$)|^rate_[abc]$", re.IGNORECASE)
# Short-circuit data, and the ranges of tap changers, which hold wherever one moves.
_OTHER_PURPOSE = re.compile(r"s_sc_|rx_|r0x0_|x0x_|max_ik_ka|tap2?_m(in|ax)$")
_RANGES = (
    ("trafo", "tap_pos", "tap_min", "tap_max"),
    ("trafo", "tap2_pos", "tap2_min", "tap2_max"),
    ("trafo3w", "tap_pos", "tap_min", "tap_max"),
    ("shunt", "step", "", "max_step"),
)


def limit_notices(net: Net) -> list[str]:
    notices = []
    for table, read in _READ.items():
        live = flags(net[table], "in_service", True)
        for column in net[table]:
            name = str(column)
            is_limit = _SOUNDS_LIKE_A_LIMIT.search(name) and not _OTHER_PURPOSE.match(name)
            if is_limit and name not in read.split():
                values = pd.to_numeric(net[table][column], errors="coerce")
                stated = live & np.isfinite(values.to_numpy(float, na_value=np.nan))
                notices += _about(net, table, stated, f"{name} is not applied")
    for table, position, *ends in _RANGES:
        rows = net[table]
        low, high = numbers(rows, ends[0], -np.inf), numbers(rows, ends[1], np.inf)
        at = numbers(rows, position)
        beyond = ((at < low) & (at < high)) | ((at > low) & (at > high))
        remark = f"{position} is beyond {' or '.join(filter(None, ends))}, and is taken as it is"
        notices += _about(net, table, beyond & flags(rows, "in_service"), remark)
    return notices


def _about(net: Net, table: str, rows: Bools, remark: str) -> list[str]:
    return [f"{named(net, table, rows)}: {remark}."] if rows.any() else []
