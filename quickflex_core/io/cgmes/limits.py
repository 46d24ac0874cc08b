"""The permanent limits of branches and buses, of which the converter takes only lines' currents."""

from __future__ import annotations

import numpy as np
import pandas as pd

from quickflex_core.io.cgmes.model import Model
from quickflex_core.io.cgmes.nodes import bus_of_terminal
from quickflex_core.io.pandapower.tables import WINDINGS, Net


def apply_limits(model: Model, net: Net) -> None:
    buses = bus_of_terminal(model, net)
    mva_per_ka = np.sqrt(3) * buses.map(net.bus.vn_kv)
    in_ka = _permanent(model, "CurrentLimit") / 1e3
    limit_ka = np.fmin(in_ka, _permanent(model, "ApparentPowerLimit") / mva_per_ka)
    equipment = model.terminals.equipment
    least_ka = limit_ka.groupby(equipment).min()
    net.line["max_i_ka"] = net.line.origin_id.map(least_ka).astype(float)
    net.line["max_loading_percent"] = 100.0
    net.switch["in_ka"] = np.fmin(
        net.switch.in_ka, net.switch.origin_id.map(least_ka).astype(float)
    )
    # To pandapower, a loading of 0 is no limit.
    least_mva = net.impedance.origin_id.map((limit_ka * mva_per_ka).groupby(equipment).min())
    net.impedance["max_loading_percent"] = (100 * least_mva / net.impedance.sn_mva).fillna(0.0)
    unrated = list(net.impedance.origin_id[least_mva.isna() & net.impedance.in_service])
    for table, sides in WINDINGS.items():
        rows, percents = net[table], []
        for side in sides:
            rated_mva = rows["sn_mva" if table == "trafo" else f"sn_{side}_mva"]
            rated_ka = rated_mva / np.sqrt(3) / rows[f"vn_{side}_kv"]
            percents.append(100 * rows[f"terminal_{side}"].map(limit_ka) / rated_ka)
        percent = pd.concat(percents, axis=1).astype(float).min(axis=1)
        is_unrated = percent.isna() & ~(model.number("ratedS", rows.PowerTransformerEnd_id_hv) > 0)
        rows["max_loading_percent"] = percent.mask(is_unrated, 0.0)
        unrated += list(rows.origin_id[is_unrated & rows.in_service])
    model.notice(unrated, "The file gives no rating, so no limit holds, for")
    in_mw = _permanent(model, "ActivePowerLimit").dropna()
    model.notice(equipment[in_mw.index], "Limits on active power are not applied")
    _voltage_limits(model, net, buses)
    ids = model.ids("CurrentLimit", "ApparentPowerLimit", "ActivePowerLimit", "VoltageLimit")
    is_placed = _place(model, ids).isin([*equipment.index, *equipment])
    model.notice(ids[~is_placed], "Left out, as limits on something that is in none of the files")


def _place(model: Model, limits: pd.Index) -> pd.Series:
    sets = model.text("OperationalLimitSet", limits)
    return model.text("Terminal", sets).fillna(model.text("Equipment", sets)).astype(object)


def _stated(model: Model, kind: str) -> pd.DataFrame:
    """A row for each limit and terminal. A limit on equipment holds at all its terminals."""
    ids = model.ids(kind)
    types = model.text("OperationalLimitType", ids)
    name = model.text("limitType", types).fillna(model.text("kind", types))
    is_timed = (model.number("acceptableDuration", types) > 0) & ~model.flag(
        "isInfiniteDuration", types, False
    )
    limits = pd.DataFrame(
        {
            "value": model.number("value", ids).fillna(model.number("normalValue", ids)),
            "place": _place(model, ids),
            "name": name,
            "direction": model.text("direction", types),
            "is_permanent": (name == "patl") | (name.isna() & ~is_timed),
        }
    )
    terminals = model.terminals.index.to_series()
    places = pd.concat([terminals, model.terminals.equipment]).rename("place")
    return limits[limits.value > 0].merge(places.rename_axis("terminal").reset_index(), on="place")


def _permanent(model: Model, kind: str) -> pd.Series:
    """By terminal. Where there are only temporary limits, the lowest stands in."""
    limits = _stated(model, kind).sort_values(["is_permanent", "value"], ascending=[False, True])
    return limits.groupby("terminal").value.first().reindex(model.terminals.index)


def _voltage_limits(model: Model, net: Net, buses: pd.Series) -> None:
    container = model.text("ConnectivityNodeContainer", net.bus.origin_id)
    level = model.text("VoltageLevel", container).fillna(container)
    limits = _stated(model, "VoltageLimit")
    for column, side, tighter in (("min_vm_pu", "low", "max"), ("max_vm_pu", "high", "min")):
        own = limits[(limits.name == f"{side}Voltage") | (limits.direction == side)]
        at_terminals_kv = own.value.groupby(own.terminal.map(buses)).agg(tighter)
        of_level_kv = model.number(f"{side}VoltageLimit", level)
        both_kv = pd.DataFrame(
            {0: of_level_kv.where(of_level_kv > 0), 1: at_terminals_kv.reindex(net.bus.index)}
        )
        net.bus[column] = both_kv.agg(tighter, axis=1) / net.bus.vn_kv
