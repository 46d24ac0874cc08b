"""The `storage` and `switch` tables that PowerModels.jl adds to a MATPOWER case."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.base.tables import ids_where, refuse_where, take
from quickflex_core.errors import InputError
from quickflex_core.grid.model import Branches, Elements

_BATTERY = (
    "energy energy_rating charge_rating discharge_rating charge_efficiency discharge_efficiency "
    "thermal_rating qmin qmax r x"
)
# Today's columns, then those of older releases. Their number tells them apart.
_LAYOUTS = {
    "storage": (
        f"storage_bus ps qs {_BATTERY} p_loss q_loss status",
        f"storage_bus ps qs {_BATTERY} p_loss status",
        f"storage_bus {_BATTERY} p_loss status",
    ),
    "switch": ("f_bus t_bus psw qsw state thermal_rating status",),
}
TABLES = tuple(_LAYOUTS)


def read_storage(
    name: str, values: Floats | None, row_of_bus: Mapping[float, int], notices: list[str]
) -> Elements:
    """The units in service. Their power is positive while they charge, as ours is."""
    table, ids = _columns(name, "storage", values)
    units = Elements(
        ids=ids,
        kind=np.array("storage"),
        bus=_rows(table["storage_bus"], row_of_bus),
        p_mw=table["ps"],
        q_mvar=table["qs"],
        flexible=np.array(True),
        min_p_mw=-table["discharge_rating"],
        max_p_mw=table["charge_rating"],
        min_q_mvar=table["qmin"],
        max_q_mvar=table["qmax"],
        rating_mva=np.where(table["thermal_rating"] == 0, np.inf, table["thermal_rating"]),
        energy_mwh=table["energy"],
        max_energy_mwh=table["energy_rating"],
        efficiency=np.sqrt(
            table["charge_efficiency"].clip(0) * table["discharge_efficiency"].clip(0)
        ),
    )
    running = table["status"] != 0
    refuse_where(name, units, running & (units.bus < 0), "its bus is not in the bus matrix")
    efficiencies = np.array([table["charge_efficiency"], table["discharge_efficiency"]])
    impossible = ~((efficiencies > 0) & (efficiencies <= 1)).all(axis=0)
    refuse_where(name, units, running & impossible, "an efficiency is not in (0, 1]")
    lossy = np.any([table[column] != 0 for column in ("r", "x", "p_loss", "q_loss")], axis=0)
    uneven = efficiencies[0] != efficiencies[1]
    for rows, remark in (
        (lossy, "the converter's r, x, p_loss and q_loss are not applied"),
        (uneven, "the two efficiencies are taken as equal, with the same round trip"),
    ):
        if (rows & running).any():
            notices.append(f"{ids_where(units, rows & running)}: {remark}.")
    return take(units, running)


def read_switches(
    name: str, values: Floats | None, row_of_bus: Mapping[float, int], base_mva: float
) -> Branches:
    """The closed switches in service, as branches without impedance."""
    table, ids = _columns(name, "switch", values)
    limit_pu = np.where(table["thermal_rating"] == 0, np.nan, table["thermal_rating"] / base_mva)
    switches = Branches(
        ids=ids,
        from_bus=_rows(table["f_bus"], row_of_bus),
        to_bus=_rows(table["t_bus"], row_of_bus),
        r_pu=np.array(0.0),
        x_pu=np.array(0.0),
        limit_from_pu=limit_pu,
        limit_to_pu=limit_pu,
        limits_current=np.array(False),
    )
    switches = take(switches, (table["status"] != 0) & (table["state"] != 0))
    unknown = (switches.from_bus < 0) | (switches.to_bus < 0)
    refuse_where(name, switches, unknown, "an end is not in the bus matrix")
    return switches


def _columns(
    name: str, field: str, values: Floats | None
) -> tuple[dict[str, Floats], tuple[str, ...]]:
    layouts = {len(each.split()): each.split() for each in _LAYOUTS[field]}
    newest = layouts[max(layouts)]
    if values is None or not values.size:
        values = np.zeros((0, len(newest)))
    if (columns := layouts.get(min(values.shape[1], len(newest)))) is None:
        raise InputError(
            f"{name}: the {field} matrix has {values.shape[1]} columns, so their meaning is "
            f"unknown. PowerModels has these {len(newest)}: {', '.join(newest)}"
        )
    table = dict.fromkeys(newest, np.zeros(len(values))) | dict(
        zip(columns, values.T, strict=False)
    )
    return table, tuple(f"{field}:{row + 1}" for row in range(len(values)))


def _rows(numbers: Floats, row_of_bus: Mapping[float, int]) -> Ints:
    return np.array([row_of_bus.get(number, -1) for number in numbers.tolist()], int)
