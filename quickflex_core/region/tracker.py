"""A grid's region, followed from one interval to the next."""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import shapely

from quickflex_core.base.arrays import Floats
from quickflex_core.errors import InfeasibleError, InputError, SolveError
from quickflex_core.formulations import Formulation, default_formulation, formulation_name
from quickflex_core.geometry import polygon
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.io.load import load_grid
from quickflex_core.region import goals
from quickflex_core.region.conflicts import diagnose
from quickflex_core.region.disaggregation import describe, nearer, nearest_point, step_slack_mva
from quickflex_core.region.firm.pieces import FirmStart, firm_region
from quickflex_core.region.firm.positions import Key
from quickflex_core.region.hull.search import HullSearch, Stopping, WarmStart
from quickflex_core.region.infeeds import check_plan
from quickflex_core.region.interval import Interval, Reached
from quickflex_core.region.kernels import load_kernels
from quickflex_core.region.multistart.starts import Multistart
from quickflex_core.region.pricing import find_answers, find_price
from quickflex_core.region.problem import RegionProblem
from quickflex_core.region.result import Disaggregation, Region, Status
from quickflex_core.region.unused_controls import UnusedControls

_FINEST_TOLERANCE = 1e-7
_HAIR_SHARE = 5e-5  # of the root of the area: a tenth of the miss that counts as delivered


