"""A net's buses, branches and shunts, built from a grid's arrays."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.base.tables import refuse_where, take
from quickflex_core.errors import SolveError
from quickflex_core.grid.model import Branches, Grid
from quickflex_core.io.pandapower.export.rows import (
    LEAST_IMPEDANCE_PU,
    NO_RATING_MVA,
    NO_VM_MAX_PU,
    indices,
    set_columns,
)
from quickflex_core.io.pandapower.tables import Net
from quickflex_core.powerflow.balanced import power_flow


def built_net(grid: Grid) -> Net:
    net = pp.create_empty_network(name=grid.name, sn_mva=grid.base_mva, add_stdtypes=False)
    buses = grid.buses
    vn_kv = np.where(buses.vn_kv > 0, buses.vn_kv, 1.0)  # a MATPOWER case may give none
    bus = np.array(indices(buses.ids, "bus"))
    names = [name.removeprefix("bus:") for name in buses.ids]
    pp.create_buses(net, len(bus), vn_kv, index=bus, name=names)
    set_columns(
        net.bus,
        bus.tolist(),
        min_vm_pu=buses.vm_min_pu,
        max_vm_pu=np.minimum(buses.vm_max_pu, NO_VM_MAX_PU),
        auxiliary=buses.auxiliary,
        quickflex_node=np.arange(len(bus)),
    )
    _add_shunts(net, bus, buses.g_shunt_pu, buses.b_shunt_pu)

    data = _solvable(grid.branches)
    tapped = (data.tap != 1) | (data.shift_rad != 0)
    for control in grid.network_controls:
        tapped[[each.row for each in control.effects if each.table == "branches"]] = True
    lopsided = (data.r_asymmetry_pu != 0) | (data.x_asymmetry_pu != 0)
    refuse_where(grid.name, data, tapped & lopsided, "pandapower has no asymmetric transformer")
    lopsided |= (data.g_from_pu != data.g_to_pu) | (data.b_from_pu != data.b_to_pu)
    plain = ~tapped & ~lopsided & (vn_kv[data.from_bus] == vn_kv[data.to_bus])
    data = replace(data, from_bus=bus[data.from_bus], to_bus=bus[data.to_bus])
    for table, rows, add in (
        ("line", plain, _add_lines),
        ("trafo", tapped, _add_transformers),
        ("impedance", ~plain & ~tapped, _add_impedances),
    ):
        if rows.any():
            part = take(data, rows)
            index = indices(part.ids, table)
            add(net, part, index)
            set_columns(net[table], index, name=part.ids, **_limit_columns(part))
    return net


def ease_start(net: Net, grid: Grid) -> None:
    """Have pandapower start from our solution, if a regulator would wreck its flat start."""
    data = grid.branches
    total_pu = abs(grid.elements.p_mw).sum() / grid.base_mva
    is_gentle = abs(data.tap - 1) <= 5 * total_pu * np.hypot(data.r_pu, data.x_pu)
    if is_gentle.all() and not grid.network_controls:
        return
    try:
        flow = power_flow(grid)
    except SolveError:
        return
    node = net.bus.quickflex_node.to_numpy()
    va_degree = np.degrees(flow.va_rad[node]) + sum(first.va_degree for first in grid.infeeds[:1])
    voltages = {"vm_pu": flow.vm_pu[node], "va_degree": va_degree}
    net.res_bus = pd.DataFrame(voltages, net.bus.index).reindex(columns=net.res_bus.columns)
    net.user_pf_options["init"] = "results"


def _solvable(data: Branches) -> Branches:
    """pandapower's power flow divides by the reactance, and by the impedance."""
    x_pu = np.where(abs(data.x_pu) < 1e-7 * data.r_pu, 1e-7 * data.r_pu, data.x_pu)
    tiny = np.hypot(data.r_pu, x_pu) < LEAST_IMPEDANCE_PU
    return replace(data, x_pu=np.where(tiny, LEAST_IMPEDANCE_PU, x_pu))


def _limit_columns(data: Branches) -> dict[str, Any]:
    columns: dict[str, Any] = {"limits_current": data.limits_current}
    if np.isfinite([data.angle_min_rad, data.angle_max_rad]).any():
        columns["min_angle_degree"] = np.degrees(data.angle_min_rad)
        columns["max_angle_degree"] = np.degrees(data.angle_max_rad)
    return columns


