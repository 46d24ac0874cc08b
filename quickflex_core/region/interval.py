"""A grid's problem under one interval's conditions: every solve goes through here."""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from quickflex_core.base.arrays import Bools, Floats, Ints
from quickflex_core.formulations.feeder import feeder_parameters
from quickflex_core.grid.conditions import Conditions, conditions_for
from quickflex_core.positions.choices import WholeNumber
from quickflex_core.positions.search import Answer, Search, Trial
from quickflex_core.region import goals
from quickflex_core.region.problem import RegionProblem
from quickflex_core.solver.ipopt import Solution
from quickflex_core.solver.newton import FRESH_MU, NEAR_MU, NEIGHBOUR_MU

# Points closer than this, in an interval's unit, are one point to the solver.
_RESOLUTION = 2e-7
# A whole position may be infeasible, which only running out of Newton steps shows. A feasible one
# seldom takes more than this from a start nearby.
_PATIENCE = 30
_WIDE_DIVE = 4
_CLEAR_EXCESS = 1e-4
# A limit is far if its least slack over a region is more than this share of its largest.
_FAR_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Reached:
    """Operating points, a row each."""

    points: Floats  # [p_mw, q_mvar] at the PCC
    states: Floats  # the primal-dual solutions: starts for goals nearby

    def __len__(self) -> int:
        return len(self.points)

    def take(self, rows: Ints | Bools) -> Reached:
        """Some of the rows."""
        return Reached(self.points[rows], self.states[rows])

    def joined(self, *others: Reached) -> Reached:
        """The rows of all."""
        points = np.concatenate([each.points for each in (self, *others)])
        return Reached(points, np.concatenate([each.states for each in (self, *others)]))


@dataclass(frozen=True, eq=False)
class Solved(Reached):
    """The answers to some goals. Rows that are not `ok` mean nothing."""

    ok: Bools


class Whole(NamedTuple):
    """States at whole positions, the best first for each goal, and the row of each one's goal."""

    goal: Ints
    states: Floats


