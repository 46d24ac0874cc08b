"""Many solves of one model: Newton steps from nearby solutions, and IPOPT where those fail."""

from __future__ import annotations

import threading
from functools import cached_property

import numpy as np

from quickflex_core.arrays import Bools, Floats, Ints
from quickflex_core.solver.compiled import CompiledModel
from quickflex_core.solver.ipopt import Ipopt
from quickflex_core.solver.kernel import MOST_ITERATIONS, Limits, Structure, Workspace, solve_queue
from quickflex_core.solver.kkt import KktSystem
from quickflex_core.solver.tape import UnsupportedOperationError

# The product of slack and multiplier to which a start is eased off its limits. The farther it is
# from its solution, the more room it needs to change which limits bind. The starts are: the last
# interval's solution, a guess at an optimum, a neighbouring direction's solution, and none.
WARM_MU, NEAR_MU, NEIGHBOUR_MU, FRESH_MU = 1e-6, 1e-5, 1e-4, 1e-2
_FRESH_SLACK = 0.1  # the root of FRESH_MU: a fresh start takes no limit to bind


class Setting:
    """What solves share whose parameters differ only in the objective."""

    def __init__(self, model: CompiledModel, system: KktSystem, parameters: Floats) -> None:
        self._model, self._system = model, system
        self.parameters = parameters
        self.bounds = model.bounds(parameters)
        self.limits = system.limits(self.bounds)

    @cached_property
    def fresh_state(self) -> Floats:
        """A start that favours no objective."""
        x = np.clip(self._model.x0, self.bounds.lbx, self.bounds.ubx)
        return self._system.state_at(x, self.parameters, self.limits, _FRESH_SLACK)


class NewtonSolver:
    """If the model uses a function that the kernel lacks, IPOPT takes every solve."""

    def __init__(self, model: CompiledModel) -> None:
        self.model = model
        self.system = KktSystem(model)
        self._ipopt = Ipopt(model)
        self._workspace_lock = threading.Lock()
        self._kernel: tuple[Structure, Workspace] | None
        try:
            self._kernel = self.system.assemble()
        except UnsupportedOperationError:
            self._kernel = None
        self.has_kernel = self._kernel is not None
        # Load the kernel's machine code now, not inside the first interval.
        setting = self.setting(model.p0)
        self.follow(setting, np.empty((0, len(model.p0))), setting.fresh_state[None][:0], 0.0)

    def setting(self, parameters: Floats) -> Setting:
        """Prepare for solves whose parameters differ from these only in the objective."""
        return Setting(self.model, self.system, parameters)

    def follow(
        self,
        setting: Setting,
        parameters: Floats,
        states: Floats,
        mu: Floats | float,
        *,
        held: Ints | None = None,
        most_iterations: int = MOST_ITERATIONS,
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
        return self._run(limits, parameters, states, mu, most_iterations)

    def settle(self, setting: Setting, parameters: Floats, states: Floats, held: Ints) -> Bools:
        """Solve the equations alone, with the `held` positions as they are: a power flow.

        Each inequality's entry in the states becomes its slack, which is negative if it is broken.
        """
        limits = setting.limits
        limits = limits._replace(rows=limits.rows[:0], fixed=np.union1d(limits.fixed, held))
        return self._run(limits, parameters, states, 0.0, MOST_ITERATIONS)

    def _run(
        self,
        limits: Limits,
        parameters: Floats,
        states: Floats,
        mu: Floats | float,
        most_iterations: int,
    ) -> Bools:
        if self._kernel is None:
            return np.zeros(len(states), dtype=bool)
        mu = np.full(len(states), mu)
        with self._workspace_lock:
            iterations = solve_queue(*self._kernel, limits, parameters, states, mu, most_iterations)
        return iterations >= 0

    def retry_with_ipopt(
        self, setting: Setting, parameters: Floats, start: Floats | None
    ) -> Floats | None:
        """The state that IPOPT finds from its own start, or else from `start`, if it finds one."""
        for x in [None] if start is None else [None, start[self.system.x_position]]:
            solution = self._ipopt.solve(parameters, x, setting.bounds)
            if solution.ok:
                return self.system.state_of(solution, parameters, setting.limits)
        return None
