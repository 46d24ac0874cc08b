"""What the converter misreads of lines, and of branches that are open at one end."""

from __future__ import annotations

import numpy as np
import pandapower as pp
import pandas as pd

from quickflex_core.io.cgmes.model import Model
from quickflex_core.io.cgmes.nodes import bus_of_terminal
from quickflex_core.io.pandapower.tables import Net


def mend_lines(model: Model, net: Net) -> None:
    """The converter drops the signs of an equivalent's values, and divides by a length of 0."""
    lines, ids = net.line, net.line.origin_id
    lines["length_km"] = lines.length_km.where(lines.length_km > 0, 1.0)
    for column, attribute, factor in (
        ("r_ohm_per_km", "r", 1.0),
        ("x_ohm_per_km", "x", 1.0),
        ("g_us_per_km", "gch", 1e6),
        ("c_nf_per_km", "bch", 1e9 / (2 * np.pi * net.f_hz)),
    ):
        lines[column] = model.number(attribute, ids).fillna(0) * factor / lines.length_km


def open_ends(model: Model, net: Net) -> None:
    """The converter takes a branch out of service where only one of its ends is open."""
    buses, terminals = bus_of_terminal(model, net), model.terminals
    for table, switched in (("line", "l"), ("trafo", "t"), ("trafo3w", "t3")):
        rows = net[table]
        rows["in_service"] = rows.origin_id.isin(model.connected)
        row_of = pd.Series(rows.index, rows.origin_id)[rows.in_service.to_numpy()]
        element = terminals.equipment[~terminals.is_connected].map(row_of).dropna().astype(int)
        for terminal, row in element.items():
            pp.create_switch(net, int(buses[terminal]), row, switched, closed=False)


def join_unlike_buses(net: Net) -> None:
    """pandapower would make a transformer of a line from a bus of 380 kV to one of 400 kV."""
    lines = net.line[net.line.in_service]
    ends_kv = np.array([net.bus.vn_kv[lines.from_bus], net.bus.vn_kv[lines.to_bus]]).T
    is_open = lines.index.isin(net.switch.element[net.switch.et == "l"])
    unlike = (ends_kv[:, 0] != ends_kv[:, 1]) & ~is_open
    for line, kv in zip(lines[unlike].itertuples(), ends_kv[unlike], strict=True):
        ohm = complex(line.r_ohm_per_km, line.x_ohm_per_km) * line.length_km
        charging = complex(line.g_us_per_km * 1e-6, 2e-9 * np.pi * net.f_hz * line.c_nf_per_km)
        is_rated = line.max_i_ka > 0
        mva = np.sqrt(3) * line.max_i_ka * kv.min() if is_rated else net.sn_mva
        series_pu = ohm * mva / kv.prod()
        at_from, at_to = (charging * line.length_km / 2 * kv**2 + (kv**2 - kv.prod()) / ohm) / mva
        pp.create_impedance(
            *(net, line.from_bus, line.to_bus, series_pu.real, series_pu.imag, mva),
            gf_pu=at_from.real,
            bf_pu=at_from.imag,
            gt_pu=at_to.real,
            bt_pu=at_to.imag,
            name=line.name,
            origin_id=line.origin_id,
            max_loading_percent=100.0 * is_rated,
        )
    net.line = net.line.drop(lines.index[unlike])
