"""QuickFlex: grow a polygon by pushing outward along the normals of its edges."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from quickflex_core.grid.model import Bools, Floats, Ints
from quickflex_core.region import goals, polygon
from quickflex_core.region.fan import Fan, following
from quickflex_core.region.problem import Interval, Reached
from quickflex_core.region.result import Step
from quickflex_core.region.scout import LIGHT, THOROUGH
from quickflex_core.solver.newton import FRESH_MU

Stopping = Literal["bound", "paper"]

AXES = np.array([[-1.0, 0.0], [1.0, 0.0], [0.0, -1.0], [0.0, 1.0]])
# How far a start is eased off its limits, by how far it is from its solution.
WARM_MU = 1e-6
NEAR_MU = 1e-5
NEIGHBOUR_MU = 1e-4
_MAX_SOLVES = 5000
# Shares of the tolerance. The search stops at the first; between the others nothing is added or
# dropped, so that the directions do not churn from one interval to the next.
_STOP_SHARE, _AIM_SHARE, _PRUNE_SHARE = 0.9, 0.8, 0.6
_SCOUTING_PASSES = 4
_MOST_RIVALS = 24
_AREA_THAT_MATTERS = 0.2  # as a share of the tolerance


class Trail(NamedTuple):
    """What a search leaves for the next."""

    fan: Fan
    rivals: Fan  # local optima that may yet overtake a vertex
    age: int


class HullSearch:
    """One interval's search. `shortfall` says why it ended early, if it did."""

    def __init__(
        self, interval: Interval, tol: float, stopping: Stopping, *, record: bool = False
    ) -> None:
        self._interval, self._tol, self._stopping, self._record = interval, tol, stopping, record
        self.history: list[Step] = []
        self.shortfall = ""
        self.fan = Fan(
            *np.empty((2, 0, 2)), np.empty((0, interval.problem.solver.system.state_length))
        )
        self._rivals = self.fan  # local optima that others have beaten
        self._tried: list[Floats] = []

    def run(self, previous: Trail | None) -> None:
        """Search from scratch, or from the directions and solutions of an earlier interval."""
        if previous is None or self._interval.is_rigid:
            self._add(AXES[:1] if self._interval.is_rigid else AXES, None, FRESH_MU)
        else:
            self._follow(previous)
        if len(self.fan) == 0 or self._interval.is_rigid:
            return
        self._close_fan()
        if self._stopping == "paper" and previous is None:
            self._refine_while_gaining()
        else:
            self._refine_largest_gaps()
        if self._stopping == "bound":
            self._look_for_higher_peaks(previous)
        self._age = previous.age + 1 if previous else 1
        if self._interval.failures and not self._is_tight():
            self.shortfall = self.shortfall or "some solves failed from every start"

    def hull(self) -> Reached:
        """The inner polygon's vertices."""
        rows = polygon.corners(self.fan.points, 10 * self._interval.resolution_mva)
        return Reached(self.fan.points[rows], self.fan.states[rows])

    def area_bound(self, hull: Reached) -> float:
        """The outer polygon's area."""
        area = polygon.area(hull.points)
        if len(hull) < 3 and not self._open_gaps().any():
            return area
        # The solver stops just short of each limit, so the supporting lines lie a hair farther out.
        perimeter = np.hypot(*(following(hull.points) - hull.points).T).sum()
        hair = min(self._interval.resolution_mva * perimeter, (1 - _STOP_SHARE) * self._tol * area)
        # Failed solves may have left the outer polygon open; JSON has no infinity.
        return float(min(max(self.fan.area, area) + self.fan.gaps()[0].sum() + hair, 1e300))

    def next_start(self) -> Trail | None:
        """The directions worth following into the next interval."""
        if len(self.fan) < 3:
            return None
        share = len(self.fan) / 4 if self._stopping == "paper" else _PRUNE_SHARE
        most = _MOST_RIVALS if self._interval.problem.scout else 0
        rivals = self.fan.closest_rivals(self._rivals, most, 10 * self._interval.resolution_mva)
        return Trail(self.fan.pruned(share * self._tol * self.fan.area), rivals, self._age)

    def _follow(self, previous: Trail) -> None:
        # In one queue, so that the lanes stay full; rivals first, since they tend to take longer.
        rivals, fan = previous.rivals, previous.fan
        directions = np.concatenate([rivals.directions, fan.directions])
        starts, is_vertex = (
            np.concatenate([rivals.states, fan.states]),
            np.arange(len(directions)) >= len(rivals),
        )
        solved = self._interval.solve(goals.farthest(directions), starts, WARM_MU, insist=is_vertex)
        found = Fan(directions, solved.points, solved.states)
        self._rivals = found.take(solved.ok & ~is_vertex)
        self._accept(found.take(is_vertex), solved.ok[is_vertex])

    def _challenge(self, directions: Floats, starts: Floats, mu: float) -> bool:
        """Solve from starts that may lead to other local optima. Returns whether one won."""
        solved = self._interval.solve(goals.farthest(directions), starts, mu, insist=False)
        rivals = Fan(directions, solved.points, solved.states).take(solved.ok)
        self._rivals = self._rivals.joined(rivals)
        return self._cross_check()

    def _add(self, directions: Floats, starts: Floats | None, mu: Floats | float) -> None:
        solved = self._interval.solve(goals.farthest(directions), starts, mu)
        self._accept(Fan(directions, solved.points, solved.states), solved.ok)

    def _accept(self, new: Fan, ok: Bools) -> None:
        if not ok.all():
            self._tried += list(new.directions[~ok])
            new = new.take(ok)
        if self._record:
            for count, row in enumerate(range(len(new)), self._interval.solves - len(new) + 1):
                self._note(self.fan.joined(new.take(np.arange(row + 1))), count)
        self.fan = self.fan.joined(new)
        self._cross_check()

    def _look_for_higher_peaks(self, previous: Trail | None) -> None:
        """Solve from the scout's starts, and go on refining where one ends beyond the polygon."""
        interval, scout = self._interval, self._interval.problem.scout
        random = np.random.default_rng(previous.age if previous else 0)
        rows = np.arange(len(self.fan))
        for _ in range(_SCOUTING_PASSES):
            if scout is None or len(self.fan) < 3 or not self._may_go_on():
                return
            matters = _AREA_THAT_MATTERS * self._tol * self.fan.area
            effort = LIGHT if previous else THOROUGH
            leads = scout.leads(
                interval,
                self.fan,
                self._rivals,
                rows=rows,
                area_that_matters=matters,
                effort=effort,
                random=random,
            )
            before = self.fan.directions, self.fan.points.copy()
            if leads is None or not self._challenge(*leads, NEAR_MU):
                return
            self._refine_largest_gaps()
            self._note(self.fan, interval.solves)
            old, new = (
                np.hstack(each) for each in (before, (self.fan.directions, self.fan.points))
            )
            rows = np.flatnonzero(~(new[:, None] == old).all(axis=2).any(axis=1))

    def _note(self, fan: Fan, solves: int) -> None:
        if self._record:
            vertices = polygon.convex_hull(fan.points)
            area = polygon.area(vertices)
            bound = area + float(fan.gaps()[0].sum()) if len(fan) > 2 else np.inf
            self.history.append(Step(solves, area, bound, vertices))

    def _cross_check(self) -> bool:
        """A point beyond a supporting line shows that solve was local: redo it from that point.

        Returns whether there was one, among the fan's own points and their rivals.
        """
        fan, resolution = self.fan, self._interval.resolution_mva
        # Less than this is not worth a solve.
        resolution = (
            max(resolution, 1e-3 * self._tol * fan.area / np.ptp(fan.points, axis=0).sum())
            if fan.area
            else resolution
        )
        for attempt in range(4):
            rivals = self._rivals
            reach = fan.directions @ np.concatenate([fan.points, rivals.points]).T
            rows = np.flatnonzero(
                reach.max(axis=1, initial=-np.inf) > reach.diagonal() + resolution
            )
            if len(rows) == 0:
                return attempt > 0
            better, directions = reach[rows].argmax(axis=1), fan.directions[rows]
            known = Reached(fan.points, fan.states).joined(Reached(rivals.points, rivals.states))
            self._rivals = rivals.joined(fan.take(rows))
            fan.points[rows], fan.states[rows] = known.points[better], known.states[better]
            if attempt < 3 and not self._interval.is_late:
                wanted = goals.farthest(directions)
                solved = self._interval.solve(wanted, fan.states[rows], WARM_MU, insist=False)
                gain = np.einsum("ij,ij->i", directions, solved.points - fan.points[rows])
                good = solved.ok & (gain > -resolution)
                fan.points[rows[good]] = solved.points[good]
                fan.states[rows[good]] = solved.states[good]
        return True

    def _close_fan(self) -> None:
        """Where failed solves left half the circle without a direction, try others there."""
        for turn_rad in (0.3, 0.8):
            if len(self.fan) > 2 and np.isfinite(self.fan.gaps()[0]).all():
                return
            cos, sin = np.cos(turn_rad), np.sin(turn_rad)
            self._add(AXES @ [[cos, sin], [-sin, cos]], self.fan.states[[0] * 4], FRESH_MU)

    def _open_gaps(self) -> Floats:
        """The gaps' areas, but for those that the solver could not resolve, or failed in."""
        gaps, heights = self.fan.gaps()
        gaps[~np.isfinite(gaps) | (heights <= self._interval.resolution_mva)] = 0.0
        if self._tried:
            edges = np.flatnonzero(gaps)
            repeats = (self._normals(edges) @ np.array(self._tried).T).max(axis=1) > 1 - 1e-12
            gaps[edges[repeats]] = 0.0
        return gaps

    def _is_tight(self) -> bool:
        return bool(self.fan.gaps()[0].sum() <= self._tol * self.fan.area)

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
        self._add(self._normals(edges), starts, NEIGHBOUR_MU)

    def _refine_largest_gaps(self) -> None:
        while True:
            gaps, allowed = self._open_gaps(), self._tol * self.fan.area
            edges = np.argsort(-gaps)
            if self._stopping == "paper":
                # No solve could gain more than the gap, so the paper's rule would drop the rest.
                edges = edges[gaps[edges] > allowed]
            elif gaps.sum() > _STOP_SHARE * allowed:
                # Splitting a smooth arc's gap leaves a quarter of it.
                left = gaps.sum() - 0.75 * (np.cumsum(gaps[edges]) - gaps[edges])
                edges = edges[(left > _AIM_SHARE * allowed) & (gaps[edges] > gaps.max() / 8)]
            else:
                return
            if len(edges) == 0 or not self._may_go_on():
                return
            self._push(edges)

    def _refine_while_gaining(self) -> None:
        """The paper's rule: an edge whose solve gained no more than `tol` is searched no further."""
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
