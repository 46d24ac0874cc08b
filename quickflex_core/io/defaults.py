"""The values that stand in for what a file leaves out. Each one that is used becomes a notice."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.base.names import listing
from quickflex_core.base.tables import ids_where, take
from quickflex_core.devices.capability import check_capability, fill_from_curve
from quickflex_core.devices.element import P_LIMITS, Q_LIMITS
from quickflex_core.errors import InputError
from quickflex_core.grid.model import Role
from quickflex_core.grid.notices import DEFAULT_VOLTAGES, NO_RATING, VM_MAX_PU, VM_MIN_PU
from quickflex_core.grid.placement import from_rows, to_rows
from quickflex_core.io.draft import Draft, UnusableCost

# Files write "no limit" as a huge number, which would only spoil a solver's scaling.
UNLIMITED_MVA = 1e6


def fill_defaults(draft: Draft, role: Role) -> None:
    _voltage_limits(draft)
    _branch_limits(draft)
    _open_power_limits(draft)
    _limits_from_curves(draft)
    if role == "distribution":
        _finite_boxes(draft)
    _check_curves(draft)
    _stored_energy(draft)
    _costs(draft, role)


def _voltage_limits(draft: Draft) -> None:
    buses = draft.buses
    no_min, no_max = np.isnan(buses.vm_min_pu), np.isnan(buses.vm_max_pu)
    if (no_min | no_max).any():
        draft.notices.append(f"{DEFAULT_VOLTAGES} at {ids_where(buses, no_min | no_max)}.")
    draft.buses = replace(
        buses,
        vm_min_pu=np.where(no_min, VM_MIN_PU, buses.vm_min_pu),
        vm_max_pu=np.where(no_max, VM_MAX_PU, buses.vm_max_pu),
    )


def _branch_limits(draft: Draft) -> None:
    branches = draft.branches
    unrated = np.isnan(branches.limit_from_pu + branches.limit_to_pu)
    if unrated.any():
        draft.notices.append(f"{NO_RATING}: {ids_where(branches, unrated)}.")

    def opened(limit_pu: Floats) -> Floats:
        return np.where(limit_pu < UNLIMITED_MVA / draft.base_mva, limit_pu, np.inf)

    draft.branches = replace(
        branches,
        limit_from_pu=opened(branches.limit_from_pu),
        limit_to_pu=opened(branches.limit_to_pu),
    )


def _open_power_limits(draft: Draft) -> None:
    opened: dict[str, Any] = {}
    for name in (*P_LIMITS, *Q_LIMITS, "rating_mva"):
        limit, unlimited = getattr(draft.elements, name), -np.inf if "min" in name else np.inf
        opened[name] = np.where(abs(limit) < UNLIMITED_MVA, limit, unlimited)
    draft.elements = replace(draft.elements, **opened)


def _limits_from_curves(draft: Draft) -> None:
    if (draft.elements.q_curve != "").any():
        rows = to_rows(draft.elements)
        for row in rows:
            fill_from_curve(row)
        draft.elements = from_rows(rows)


def _check_curves(draft: Draft) -> None:
    elements, remarks = draft.elements, defaultdict(list)
    for row in to_rows(take(elements, (elements.q_curve != "") | ~elements.q_at_night)):
        for remark in check_capability(row, f"{draft.name}: {row['id']}"):
            remarks[remark].append(row["id"])
    draft.notices += [f"{listing(ids)}: {remark}." for remark, ids in remarks.items()]


def _finite_boxes(draft: Draft) -> None:
    """Close each resource's PQ box without crediting it with more than the file shows."""
    elements = draft.elements

    def closed(low: Floats, high: Floats, usual: tuple[Floats, Floats], says: str) -> list[Floats]:
        no_low, no_high = elements.flexible & np.isinf(low), elements.flexible & np.isinf(high)
        if (no_low | no_high).any():
            draft.notices.append(
                f"Default limits stand in for {ids_where(elements, no_low | no_high)}: {says}."
            )
        low = np.where(no_low, np.minimum(usual[0], high), low)
        return [low, np.where(no_high, np.maximum(usual[1], low), high)]

    rated, is_two_way = np.isfinite(elements.rating_mva), elements.of_kind("is_two_way")
    size_mw = np.where(rated & is_two_way, elements.rating_mva, abs(elements.p_mw))
    min_p, max_p = closed(
        elements.min_p_mw,
        elements.max_p_mw,
        (
            np.where(is_two_way, -size_mw, np.minimum(elements.p_mw, 0)),
            np.where(is_two_way, size_mw, np.maximum(elements.p_mw, 0)),
        ),
        "P from 0 to the file's P, and for storage that much either way",
    )
    swings = rated | np.isfinite(elements.vm_pu)
    swing_mvar = np.where(rated, elements.rating_mva, np.maximum(abs(min_p), abs(max_p)))
    min_q, max_q = closed(
        elements.min_q_mvar,
        elements.max_q_mvar,
        (
            np.where(swings, -swing_mvar, elements.q_mvar),
            np.where(swings, swing_mvar, elements.q_mvar),
        ),
        "Q as in the file; with rating_mva or voltage control, up to the unit's size either way",
    )
    draft.elements = replace(
        elements, min_p_mw=min_p, max_p_mw=max_p, min_q_mvar=min_q, max_q_mvar=max_q
    )


def _stored_energy(draft: Draft) -> None:
    elements = draft.elements
    low, high = elements.min_energy_mwh, elements.max_energy_mwh
    unknown = np.isnan(elements.energy_mwh)
    reported = unknown & elements.flexible & np.isfinite(high)
    if reported.any():
        draft.notices.append(
            f"No state of charge, so half full by default: {ids_where(elements, reported)}."
        )
    beyond = elements.flexible & ((elements.energy_mwh < low) | (elements.energy_mwh > high))
    if beyond.any():
        draft.notices.append(
            f"{ids_where(elements, beyond)}: the charge is beyond a limit, so it starts there."
        )
    half_full = np.where(np.isfinite(high), (low + high) / 2, low)
    energy_mwh = np.clip(np.where(unknown, half_full, elements.energy_mwh), low, high)
    draft.elements = replace(elements, energy_mwh=energy_mwh)


def _costs(draft: Draft, role: Role) -> None:
    """A dispatch cannot do without its costs, but a region has no use for them."""
    elements = draft.elements
    costs = elements.cost.copy()
    for unusable in dict.fromkeys(cost for cost in costs if isinstance(cost, UnusableCost)):
        rows = np.array([cost == unusable for cost in costs])
        costs[rows] = 0
        fixed = rows & ~elements.flexible & (elements.kind == "generator")
        if role == "transmission" and fixed.any():
            names = ids_where(elements, fixed)
            draft.notices.append(f"{names}: {unusable.reason}, so it is not counted.")
        if not (rows & elements.flexible).any():
            continue
        message = f"{ids_where(elements, rows & elements.flexible)}: {unusable.reason}"
        if role == "transmission":
            raise InputError(f"{draft.name}: {message}")
        draft.notices.append(f"{message}, so the default cost stands in.")
    draft.elements = replace(elements, cost=costs)
