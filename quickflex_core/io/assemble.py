"""From any reader's draft to a grid: one PCC, its island, checked values and stated defaults."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from quickflex_core.arrays import Bools, Ints
from quickflex_core.errors import InputError
from quickflex_core.grid.model import Cost, Elements, Grid, Role
from quickflex_core.io.defaults import UNLIMITED_MVA, fill_defaults
from quickflex_core.io.draft import Draft
from quickflex_core.names import listing
from quickflex_core.tables import ids_where, refuse_where, take


def assemble(draft: Draft, role: Role, pcc: str | None) -> Grid:
    """The grid behind the chosen slack."""
    island = _islands(draft)
    slack = _choose_slack(draft, role, pcc, island)
    slack_row = draft.elements.row_of[slack]
    vm_pcc_pu = float(draft.elements.vm_pu[slack_row])
    if not 0 < vm_pcc_pu < 2:
        raise InputError(f"{draft.name}: {slack}: {vm_pcc_pu:g} is no voltage in per unit")
    slack_limits = _power_limits(draft.elements, slack_row) if role == "distribution" else None
    slack_cost = draft.elements.cost[slack_row] if role == "distribution" else None
    _keep_island(draft, island == island[draft.elements.bus[slack_row]], slack)
    node = int(draft.elements.bus[draft.elements.row_of[slack]])
    _settle_slacks(draft, role, node)
    _check_values(draft)
    _fold_self_loops(draft)
    fill_defaults(draft, role)
    return Grid(
        name=draft.name,
        base_mva=draft.base_mva,
        buses=draft.buses,
        branches=draft.branches,
        elements=draft.elements,
        pcc=node,
        role=role,
        vm_pcc_pu=vm_pcc_pu,
        pcc_limits=slack_limits if slack in draft.binding_slacks else None,
        slack_limits=slack_limits,
        slack_cost=slack_cost if isinstance(slack_cost, Cost) else None,
        node_of_bus=draft.node_of_bus,
        notices=tuple(draft.notices),
        source_net=draft.source_net,
        three_phase=draft.three_phase,
    )


def _power_limits(elements: Elements, row: int) -> tuple[float, float, float, float] | None:
    columns = (elements.min_p_mw, elements.max_p_mw, elements.min_q_mvar, elements.max_q_mvar)
    given = np.array([column[row] for column in columns])
    stated = abs(given) < UNLIMITED_MVA
    return tuple(np.where(stated, given, [-np.inf, np.inf] * 2).tolist()) if stated.any() else None


def _islands(draft: Draft) -> Ints:
    ends = (draft.branches.from_bus, draft.branches.to_bus)
    graph = coo_array((np.ones(len(draft.branches)), ends), shape=(len(draft.buses),) * 2)
    return connected_components(graph, directed=False)[1]


def _choose_slack(draft: Draft, role: Role, pcc: str | None, island: Ints) -> str:
    nodes = {name: int(draft.elements.bus[draft.elements.row_of[name]]) for name in draft.slacks}
    if not nodes:
        raise InputError(f"{draft.name}: no external grid or slack generator is in service")
    choices = listing([f"{name} (at {draft.buses.ids[at]})" for name, at in nodes.items()], 30)
    if pcc is not None:
        wanted = str(pcc).strip()
        if wanted in nodes:
            return wanted
        bus = draft.node_of_bus.get(wanted.removeprefix("bus:"))
        for name, node in nodes.items():
            if node == bus:
                return name
        raise InputError(f"{draft.name}: the PCC cannot be {pcc!r}. The choices are {choices}")
    places = set(nodes.values()) if role == "distribution" else set(island[list(nodes.values())])
    if len(places) > 1:
        raise InputError(
            f"{draft.name}: there are several external grids or slack buses. "
            f"Pick the PCC with --pcc, or `pcc` in a scenario. The choices are {choices}"
        )
    return draft.slacks[0]


def _keep_island(draft: Draft, kept: Bools, slack: str) -> None:
    buses, branches, elements = draft.buses, draft.branches, draft.elements
    lost_buses, lost_elements = ~kept & ~buses.auxiliary, ~kept[elements.bus]
    if lost_buses.any():
        notice = f"Left out, as islands that {slack} does not supply: "
        notice += ids_where(buses, lost_buses)
        if lost_elements.any():
            load_mw = np.nansum(elements.p_mw[lost_elements & (elements.kind == "load")])
            notice += f", with {ids_where(elements, lost_elements)} ({load_mw:.4g} MW of load)"
        draft.notices.append(notice + ".")
    node = np.cumsum(kept) - 1
    ends = {"from_bus": node[branches.from_bus], "to_bus": node[branches.to_bus]}
    draft.buses = take(buses, kept)
    draft.branches = take(branches, kept[branches.from_bus], **ends)
    draft.elements = take(elements, ~lost_elements, bus=node[elements.bus])
    draft.node_of_bus = {bus: int(node[at]) for bus, at in draft.node_of_bus.items() if kept[at]}


def _settle_slacks(draft: Draft, role: Role, pcc: int) -> None:
    elements = draft.elements
    is_slack = np.isin(np.array(elements.ids, dtype=str), draft.slacks)
    if role == "transmission":
        draft.elements = replace(elements, flexible=elements.flexible | is_slack)
        return
    at_pcc = elements.bus == pcc
    others = is_slack & ~at_pcc
    if others.any():
        draft.notices.append(
            f"The same grid is also fed by {ids_where(elements, others)}: "
            "each keeps its voltage and its active power of the base case."
        )
    draft.elements = take(
        elements,
        ~(is_slack & at_pcc),
        flexible=elements.flexible & ~others,
        min_q_mvar=np.where(others, np.nan, elements.min_q_mvar),
        max_q_mvar=np.where(others, np.nan, elements.max_q_mvar),
        vm_pu=np.where(at_pcc, np.nan, elements.vm_pu),
    )
    # The voltage at the PCC is given from outside, so the grid cannot be asked to keep it.
    is_pcc = np.arange(len(draft.buses)) == pcc
    draft.buses = replace(
        draft.buses,
        vm_min_pu=np.where(is_pcc, 0.0, draft.buses.vm_min_pu),
        vm_max_pu=np.where(is_pcc, np.inf, draft.buses.vm_max_pu),
    )


def _check_values(draft: Draft) -> None:
    name, buses, branches, elements = draft.name, draft.buses, draft.branches, draft.elements
    shunts = buses.g_shunt_pu + buses.b_shunt_pu
    refuse_where(name, buses, ~np.isfinite(shunts), "a shunt's power is not a number")
    refuse_where(
        name, buses, buses.vm_min_pu > buses.vm_max_pu, "the lowest voltage is above the highest"
    )
    total = branches.r_pu + branches.x_pu + branches.r_asymmetry_pu + branches.x_asymmetry_pu
    total = total + branches.g_from_pu + branches.b_from_pu + branches.g_to_pu + branches.b_to_pu
    refuse_where(name, branches, ~np.isfinite(total), "the impedance is missing or impossible")
    bad_tap = ~np.isfinite(branches.tap + branches.shift_rad) | (branches.tap <= 0)
    refuse_where(name, branches, bad_tap, "the ratio or the phase shift is missing or impossible")
    refuse_where(name, branches, branches.limit_from_pu < 0, "the rating is negative")
    powers = elements.p_mw + elements.q_mvar
    refuse_where(name, elements, ~np.isfinite(powers), "the power is not a number")
    for cause, wrong in {
        "min_p_mw is above max_p_mw": elements.min_p_mw > elements.max_p_mw,
        "min_q_mvar is above max_q_mvar": elements.min_q_mvar > elements.max_q_mvar,
        "rating_mva is negative": elements.rating_mva < 0,
        "min_power_factor is not from 0 to 1": abs(elements.min_power_factor - 0.5) > 0.5,
        "efficiency is not in (0, 1]": (elements.efficiency <= 0) | (elements.efficiency > 1),
        "cost_per_step is negative": elements.cost_per_step < 0,
        "min_e_mwh is above max_e_mwh": elements.min_energy_mwh > elements.max_energy_mwh,
    }.items():
        refuse_where(name, elements, wrong & elements.flexible, cause)


def _fold_self_loops(draft: Draft) -> None:
    """A branch that closed switches short-circuit is only a shunt at its node."""
    looped = draft.branches.from_bus == draft.branches.to_bus
    loops = take(draft.branches, looped)
    ratio = loops.tap * np.exp(1j * loops.shift_rad)
    impedance = loops.r_pu + 1j * loops.x_pu
    circulating = abs(1 - 1 / ratio) ** 2 / np.where(impedance == 0, np.inf, impedance)
    charging = (loops.g_from_pu + 1j * loops.b_from_pu) / loops.tap**2
    shunt = draft.buses.g_shunt_pu + 1j * draft.buses.b_shunt_pu
    np.add.at(shunt, loops.from_bus, circulating + charging + loops.g_to_pu + 1j * loops.b_to_pu)
    draft.buses = replace(draft.buses, g_shunt_pu=shunt.real, b_shunt_pu=shunt.imag)
    draft.branches = take(draft.branches, ~looped)
