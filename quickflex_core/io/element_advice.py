"""Notices of resources that cannot move, and of elements' limits that are not applied."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.base.names import listing
from quickflex_core.base.tables import ids_where
from quickflex_core.grid.model import Grid
from quickflex_core.io.defaults import UNLIMITED_MVA

_NO_RANGE = "No range of P"
_NOT_APPLIED = "A limit that is not applied"
_GIVE_LIMIT = "give max_p_mw in a resource table or a forecast"
_ROUNDING = 1 + 1e-9


def with_element_advice(grid: Grid, after: Collection[str]) -> Grid:
    """The grid with these notices up to date. They follow the reader's, which are in `after`."""
    notices = [text for text in grid.notices if not text.startswith((_NO_RANGE, _NOT_APPLIED))]
    place = max((k + 1 for k, text in enumerate(notices) if text in after), default=0)
    no_range = () if grid.role == "transmission" else _range_notices(grid)
    notices[place:place] = [*no_range, *_unapplied_notices(grid)]
    return grid if tuple(notices) == grid.notices else replace(grid, notices=tuple(notices))


def _range_notices(grid: Grid) -> Iterator[str]:
    """Why some resources add nothing to the region, and what would give them a range."""
    elements, causes = grid.elements, defaultdict(list)
    is_rigid = (elements.min_p_mw == elements.max_p_mw) & ~(
        elements.on_off & (elements.max_p_mw != 0)
    )
    is_switched_off = (_from_net(grid, "scaling") == 0) & (elements.max_p_mw == 0)
    is_rigid &= (elements.min_q_mvar == elements.max_q_mvar) | is_switched_off
    no_room = (elements.kind == "storage") & (elements.min_energy_mwh == elements.max_energy_mwh)
    no_rating = elements.rating_mva == 0
    for row in np.flatnonzero(elements.flexible & (is_rigid | no_room | no_rating)):
        if no_rating[row]:
            cause = "rating_mva is 0. Give a rating in a resource table"
        elif no_room[row]:
            cause = "there is no room for energy. Give max_energy_mwh in a resource table"
        elif is_switched_off[row]:
            cause = (
                f"scaling is 0 in the file, so the power is 0. Set scaling to 1, or {_GIVE_LIMIT}"
            )
        elif elements.max_p_mw[row] == 0:
            cause = f"the power is 0, and no limit allows another. To change that, {_GIVE_LIMIT}"
        else:
            cause = f"min_p_mw equals max_p_mw. To change that, {_GIVE_LIMIT}"
        causes[cause].append(elements.ids[row])
    for cause, ids in causes.items():
        yield f"{_NO_RANGE} for {listing(ids)}: {cause}."


def _unapplied_notices(grid: Grid) -> Iterator[str]:
    """The limits that a grid's elements and slacks state, where a result may pass them."""
    elements = grid.elements
    q_mvar = np.where(np.isnan(elements.vm_pu), elements.q_mvar, np.nan)
    powers = (
        (elements.p_mw, elements.min_p_mw, elements.max_p_mw),
        (q_mvar, elements.min_q_mvar, elements.max_q_mvar),
    )
    # Equal limits on a fixed element are a file's placeholders.
    outside = np.any(
        [(low < high) & (abs(x - x.clip(low, high)) > 1e-9) for x, low, high in powers], axis=0
    )
    fixed_mva = np.hypot(elements.p_mw, elements.q_mvar)
    outside |= fixed_mva > elements.rating_mva * _ROUNDING
    corner = (np.maximum(abs(low), abs(high)) for _, low, high in powers)
    reach_mva = np.where(elements.flexible, np.minimum(np.hypot(*corner), elements.rating_mva), 0)
    size_mva = _from_net(grid, "sn_mva")
    size_mva[size_mva >= UNLIMITED_MVA] = np.nan
    for rows, remark in (
        (
            ~elements.flexible & outside,
            "the P and Q limits of {}. An element that is not flexible keeps its power, which here "
            "is beyond them",
        ),
        (
            (size_mva > 0) & (reach_mva > size_mva * _ROUNDING) & np.isinf(elements.rating_mva),
            "the sn_mva of {}, which the limits of P and Q exceed. As in pandapower's OPF, it is "
            "no limit; rating_mva, in the net or in a resource table, is one",
        ),
        (
            np.isfinite(elements.ramp_mw_per_min)
            & elements.flexible
            & (grid.role != "transmission"),
            "the ramp limit of {}. Only a transmission grid's generators keep theirs",
        ),
    ):
        if rows.any():
            yield f"{_NOT_APPLIED}: {remark.format(ids_where(elements, rows))}."
    yield from _slack_notices(grid)


def _slack_notices(grid: Grid) -> Iterator[str]:
    idle = [each for each in grid.infeeds if each.limits and not each.limits_apply]
    if grid.slack_limits and grid.pcc_limits:
        is_kept = (
            np.subtract(grid.pcc_limits, np.nan_to_num(grid.slack_limits)) * [1, -1, 1, -1] >= 0
        )
        idle = idle[1:] if (is_kept | np.isinf(grid.slack_limits)).all() else idle
    if ids := [each.id for each in idle if each.in_exchange]:
        yield (
            f"{_NOT_APPLIED}: the P and Q limits of the slack {listing(ids)}. To bound the "
            "exchange by them, use --slack-limits (in a scenario, slack_limits = true)."
        )
    if ids := [each.id for each in idle if not each.in_exchange]:
        yield f"{_NOT_APPLIED}: the P and Q limits of {listing(ids)}, which only balances the grid."


def _from_net(grid: Grid, column: str) -> Floats:
    """A column of the source net for each element; NaN where there is none."""
    found: dict[str, float] = {}
    if grid.source_net is not None:
        from quickflex_core.io.pandapower.tables import numbers, row_ids

        for table in ("sgen", "gen", "load", "storage"):
            rows = grid.source_net[table]
            found |= zip(row_ids(table, rows), numbers(rows, column).tolist(), strict=True)
    return np.array([found.get(name, np.nan) for name in grid.elements.ids])
