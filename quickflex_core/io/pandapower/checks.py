"""What a net must not hold, and what its user should hear about it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from quickflex_core.base.arrays import Bools
from quickflex_core.base.names import listing
from quickflex_core.errors import InputError
from quickflex_core.io.pandapower.limits import limit_notices
from quickflex_core.io.pandapower.tables import SWITCH_KIND, Net, flags, named, numbers, row_ids
from quickflex_core.io.pandapower.taps import tap_notices
from quickflex_core.io.size_limits import check_bus_count

_AT_ONE_BUS = "load sgen gen storage ext_grid motor shunt ward xward switch"
BUS_COLUMNS = {
    **dict.fromkeys([*_AT_ONE_BUS.split(), "asymmetric_load", "asymmetric_sgen"], ("bus",)),
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
_UNMODELLED = "dcline svc ssc tcsc vsc vsc_stacked vsc_bipolar b2b_vsc line_dc load_dc source_dc"
_UNITS = ("_mw", "_mvar", "_mva", "_kw", "_kv", "_ka", "_km", "_ohm", "_pu", "_percent", "_degree")
MAX_INDEX = 100_000_000  # pandapower allocates an array as long as the highest bus index


def _refuse(net: Net, name: str, table: str, rows: Bools, cause: str) -> None:
    if rows.any():
        raise InputError(f"{name}: {named(net, table, rows)}: {cause}")


def make_numeric(net: Net, name: str) -> None:
    """Turn numbers that were typed as text into numbers, in every column whose name has a unit."""
    for key in ("sn_mva", "f_hz"):
        number = pd.to_numeric(net[key], errors="coerce")
        if not 0 < number < np.inf:
            raise InputError(f"{name}: the net's {key} is {net[key]!r}, not a positive number")
        net[key] = float(number)
    for table in ("bus", *BUS_COLUMNS):
        for column in net[table].select_dtypes(include=["object", "string"]):
            if str(column).endswith(_UNITS):
                try:
                    net[table][column] = numbers(net[table], column)
                except ValueError as error:
                    raise InputError(f"{name}: in the {table} table, {error}") from None


def check_net(net: Net, name: str) -> None:
    """Refuse elements that we do not model, and tables that do not fit together."""
    check_bus_count(name, len(net.bus))
    if not len(net.bus):
        raise InputError(f"{name}: the net has no buses")
    for table in _UNMODELLED.split():
        if isinstance(net.get(table), pd.DataFrame):
            cause = "this kind of element is not modelled; replace it, or take it out of service"
            _refuse(net, name, table, flags(net[table], "in_service", True), cause)
    for table in ("bus", *BUS_COLUMNS):
        _refuse(net, name, table, net[table].index.duplicated(), "the index is used twice")
    index = net.bus.index.to_numpy()
    cause = f"a bus index must be from 0 to {MAX_INDEX:,}"
    _refuse(net, name, "bus", (index < 0) | (index > MAX_INDEX), cause)
    _refuse(net, name, "bus", ~(numbers(net.bus, "vn_kv") > 0), "vn_kv is not a positive number")
    for table, columns in BUS_COLUMNS.items():
        for column in columns:
            unknown = ~net[table][column].isin(net.bus.index).to_numpy()
            _refuse(net, name, table, unknown, f"its {column} is not in the bus table")
    for table, kind in SWITCH_KIND.items():
        unknown = (net.switch.et == kind) & ~net.switch.element.isin(net[table].index)
        _refuse(net, name, "switch", unknown.to_numpy(), f"its element is not in the {table} table")
    for table, sides in (("trafo", [""]), ("trafo3w", ["_hv", "_mv", "_lv"])):
        for side in sides:
            vk, vkr = (abs(numbers(net[table], f"{key}{side}_percent")) for key in ("vk", "vkr"))
            cause = f"vk{side}_percent must be a number above 0, and at least vkr{side}_percent"
            _refuse(net, name, table, ~((vk > 0) & (vk >= vkr)), cause)


def net_notices(net: Net) -> list[str]:
    notices = [*tap_notices(net), *limit_notices(net)]
    for table in ("trafo", "trafo3w"):
        rows = net[table]
        superseded = flags(rows, "tap_dependent_impedance") & ("tap_dependency_table" in rows)
        if superseded.any():
            notices.append(
                f"The tap_dependent_impedance of {named(net, table, superseded)} is ignored, as "
                "pandapower 3 ignores it beside a tap_dependency_table column."
            )
    if len(net.controller):
        notices.append(
            f"Controllers are not run ({listing(row_ids('controller', net.controller))}): "
            "taps and set points stay as the file has them."
        )
    for table in ("asymmetric_load", "asymmetric_sgen"):
        if (rows := flags(net[table], "in_service")).any():
            notices.append(f"Balanced over the three phases: {named(net, table, rows)}.")
    return notices
