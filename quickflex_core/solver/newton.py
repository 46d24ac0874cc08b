"""Many solves of one model: Newton steps from nearby solutions, and IPOPT where those fail."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from quickflex_core.base.arrays import Bools, Floats, Ints
from quickflex_core.solver.compiled import Programme
from quickflex_core.solver.deadline import seconds_left
from quickflex_core.solver.ipopt import Ipopt
from quickflex_core.solver.kkt import KktSystem
from quickflex_core.solver.runner import Runner

# The product of slack and multiplier to which a start is eased off its limits. The farther it is
# from its solution, the more room it needs to change which limits bind. The starts are: the last
# interval's solution, a guess at an optimum, a neighbouring direction's solution, and none.
WARM_MU, NEAR_MU, NEIGHBOUR_MU, FRESH_MU = 1e-6, 1e-5, 1e-4, 1e-2
_FRESH_SLACK = 0.1  # the root of FRESH_MU: a fresh start takes no limit to bind
# A solve that needs more steps than this is wandering, and is better retried from another start.
# A large model has more limits to sort into those that bind, and gets up to three times as many.
_PATIENCE, _LIMITS_FOR_A_STEP = 70, 200


class Setting:
    """What solves share whose parameters differ only in the objective."""

    def __init__(
        self, model: Programme, system: KktSystem, parameters: Floats, deadline: float | None
    ) -> None:
        self._model, self._system = model, system
        self.parameters = parameters
        self.bounds = model.bounds(parameters)
        self.limits = system.limits(self.bounds)
        # Inequalities that are not expected to bind. Solves leave them out, and then check them.
        self.is_far = np.zeros(len(self.limits.d), dtype=bool)
        self.deadline = deadline

    @cached_property
    def fresh_state(self) -> Floats:
        """A start that favours no objective."""
        x = np.clip(self._model.x0, self.bounds.lbx, self.bounds.ubx)
        state = self._system.state_at(x, self.parameters, self.limits, _FRESH_SLACK)
        # A variable with a narrow range starts amid it, or it would first wander far outside.
        rows = self.limits.rows[self._system.row_body[self.limits.rows] < len(x)]
        half = (self.bounds.ubx - self.bounds.lbx)[self._system.row_body[rows]] / 2
        rows, half = rows[half < _FRESH_SLACK], half[half < _FRESH_SLACK]
        state[self._system.size + rows] = half - FRESH_MU / half
        return state


class NewtonSolver:
    """If the model uses a function that the kernel lacks, IPOPT takes every solve."""

    def __init__(self, model: Programme) -> None:
        self.model = model
        self.system = KktSystem(model)
        self.ipopt = Ipopt(model)
        more = min(len(self.system.row_body) // _LIMITS_FOR_A_STEP, 2 * _PATIENCE)
        self._patience = _PATIENCE + more
        self.has_kernel = self.system.layout.recording is not None
        self._runner = Runner(self.system.layout, model.numbers)

    def load_kernel(self) -> None:
        """Load the kernel's machine code, so that the first interval need not."""
        if not self._runner.is_loaded():
            setting = self.setting(self.model.p0)
            states = setting.fresh_state[None].copy()
            self.follow(setting, self.model.p0[None].copy(), states, FRESH_MU, most_iterations=1)

    def setting(self, parameters: Floats, deadline: float | None = None) -> Setting:
        """Prepare for solves whose parameters differ from these only in the objective."""
        return Setting(self.model, self.system, parameters, deadline)

    def follow(
        self,
        setting: Setting,
        parameters: Floats,
        states: Floats,
        mu: Floats | float,
        *,
        held: Ints | None = None,
        most_iterations: int | None = None,
    ) -> Bools:
        """Newton steps alone, from and into `states`. Returns which met the KKT conditions.

        The `held` variables, as indices into x, keep each state's own value whatever their bounds.
        """
        lbx, ubx, limits = setting.bounds.lbx, setting.bounds.ubx, setting.limits
        if np.any(lbx > ubx):
            return np.zeros(len(states), dtype=bool)
        is_fixed = lbx == ubx
        if held is not None and len(held):
            is_fixed[held] = False
            limits = limits._replace(
                rows=limits.rows[~np.isin(self.system.row_body[limits.rows], held)],
                fixed=np.union1d(limits.fixed, self.system.x_position[held]),
            )
        states[:, self.system.x_position[is_fixed]] = lbx[is_fixed]
        most_iterations = self._patience if most_iterations is None else most_iterations
        run = partial(
            self._runner.solve, most_iterations=most_iterations, deadline=setting.deadline
        )
        mu, is_far = np.full(len(states), mu), setting.is_far[limits.rows]
        if not is_far.any():
            return run(limits, parameters, states, mu)
        starts, far = states.copy(), limits.rows[is_far]
        ok = run(limits._replace(rows=limits.rows[~is_far]), parameters, states, mu)
        is_broken = ok[:, None] & ~(states[:, self.system.size + far] > 0)
        setting.is_far[far[is_broken.any(axis=0)]] = False
        if len(again := np.flatnonzero(~ok | is_broken.any(axis=1))):
            starts = starts[again]
            ok[again] = run(limits, parameters[again], starts, mu[again])
            states[again] = starts
        return ok

    def settle(self, setting: Setting, parameters: Floats, states: Floats, held: Ints) -> Bools:
        """Solve the equations alone, with the `held` positions as they are: a power flow.

        Each inequality's entry in the states becomes its slack, which is negative if it is broken.
        """
        limits = setting.limits
        limits = limits._replace(rows=limits.rows[:0], fixed=np.union1d(limits.fixed, held))
        mu = np.zeros(len(states))
        return self._runner.solve(
            limits, parameters, states, mu, most_iterations=_PATIENCE, deadline=setting.deadline
        )

    def retry_with_ipopt(
        self, setting: Setting, parameters: Floats, start: Floats | None
    ) -> Floats | None:
        """The state that IPOPT finds from its own start, or else from `start`, if it finds one."""
        for x in [None] if start is None else [None, start[self.system.x_position]]:
            solution = self.ipopt.solve(parameters, x, setting.bounds, deadline=setting.deadline)
            if solution.ok:
                return self.system.state_of(solution, parameters, setting.limits)
            if seconds_left(setting.deadline) <= 0:
                break
        return None
