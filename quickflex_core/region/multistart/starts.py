"""Starts that may lead to better optima: the four steps that the package's header derives."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from quickflex_core.base.arrays import Bools, Complexes, Floats, Ints
from quickflex_core.region import goals
from quickflex_core.region.interval import Interval
from quickflex_core.region.multistart.ascent import ascend_from_corners, first_distinct
from quickflex_core.region.multistart.effort import Effort
from quickflex_core.region.multistart.phase_surrogate import PhaseSurrogate
from quickflex_core.region.multistart.surrogate import Surrogate
from quickflex_core.region.problem import RegionProblem
from quickflex_core.region.support_points import SupportPoints

# Real losses can be this much larger than the surrogate's: 1 / V^2, for voltages down to 0.88.
_LOSS_ALLOWANCE = 1.3
# The pull builds up along a move, which so gains from half of it. This is that, and a margin.
_MEAN_PULL_SHARE = 0.6
# A coordinate that stays adds nothing to the others' pull, so a second screening drops more.
_SCREENINGS = 2
# Each stake is scaled at random by between this and 1, so that lesser directions get their turns.
_LEAST_STAKE_SHARE = 0.3
# Past winners within this share of the reactive range are one optimum, moved by the load.
_SAME_WINNER_SHARE = 0.05
# A known optimum rules out an end only if their directions are within this angle: along another,
# the same corner may rise further.
_SAME_TURN_RAD = 0.3
# A start this near a bound is at it. That is well above the rounding of its power flow.
_AT_BOUND_PU = 1e-6


class Multistart:
    """Proposes starts for one problem."""

    def __init__(self, problem: RegionProblem) -> None:
        self._problem = problem
        self._surrogate, self._vm_pu = _surrogate_of(problem)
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
        self._q_per_p = problem.grid.elements.q_per_p[self._surrogate.rows]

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
        # 1. Screen.
        base_mva, bounds = self._problem.grid.base_mva, interval.setting.bounds
        low, high = bounds.lbx[self._variables], bounds.ubx[self._variables]
        edge_lengths = support.edge_lengths() + interval.resolution_mva
        least_gain = (
            np.maximum(area_that_matters / edge_lengths, interval.resolution_mva) / base_mva
        )
        multipliers = np.maximum(
            -np.minimum(support.states[:, self._lower], support.states[:, self._upper]), 0.0
        )
        multipliers *= interval.unit_mva / base_mva
        movable, potential = self._screen(support.directions, multipliers, high - low)
        rows = rows[potential[rows] > least_gain[rows]]
        if len(rows) == 0:
            return None
        random = np.random.default_rng(seed)
        stake = (potential * edge_lengths)[rows] * random.uniform(_LEAST_STAKE_SHARE, 1, len(rows))
        rows = rows[np.argsort(-stake)[: effort.directions]]

        # 2. Ascend.
        box = np.sort([self._sign * low, self._sign * high], axis=0)
        here = self._sign * support.states[:, self._position]
        vm_pu = self._vm_pu(support.states, interval.setting.parameters)
        linearised = self._surrogate.linearise(interval.conditions, here, vm_pu)
        along = support.directions @ [1, -1j]
        gradients = (along[:, None] * linearised.slopes).real.copy()
        allowed, found = self._allowed_moves(here, box), []
        for row in rows.tolist():
            coordinates = np.flatnonzero(movable[row])
            curvature = (along[row] * self._surrogate.curvature).real.copy()
            surrogate = (
                gradients[row],
                curvature,
                allowed[row],
                linearised.centres[row],
                linearised.disc_slopes,
            )
            batches = effort.batches_for(len(coordinates))
            moves, scores = ascend_from_corners(
                *surrogate, coordinates, batches, random.integers(2**31)
            )
            found.append((np.full(len(moves), row), moves, scores))
        origin, moves, scores = map(np.concatenate, zip(*found, strict=True))

        # 3. Choose.
        order = _most_promising(
            scores, least_gain[origin], edge_lengths[origin], effort.height_error
        )
        known = np.concatenate([here, self._sign * runners_up.states[:, self._position]])
        directions = np.concatenate([support.directions, runners_up.directions])
        order = order[self._distinct(known, directions, origin[order], moves[order], effort, box)]
        if len(order) == 0:
            return None

        # 4. Start.
        origin, moves = origin[order], moves[order]
        pull = np.abs(gradients[origin] + self._slope_change(along[origin], moves))
        pull = np.where(movable[origin], pull, multipliers[origin])
        starts = self._starts(interval, support.take(origin), here[origin] + moves, pull)
        return support.directions[origin], starts

    def distinct_optima(
        self, interval: Interval, optima: SupportPoints, most: int
    ) -> SupportPoints:
        """The first optima whose reactive powers load the grid unlike those before them."""
        bounds, half = interval.setting.bounds, len(self._q_per_p)
        ranges = (bounds.ubx - bounds.lbx)[None, self._variables[half:]]
        radius = _SAME_WINNER_SHARE * np.linalg.norm(self._surrogate.loss_coordinates(ranges))
        places = self._surrogate.loss_coordinates(
            (self._sign * optima.states[:, self._position])[:, half:]
        )
        radii = np.full(len(optima), radius)
        return optima.take(first_distinct(places, radii, places[:0], 0.0, most))

    def _allowed_moves(self, here: Floats, box: Floats) -> Floats:
        """From each point, the lowest and the highest move that its box and power factors allow."""
        allowed = np.full(here.shape, np.inf)
        allowed[:, len(self._q_per_p) :] = self._q_per_p * (np.abs(np.hsplit(here, 2)[0]) + 1e-12)
        return np.clip(box, -allowed[:, None], allowed[:, None]) - here[:, None]

    def _slope_change(self, along: Complexes, moves: Floats) -> Floats:
        """How each move changes the gradient along its direction."""
        change = moves.reshape(2 * len(moves), -1) @ self._surrogate.curvature
        return (along[:, None] * change.reshape(moves.shape)).real

    def most_starts(self, effort: Effort) -> int:
        """How many starts one pass may propose."""
        return effort.solves_for(self._problem.solver.system.size)

    def loss_curvatures_per_mva(self, directions: Floats) -> Floats:
        """For each direction, how sharply the losses of one moving resource can bend a boundary."""
        own = np.outer(directions @ [1, -1j], self._surrogate.curvature.diagonal()).real
        return own.max(axis=1, initial=0.0) / self._problem.grid.base_mva

    def _screen(
        self, directions: Floats, multipliers: Floats, ranges: Floats
    ) -> tuple[Bools, Floats]:
        """The coordinates that losses could pull off their bounds, and the most that could gain."""
        along, movable = (
            directions[:, 0] - 1j * directions[:, 1],
            np.broadcast_to(ranges > 0, multipliers.shape),
        )
        for _ in range(_SCREENINGS):
            pull = self._slope_change(along, movable * ranges)
            movable = movable & (_LOSS_ALLOWANCE * pull > multipliers)
        net_pull = np.maximum(_MEAN_PULL_SHARE * pull - multipliers, 0.0)
        return movable, np.sum(movable * ranges * net_pull, axis=1)

    def _distinct(
        self,
        known: Floats,
        directions: Floats,
        origin: Ints,
        moves: Floats,
        effort: Effort,
        box: Floats,
    ) -> Ints:
        """The first moves that end neither at a known point nor near an earlier one's end.

        `directions` are the known points' own, and each move starts from its `origin` among them.
        """
        if len(moves) == 0:
            return np.zeros(0, dtype=np.int64)
        lengths = np.linalg.norm(self._surrogate.loss_coordinates(moves), axis=1)
        least = effort.same_by_range * np.linalg.norm(
            self._surrogate.loss_coordinates(box[1:] - box[:1])
        )
        turns = directions * least / _SAME_TURN_RAD
        ends = np.hstack([self._surrogate.loss_coordinates(known[origin] + moves), turns[origin]])
        known = np.hstack([self._surrogate.loss_coordinates(known), turns])
        radii = np.maximum(effort.same_by_move * lengths, least)
        return first_distinct(ends, radii, known, least, self.most_starts(effort))

    def _starts(
        self, interval: Interval, origins: SupportPoints, targets: Floats, pull: Floats
    ) -> Floats:
        """Power flows at the targets, pressed against the bounds that they reach.

        Without the power flow, a solve would leave the corner before its flows had caught up.
        """
        starts, problem = origins.states, self._problem
        starts[:, self._position] = self._sign * targets
        parameters = interval.parameters(goals.farthest(origins.directions))
        problem.solver.settle(interval.setting, parameters, starts, problem.chosen_slots)
        slacks = starts[:, problem.solver.system.size :]
        np.maximum(slacks, 0.0, out=slacks)
        multipliers = pull * problem.grid.base_mva / interval.unit_mva
        for rows in (self._lower, self._upper):
            starts[:, rows] = np.where(
                starts[:, rows] > _AT_BOUND_PU, starts[:, rows], -multipliers
            )
        return starts


def _surrogate_of(problem: RegionProblem) -> tuple[Surrogate, Callable[[Floats, Floats], Floats]]:
    """The surrogate, and the true values of its voltages in some states, at some parameters."""
    if not problem.traits.three_phase:
        position = problem.position(problem.model.w)[problem.reduction.nearest_bus]
        return Surrogate(problem.grid), lambda states, _: np.sqrt(states[:, position])
    squared, at_x = getattr(problem.model, "w_phase", {}), problem.solver.system.x_position
    evaluate = problem.compiled.evaluator(squared.values())
    return PhaseSurrogate(problem.grid, list(squared)), lambda states, parameters: np.sqrt(
        [evaluate(state[at_x], parameters) for state in states]
    )


def _most_promising(
    scores: Floats, least_gain: Floats, edge_lengths: Floats, height_error: float
) -> Ints:
    """The ends that could be higher than their origins, by how likely that is and what it gains."""
    # From a local optimum, no move can gain more than its curvature term.
    height, curvature_term = scores[:, 0], np.maximum(scores[:, 1], least_gain)
    likelihood = (np.minimum(height / curvature_term, 1.0) + height_error) * (
        curvature_term > least_gain
    )
    promise = likelihood * np.sqrt(curvature_term) * edge_lengths
    return np.argsort(-promise)[: np.count_nonzero(promise > 0)]
