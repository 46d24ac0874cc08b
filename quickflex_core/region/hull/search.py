"""QuickFlex: grow a polygon by pushing outward along the normals of its edges."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from quickflex_core.arrays import Floats, Ints
from quickflex_core.geometry import polygon
from quickflex_core.geometry.corners import corners
from quickflex_core.region.hull.cross_check import Survey
from quickflex_core.region.multistart.starts import COLD, WARM, Effort, Scout
from quickflex_core.region.problem import Interval, Reached
from quickflex_core.region.support_points import Fan, following
from quickflex_core.solver.lanes import WIDTH
from quickflex_core.solver.newton import FRESH_MU, NEAR_MU, NEIGHBOUR_MU

Stopping = Literal["bound", "paper"]

AXES = np.array([[-1.0, 0.0], [1.0, 0.0], [0.0, -1.0], [0.0, 1.0]])
_MAX_SOLVES = 20_000
# Shares of the tolerance. The search stops at the first; between the others nothing is added or
# dropped, so that the directions do not churn from one interval to the next.
_STOP_SHARE, _AIM_SHARE, _PRUNE_SHARE = 0.9, 0.8, 0.6
_SHARE_WORTH_SCOUTING = 0.2
_SCOUTING_PASSES = 4
_MOST_RIVALS, _MOST_WINNERS = 24, 16


class Trail(NamedTuple):
    """What a search leaves for the next."""

    fan: Fan
    rivals: Fan  # local optima that may yet overtake a vertex
    # Contested vertices of earlier intervals, the latest first. A peak that a swing in load
    # flattens is lost as a rival, but returns with the load.
    winners: Fan
    is_crowded: bool  # whether there were more peaks than the scout could propose
    age: int


class HullSearch:
    """One interval's search. `shortfall` says why it ended early, if it did."""

    def __init__(
        self,
        interval: Interval,
        tol: float,
        stopping: Stopping,
        scout: Scout | None,
        *,
        record: bool = False,
    ) -> None:
        self._interval, self._tol, self._stopping = interval, tol, stopping
        self._scout = scout
        self._survey = Survey(interval, tol, record=record)
        self.history = self._survey.history
        self.shortfall = ""
        self._age = 0  # the intervals since the last cold start
        self._winners, self._is_crowded = self._survey.rivals, False

    @property
    def fan(self) -> Fan:
        """The directions solved so far; none if the grid has no operating point."""
        return self._survey.fan

    def run(self, previous: Trail | None) -> None:
        """Search from scratch, or from the directions and solutions of an earlier interval."""
        if self._interval.is_rigid:
            self._survey.add(AXES[:1], None, FRESH_MU)
            return
        if previous is None:
            self._survey.add(AXES, None, FRESH_MU)
        else:
            self._age, self._winners = previous.age + 1, previous.winners
            recalled = self._winners.take(np.arange(len(self._winners) * previous.is_crowded))
            self._survey.follow(previous.fan, previous.rivals, recalled)
        if len(self.fan) == 0:
            return
        if self._survey.failed_directions:
            self._close_fan()
        if self._stopping == "paper" and previous is None:
            self._refine_while_gaining()
        else:
            self._refine_largest_gaps()
        if self._stopping == "bound" and (scout := self._scout):
            plan = WARM if previous else COLD
            self._is_crowded = self._look_for_higher_peaks(scout, plan.broad)
            if effort := plan.close_if_crowded if self._is_crowded else plan.close_otherwise:
                self._look_for_higher_peaks(scout, effort)
        if self._interval.failures and self.fan.gaps()[0].sum() > self._tol * self.fan.area:
            self.shortfall = self.shortfall or "some solves failed from every start"

    def hull(self) -> Reached:
        """The inner polygon's vertices."""
        rows = corners(self.fan.points, 10 * self._interval.resolution_mva)
        return Reached(self.fan.points[rows], self.fan.states[rows])

    def area_bound(self, hull: Reached) -> float:
        """The outer polygon's area."""
        if len(hull) < 3 and not self._open_gaps().any():
            return 0.0
        area = max(self.fan.area, polygon.area(hull.points))
        # The solver stops just short of each limit, so the supporting lines lie a hair farther out.
        perimeter = np.hypot(*(following(hull.points) - hull.points).T).sum()
        hair = min(self._interval.resolution_mva * perimeter, (1 - _STOP_SHARE) * self._tol * area)
        # Failed solves may have left the outer polygon open; JSON has no infinity.
        return float(min(area + self.fan.gaps()[0].sum() + hair, 1e300))

    def next_start(self) -> Trail | None:
        """The directions worth following into the next interval."""
        fan = self.fan
        if len(fan) < 3 or self._survey.failed_directions:
            return None
        share = len(fan) / 4 if self._stopping == "paper" else _PRUNE_SHARE
        scout, winners = self._scout, self._winners
        most = _MOST_RIVALS if scout else 0
        rivals = fan.closest_rivals(self._survey.rivals, most, 10 * self._interval.resolution_mva)
        if scout and self._is_crowded and len(rivals):
            contested = fan.take(np.unique(fan.nearest_rows(rivals.directions)))
            winners = scout.unlike(self._interval, contested.before(winners), _MOST_WINNERS)
        kept = fan.pruned(share * self._tol * fan.area)
        return Trail(kept, rivals, winners, self._is_crowded, self._age)

    def _close_fan(self) -> None:
        """Where failed solves left half the circle without a direction, try others there."""
        for turn_rad in (0.3, 0.8):
            if np.isfinite(self.fan.gaps()[0]).all():
                return
            cos, sin = np.cos(turn_rad), np.sin(turn_rad)
            self._survey.add(AXES @ [[cos, sin], [-sin, cos]], self.fan.states[[0] * 4], FRESH_MU)

    def _open_gaps(self) -> Floats:
        """The gaps' areas, but for those that the solver could not resolve, or failed in."""
        gaps, heights = self.fan.gaps()
        gaps[(gaps == np.inf) | (heights <= self._interval.resolution_mva)] = 0.0
        if failed := self._survey.failed_directions:
            edges = np.flatnonzero(gaps)
            repeats = (self._normals(edges) @ np.array(failed).T).max(axis=1) > 1 - 1e-12
            gaps[edges[repeats]] = 0.0
        return gaps

    def _may_go_on(self) -> bool:
        if self._interval.is_late:
            self.shortfall = "the deadline came"
        elif self._interval.solves >= _MAX_SOLVES:
            self.shortfall = f"the search was stopped after {_MAX_SOLVES} solves"
        return not self.shortfall

    def _normals(self, edges: Ints) -> Floats:
        chords = following(self.fan.points)[edges] - self.fan.points[edges]
        return chords[:, ::-1] * [1.0, -1.0] / np.hypot(*chords.T)[:, None]

    def _push(self, edges: Ints) -> None:
        """Solve along these edges' normals, each from halfway between its ends."""
        states = self.fan.states
        starts = (states[edges] + states[(edges + 1) % len(states)]) / 2
        self._survey.add(self._normals(edges), starts, NEIGHBOUR_MU)

    def _refine_largest_gaps(self) -> None:
        while len(edges := self._edges_to_push()) and self._may_go_on():
            self._push(edges)

    def _edges_to_push(self) -> Ints:
        gaps, allowed = self._open_gaps(), self._tol * self.fan.area
        if self._stopping == "paper":
            # No solve could gain more than its gap, so the paper's rule would drop the rest.
            return np.flatnonzero(gaps > allowed)
        if (total := gaps.sum()) <= _STOP_SHARE * allowed:
            return np.empty(0, dtype=np.int64)
        edges = np.argsort(-gaps)
        gaps = gaps[edges]
        # Splitting a smooth arc's gap leaves a quarter of it.
        left = total - 0.75 * (gaps.cumsum() - gaps)
        count = int(np.count_nonzero((left > _AIM_SHARE * allowed) & (gaps > gaps[0] / 8)))
        if self._age:
            # Idle lanes cost nothing, and may spare another round.
            count = max(count, min(WIDTH, int(np.count_nonzero(gaps > allowed / 30))))
        return edges[:count]

    def _refine_while_gaining(self) -> None:
        """The paper's rule: an edge whose solve gained at most `tol` is searched no further."""
        is_open = np.ones(len(self.fan), dtype=bool)
        while len(edges := np.flatnonzero(is_open & (self._open_gaps() > 0))) and self._may_go_on():
            normals, before = self._normals(edges), self.fan
            chords = following(before.points)[edges] - before.points[edges]
            self._push(edges)
            heights = (normals @ self.fan.points.T).max(axis=1) - (normals @ before.points.T).max(1)
            gains = heights * np.hypot(*chords.T) / 2
            gaining = normals[gains > self._tol * (before.area + np.cumsum(gains))]
            is_new = (self.fan.directions[:, None] == gaining).all(axis=2).any(axis=1)
            is_open = is_new | following(is_new)

    def _look_for_higher_peaks(self, scout: Scout, effort: Effort) -> bool:
        """Solve from the scout's starts, and go on refining where one ends beyond the polygon.

        Returns whether the scout had more starts than it could propose.
        """
        rows, is_crowded = np.arange(len(self.fan)), False
        for attempt in range(_SCOUTING_PASSES):
            if len(self.fan) < 3 or not self._may_go_on():
                break
            leads = scout.leads(
                self._interval,
                self.fan,
                self._survey.rivals,
                rows=rows,
                area_that_matters=_SHARE_WORTH_SCOUTING * self._tol * self.fan.area,
                effort=effort,
                seed=self._age * _SCOUTING_PASSES + attempt,
            )
            if leads is None:
                break
            is_crowded |= len(leads[0]) == scout.most_leads(effort)
            before = np.hstack([self.fan.directions, self.fan.points])
            if not self._survey.challenge(*leads, NEAR_MU):
                break
            self._refine_largest_gaps()
            after = np.hstack([self.fan.directions, self.fan.points])
            rows = np.flatnonzero(~(after[:, None] == before).all(axis=2).any(axis=1))
        return is_crowded
