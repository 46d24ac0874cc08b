"""A guard against local optima.

A direction that rewards losses has many: each way of setting the resources against each other is
one. The search climbs a surrogate of the grid for optima that could beat the one in hand, and turns
them into starts for real solves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from quickflex_core.arrays import Bools, Complexes, Floats, Ints
from quickflex_core.region import goals
from quickflex_core.region.multistart.ascent import ascend_from_corners, first_distinct
from quickflex_core.region.multistart.surrogate import Surrogate
from quickflex_core.region.problem import Interval, RegionProblem
from quickflex_core.region.support_points import SupportPoints

# Real losses can be this much larger than the surrogate's, where voltages are low.
_ALLOWANCE = 1.3
# Effort is set for a model of this size. Smaller ones get more solves, which cost them less.
_TYPICAL_STATE_SIZE = 1200
# Two peaks are alike within this share of the resources' reactive range.
_ALIKE = 0.05
_SAME_TURN_RAD = 0.3


class Effort(NamedTuple):
    """How hard one pass looks."""

    directions: int
    batches: int  # of eight climbs, for a direction with 16 coordinates
    most_batches: int
    solves: int
    # Ends get one solve within these shares of their move's length, or of the resources' range.
    same_by_move: float
    same_by_range: float
    # The error allowed for in a peak's height, as a share of the curvature term of the move there.
    doubt: float = 0.1

    def batches_for(self, coordinates: int) -> int:
        """Fewer batches where there are more coordinates, since each climb then takes longer."""
        return min(max(round(self.batches * 16 / coordinates), 1), self.most_batches)


class Plan(NamedTuple):
    """A broad look, then a close one at the directions with most at stake."""

    broad: Effort
    close_if_crowded: Effort  # if the broad one had more starts than it could propose
    close_otherwise: Effort | None


COLD = Plan(
    Effort(32, 24, 72, 64, 0.1, 0.02, doubt=0.15),
    Effort(2, 72, 72, 400, 0.0, 0.005),
    Effort(3, 48, 72, 48, 0.0, 0.007),
)
# A warm search needs less, since it has the runners-up of earlier intervals.
WARM = Plan(Effort(24, 6, 8, 24, 0.1, 0.02), Effort(1, 24, 24, 16, 0.0, 0.01), None)


class Multistart:
    """Proposes starts for one problem."""

    def __init__(self, problem: RegionProblem) -> None:
        self._problem, self._surrogate = problem, Surrogate(problem.grid)
        model, system, elements = problem.model, problem.solver.system, problem.grid.elements
        powers = (model.p_resource, model.q_resource)
        variables = [
            problem.compiled.variable_index(each)[self._surrogate.covered] for each in powers
        ]
        self._variables = np.concatenate(variables)
        self._position = system.x_position[self._variables]
        self._sign = np.tile(elements.injection_sign[self._surrogate.rows], 2)
        self._lower = system.size + system.bound_rows(self._variables, -1)
        self._upper = system.size + system.bound_rows(self._variables, 1)
        self._w_position = problem.position(model.w)
        self._q_per_p = problem.grid.elements.q_per_p[self._surrogate.rows]
        smallness = _TYPICAL_STATE_SIZE / system.size
        self._solves_scale = min(max(smallness, smallness**0.5, 1 / 3), 4)

    @classmethod
    def if_needed(cls, problem: RegionProblem) -> Multistart | None:
        """None for a problem that cannot have a second local optimum."""
        grid = problem.grid
        may_have_several = len(grid.elements.resources) and len(grid.branches)
        return cls(problem) if may_have_several and not problem.traits.convex else None

    def propose(
        self,
        interval: Interval,
        support: SupportPoints,
        runners_up: SupportPoints,
        *,
        rows: Ints,
        area_that_matters: float,
        effort: Effort,
        seed: int,
    ) -> tuple[Floats, Floats] | None:
        """Directions among these rows of `support`, each with a start that may beat its point."""
        base_mva, bounds = self._problem.grid.base_mva, interval.setting.bounds
        low, high = bounds.lbx[self._variables], bounds.ubx[self._variables]
        edge_lengths = support.edge_lengths() + interval.resolution_mva
        matters = np.maximum(area_that_matters / edge_lengths, interval.resolution_mva) / base_mva
        held = np.maximum(
            -np.minimum(support.states[:, self._lower], support.states[:, self._upper]), 0.0
        )
        held *= interval.unit_mva / base_mva
        movable, potential = self._screen(support.directions, held, high - low)
        rows = rows[potential[rows] > matters[rows]]
        if len(rows) == 0:
            return None
        # Mostly the rows with most at stake, but in time every row gets its turn.
        random = np.random.default_rng(seed)
        stake = (potential * edge_lengths)[rows] * random.uniform(0.3, 1, len(rows))
        rows = rows[np.argsort(-stake)[: effort.directions]]

        box = np.sort([self._sign * low, self._sign * high], axis=0)
        here = self._sign * support.states[:, self._position]
        vm_pu = np.sqrt(support.states[:, self._w_position])
        linearised = self._surrogate.linearise(interval.conditions, here, vm_pu)
        along = support.directions @ [1, -1j]
        gradients = (along[:, None] * linearised.slopes).real.copy()
        reach, found = self._reach(here, box), []
        for row in rows.tolist():
            coordinates = np.flatnonzero(movable[row])
            curvature = (along[row] * self._surrogate.curvature).real.copy()
            surrogate = (
                gradients[row],
                curvature,
                reach[row],
                linearised.centres[row],
                linearised.disc_slopes,
            )
            batches = effort.batches_for(len(coordinates))
            moves, scores = ascend_from_corners(
                *surrogate, coordinates, batches, random.integers(2**31)
            )
            found.append((np.full(len(moves), row), moves, scores))
        origin, moves, scores = map(np.concatenate, zip(*found, strict=True))

        order = _most_promising(scores, matters[origin], edge_lengths[origin], effort.doubt)
        known = np.concatenate([here, self._sign * runners_up.states[:, self._position]])
        aims = np.concatenate([support.directions, runners_up.directions])
        order = order[self._distinct(known, aims, origin[order], moves[order], effort, box)]
        if len(order) == 0:
            return None
        origin, moves = origin[order], moves[order]
        pull = np.abs(gradients[origin] + self._bend(along[origin], moves))
        pull = np.where(movable[origin], pull, held[origin])
        starts = self._starts(interval, support.take(origin), here[origin] + moves, pull)
        return support.directions[origin], starts

    def distinct_optima(
        self, interval: Interval, optima: SupportPoints, most: int
    ) -> SupportPoints:
        """The first peaks whose reactive powers load the grid unlike those before them."""
        bounds, half = interval.setting.bounds, len(self._q_per_p)
        ranges = (bounds.ubx - bounds.lbx)[None, self._variables[half:]]
        radius = _ALIKE * np.linalg.norm(self._surrogate.loss_coordinates(ranges))
        prints = self._surrogate.loss_coordinates(
            (self._sign * optima.states[:, self._position])[:, half:]
        )
        radii = np.full(len(optima), radius)
        return optima.take(first_distinct(prints, radii, prints[:0], 0.0, most))

    def _reach(self, here: Floats, box: Floats) -> Floats:
        """From each point, the lowest and the highest move that its box and power factors allow."""
        allowed = np.full(here.shape, np.inf)
        allowed[:, len(self._q_per_p) :] = self._q_per_p * (np.abs(np.hsplit(here, 2)[0]) + 1e-12)
        return np.clip(box, -allowed[:, None], allowed[:, None]) - here[:, None]

    def _bend(self, along: Complexes, moves: Floats) -> Floats:
        """How each move changes the gradient along its direction."""
        bend = moves.reshape(2 * len(moves), -1) @ self._surrogate.curvature
        return (along[:, None] * bend.reshape(moves.shape)).real

    def most_starts(self, effort: Effort) -> int:
        """How many starts one pass may propose."""
        return int(effort.solves * self._solves_scale)

    def loss_curvatures_per_mva(self, directions: Floats) -> Floats:
        """For each direction, how sharply the losses of one moving resource can bend a boundary."""
        own = np.outer(directions @ [1, -1j], self._surrogate.curvature.diagonal()).real
        return own.max(axis=1, initial=0.0) / self._problem.grid.base_mva

    def _screen(self, directions: Floats, held: Floats, ranges: Floats) -> tuple[Bools, Floats]:
        """The coordinates that losses could pull off their bounds, and the most that could gain."""
        along, movable = (
            directions[:, 0] - 1j * directions[:, 1],
            np.broadcast_to(ranges > 0, held.shape),
        )
        for _ in range(2):
            pull = self._bend(along, movable * ranges)
            movable = movable & (_ALLOWANCE * pull > held)
        # The pull builds up along the way, so a move gains from about half of it.
        return movable, np.sum(movable * ranges * np.maximum(0.6 * pull - held, 0.0), axis=1)

    def _distinct(
        self, known: Floats, aims: Floats, origin: Ints, moves: Floats, effort: Effort, box: Floats
    ) -> Ints:
        """The first moves that end neither at a known point nor near an earlier one's end.

        `aims` are the known points' directions, and each move starts from its `origin` among them.
        """
        if len(moves) == 0:
            return np.zeros(0, dtype=np.int64)
        lengths = np.linalg.norm(self._surrogate.loss_coordinates(moves), axis=1)
        least = effort.same_by_range * np.linalg.norm(
            self._surrogate.loss_coordinates(box[1:] - box[:1])
        )
        # A peak that is known along one direction may rise further along another.
        turns = aims * least / _SAME_TURN_RAD
        ends = np.hstack([self._surrogate.loss_coordinates(known[origin] + moves), turns[origin]])
        known = np.hstack([self._surrogate.loss_coordinates(known), turns])
        radii = np.maximum(effort.same_by_move * lengths, least)
        return first_distinct(ends, radii, known, least, self.most_starts(effort))

    def _starts(
        self, interval: Interval, origins: SupportPoints, targets: Floats, pull: Floats
    ) -> Floats:
        """Power flows at the targets, pressed against the bounds that they reach.

        Without the power flow, a solve would leave the peak before its flows had caught up.
        """
        starts, problem = origins.states, self._problem
        starts[:, self._position] = self._sign * targets
        parameters = interval.parameters(goals.farthest(origins.directions))
        problem.solver.settle(
            interval.setting, parameters, starts, problem.resource_position.ravel()
        )
        slacks = starts[:, problem.solver.system.size :]
        np.maximum(slacks, 0.0, out=slacks)
        multipliers = pull * problem.grid.base_mva / interval.unit_mva
        for rows in (self._lower, self._upper):
            starts[:, rows] = np.where(starts[:, rows] > 1e-6, starts[:, rows], -multipliers)
        return starts


def _most_promising(scores: Floats, matters: Floats, edge_lengths: Floats, doubt: float) -> Ints:
    """The ends that could be higher than their origins, by how likely that is and what it gains."""
    # From a local optimum, no move can gain more than its curvature term.
    height, bent = scores[:, 0], np.maximum(scores[:, 1], matters)
    likelihood = (np.minimum(height / bent, 1.0) + doubt) * (bent > matters)
    promise = likelihood * np.sqrt(bent) * edge_lengths
    return np.argsort(-promise)[: np.count_nonzero(promise > 0)]
