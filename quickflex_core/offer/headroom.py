"""How much of the power that some stores need the grid can carry."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.errors import SolveError
from quickflex_core.formulations import default_formulation
from quickflex_core.grid.conditions import Conditions, key_of, with_rows
from quickflex_core.grid.model import Grid
from quickflex_core.powerflow.flow import power_flow
from quickflex_core.region import goals
from quickflex_core.region.interval import Interval
from quickflex_core.region.problem import RegionProblem

_STIFFNESS = 10.0
_LEAST_YIELD_SHARE = 1e-3
_MOST_KEPT = 8192


class Headroom:
    """A power counts as carried if `spare_share` more would be, which leaves a region around it."""

    def __init__(
        self, grid: Grid, spare_share: float, problem: RegionProblem | None = None
    ) -> None:
        self._grid, self._spare_share, self._given = grid, spare_share, problem
        self._kept: dict[int, Floats] = {}

    def carried_mw(
        self, conditions: Conditions, rows: Ints, wanted_mw: Floats, yields_mw: Floats
    ) -> Floats:
        """The wanted powers, cut to what the grid carries with the help of every other resource.

        Stores behind one bottleneck share the cut in proportion to `yields_mw`. Where no cut would
        mend the grid, there is none.
        """
        top_mw = np.abs(wanted_mw).max()
        yields_mw = np.clip(yields_mw, _LEAST_YIELD_SHARE * top_mw, 10 * top_mw)
        key = hash((key_of(conditions), rows.tobytes(), wanted_mw.tobytes(), yields_mw.tobytes()))
        if key not in self._kept:
            if len(self._kept) >= _MOST_KEPT:
                del self._kept[next(iter(self._kept))]
            is_easy = self._is_carried_unaided(conditions, rows, wanted_mw)
            self._kept[key] = (
                wanted_mw if is_easy else self._cut(conditions, rows, wanted_mw, yields_mw)
            )
        return self._kept[key]

    def _is_carried_unaided(self, conditions: Conditions, rows: Ints, wanted_mw: Floats) -> bool:
        grid, p_mw = self._grid, conditions.p_mw.copy()
        movable = grid.elements.resources
        p_mw[movable] = np.clip(p_mw, conditions.min_p_mw, conditions.max_p_mw)[movable]
        p_mw[rows] = (1 + self._spare_share) * wanted_mw
        try:
            flow = power_flow(grid, replace(conditions, p_mw=p_mw))
        except SolveError:
            return False
        min_p, max_p, min_q, max_q = grid.pcc_limits or (-np.inf, np.inf) * 2
        is_within = min_p <= flow.p_mw <= max_p and min_q <= flow.q_mvar <= max_q
        return is_within and not flow.violations(grid)

    def _cut(
        self, conditions: Conditions, rows: Ints, wanted_mw: Floats, yields_mw: Floats
    ) -> Floats:
        least_mw = np.minimum(np.maximum(conditions.min_p_mw[rows], 0.0), wanted_mw)
        spare_mw = self._spare_share * (wanted_mw - least_mw)
        asked = with_rows(
            conditions,
            rows,
            min_p_mw=least_mw,
            max_p_mw=wanted_mw + 2 * spare_mw,
            planned_p_mw=wanted_mw + spare_mw,
            plan_weight=yields_mw[spare_mw > 0].sum() / yields_mw,
        )
        interval = Interval(self._problem, asked)
        solved = interval.choose(goals.as_planned(_STIFFNESS / interval.unit_mva))
        if not solved.ok[0]:
            return wanted_mw
        setpoints, ids = self._problem.setpoints(solved.states)[0], self._grid.elements.ids
        found_mw = np.array([setpoints[ids[row]][0] for row in rows])
        cut_mw = np.clip(
            least_mw + (found_mw - least_mw) / (1 + self._spare_share), least_mw, wanted_mw
        )
        return np.where(found_mw > wanted_mw + spare_mw / 2, wanted_mw, cut_mw)

    @cached_property
    def _problem(self) -> RegionProblem:
        return self._given or RegionProblem(self._grid, default_formulation(self._grid))