@dataclass(frozen=True)
class _Memory:
    """What one interval hands to the next. It serves as starts for solves."""

    hull_start: WarmStart | None = None
    firm: FirmStart = field(default_factory=FirmStart)
    price_states: Floats | None = None
    layer_price_states: Mapping[Key, Floats] = field(default_factory=dict)
    boundary: Reached | None = None
    segments: Sequence[Floats] = ()  # among the pieces
    outline: shapely.Geometry = field(default_factory=shapely.Polygon)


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
        load_kernels(firm=firm)
        self.problem.solver.load_kernel()
        self._tol, self._stopping, self._history = tol, stopping, history
        self._firm, self._priced, self._is_outlined = firm, priced, False
        self._conditions = Conditions.of(grid)
        self._memory = _Memory()
        self._unused_controls = UnusedControls(grid, formulation)

    @property
    def boundary(self) -> Reached | None:
        """The last region's vertices, then its probes, with the solver's states there."""
        return self._memory.boundary

    @property
    def outline(self) -> shapely.Geometry:
        """What the last region's polygons were grown in, if this is an `outlined` fork."""
        return self._memory.outline

    def fork(
        self, *, firm: bool | None = None, priced: bool | None = None, outlined: bool = False
    ) -> RegionTracker:
        """A tracker that shares the compiled model, and goes its own way from here."""
        other = copy.copy(self)
        other._is_outlined = outlined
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
        interval = Interval(self.problem, conditions, deadline)
        self._conditions = interval.conditions
        memory = _Memory() if cold else self._memory
        search = HullSearch(
            interval, self._tol, self._stopping, self.multistart, record=self._history
        )
        search.run(memory.hull_start)
        if len(search.support):
            region = self._describe(interval, search, memory)
        else:
            status, message = self._diagnose(interval)
            self._memory = replace(memory, boundary=None, outline=shapely.Polygon())
            region = Region(
                status=status,
                message=message,
                formulation=self.formulation,
                vertices=polygon.NO_POINTS,
                firm=polygon.NO_POINTS if self._firm else None,
                pieces=[] if self._firm else None,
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
        firm = price = answers = None
        if self._priced:
            has_layers = self._firm and len(interval.movable) > 0  # then each is refined instead
            answers = find_answers(
                interval, search.hull(), memory.price_states, is_refined=not has_layers
            )
        if answers:
            search.include(answers.reached)  # a TSO mostly picks one of them
        cheap = answers.reached if answers else None
        if self._firm:
            firm = firm_region(
                interval, search, self.multistart, memory.firm, cheap, is_outlined=self._is_outlined
            )
            hull, boundary = firm.hull, firm.boundary
        else:
            hull = boundary = search.hull()
        shortfall = search.shortfall or (firm.shortfall if firm else "")
        self._memory = _Memory(search.next_start(), boundary=boundary)
        if firm:
            segments = [piece for piece in firm.pieces if len(piece) == 2]
            self._memory = replace(
                self._memory, firm=firm.next_start, segments=segments, outline=firm.outline
            )
        if answers:
            layers, before = firm.layers if firm else {}, memory.layer_price_states
            price, starts = find_price(interval, hull, answers.reached, layers, before)
            self._memory = replace(
                self._memory, price_states=answers.next_start, layer_price_states=starts
            )
        elif self._priced:
            shortfall = shortfall or "the least-cost solve failed from every start"
        area, split = polygon.area(hull.points), None
        if infeeds := self.problem.infeeds:
            own = answers.next_start[0] if answers else None
            split = infeeds.fit(interval.conditions, boundary.states, own)
        return Region(
            status="ok" if not shortfall else "deadline" if interval.is_late else "inexact",
            message=shortfall or (firm.remark if firm else ""),
            formulation=self.formulation,
            vertices=hull.points,
            area=area,
            area_bound=search.area_bound(hull),
            solves=0,
            seconds=0.0,
            setpoints=self.problem.setpoints(hull.states),
            binding=self.problem.binding(hull.states),
            positions=self.problem.positions(hull.states),
            firm=firm.pieces[0] if firm else None,
            pieces=firm.pieces if firm else None,
            price=price,
            split=split,
            history=search.history,
        )

    def disaggregate(
        self,
        p_mw: float,
        q_mvar: float,
        conditions: Conditions | None = None,
        *,
        storage_mw: float | None = None,
        infeeds: Mapping[str, Sequence[float]] | None = None,
        is_thrifty: bool = False,
    ) -> Disaggregation:
        """The cheapest resource set points that give this exchange, or the nearest reachable one.

        Conditions default to the last update's. `storage_mw` asks for a total charging power, and
        `infeeds` for each infeed's (p_mw, q_mvar), as far as the exchange allows. On the region's
        edge the last hair can cost more than all the rest, and a DSO that `is_thrifty` forgoes it.
        """
        if not all(map(math.isfinite, (p_mw, q_mvar, storage_mw or 0.0))):
            raise InputError(f"a set point must be finite, not P = {p_mw}, Q = {q_mvar}")
        conditions = conditions or self._conditions
        interval, target = Interval(self.problem, conditions), np.array([p_mw, q_mvar], dtype=float)
        result, known = None, self._memory.boundary
        hull = polygon.convex_hull(known.points) if known else target[None]
        interval.spare_mva = is_thrifty * _HAIR_SHARE * polygon.area(hull) ** 0.5
        if infeeds:
            check_plan(self.problem.grid, infeeds)
            size_mva = max(polygon.area(hull) ** 0.5, 0.1 * polygon.diameter(hull))
            interval = interval.steered(infeeds, size_mva or interval.unit_mva)
        if known is not None:
            slack_mva = step_slack_mva(interval, target, known, self._memory.segments)
            result = nearest_point(interval, target, known, storage_mw, slack_mva)
        is_probed = known is not None and self._firm and conditions is self._conditions
        hit_mva = interval.resolution_mva + interval.spare_mva
        if result is None or (result.shortfall_mva > hit_mva and not is_probed):
            # A miss may be a local one: look again from this interval's own boundary.
            probed = self.fork(firm=True, priced=False)
            probed.update(conditions)
            if (known := probed.boundary) is not None:
                segments = self._memory.segments or probed._memory.segments
                slack_mva = step_slack_mva(interval, target, known, segments)
                other = nearest_point(interval, target, known, storage_mw, slack_mva)
                result = nearer(result, other, slack_mva)
        if result is None:
            raise self._failure(interval)
        return result

    def least_cost(self, conditions: Conditions | None = None) -> Disaggregation:
        """The DSO's own operating point: the cheapest one that keeps every limit."""
        interval = Interval(self.problem, conditions or self._conditions)
        tariff_per_mwh = interval.conditions.tariff_per_mwh or 0.0
        cost_weight = 1 / max(interval.top_price_per_mwh, abs(tariff_per_mwh))
        solved = interval.choose(goals.cheapest(np.array([[-tariff_per_mwh, 0.0]]), cost_weight))
        if not solved.ok[0]:
            raise self._failure(interval)
        return describe(interval, solved.points[0], solved.states[0])

    def _diagnose(self, interval: Interval) -> tuple[Status, str]:
        status, message = diagnose(interval)
        if status == "infeasible":
            message += self._unused_controls.advice(interval)
        return status, message

    def _failure(self, interval: Interval) -> SolveError:
        status, message = self._diagnose(interval)
        return InfeasibleError(message) if status == "infeasible" else SolveError(message)
