"""A RAW file's generators, from its records: PowSyBl ignores a wind machine's control mode."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from quickflex_core.base.names import listing
from quickflex_core.errors import InputError
from quickflex_core.io.pandapower.tables import Net
from quickflex_core.io.psse.records import Records

SWING, _HOLDS_VOLTAGE = 3, 2
_NO_LIMIT = 9999.0  # the format's default
_Q_RANGE_BY_FACTOR, _Q_BY_FACTOR = 2, 3  # values of WMOD
_LIMITS = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]


def add_generators(
    net: Net, records: Records, buses: pd.DataFrame, notices: dict[str, Any]
) -> None:
    """The first at a swing bus is an external grid, and one that holds no voltage is an sgen."""
    units = _running(records)
    bus, kind = units.bus, units.bus.map(buses.type)
    is_rigid = units.min_q_mvar == units.max_q_mvar
    units["q_mvar"] = units.q_mvar.mask(is_rigid, units.max_q_mvar)
    regulates = kind.isin([_HOLDS_VOLTAGE, SWING]) & (units.vm_pu > 0)
    holds = (regulates & ~is_rigid) | (kind == SWING)
    is_slack = (kind == SWING) & ~bus.duplicated()
    is_remote = holds & units.held.isin(buses.index) & (units.held != bus)
    vm_pu = units.vm_pu.mask(is_remote | ~regulates, bus.map(buses.vm_pu))
    vm_pu = vm_pu.where(holds).groupby(bus).transform("first")
    text = (
        "These control another bus's voltage in the file. Here they hold their own, as it is there"
    )
    notices[text] = list(units.index[is_remote])
    limits = units[_LIMITS].where(units[_LIMITS].abs() < _NO_LIMIT)
    text = f"A limit of ±{_NO_LIMIT:g} is the format's placeholder, and counts as missing, at"
    notices[text] = list(units.index[limits.isna().any(axis=1)])
    # A machine that may draw without limit would be paid its cost for doing so.
    limits["min_p_mw"] = limits.min_p_mw.fillna(units.p_mw.clip(upper=0).mask(is_slack))
    for create, rows, second, more in (
        (pp.create_gens, holds & ~is_slack, vm_pu, {}),
        (pp.create_sgens, ~holds, units.q_mvar, {"is_machine": True}),
    ):
        columns = {key: column.to_numpy() for key, column in limits[rows].items()}
        values = (each[rows].to_numpy() for each in (bus, units.p_mw, second))
        create(net, *values, name=units.index[rows], controllable=True, **columns, **more)
    for number, swing in buses[buses.type == SWING].iterrows():
        own = {"vm_pu": swing.vm_pu}
        for name in units.index[is_slack & (bus == number)]:
            own = {"vm_pu": vm_pu[name], "name": name, **limits.loc[name]}
        pp.create_ext_grid(net, number, va_degree=swing.va_degree, controllable=True, **own)


def _running(records: Records) -> pd.DataFrame:
    """By name. A wind machine's Q limits are those that its power factor gives at its P."""
    added = int(records.version >= 35)  # a field after IREG, and another after PB
    units = records.table(
        "generator",
        bus=(0, 0),
        p_mw=(2, 0),
        q_mvar=(3, 0),
        max_q_mvar=(4, _NO_LIMIT),
        min_q_mvar=(5, -_NO_LIMIT),
        vm_pu=(6, 1),
        held=(7, 0),
        on=(14 + added, 1),
        max_p_mw=(16 + added, _NO_LIMIT),
        min_p_mw=(17 + added, -_NO_LIMIT),
        wind_mode=(26 + 2 * added, 0),
        factor=(27 + 2 * added, 1),
    )
    units = units.set_axis(records.names("generator")).query("on != 0").astype({"bus": int})
    is_ranged, is_fixed = (units.wind_mode == x for x in (_Q_RANGE_BY_FACTOR, _Q_BY_FACTOR))
    factor = units.factor.where(is_ranged | is_fixed, 1.0)
    if len(wrong := units.index[(factor == 0) | (factor.abs() > 1)]):
        raise InputError(f"{records.name}: {listing(list(wrong))}: WPF is no power factor")
    q_mvar = units.p_mw * np.tan(np.arccos(factor.abs())) * np.sign(factor)
    for column, sign in (("min_q_mvar", -1), ("max_q_mvar", 1)):
        units[column] = units[column].mask(is_ranged, sign * q_mvar.abs()).mask(is_fixed, q_mvar)
    return units
