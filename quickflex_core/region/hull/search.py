"""QuickFlex: grow a polygon by pushing outward along the normals of its edges."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.geometry import polygon
from quickflex_core.geometry.corners import corners
from quickflex_core.region.hull.cross_check import CrossCheck
from quickflex_core.region.interval import Interval, Reached
from quickflex_core.region.multistart.effort import CLOSE, COLD, QUIET, WARM, WARM_CLOSE, Effort
from quickflex_core.region.multistart.starts import Multistart
from quickflex_core.region.support_points import SupportPoints, following
from quickflex_core.solver.newton import FRESH_MU, NEAR_MU, NEIGHBOUR_MU

Stopping = Literal["bound", "paper"]

AXES = np.array([[-1.0, 0.0], [1.0, 0.0], [0.0, -1.0], [0.0, 1.0]])
_MAX_SOLVES = 20_000  # ends a search that rounding keeps from ever meeting its tolerance
# Shares of the tolerance. The search stops at the first; between the others nothing is added or
# dropped, so that the directions do not churn from one interval to the next.
_STOP_SHARE, _AIM_SHARE, _PRUNE_SHARE = 0.9, 0.8, 0.6
# A direction is searched for other optima if it could gain this share of the tolerance. Several
# may each miss that much.
_SHARE_WORTH_A_START = 0.2
# A win moves vertices and adds directions, which are then searched in turn, this often at most.
_MULTISTART_PASSES = 4
# The same two for other positions of the controls, which most directions could gain a little from.
_SHARE_WORTH_A_MOVE, _POSITION_PASSES = 0.1, 6
# Single steps are tried in so many pairs of a point and a control, once in so many intervals.
_MOST_STEPS, _STEPS_EVERY = 96, 12
# Each costs a solve in every interval.
_MOST_RUNNERS_UP, _MOST_PAST_WINNERS = 24, 16
_IN_A_ROUND = 8
# An interval is quiet if no side of the region has moved by this share of the root of its area.
_QUIET_MOVE, _WHOLE_LOOK_EVERY = 0.2, 9


class WarmStart(NamedTuple):
    """What a search leaves for the next."""

    support: SupportPoints
    runners_up: SupportPoints  # local optima that may yet overtake a vertex
    # Contested vertices of earlier intervals, the latest first. An optimum that a swing in load
    # flattens is lost as a runner-up, but returns with the load.
    past_winners: SupportPoints
    is_crowded: bool  # whether there were more optima than the multistart search could propose
    age: int


class HullSearch:
    """One interval's search. `shortfall` says why it ended early, if it did."""

    def __init__(
        self,
        interval: Interval,
        tol: float,
        stopping: Stopping,
        multistart: Multistart | None,
        *,
        record: bool = False,
    ) -> None:
        self._interval, self._tol, self._stopping = interval, tol, stopping
        self._multistart = multistart
        self._found = CrossCheck(interval, tol, record=record)
        self.history = self._found.history
        self.shortfall = ""
        self._included: list[Reached] = []
        self._settled: set[bytes] = set()  # the points at which other positions were tried
        self._age = 0  # the intervals since the last cold start
        self._past_winners, self._is_crowded = self._found.runners_up, False

    @property
    def support(self) -> SupportPoints:
        """The directions solved so far; none if the grid has no operating point."""
        return self._found.support

    def run(self, previous: WarmStart | None) -> None:
        """Search from scratch, or from the directions and solutions of an earlier interval."""
        if self._interval.is_rigid:
            self._found.add(AXES[:1], None, FRESH_MU)
            return
        if previous is None:
            self._found.add(AXES, None, FRESH_MU)
        else:
            self._age, self._past_winners = previous.age + 1, previous.past_winners
            recalled = self._past_winners.take(
                np.arange(len(self._past_winners) * previous.is_crowded)
            )
            self._interval.expect(previous.support.states)
            self._found.follow(previous.support, previous.runners_up, recalled)
        if len(self.support) == 0:
            return
        if self._found.failed_directions:
            self._fill_open_half()
        if self._stopping == "paper" and previous is None:
            self._refine_while_gaining()
        else:
            self._refine_largest_gaps()
        if previous is None:
            self._interval.expect(self.support.states)
        self._look_for_better_positions()
        self._look_a_step_away()
        if self._stopping == "bound" and (multistart := self._multistart):
            effort = self._effort(previous)
            self._is_crowded = self._look_for_better_optima(multistart, effort)
            if self._is_crowded and effort is not QUIET:
                self._look_for_better_optima(multistart, WARM_CLOSE if previous else CLOSE)
            self._look_for_better_positions()
        if self._interval.failures and self.support.gaps()[0].sum() > self._tol * self.support.area:
            self.shortfall = self.shortfall or "some solves failed from every start"

    def _effort(self, previous: WarmStart | None) -> Effort:
        if previous is None:
            return COLD
        along = previous.support.directions
        before, now = ((along @ x.points.T).max(axis=1) for x in (previous.support, self.support))
        is_quiet = np.abs(now - before).max() < _QUIET_MOVE * self.support.area**0.5
        return QUIET if is_quiet and self._age % _WHOLE_LOOK_EVERY else WARM

    def tighten(self, tol: float) -> bool:
        """Go on to a finer tolerance, if this is one. Returns whether that took any solve."""
        solves, self._tol = self._interval.solves, min(self._tol, tol)
        self._refine_largest_gaps()
        return self._interval.solves > solves

    def hull(self) -> Reached:
        """The inner polygon's vertices."""
        reached = Reached(self.support.points, self.support.states).joined(*self._included)
        return reached.take(corners(reached.points, 10 * self._interval.resolution_mva))

    def include(self, reached: Reached) -> None:
        """Have the polygon hold these operating points too, which may lie beyond its edges."""
        if len(self.hull()) > 2:
            self._included.append(reached)

    def area_bound(self, hull: Reached) -> float:
        """The outer polygon's area."""
        if len(hull) < 3 and not self._open_gaps().any():
            return 0.0
        area = max(self.support.area, polygon.area(hull.points))
        # The solver stops just short of each limit, so the supporting lines lie a hair farther out.
        perimeter = np.hypot(*(following(hull.points) - hull.points).T).sum()
        hair = min(self._interval.resolution_mva * perimeter, (1 - _STOP_SHARE) * self._tol * area)
        # Failed solves may have left the outer polygon open; JSON has no infinity.
        return float(min(area + self.support.gaps()[0].sum() + hair, 1e300))

    def next_start(self) -> WarmStart | None:
        """The directions worth following into the next interval."""
        support = self.support
        if len(support) < 3 or self._found.failed_directions:
            return None
        share = len(support) / 4 if self._stopping == "paper" else _PRUNE_SHARE
        multistart, past_winners = self._multistart, self._past_winners
        most = _MOST_RUNNERS_UP if multistart else 0
        runners_up = support.closest_runners_up(
            self._found.runners_up, most, 10 * self._interval.resolution_mva
        )
        if multistart and self._is_crowded and len(runners_up):
            contested = support.take(np.unique(support.nearest_rows(runners_up.directions)))
            past_winners = multistart.distinct_optima(
                self._interval, contested.followed_by(past_winners), _MOST_PAST_WINNERS
            )
        kept = support.pruned(share * self._tol * support.area)
        return WarmStart(kept, runners_up, past_winners, self._is_crowded, self._age)

    def _fill_open_half(self) -> None:
        """Where failed solves left half the circle without a direction, try others there."""
        for turn_rad in (0.3, 0.8):
            if np.isfinite(self.support.gaps()[0]).all():
                return
            cos, sin = np.cos(turn_rad), np.sin(turn_rad)
            self._found.add(
                AXES @ [[cos, sin], [-sin, cos]], self.support.states[[0] * 4], FRESH_MU
            )

    def _open_gaps(self) -> Floats:
        """The gaps' areas, but for those that the solver could not resolve, or failed in."""
        gaps, heights = self.support.gaps()
        gaps[(gaps == np.inf) | (heights <= self._interval.resolution_mva)] = 0.0
        if failed := self._found.failed_directions:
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
        chords = following(self.support.points)[edges] - self.support.points[edges]
        return chords[:, ::-1] * [1.0, -1.0] / np.hypot(*chords.T)[:, None]

    def _push(self, edges: Ints) -> None:
        """Solve along these edges' normals, each from halfway between its ends."""
        states = self.support.states
        starts = (states[edges] + states[(edges + 1) % len(states)]) / 2
        self._found.add(self._normals(edges), starts, NEIGHBOUR_MU)

    def _refine_largest_gaps(self) -> None:
        while len(edges := self._edges_to_push()) and self._may_go_on():
            self._push(edges)

    def _edges_to_push(self) -> Ints:
        gaps, allowed = self._open_gaps(), self._tol * self.support.area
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
            # A few more cost little, and may spare another round.
            count = max(count, min(_IN_A_ROUND, int(np.count_nonzero(gaps > allowed / 30))))
        return edges[:count]

    def _refine_while_gaining(self) -> None:
        """The paper's rule: an edge whose solve gained at most `tol` is searched no further."""
        is_open = np.ones(len(self.support), dtype=bool)
        while len(edges := np.flatnonzero(is_open & (self._open_gaps() > 0))) and self._may_go_on():
            normals, before = self._normals(edges), self.support
            chords = following(before.points)[edges] - before.points[edges]
            self._push(edges)
            heights = (normals @ self.support.points.T).max(axis=1) - (
                normals @ before.points.T
            ).max(1)
            gains = heights * np.hypot(*chords.T) / 2
            gaining = normals[gains > self._tol * (before.area + np.cumsum(gains))]
            is_new = (self.support.directions[:, None] == gaining).all(axis=2).any(axis=1)
            is_open = is_new | following(is_new)

    def _look_for_better_positions(self) -> None:
        """Every other solve keeps the positions of its start, so let each new point's move."""
        for _ in range(_POSITION_PASSES if len(self._interval.movable) else 0):
            rows = np.flatnonzero(
                [point.tobytes() not in self._settled for point in self.support.points]
            )
            if not len(rows) or not self._may_go_on():
                return
            matters = _SHARE_WORTH_A_MOVE * self._tol * self.support.area
            has_won = self._found.try_other_positions(rows, matters)
            self._settled |= {point.tobytes() for point in self.support.points}
            if has_won and self._stopping == "bound":
                self._refine_largest_gaps()

    def _look_a_step_away(self) -> None:
        is_due = len(self._interval.movable) and self._age % _STEPS_EVERY == 0
        for _ in range(_POSITION_PASSES if is_due and self._stopping == "bound" else 0):
            area = self.support.area
            if not (self._may_go_on() and self._found.try_single_steps(_MOST_STEPS)):
                return
            self._refine_largest_gaps()
            if self.support.area < (1 + _SHARE_WORTH_A_START * self._tol) * area:
                return

    def _turned(self, directions: Floats, starts: Floats) -> tuple[Floats, Floats]:
        """A start that is behind its own line, but beyond another, is solved along that one too.

        Its own solve would climb away from the corner, and nothing else would learn of it.
        """
        problem, support = self._interval.problem, self.support
        points = starts[:, problem.pcc_position] * problem.grid.base_mva
        beyond = points @ support.directions.T - (support.points * support.directions).sum(axis=1)
        own = beyond[np.arange(len(points)), support.nearest_rows(directions)]
        rows = np.flatnonzero((own <= 0) & (beyond.max(axis=1) > self._interval.resolution_mva))
        turned = support.directions[beyond[rows].argmax(axis=1)]
        return np.concatenate([directions, turned]), np.concatenate([starts, starts[rows]])

    def _look_for_better_optima(self, multistart: Multistart, effort: Effort) -> bool:
        """Solve from the proposed starts, and go on refining where one ends beyond the polygon.

        Returns whether the multistart search had more starts than it could propose.
        """
        rows, is_crowded = np.arange(len(self.support)), False
        for attempt in range(_MULTISTART_PASSES):
            if len(self.support) < 3 or not self._may_go_on():
                break
            proposed = multistart.propose(
                self._interval,
                self.support,
                self._found.runners_up,
                rows=rows,
                area_that_matters=_SHARE_WORTH_A_START * self._tol * self.support.area,
                effort=effort,
                seed=self._age * _MULTISTART_PASSES + attempt,
            )
            if proposed is None:
                break
            is_crowded |= len(proposed[0]) == multistart.most_starts(effort)
            before = np.hstack([self.support.directions, self.support.points])
            if not self._found.try_starts(*self._turned(*proposed), NEAR_MU):
                break
            self._refine_largest_gaps()
            after = np.hstack([self.support.directions, self.support.points])
            rows = np.flatnonzero(~(after[:, None] == before).all(axis=2).any(axis=1))
        return is_crowded
