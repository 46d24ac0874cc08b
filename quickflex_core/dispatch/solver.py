"""Solves a dispatch by the quickest means that works."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.solver.compiled import Programme
from quickflex_core.solver.ipopt import Ipopt, Solution

_FRESH_MU, _WARM_MU = 1.0, 1e-2
_PATIENT: dict[str, Any] = {"mu_strategy": "adaptive", "max_iter": 2000}


class RetryingSolver:
    """Newton steps first, if asked for, and then IPOPT; each from more than one start."""

    def __init__(self, model: Programme, *, newton: bool) -> None:
        self._model = model
        self._ipopt = Ipopt(model)
        self._ipopt.prepare()  # or the first solve that needs it would stall
        self._newton = None
        if newton:
            from quickflex_core.solver.newton import NewtonSolver

            self._newton = NewtonSolver(model)

    def solve(self, p: Floats, near: Solution | None, *, newton: bool) -> Solution:
        """The first attempt that succeeds, or else the last. `near` is an earlier solution."""
        for solution in self._attempts(p, near, newton):
            if solution.ok:
                break
        return solution

    def _attempts(self, p: Floats, near: Solution | None, newton: bool) -> Iterator[Solution]:
        if self._newton is not None and newton:
            # A polygon's rows change from one interval to the next, so a warm start saves little.
            # The fresh one makes a result independent of the intervals before it.
            yield self._newton_steps(p, None)
            if near is not None:
                yield self._newton_steps(p, near)
        if near is not None:
            yield self._ipopt.solve(p, near)
        yield self._ipopt.solve(p)
        yield self._ipopt.solve(p, **_PATIENT)
        if near is not None:
            yield self._ipopt.solve(p, near.x, **_PATIENT)

    def _newton_steps(self, p: Floats, near: Solution | None) -> Solution:
        assert self._newton is not None
        system, setting = self._newton.system, self._newton.setting(p)
        start = setting.fresh_state if near is None else system.state_of(near, p, setting.limits)
        states, mu = start[None].copy(), _FRESH_MU if near is None else _WARM_MU
        (ok,) = self._newton.follow(setting, p[None].copy(), states, mu)
        solution = system.solution_of(states[0])
        x = np.clip(solution.x, setting.bounds.lbx, setting.bounds.ubx)
        return solution._replace(x=x, ok=bool(ok))
