"""From any reader's draft to a grid: its infeeds, their islands, checked values and defaults."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Bools
from quickflex_core.base.tables import ids_where, refuse_where, take
from quickflex_core.errors import SolveError
from quickflex_core.grid.model import Grid, Infeed, Role
from quickflex_core.grid.topology import islands
from quickflex_core.io import slacks
from quickflex_core.io.defaults import fill_defaults
from quickflex_core.io.draft import Draft
from quickflex_core.powerflow.balanced import power_flow


def assemble(draft: Draft, role: Role, pcc: str | None) -> Grid:
    """The grid behind the chosen slack, or behind all of them."""
    island = islands(len(draft.buses), draft.branches)
    chosen = slacks.choose_slacks(draft, role, pcc, island)
    vm_pcc_pu = slacks.slack_voltage_pu(draft, chosen[0])
    supplied = island[[slacks.slack_node(draft, slack) for slack in chosen]]
    _keep_islands(draft, np.isin(island, supplied), chosen)
    node = slacks.slack_node(draft, chosen[0])
    if role == "transmission":
        _share_among_slacks(draft)
        slacks.make_generators(draft)
        at_pcc: dict[str, Any] = {"infeeds": slacks.island_references(draft, chosen)}
    else:
        at_pcc = _at_pcc(slacks.make_infeeds(draft, chosen))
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
        **at_pcc,
        node_of_bus=draft.node_of_bus,
        notices=tuple(draft.notices),
        source_net=draft.source_net,
        three_phase=draft.three_phase,
    )


def _share_among_slacks(draft: Draft) -> None:
    """An island keeps one reference, so the others get the P that they deliver as slacks."""
    present = [slack for slack in draft.slacks if slack in draft.elements.row_of]
    if len({slacks.slack_node(draft, slack) for slack in present}) < 2:
        return
    try:
        flow = power_flow(
            assemble(replace(draft, slacks=present, notices=[]), "distribution", None)
        )
    except SolveError:
        draft.notices.append("The base case has no power flow, so each slack has the file's P.")
        return
    p_mw = draft.elements.p_mw.copy()
    for slack in present:
        p_mw[draft.elements.row_of[slack]] = flow.infeeds.get(slack, (0.0, 0.0))[0]
    draft.elements = replace(draft.elements, p_mw=p_mw)


def _at_pcc(infeeds: tuple[Infeed, ...]) -> dict[str, Any]:
    """The grid's fields for its infeeds. The limits of a PCC that is no sum are the exchange's."""
    first, *others = infeeds
    if any(each.in_exchange for each in others):
        return {"infeeds": infeeds}
    return {
        "infeeds": tuple(each._replace(limits_apply=False) for each in infeeds),
        "pcc_limits": first.limits if first.limits_apply else None,
        "slack_limits": first.limits,
        "slack_cost": first.cost,
    }


def _keep_islands(draft: Draft, kept: Bools, chosen: list[str]) -> None:
    buses, branches, elements = draft.buses, draft.branches, draft.elements
    lost_buses, lost_elements = ~kept & ~buses.auxiliary, ~kept[elements.bus]
    if lost_buses.any():
        unfed = f"{chosen[0]} does not supply" if len(chosen) == 1 else "no slack supplies"
        notice = f"Left out, as islands that {unfed}: "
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
