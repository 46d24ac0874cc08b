"""What one interval's solves have shown of the region: supporting points, and their rivals."""

from __future__ import annotations

import numpy as np

from quickflex_core.arrays import Bools, Floats
from quickflex_core.geometry import polygon
from quickflex_core.region import goals
from quickflex_core.region.problem import Interval
from quickflex_core.region.result import Step
from quickflex_core.region.support_points import Fan
from quickflex_core.solver.newton import NEAR_MU, WARM_MU

_CROSS_CHECKS = 4


class Survey:
    """`fan` holds the best point along each direction, `rivals` the local optima that lost."""

    def __init__(self, interval: Interval, tol: float, *, record: bool) -> None:
        self._interval, self._tol, self._record = interval, tol, record
        no_states = np.empty((0, interval.problem.solver.system.state_length))
        self.fan = self.rivals = Fan(polygon.NO_POINTS, polygon.NO_POINTS, no_states)
        self.failed_directions: list[Floats] = []
        self.history: list[Step] = []

    def add(self, directions: Floats, starts: Floats | None, mu: float) -> None:
        """Solve along new directions."""
        solved = self._interval.solve(goals.farthest(directions), starts, mu)
        self._accept(Fan(directions, solved.points, solved.states), solved.ok)

    def follow(self, fan: Fan, rivals: Fan, winners: Fan) -> None:
        """Solve the last interval's directions again, from its solutions and from older winners."""
        if len(rivals) + len(winners) == 0:
            self.add(fan.directions, fan.states, WARM_MU)
            return
        # In one queue, so that the lanes stay full; rivals first, since they tend to take longer.
        turned = fan.directions[fan.nearest_rows(winners.directions)]
        directions = np.concatenate([turned, rivals.directions, fan.directions])
        starts = np.concatenate([winners.states, rivals.states, fan.states])
        rows = np.arange(len(directions))
        is_vertex = rows >= len(winners) + len(rivals)
        mu = np.where(rows < len(winners), NEAR_MU, WARM_MU)
        solved = self._interval.solve(goals.farthest(directions), starts, mu, insist=is_vertex)
        found = Fan(directions, solved.points, solved.states)
        self.rivals = found.take(solved.ok & ~is_vertex)
        self._accept(found.take(is_vertex), solved.ok[is_vertex])

    def challenge(self, directions: Floats, starts: Floats, mu: float) -> bool:
        """Solve from starts that may lead to other local optima. Returns whether one won."""
        solved = self._interval.solve(goals.farthest(directions), starts, mu, insist=False)
        found = Fan(directions, solved.points, solved.states).take(solved.ok)
        self.rivals = self.rivals.joined(found)
        has_won = self._cross_check()
        if self._record:
            self._note(self.fan, self._interval.solves)
        return has_won

    def _accept(self, new: Fan, ok: Bools) -> None:
        if not ok.all():
            self.failed_directions += list(new.directions[~ok])
            new = new.take(ok)
        if self._record:
            before = self._interval.solves - len(new)
            for count in range(1, len(new) + 1):
                self._note(self.fan.joined(new.take(np.arange(count))), before + count)
        self.fan = self.fan.joined(new)
        self._cross_check()

    def _note(self, fan: Fan, solves: int) -> None:
        vertices = polygon.convex_hull(fan.points)
        area = polygon.area(vertices)
        bound = area + float(fan.gaps()[0].sum()) if len(fan) > 2 else np.inf
        self.history.append(Step(solves, area, bound, vertices))

    def _cross_check(self) -> bool:
        """A point beyond a supporting line shows that solve was local: redo it from that point.

        Returns whether there was one, among the fan's own points and their rivals.
        """
        interval, fan = self._interval, self.fan
        if len(fan) == 0:
            return False
        for attempt in range(_CROSS_CHECKS):
            points = np.concatenate([fan.points, self.rivals.points])
            reach = fan.directions @ points.T
            beyond = reach.max(axis=1) - reach.diagonal()
            if attempt == 0 and beyond.max() <= interval.resolution_mva:
                return False
            # Far less than the tolerance is not worth a solve.
            width_mva = fan.area / (np.ptp(points, axis=0).sum() + interval.resolution_mva)
            margin_mva = max(interval.resolution_mva, 1e-3 * self._tol * width_mva)
            if len(rows := np.flatnonzero(beyond > margin_mva)) == 0:
                return attempt > 0
            better, directions = reach[rows].argmax(axis=1), fan.directions[rows]
            states = np.concatenate([fan.states, self.rivals.states])[better]
            self.rivals = self.rivals.joined(fan.take(rows))
            fan.points[rows], fan.states[rows] = points[better], states
            if attempt < _CROSS_CHECKS - 1 and not interval.is_late:
                solved = interval.solve(goals.farthest(directions), states, WARM_MU, insist=False)
                gain = np.einsum("ij,ij->i", directions, solved.points - points[better])
                good = solved.ok & (gain > -margin_mva)
                fan.points[rows[good]] = solved.points[good]
                fan.states[rows[good]] = solved.states[good]
        return True
