"""PowSyBl's lines and transformers, in per unit, as pandapower's."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from quickflex_core.io.pandapower.tables import Net
from quickflex_core.io.psse.records import Records

_SIDES = {"1": "ONE", "2": "TWO", "3": "THREE"}
_LEAST_PU = 1e-6  # pandapower cannot solve an impedance of zero


def bus_numbers(ids: pd.Series) -> pd.Series:
    return ids.astype(str).str.removeprefix("B").astype(int)


def add_fixed_shunts(net: Net, buses: Any, admittances_pu: Any) -> None:
    mva = np.asarray(admittances_pu, complex) * net.sn_mva
    if (rows := abs(mva) > 1e-9).any():
        pp.create_shunts(
            net, np.asarray(buses)[rows], -mva.imag[rows], mva.real[rows], max_step=np.nan
        )


def add_branches(net: Net, network: Any, records: Records) -> None:
    """A transformer of three windings becomes three of two, which meet at a new bus."""
    limits = network.get_operational_limits().reset_index().query("acceptable_duration < 0")
    ratings_pu = limits.set_index(["element_id", "side"]).value
    taps = _taps(records)

    def described(rows: pd.DataFrame, end: str, other: Any, own: str = "") -> pd.DataFrame:
        """`own` marks the columns of one winding among three."""
        values = {key: rows.get(f"{key}{own}_at_current_tap", rows.get(key, 0)) for key in "rxgb"}
        values |= {key: rows.get(f"{key}{own}", x) for key, x in (("rho", 1.0), ("alpha", 0.0))}
        table = pd.DataFrame(values, rows.index).assign(
            bus=bus_numbers(rows[f"bus_breaker_bus{end}_id"]),
            other=other,
            on=rows[f"connected{end}"],
            rating_pu=ratings_pu.reindex([(x, _SIDES[end]) for x in rows.index]).to_numpy(),
        )
        table["x"] = table.x.mask(np.hypot(table.r, table.x) < _LEAST_PU, _LEAST_PU)
        ranges = taps[taps.end == end].reindex([name.replace(" ", "") for name in rows.index])
        return table.join(ranges[["low", "high", "step"]].astype(float).set_axis(rows.index))

    lines = network.get_lines(all_attributes=True)
    table = described(lines, "1", bus_numbers(lines.bus_breaker_bus2_id))
    kv = net.bus.vn_kv
    is_line = table.bus.map(kv) == table.other.map(kv)
    charging_pu = (lines.b1 + lines.b2) * is_line
    for end in "12":  # what a symmetrical line does not hold
        rest_pu = lines[f"g{end}"] + 1j * (lines[f"b{end}"] - charging_pu / 2)
        add_fixed_shunts(net, bus_numbers(lines[f"bus_breaker_bus{end}_id"]), rest_pu * table.on)
    _add_lines(net, table.assign(b=charging_pu)[is_line])

    two = network.get_2_windings_transformers(all_attributes=True)
    three = network.get_3_windings_transformers(all_attributes=True)
    net.bus["auxiliary"] = False
    stars = [
        pp.create_bus(net, kv[bus], name=name, auxiliary=True)
        for name, bus in bus_numbers(three.bus_breaker_bus1_id).items()
    ]
    parts = [described(two, "1", bus_numbers(two.bus_breaker_bus2_id)), table[~is_line]]
    parts += [described(three, end, stars, end) for end in _SIDES]
    _add_transformers(net, pd.concat(parts))


def _taps(records: Records) -> pd.DataFrame:
    """The range and step of each ratio that has a control, as shares of the present ratio.

    PowSyBl drops them where the winding also shifts the phase.
    """
    rows = []
    for name, end, line in records.windings():
        now, control, high, low, count = (
            records.number("transformer", line, *field)
            for field in ((0, 1), (6, 0), (8, 1.1), (9, 0.9), (12, 33))
        )
        if abs(control) in (1, 2) and count > 1 and 0 < low <= now <= high > low:
            rows.append((name, end, low / now, high / now, (high - low) / (count - 1) / now))
    return pd.DataFrame(rows, columns=["id", "end", "low", "high", "step"]).set_index("id")


def _add_lines(net: Net, rows: pd.DataFrame) -> None:
    kv = rows.bus.map(net.bus.vn_kv)
    base_ohm = kv**2 / net.sn_mva
    columns = {
        "from_buses": rows.bus,
        "to_buses": rows.other,
        "r_ohm_per_km": rows.r * base_ohm,
        "x_ohm_per_km": rows.x * base_ohm,
        "c_nf_per_km": rows.b / base_ohm / (2e-9 * np.pi * net.f_hz),
        "max_i_ka": rows.rating_pu * net.sn_mva / np.sqrt(3) / kv,
        "in_service": rows.on,
    }
    values = {key: column.to_numpy() for key, column in columns.items()}
    pp.create_lines_from_parameters(
        net, **values, length_km=1.0, name=rows.index, max_loading_percent=100.0
    )


def _add_transformers(net: Net, rows: pd.DataFrame) -> None:
    """The ratio is at the file's first bus, which is pandapower's `hv` whatever its voltage."""
    if not len(rows):
        return
    add_fixed_shunts(net, rows.bus, (rows.g + 1j * rows.b) * rows.rho**2 * rows.on)
    ratio, size_pu = 1 / rows.rho, rows.rating_pu.fillna(1.0)
    step = (rows.step * ratio).fillna(0.01)
    position = ((1 - (rows.low + rows.high) / 2) / rows.step).round().fillna(0)
    columns = {
        "hv_buses": rows.bus.astype(int),
        "lv_buses": rows.other.astype(int),
        "sn_mva": size_pu * net.sn_mva,
        "vn_hv_kv": rows.bus.map(net.bus.vn_kv),
        "vn_lv_kv": rows.other.map(net.bus.vn_kv),
        "vkr_percent": 100 * rows.r * size_pu,
        "vk_percent": 100 * np.copysign(np.hypot(rows.r, rows.x), rows.x) * size_pu,
        "shift_degree": -np.degrees(rows.alpha),
        "tap_step_percent": 100 * step,
        "tap_pos": position,
        "tap_neutral": (position - (ratio - 1) / step).round(9),
        "tap_min": position - np.floor((1 - rows.low.fillna(1)) * ratio / step + 0.01),
        "tap_max": position + np.floor((rows.high.fillna(1) - 1) * ratio / step + 0.01),
        "max_loading_percent": 100.0 * rows.rating_pu.notna(),  # 0 is no limit
        "in_service": rows.on.astype(bool),
    }
    values = {key: column.to_numpy() for key, column in columns.items()}
    fixed = {"pfe_kw": 0.0, "i0_percent": 0.0, "tap_side": "hv", "tap_changer_type": "Ratio"}
    pp.create_transformers_from_parameters(net, **values, **fixed, name=rows.index)
