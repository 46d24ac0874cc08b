"""Which of a file's slacks supply the grid, and which of them make up its exchange."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quickflex_core.base.arrays import Ints
from quickflex_core.base.names import listing
from quickflex_core.base.tables import take
from quickflex_core.errors import InputError
from quickflex_core.grid.model import Cost, Elements, Infeed, PowerLimits, Role
from quickflex_core.io.defaults import UNLIMITED_MVA
from quickflex_core.io.draft import Draft


def slack_node(draft: Draft, slack: str) -> int:
    return int(draft.elements.bus[draft.elements.row_of[slack]])


def choose_slacks(draft: Draft, role: Role, pcc: str | None, island: Ints) -> list[str]:
    """The slacks of the exchange; or of a transmission grid, each island's angle reference."""
    nodes = {name: slack_node(draft, name) for name in draft.slacks}
    if not nodes:
        raise InputError(f"{draft.name}: no external grid or slack generator is in service")
    choices = listing([f"{name} (at {draft.buses.ids[at]})" for name, at in nodes.items()], 30)
    if pcc is not None:
        wanted = str(pcc).strip()
        if wanted in nodes:
            return [wanted]
        bus = draft.node_of_bus.get(wanted.removeprefix("bus:"))
        for name, node in nodes.items():
            if node == bus:
                return [name]
        raise InputError(f"{draft.name}: the PCC cannot be {pcc!r}. The choices are {choices}")
    if role == "distribution":
        return list(nodes)
    firsts: dict[int, str] = {}
    for name, node in nodes.items():
        firsts.setdefault(island[node], name)
    return list(firsts.values())


def slack_voltage_pu(draft: Draft, slack: str) -> float:
    vm_pu = float(draft.elements.vm_pu[draft.elements.row_of[slack]])
    if not 0 < vm_pu < 2:
        raise InputError(f"{draft.name}: {slack}: {vm_pu:g} is no voltage in per unit")
    return vm_pu


def make_generators(draft: Draft) -> None:
    """In a transmission grid, every slack is dispatched."""
    flexible = draft.elements.flexible | _is_slack(draft)
    draft.elements = replace(draft.elements, flexible=flexible)


def island_references(draft: Draft, chosen: list[str]) -> tuple[Infeed, ...]:
    """Of a transmission grid that has several islands, the slack that balances each."""
    if len(chosen) == 1:
        return ()
    draft.notices.append(
        f"The grid has {len(chosen)} islands, which are dispatched together. Each balances on its "
        f"own, with its angles counted from {listing(chosen)}. --pcc picks one alone."
    )
    return tuple(
        Infeed(x, slack_node(draft, x), slack_voltage_pu(draft, x), in_exchange=x == chosen[0])
        for x in chosen
    )


def make_infeeds(draft: Draft, chosen: list[str]) -> tuple[Infeed, ...]:
    """Take the slacks out of a distribution grid's elements. Those of one node are one infeed."""
    by_node: dict[int, list[str]] = {}
    for slack in dict.fromkeys([*chosen, *draft.slacks]):
        if slack in draft.elements.row_of:
            by_node.setdefault(slack_node(draft, slack), []).append(slack)
    infeeds = tuple(_infeed(draft, ids, chosen, len(by_node) > 1) for ids in by_node.values())
    is_held = np.isin(np.arange(len(draft.buses)), list(by_node))
    vm_pu = np.where(is_held[draft.elements.bus], np.nan, draft.elements.vm_pu)
    draft.elements = take(draft.elements, ~_is_slack(draft), vm_pu=vm_pu)
    low, high = draft.buses.vm_min_pu - 1e-9, draft.buses.vm_max_pu + 1e-9
    if beyond := [x.id for x in infeeds if x.vm_pu < low[x.bus] or x.vm_pu > high[x.bus]]:
        draft.notices.append(
            f"{listing(beyond)}: the slack holds a voltage beyond its bus's limits, which are not "
            "applied."
        )
    # The voltage at an infeed is given from outside, so the grid cannot be asked to keep it.
    draft.buses = replace(
        draft.buses,
        vm_min_pu=np.where(is_held, 0.0, draft.buses.vm_min_pu),
        vm_max_pu=np.where(is_held, np.inf, draft.buses.vm_max_pu),
    )
    if others := [each.id for each in infeeds if not each.in_exchange]:
        draft.notices.append(
            f"The same grid is also fed by {listing(others)}: each holds its voltage and angle, "
            f"and delivers what that takes. The exchange is that of {chosen[0]} alone."
        )
    elif len(infeeds) > 1:
        draft.notices.append(
            f"The exchange is the sum of {len(infeeds)} infeeds, {listing([x.id for x in infeeds])}"
            ": each holds its voltage and angle. --pcc picks one alone."
        )
    return infeeds


def _infeed(draft: Draft, ids: list[str], chosen: list[str], has_others: bool) -> Infeed:
    slack, row = ids[0], draft.elements.row_of[ids[0]]
    va_degree = draft.slack_angles_degree.get(slack, 0.0) if has_others else 0.0
    if not np.isfinite(va_degree):
        raise InputError(f"{draft.name}: {slack}: the voltage's angle is not a number")
    cost = draft.elements.cost[row]
    return Infeed(
        id=slack,
        bus=slack_node(draft, slack),
        vm_pu=slack_voltage_pu(draft, slack),
        va_degree=va_degree,
        in_exchange=slack in chosen,
        beside=tuple(ids[1:]),
        limits=_power_limits(draft.elements, row),
        limits_apply=slack in draft.binding_slacks,
        cost=cost if isinstance(cost, Cost) else None,
    )


def _is_slack(draft: Draft) -> np.ndarray:
    return np.isin(np.array(draft.elements.ids, dtype=str), draft.slacks)


def _power_limits(elements: Elements, row: int) -> PowerLimits | None:
    columns = (elements.min_p_mw, elements.max_p_mw, elements.min_q_mvar, elements.max_q_mvar)
    given = np.array([column[row] for column in columns])
    stated = abs(given) < UNLIMITED_MVA
    return tuple(np.where(stated, given, [-np.inf, np.inf] * 2).tolist()) if stated.any() else None
