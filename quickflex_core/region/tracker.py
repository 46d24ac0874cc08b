"""A grid's region, followed from one interval to the next."""

from __future__ import annotations

import copy
import math
import time
from dataclasses import dataclass, replace

import numpy as np

from quickflex_core.arrays import Floats
from quickflex_core.errors import InfeasibleError, InputError, SolveError
from quickflex_core.formulations import Formulation, default_formulation, formulation_name
from quickflex_core.geometry import polygon
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.io.load import load_grid
from quickflex_core.region import goals
from quickflex_core.region.conflicts import diagnose
from quickflex_core.region.disaggregation import describe, nearer, nearest_point
from quickflex_core.region.firm.probing import FirmSearch
from quickflex_core.region.hull.search import HullSearch, Stopping, WarmStart
from quickflex_core.region.kernels import load_kernels
from quickflex_core.region.multistart.starts import Multistart
from quickflex_core.region.pricing import find_price
from quickflex_core.region.problem import Interval, Reached, RegionProblem
from quickflex_core.region.result import Disaggregation, Region

_FINEST_TOLERANCE = 1e-7
_AUDIT_EVERY = 8


@dataclass(frozen=True)
class _Memory:
    """What one interval hands to the next. It only ever serves as starts for solves."""

    age: int = 0
    hull_start: WarmStart | None = None
    probes: Reached | None = None
    price_states: Floats | None = None
    boundary: Reached | None = None


