"""A net's buses and branches, from pandapower's own conversion of taps, switches and the rest."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandapower.pypower import idx_brch, idx_bus

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.base.names import listing
from quickflex_core.base.tables import concatenate, take
from quickflex_core.grid.model import Branches, Buses
from quickflex_core.io.pandapower.switches import with_switch_limits
from quickflex_core.io.pandapower.tables import WINDINGS, Net, flags, named, numbers, row_ids

# The `user_pf_options` that are part of what a net means, rather than of how it is solved.
MODEL_OPTIONS = (
    "calculate_voltage_angles",
    "consider_line_temperature",
    "neglect_open_switch_branches",
    "switch_rx_ratio",
    "trafo3w_losses",
    "trafo_model",
    "voltage_depend_loads",
)


@dataclass(frozen=True)
class Network:
    buses: Buses
    branches: Branches
    node: Ints  # by pandapower's bus index, inner buses included; -1 where out of service
    inner_buses: dict[str, Ints]  # the bus index of each xward's source
    notices: list[str]


def read_network(net: Net) -> Network:
    """Convert the net, which gains pandapower's internal entries on the way."""
    ppc = _convert(net)
    lookups = net._pd2ppc_lookups
    supplied = ppc["bus"][:, idx_bus.BUS_TYPE] != idx_bus.NONE
    listed = net.bus[flags(net.bus, "in_service")]
    rows = lookups["bus"][listed.index]
    kept = supplied.copy()
    kept[rows] = True
    node_of_row = np.where(kept, np.cumsum(kept) - 1, -1)
    node = np.where(lookups["bus"] >= 0, node_of_row[lookups["bus"]], -1)
    node[net.bus.index.difference(listed.index)] = -1

    notices: list[str] = []
    every = _branches(net, ppc["branch"].real, notices)
    live = ppc["branch"][:, idx_brch.BR_STATUS].real > 0
    live &= supplied[every.from_bus] & supplied[every.to_bus]
    ends = {"from_bus": node_of_row[every.from_bus], "to_bus": node_of_row[every.to_bus]}
    branches = take(every, live, **ends)
    buses = _buses(listed, node_of_row[rows], ppc["bus"][kept], branches, float(net.sn_mva))
    branches = with_switch_limits(net, branches, notices)
    buses, branches = _reclaim_shunts(net, buses, branches)
    return Network(buses, branches, node, lookups["aux"], notices)


def _convert(net: Net) -> dict:
    """These names are private, so `probe.py` checks what they give."""
    from pandapower.auxiliary import _init_runpp_options
    from pandapower.pd2ppc import _pd2ppc

    options = {key: value for key, value in net.user_pf_options.items() if key in MODEL_OPTIONS}
    # We read voltage dependence ourselves: pandapower's way takes quadratic time.
    saved, net.user_pf_options = net.user_pf_options, options | {"voltage_depend_loads": False}
    _init_runpp_options(
        net,
        algorithm="nr",
        calculate_voltage_angles=True,
        init="flat",
        max_iteration="auto",
        tolerance_mva=1e-8,
        trafo_model="t",
        trafo_loading="current",
        enforce_p_lims=False,
        enforce_q_lims=False,
        check_connectivity=True,
        voltage_depend_loads=False,
        passed_parameters={},
        numba=False,
        lightsim2grid=False,
    )
    net.user_pf_options = saved
    empty = np.array([], dtype=np.int64)
    net._pd2ppc_lookups = dict.fromkeys(("bus", "bus_dc", "ext_grid", "gen", "branch"), empty)
    return _pd2ppc(net)[0]


def _buses(listed: pd.DataFrame, node: Ints, ppc: Floats, branches: Branches, base: float) -> Buses:
    ids = np.full(len(ppc), "", dtype=object)
    for ends in (branches.from_bus, branches.to_bus):
        ids[ends] = [f"inner bus of {name}" for name in branches.ids]
    ids[node[::-1]] = row_ids("bus", listed)[::-1]
    members = np.bincount(node[~flags(listed, "auxiliary")], minlength=len(ppc))
    vm_min_pu, vm_max_pu = np.full(len(ppc), np.nan), np.full(len(ppc), np.nan)
    np.fmax.at(vm_min_pu, node, numbers(listed, "min_vm_pu"))
    np.fmin.at(vm_max_pu, node, numbers(listed, "max_vm_pu"))
    return Buses(
        ids=tuple(ids),
        vn_kv=ppc[:, idx_bus.BASE_KV],
        vm_min_pu=np.where(members > 0, vm_min_pu, 0.0),
        vm_max_pu=np.where(members > 0, vm_max_pu, np.inf),
        g_shunt_pu=ppc[:, idx_bus.GS] / base,
        b_shunt_pu=ppc[:, idx_bus.BS] / base,
        auxiliary=members == 0,
        members=members,
    )