def _rating_mva(net: Net, data: Branches) -> Floats:
    limit_pu = np.minimum(data.limit_from_pu, data.limit_to_pu)
    return np.minimum(limit_pu * net.sn_mva, NO_RATING_MVA)


def _add_shunts(net: Net, bus: Ints, g_pu: Floats, b_pu: Floats, trafo: Ints | None = None) -> None:
    rows = (g_pu != 0) | (b_pu != 0)
    if rows.any():
        powers = {"p_mw": g_pu[rows] * net.sn_mva, "q_mvar": -b_pu[rows] * net.sn_mva}
        index = pp.create_shunts(net, bus[rows], vn_kv=net.bus.vn_kv[bus[rows]].values, **powers)
        if trafo is not None:
            set_columns(net.shunt, index, part_of_trafo=trafo[rows].astype(float))


def _add_lines(net: Net, data: Branches, index: list[int]) -> None:
    vn_kv = net.bus.vn_kv[data.from_bus].to_numpy()
    base_ohm = vn_kv**2 / net.sn_mva
    pp.create_lines_from_parameters(
        net,
        data.from_bus,
        data.to_bus,
        length_km=1.0,
        r_ohm_per_km=data.r_pu * base_ohm,
        x_ohm_per_km=data.x_pu * base_ohm,
        c_nf_per_km=2e9 * data.b_from_pu / base_ohm / (2 * np.pi * net.f_hz),
        g_us_per_km=2e6 * data.g_from_pu / base_ohm,
        max_i_ka=_rating_mva(net, data) / (np.sqrt(3) * vn_kv),
        max_loading_percent=100.0,
        index=index,
    )


def _add_transformers(net: Net, data: Branches, index: list[int]) -> None:
    both = np.isfinite(data.limit_from_pu + data.limit_to_pu)
    rating_mva = np.where(both, data.limit_to_pu * net.sn_mva, _rating_mva(net, data))
    sn_mva = np.where(rating_mva < NO_RATING_MVA, rating_mva, net.sn_mva)
    # The rated voltage sets the rated current at the from end; the tap makes up the rest.
    rated_ratio = np.where(both, data.limit_to_pu / data.limit_from_pu, 1.0)
    step = data.tap / rated_ratio - 1
    percent = 100 * sn_mva / net.sn_mva
    pp.create_transformers_from_parameters(
        net,
        data.from_bus,
        data.to_bus,
        sn_mva=sn_mva,
        vn_hv_kv=net.bus.vn_kv[data.from_bus].to_numpy() * rated_ratio,
        vn_lv_kv=net.bus.vn_kv[data.to_bus].to_numpy(),
        vkr_percent=data.r_pu * percent,
        vk_percent=np.copysign(np.hypot(data.r_pu, data.x_pu), data.x_pu) * percent,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=np.degrees(data.shift_rad),
        tap_side="hv",
        tap_neutral=0,
        tap_pos=np.sign(step),
        tap_step_percent=100 * abs(step),
        tap_changer_type="Ratio",
        max_loading_percent=100 * rating_mva / sn_mva,
        index=index,
    )
    # pandapower's magnetising branch cannot hold every pi model's shunts.
    trafo, behind = np.array(index), data.tap**2
    _add_shunts(net, data.from_bus, data.g_from_pu / behind, data.b_from_pu / behind, trafo)
    _add_shunts(net, data.to_bus, data.g_to_pu, data.b_to_pu, trafo)


def _add_impedances(net: Net, data: Branches, index: list[int]) -> None:
    # pandapower's OPF takes an impedance's base for its rating.
    sn_mva = _rating_mva(net, data)
    rebase = sn_mva / net.sn_mva
    pp.create_impedances(
        net,
        data.from_bus,
        data.to_bus,
        rft_pu=data.r_pu * rebase,
        xft_pu=data.x_pu * rebase,
        rtf_pu=(data.r_pu + data.r_asymmetry_pu) * rebase,
        xtf_pu=(data.x_pu + data.x_asymmetry_pu) * rebase,
        sn_mva=sn_mva,
        index=index,
    )
    set_columns(
        net.impedance,
        index,
        gf_pu=data.g_from_pu / rebase,
        bf_pu=data.b_from_pu / rebase,
        gt_pu=data.g_to_pu / rebase,
        bt_pu=data.b_to_pu / rebase,
        max_loading_percent=100.0,
    )