class Interval:
    """Solves goals under one set of conditions, and counts the work.

    Every answer has whole positions. `solve` keeps those of its starts, and `choose` picks them.
    """

    def __init__(
        self,
        problem: RegionProblem,
        conditions: Conditions | None = None,
        deadline: float | None = None,
    ) -> None:
        conditions = conditions_for(problem.grid, conditions)
        self.problem, self.conditions, self._deadline = problem, conditions, deadline
        self.solves: int = 0
        self.ipopt_retries: int = 0
        self.failures: int = 0
        self._least_excess: list[Solution | None] = []
        values = feeder_parameters(problem.grid, conditions)
        parameters = problem.compiled.p0.copy()
        for name, array in values.items():
            parameters[problem.parameter_index[name]] = array
        self.setting = problem.solver.setting(parameters, self._deadline)
        p_min, p_max = values["p_min"], values["p_max"]
        q_allowed = problem.q_per_p * (np.maximum(p_max, -p_min) + 1e-12)
        q_ranges = np.minimum(values["q_max"] - values["q_min"], 2 * q_allowed)
        ranges_pu = float((p_max - p_min + q_ranges).sum())
        ranges_pu = 1.0 if problem.traits.relaxed else ranges_pu
        self._is_stiff, self._is_pinned = not ranges_pu > 0, False
        self.present_positions = values.get("position_now", np.empty(0))
        self.reach = np.array([values.get(f"position_{x}", np.empty(0)) for x in ("min", "max")])
        self.movable = np.flatnonzero(self.reach[0] < self.reach[1])
        ranges_pu = 1.0 if problem.grid.controls else ranges_pu
        # Objectives are measured in this, so a small region is solved as finely as a large one.
        decades = round(math.log10(min(max(ranges_pu, 1e-4), 1)))
        self.unit_mva = problem.grid.base_mva * 10.0**decades
        self.resolution_mva = _RESOLUTION * self.unit_mva
        self.spare_mva = 0.0  # by which a disaggregation may miss, to save cost

    @cached_property
    def marginal_costs(self) -> Floats:
        """The prices of energy, per MWh, at which some resource would change what it does."""
        if (per_mwh := self.conditions.cost_per_mwh) is None:
            return self.problem.marginal_costs
        return self.problem.grid.elements.marginal_costs(per_mwh)

    @property
    def top_price_per_mwh(self) -> float:
        """Costs are divided by this, to weigh about as much as a direction does."""
        return float(np.abs(self.marginal_costs).max(initial=1.0))

    @property
    def is_rigid(self) -> bool:
        """Whether nothing can move, so that the region is one point."""
        return self._is_stiff and not len(self.movable)

    def pinned(self, positions: Floats) -> Interval:
        """The same interval with the controls fixed. It counts its own work."""
        other, index = copy.copy(self), self.problem.parameter_index
        parameters = self.setting.parameters.copy()
        parameters[index["position_min"]] = parameters[index["position_max"]] = positions
        other.setting = self.problem.solver.setting(parameters, self._deadline)
        other.reach, other.movable = np.array([positions, positions]), self.movable[:0]
        other.solves = other.ipopt_retries = other.failures = 0
        other._is_pinned, other._least_excess = True, []
        return other

    def steered(self, plan: Mapping[str, Sequence[float]], size_mva: float) -> Interval:
        """The same interval, in which it costs to be off each infeed's planned (p_mw, q_mvar)."""
        assert self.problem.infeeds is not None
        other, parameters = copy.copy(self), self.setting.parameters.copy()
        self.problem.infeeds.set_plan(parameters, plan, self.top_price_per_mwh, size_mva)
        other.setting = self.problem.solver.setting(parameters, self._deadline)
        return other

    def expect(self, states: Floats) -> None:
        """Let solves leave out the grid's limits that are far from binding in all these states."""
        rows, size = self.problem.limit_rows[0], self.problem.solver.system.size
        slacks = states[:, size + rows]
        least, most = slacks.min(axis=0), slacks.max(axis=0)
        self.setting.is_far[rows] = least > _FAR_SHARE * most

    def count_work_of(self, pinned: Interval) -> None:
        """Take over the count of a pinned interval's solves."""
        self.solves += pinned.solves
        self.ipopt_retries += pinned.ipopt_retries
        pinned.solves = pinned.ipopt_retries = 0

    @property
    def least_excess(self) -> Solution | None:
        """The point that breaks the limits least, if Newton steps find it."""
        if not self._least_excess:
            self._least_excess += [self.problem.elastic.by_newton(self.setting)]
        return self._least_excess[0]

    @property
    def is_proven_infeasible(self) -> bool:
        """Whether even that point breaks a limit by far more than a solver's error."""
        found = self.least_excess
        return (
            found is not None
            and found.x[len(self.problem.compiled.x0) :].max(initial=0) > _CLEAR_EXCESS
        )

    @property
    def is_late(self) -> bool:
        """Whether the deadline has passed."""
        return self._deadline is not None and time.monotonic() >= self._deadline

    def parameters(self, wanted: Floats) -> Floats:
        """The model's parameter values for each goal."""
        index = self.problem.parameter_index["goal"]
        parameters = self.setting.parameters[None].repeat(len(wanted), axis=0)
        parameters[:, index] = wanted
        parameters[:, index[goals.WEIGHTS]] /= self.unit_mva
        return parameters

    def solve(
        self,
        wanted: Floats,
        starts: Floats | None = None,
        mu: Floats | float = FRESH_MU,
        *,
        insist: Bools | bool = True,
    ) -> Solved:
        """Solve each row of `goals`, from its row of `starts` or afresh.

        A solve that fails is tried again afresh, then by IPOPT, where `insist` holds.
        """
        if not len(self.movable):
            return self.relax(wanted, starts, mu, insist=insist)
        if starts is None:
            return self.choose(wanted, insist=insist)
        states, slots = starts.copy(), self.problem.control_slots
        states[:, slots] = np.clip(np.round(states[:, slots]), *self.reach)
        ok = self._hold(self.parameters(wanted), states, mu, len(self.movable))
        if len(rows := np.flatnonzero(insist & ~ok)):
            again = self.choose(wanted[rows], starts[rows], NEIGHBOUR_MU)
            states[rows], ok[rows] = again.states, again.ok
        return self._solved(states, ok)

    def choose(
        self,
        wanted: Floats,
        starts: Floats | None = None,
        mu: Floats | float = FRESH_MU,
        *,
        insist: Bools | bool = True,
    ) -> Solved:
        """As `solve`, but each answer has the best whole positions that a dive finds for it."""
        free = self.relax(wanted, starts, mu, insist=insist)
        if not len(self.movable):
            return free
        states, ok = free.states.copy(), np.zeros(len(wanted), dtype=bool)
        for width in (1, _WIDE_DIVE):
            rows = np.flatnonzero(free.ok & ~ok)
            found = self.whole(wanted[rows], free.states[rows], width)
            goals_met, best = np.unique(found.goal, return_index=True)
            states[rows[goals_met]], ok[rows[goals_met]] = found.states[best], True
        if len(rows := np.flatnonzero(free.ok & ~ok & insist)):
            # Positions that served another goal are feasible, and the present ones may be.
            trials, slots = free.states[rows], self.problem.control_slots
            present = np.clip(self.present_positions, *self.reach)
            trials[:, slots] = states[ok.argmax(), slots] if ok.any() else present
            ok[rows] = self._hold(
                self.parameters(wanted[rows]), trials, FRESH_MU, len(self.movable)
            )
            states[rows] = trials
            self.failures += int(np.sum(~ok[rows]))
        return self._solved(states, ok)

    def relax(
        self, wanted: Floats, starts: Floats | None, mu: Floats | float, *, insist: Bools | bool
    ) -> Solved:
        """As `solve`, but a position may end between two whole numbers: see `whole`."""
        solver, setting = self.problem.solver, self.setting
        parameters = self.parameters(wanted)
        states = np.tile(setting.fresh_state, (len(wanted), 1)) if starts is None else starts.copy()
        ok = solver.follow(setting, parameters, states, mu)
        self.solves += len(wanted)
        if not ok.all() and len(rows := np.flatnonzero(insist & ~ok)):
            self._retry(rows, parameters, states, ok, afresh=starts is not None)
        return self._solved(states, ok)

    def whole(
        self, wanted: Floats, relaxed: Floats, width: int, known: Floats | None = None
    ) -> Whole:
        """From states that `relax` found, up to `width` with whole positions for each goal.

        Positions that a goal's row of `known` has are left out.
        """
        problem, parameters = self.problem, self.parameters(wanted)
        at_x, slots = problem.solver.system.x_position, problem.control_slots[self.movable]

        def answer(goal: int, state: Floats) -> Answer[Floats]:
            objective = problem.objective_at(state[at_x], parameters[goal])[0]
            return Answer(state, state[slots].tolist(), (False, objective))

        def solve(trials: Sequence[Trial[Floats]]) -> list[Answer[Floats] | None]:
            rows, states = np.array([x.goal for x in trials]), np.array([x.start for x in trials])
            # A dive holds the same first few controls in all the trials of a batch.
            held = np.array([[x[0] for x in trial.subsets if len(x) == 1] for trial in trials])
            count, ok = held.shape[1], np.ones(len(trials), dtype=bool)
            states[:, slots[:count]] = held
            if known is not None and count == len(slots):
                ok = (held != known[rows][:, slots]).any(axis=1)
            new, solved = np.flatnonzero(ok), states[ok]
            ok[new] = self._hold(parameters[rows[new]], solved, NEAR_MU, count)
            states[new] = solved
            return [answer(rows[k], states[k]) if ok[k] else None for k in range(len(ok))]

        search = Search([WholeNumber(*reach) for reach in self.reach.T[self.movable]], solve)
        found = search.dive([answer(*each) for each in enumerate(relaxed)], width)
        states = np.reshape([state for _, state in found], (len(found), relaxed.shape[1]))
        return Whole(np.array([goal for goal, _ in found], dtype=int), states)

    def _hold(self, parameters: Floats, states: Floats, mu: Floats | float, count: int) -> Bools:
        """Solve in place, with the first `count` movable controls as each state has them."""
        problem, solver, held = self.problem, self.problem.solver, self.movable[:count]
        self.solves += len(states)
        if solver.has_kernel:
            patience = _PATIENCE * (2 if np.max(mu, initial=0.0) >= FRESH_MU else 1)
            variables = problem.control_variables[held]
            return solver.follow(
                self.setting, parameters, states, mu, held=variables, most_iterations=patience
            )
        ok, self.ipopt_retries = np.zeros(len(states), dtype=bool), self.ipopt_retries + len(states)
        for row, values in enumerate(parameters.copy()):
            for name in ("position_min", "position_max"):
                values[problem.parameter_index[name][held]] = states[
                    row, problem.control_slots[held]
                ]
            setting = solver.setting(values, self._deadline)
            if (state := solver.retry_with_ipopt(setting, values, None)) is not None:
                states[row], ok[row] = state, True
        return ok

    def _solved(self, states: Floats, ok: Bools) -> Solved:
        if len(slots := self.problem.control_slots):
            # A held zero comes back as 1e-37, which would count as a position of its own.
            states[:, slots] = states[:, slots].round(12) + 0.0
        return Solved(states[:, self.problem.pcc_position] * self.problem.grid.base_mva, states, ok)

    def _retry(
        self, rows: Ints, parameters: Floats, states: Floats, ok: Bools, *, afresh: bool
    ) -> None:
        solver, setting = self.problem.solver, self.setting
        if afresh:
            fresh = np.tile(setting.fresh_state, (len(rows), 1))
            ok[rows] = solver.follow(setting, parameters[rows], fresh, FRESH_MU)
            states[rows[ok[rows]]] = fresh[ok[rows]]
        for row in rows[~ok[rows]]:
            if self.is_late and ok.any():
                break
            if self._is_pinned and solver.has_kernel and not ok.any():
                break  # these positions are most likely infeasible, and others will do
            if not ok.any() and self.is_proven_infeasible:
                break  # IPOPT would take far longer to fail
            self.ipopt_retries += 1
            start = states[np.argmax(ok)] if ok.any() else None
            if (state := solver.retry_with_ipopt(setting, parameters[row], start)) is not None:
                states[row], ok[row] = state, True
            elif not ok.any():
                break  # most likely infeasible: the other goals would fail as slowly
        self.failures += int(np.sum(~ok[rows]))

    def costs_per_h(self, states: Floats | Sequence[Floats]) -> Floats:
        """What the resources cost in each state."""
        at_x, parameters = self.problem.solver.system.x_position, self.setting.parameters
        return np.array([self.problem.cost_at(state[at_x], parameters)[0] for state in states])