def _branches(net: Net, ppc: Floats, notices: list[str]) -> Branches:
    """Every row of pandapower's branch matrix, with the limits of the table that it came from."""
    parts = [Branches(ids=(), from_bus=[], to_bus=[], r_pu=[], x_pu=[])]  # type: ignore[arg-type]
    defaulted: list[str] = []
    for name, (start, stop) in net._pd2ppc_lookups["branch"].items():
        table = net.switch[net._impedance_bb_switches] if name == "switch" else net[name]
        ids = row_ids(name, table)
        rated_from, rated_to = (mva / net.sn_mva for mva in _rated_mva(net, name, table))
        if name in ("line", "trafo", "trafo3w"):
            missing = np.isnan(numbers(table, "max_loading_percent")) & flags(table, "in_service")
            defaulted += row_ids(name, table[missing])
        if name == "trafo3w":
            ids = tuple(f"{id_}:{side}" for side in WINDINGS[name] for id_ in ids)
            table = pd.concat([table] * 3)
        share = numbers(table, "max_loading_percent", 100.0) / 100
        rows = ppc[start:stop].T
        tap = rows[idx_brch.TAP]
        parts.append(
            Branches(
                ids=ids,
                from_bus=rows[idx_brch.F_BUS].astype(int),
                to_bus=rows[idx_brch.T_BUS].astype(int),
                r_pu=rows[idx_brch.BR_R],
                x_pu=rows[idx_brch.BR_X],
                r_asymmetry_pu=rows[idx_brch.BR_R_ASYM],
                x_asymmetry_pu=rows[idx_brch.BR_X_ASYM],
                g_from_pu=rows[idx_brch.BR_G] / 2,
                b_from_pu=rows[idx_brch.BR_B] / 2,
                g_to_pu=(rows[idx_brch.BR_G] + rows[idx_brch.BR_G_ASYM]) / 2,
                b_to_pu=(rows[idx_brch.BR_B] + rows[idx_brch.BR_B_ASYM]) / 2,
                tap=np.where(tap == 0, 1.0, tap),
                shift_rad=np.radians(rows[idx_brch.SHIFT]),
                limit_from_pu=_limit(rated_from, share),
                limit_to_pu=_limit(rated_to, share),
                limits_current=flags(table, "limits_current", True),
                angle_min_rad=np.radians(numbers(table, "min_angle_degree", -np.inf)),
                angle_max_rad=np.radians(numbers(table, "max_angle_degree", np.inf)),
            )
        )
    if defaulted:
        notices.append(f"A default max_loading_percent of 100 stands in for {listing(defaulted)}.")
    unstated = np.isnan(numbers(net.impedance, "max_loading_percent"))
    if (unstated := unstated & flags(net.impedance, "in_service")).any():
        names = named(net, "impedance", unstated)
        notices.append(f"As in pandapower's OPF, sn_mva limits the current through {names}.")
    return concatenate(parts)


def _limit(rated_pu: Floats, share: Floats) -> Floats:
    """As in pandapower's OPF, a limit of zero is no limit."""
    return np.where((share == 0) | (rated_pu == 0), np.inf, rated_pu * share)


def _rated_mva(net: Net, name: str, table: pd.DataFrame) -> tuple[Floats, Floats]:
    """The rated current at each end, as MVA at the bus's nominal voltage."""

    def bus_kv(column: str) -> Floats:
        return numbers(net.bus.loc[table[column]], "vn_kv")

    def winding(side: str, rating: str) -> Floats:
        return numbers(table, rating) * bus_kv(f"{side}_bus") / numbers(table, f"vn_{side}_kv")

    unlimited = np.full(len(table), np.inf)
    factor = numbers(table, "df", 1.0) * numbers(table, "parallel", 1.0)
    if name == "line":
        per_kv = np.sqrt(3) * numbers(table, "max_i_ka") * factor
        return per_kv * bus_kv("from_bus"), per_kv * bus_kv("to_bus")
    if name == "trafo":
        return winding("hv", "sn_mva") * factor, winding("lv", "sn_mva") * factor
    if name == "trafo3w":
        hv, mv, lv = (winding(side, f"sn_{side}_mva") for side in WINDINGS[name])
        return np.r_[hv, unlimited, unlimited], np.r_[unlimited, mv, lv]
    if name == "impedance":
        return numbers(table, "sn_mva"), numbers(table, "sn_mva")
    return unlimited, unlimited


def _reclaim_shunts(net: Net, buses: Buses, branches: Branches) -> tuple[Buses, Branches]:
    """Put a transformer's charging back inside its terminals, where `to_pandapower` took it out."""
    if "part_of_trafo" not in net.shunt:
        return buses, branches
    at_bus = buses.g_shunt_pu + 1j * buses.b_shunt_pu
    at_from = branches.g_from_pu + 1j * branches.b_from_pu
    at_to = branches.g_to_pu + 1j * branches.b_to_pu
    for shunt in net.shunt[net.shunt.part_of_trafo.notna() & net.shunt.in_service].itertuples():
        trafo = int(shunt.part_of_trafo)
        row = branches.row_of.get(f"trafo:{trafo}")
        admittance = (shunt.p_mw - 1j * shunt.q_mvar) * shunt.step / net.sn_mva
        if row is not None and shunt.bus == net.trafo.hv_bus[trafo]:
            at_bus[branches.from_bus[row]] -= admittance
            at_from[row] += admittance * branches.tap[row] ** 2
        elif row is not None and shunt.bus == net.trafo.lv_bus[trafo]:
            at_bus[branches.to_bus[row]] -= admittance
            at_to[row] += admittance
    return replace(buses, g_shunt_pu=at_bus.real, b_shunt_pu=at_bus.imag), replace(
        branches,
        g_from_pu=at_from.real,
        b_from_pu=at_from.imag,
        g_to_pu=at_to.real,
        b_to_pu=at_to.imag,
    )