class RegionTracker:
    """Compiles a grid's model once, and gives its region for any conditions.

    `tol` bounds `(area_bound - area) / area_bound`; with `stopping="paper"` it is the least gain in
    area for which an edge is searched further. `firm` and `priced` add `Region.firm` and
    `Region.price`, and `history` keeps the polygon after each solve.
    """

    def __init__(
        self,
        grid: Grid,
        formulation: str | Formulation | None = None,
        *,
        tol: float = 1e-3,
        firm: bool = False,
        priced: bool = False,
        stopping: Stopping = "bound",
        history: bool = False,
    ) -> None:
        if not _FINEST_TOLERANCE <= tol < 1:
            raise InputError(f"tol must be at least {_FINEST_TOLERANCE:g} and below 1, not {tol}")
        if stopping not in ("bound", "paper"):
            raise InputError(f"stopping must be 'bound' or 'paper', not {stopping!r}")
        grid = load_grid(grid)
        formulation = formulation or default_formulation(grid)
        self.grid, self.formulation = grid, formulation_name(formulation)
        self.problem = RegionProblem(grid, formulation)
        self.exact = self.problem.traits.exact
        self.multistart = Multistart.if_needed(self.problem)
        load_kernels()
        self._tol, self._stopping, self._history = tol, stopping, history
        self._firm, self._priced = firm, priced
        self._conditions = Conditions.of(grid)
        self._memory = _Memory()

    @property
    def boundary(self) -> Reached | None:
        """The last region's vertices, then its probes, with the solver's states there."""
        return self._memory.boundary

    def fork(self, *, firm: bool | None = None, priced: bool | None = None) -> RegionTracker:
        """A tracker that shares the compiled model, and goes its own way from here."""
        other = copy.copy(self)
        other._firm = self._firm if firm is None else firm
        other._priced = self._priced if priced is None else priced
        return other

    def update(
        self,
        conditions: Conditions | None = None,
        *,
        cold: bool = False,
        deadline: float | None = None,
    ) -> Region:
        """The region under these conditions; by default, those of the grid's file.

        It starts from the last region unless `cold`. Past the `deadline`, a value of
        `time.monotonic()`, the search stops with the valid, smaller polygon that it has.
        """
        started = time.perf_counter()
        interval = self.problem.at(conditions, deadline)
        self._conditions = interval.conditions
        memory = _Memory() if cold else self._memory
        search = HullSearch(
            interval, self._tol, self._stopping, self.multistart, record=self._history
        )
        search.run(memory.hull_start)
        if len(search.support):
            region = self._describe(interval, search, memory)
        else:
            status, message = diagnose(interval)
            self._memory = replace(memory, boundary=None)
            region = Region(
                status=status,
                message=message,
                formulation=self.formulation,
                vertices=polygon.NO_POINTS,
                firm=polygon.NO_POINTS if self._firm else None,
                area=0.0,
                area_bound=0.0,
                solves=0,
                seconds=0.0,
            )
        seconds = time.perf_counter() - started
        return replace(
            region, solves=interval.solves, fallbacks=interval.ipopt_retries, seconds=seconds
        )

    def _describe(self, interval: Interval, search: HullSearch, memory: _Memory) -> Region:
        hull, shortfall = search.hull(), search.shortfall
        firm = price = probes = price_states = None
        multistart = self.multistart
        if self._firm and (len(hull) < 3 or multistart is None):
            firm = hull.points  # nothing to dent: no area, or a convex formulation
        elif self._firm and multistart:
            probing = FirmSearch(interval, hull, multistart)
            firm, probes = probing.run(memory.probes, audit=memory.age % _AUDIT_EVERY == 0)
            shortfall = shortfall or probing.shortfall
        if self._priced:
            price, answers = find_price(interval, hull, memory.price_states)
            if price is None:
                shortfall = shortfall or "the least-cost solve failed from every start"
            else:
                price_states = answers.states
        boundary = hull.joined(probes) if probes else hull
        self._memory = _Memory(memory.age + 1, search.next_start(), probes, price_states, boundary)
        area = polygon.area(hull.points)
        return Region(
            status="ok" if not shortfall else "deadline" if interval.is_late else "inexact",
            message=shortfall,
            formulation=self.formulation,
            vertices=hull.points,
            area=area,
            area_bound=search.area_bound(hull),
            solves=0,
            seconds=0.0,
            setpoints=self.problem.setpoints(hull.states),
            binding=self.problem.binding(hull.states),
            firm=firm,
            price=price,
            history=search.history,
        )

    def disaggregate(
        self,
        p_mw: float,
        q_mvar: float,
        conditions: Conditions | None = None,
        *,
        storage_mw: float | None = None,
    ) -> Disaggregation:
        """The cheapest resource set points that give this exchange, or the nearest reachable one.

        Conditions default to the last update's. `storage_mw` asks for a total charging power, as
        far as the exchange allows.
        """
        if not all(map(math.isfinite, (p_mw, q_mvar, storage_mw or 0.0))):
            raise InputError(f"a set point must be finite, not P = {p_mw}, Q = {q_mvar}")
        conditions = conditions or self._conditions
        interval, target = self.problem.at(conditions), np.array([p_mw, q_mvar], dtype=float)
        result, known = None, self._memory.boundary
        if known is not None:
            result = nearest_point(interval, target, known, storage_mw)
        is_probed = known is not None and self._firm and conditions is self._conditions
        if result is None or (result.shortfall_mva > interval.resolution_mva and not is_probed):
            # A miss may be a local one: look again from this interval's own boundary.
            probed = self.fork(firm=True, priced=False)
            probed.update(conditions)
            if (known := probed.boundary) is not None:
                result = nearer(result, nearest_point(interval, target, known, storage_mw))
        if result is None:
            raise _failure(interval)
        return result

    def least_cost(self, conditions: Conditions | None = None) -> Disaggregation:
        """The DSO's own operating point: the cheapest one that keeps every limit."""
        interval = self.problem.at(conditions or self._conditions)
        solved = interval.solve(
            goals.cheapest(np.zeros((1, 2)), 1 / self.problem.top_price_per_mwh)
        )
        if not solved.ok[0]:
            raise _failure(interval)
        return describe(interval, solved.points[0], solved.states[0])


def _failure(interval: Interval) -> SolveError:
    status, message = diagnose(interval)
    return InfeasibleError(message) if status == "infeasible" else SolveError(message)
