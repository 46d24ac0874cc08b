"""One interval's solves, checked against each other: the support points and the runners-up."""

from __future__ import annotations

import numpy as np

from quickflex_core.base.arrays import Bools, Floats, Ints
from quickflex_core.geometry import polygon
from quickflex_core.region import goals
from quickflex_core.region.interval import Interval
from quickflex_core.region.result import Step
from quickflex_core.region.support_points import SupportPoints
from quickflex_core.solver.newton import NEAR_MU, NEIGHBOUR_MU, WARM_MU

# A solve that is redone may pass another's line in turn. The last round only takes over the point.
_CROSS_CHECKS = 4
# A point that is beyond a line by less than this share of the tolerance is not worth a solve.
_SHARE_WORTH_A_SOLVE = 1e-3


class CrossCheck:
    """`support` has the best point along each direction, `runners_up` the optima that lost."""

    def __init__(self, interval: Interval, tol: float, *, record: bool) -> None:
        self._interval, self._tol, self._record = interval, tol, record
        no_states = np.empty((0, interval.problem.solver.system.state_length))
        self.support = self.runners_up = SupportPoints(
            polygon.NO_POINTS, polygon.NO_POINTS, no_states
        )
        self.failed_directions: list[Floats] = []
        self.history: list[Step] = []

    def add(self, directions: Floats, starts: Floats | None, mu: float) -> None:
        """Solve along new directions."""
        solved = self._interval.solve(goals.farthest(directions), starts, mu)
        self._accept(SupportPoints(directions, solved.points, solved.states), solved.ok)

    def follow(
        self, support: SupportPoints, runners_up: SupportPoints, past_winners: SupportPoints
    ) -> None:
        """Solve the last interval's directions again, from its solutions and from older winners."""
        if len(runners_up) + len(past_winners) == 0:
            self.add(support.directions, support.states, WARM_MU)
            return
        # In one queue, so that the lanes stay full; runners-up first, as they tend to take longer.
        turned = support.directions[support.nearest_rows(past_winners.directions)]
        directions = np.concatenate([turned, runners_up.directions, support.directions])
        starts = np.concatenate([past_winners.states, runners_up.states, support.states])
        rows = np.arange(len(directions))
        is_vertex = rows >= len(past_winners) + len(runners_up)
        mu = np.where(rows < len(past_winners), NEAR_MU, WARM_MU)
        solved = self._interval.solve(goals.farthest(directions), starts, mu, insist=is_vertex)
        found = SupportPoints(directions, solved.points, solved.states)
        self.runners_up = found.take(solved.ok & ~is_vertex)
        self._accept(found.take(is_vertex), solved.ok[is_vertex])

    def try_starts(self, directions: Floats, starts: Floats, mu: float) -> bool:
        """Solve from starts that may lead to other local optima. Returns whether one won."""
        solved = self._interval.solve(goals.farthest(directions), starts, mu, insist=False)
        found = SupportPoints(directions, solved.points, solved.states).take(solved.ok)
        self.runners_up = self.runners_up.joined(found)
        has_won = self._cross_check()
        if self._record:
            self._note(self.support, self._interval.solves)
        return has_won

    def try_other_positions(self, rows: Ints, area_that_matters: float) -> bool:
        """Let the controls move along these rows' directions. Returns whether any point won."""
        interval, held = self._interval, self.support.take(rows)
        wanted = goals.farthest(held.directions)
        free = interval.relax(wanted, held.states, NEAR_MU, insist=False)
        # No whole position nearby gets farther than the free one does.
        gain_mva = np.einsum("ij,ij->i", held.directions, free.points - held.points)
        gain = (gain_mva - interval.resolution_mva) * self.support.edge_lengths()[rows] / 2
        is_tried = (
            gain > area_that_matters if area_that_matters else gain_mva > interval.resolution_mva
        )
        tried = np.flatnonzero(free.ok & is_tried)
        goal, states = interval.whole(wanted[tried], free.states[tried], 1, held.states[tried])
        points = states[:, interval.problem.pcc_position] * interval.problem.grid.base_mva
        found = SupportPoints(held.directions[tried[goal]], points, states)
        self.runners_up = self.runners_up.joined(found)
        return self._cross_check()

    def try_single_steps(self, most: int) -> bool:
        """Move one control by one step, at the points with the longest edges. Returns if any won.

        A solve with free positions misses the steps that pay only through losses.
        """
        interval, support = self._interval, self.support
        rows = np.argsort(-support.edge_lengths())[: max(most // len(interval.movable), 1)]
        row, control, step = (x.ravel() for x in np.meshgrid(rows, interval.movable, (-1, 1)))
        slot, (low, high) = interval.problem.control_slots[control], interval.reach[:, control]
        moved = support.states[row, slot] + step
        exists = (low <= moved) & (moved <= high)
        starts = support.states[row[exists]]
        starts[np.arange(len(starts)), slot[exists]] = moved[exists]
        return self.try_starts(support.directions[row[exists]], starts, NEIGHBOUR_MU)

    def _accept(self, new: SupportPoints, ok: Bools) -> None:
        if not ok.all():
            self.failed_directions += list(new.directions[~ok])
            new = new.take(ok)
        if self._record:
            before = self._interval.solves - len(new)
            for count in range(1, len(new) + 1):
                self._note(self.support.joined(new.take(np.arange(count))), before + count)
        self.support = self.support.joined(new)
        self._cross_check()

    def _note(self, support: SupportPoints, solves: int) -> None:
        vertices = polygon.convex_hull(support.points)
        area = polygon.area(vertices)
        bound = area + float(support.gaps()[0].sum()) if len(support) > 2 else np.inf
        self.history.append(Step(solves, area, bound, vertices))

    def _cross_check(self) -> bool:
        """A point beyond a supporting line shows that solve was local: redo it from that point.

        Returns whether there was one, among the support points and the runners-up.
        """
        interval, support = self._interval, self.support
        if len(support) == 0:
            return False
        for attempt in range(_CROSS_CHECKS):
            points = np.concatenate([support.points, self.runners_up.points])
            reach = support.directions @ points.T
            beyond = reach.max(axis=1) - reach.diagonal()
            if attempt == 0 and beyond.max() <= interval.resolution_mva:
                return False
            width_mva = support.area / (np.ptp(points, axis=0).sum() + interval.resolution_mva)
            margin_mva = max(interval.resolution_mva, _SHARE_WORTH_A_SOLVE * self._tol * width_mva)
            if len(rows := np.flatnonzero(beyond > margin_mva)) == 0:
                return attempt > 0
            better, directions = reach[rows].argmax(axis=1), support.directions[rows]
            states = np.concatenate([support.states, self.runners_up.states])[better]
            self.runners_up = self.runners_up.joined(support.take(rows))
            support.points[rows], support.states[rows] = points[better], states
            if attempt < _CROSS_CHECKS - 1 and not interval.is_late:
                solved = interval.solve(goals.farthest(directions), states, WARM_MU, insist=False)
                gain = np.einsum("ij,ij->i", directions, solved.points - points[better])
                good = solved.ok & (gain > -margin_mva)
                support.points[rows[good]] = solved.points[good]
                support.states[rows[good]] = solved.states[good]
        return True
