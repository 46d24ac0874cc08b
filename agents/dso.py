"""The DSO: it offers a region, and turns the TSO's set point into its resources' set points."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pyomo.environ as pyo

from quickflex_agents.wire import RegionFields, RegionMessage
from quickflex_core.errors import InfeasibleError, InputError, SolveError
from quickflex_core.formulations import default_formulation, traits_of
from quickflex_core.geometry.polygon import NO_POINTS
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.offer.band import ErrorBand
from quickflex_core.offer.options import OfferOptions
from quickflex_core.offer.planner import OfferStep, Planner, scaled
from quickflex_core.offer.storage import Storage
from quickflex_core.region.result import Disaggregation, Price, Region, Setpoints
from quickflex_core.region.tracker import RegionTracker

# Shares of the storage's power: the most that it may change the losses by, and a solver's noise.
_LOSS_SHARE = 0.1
_SAME_POINT = 1e-5
_LEAST_SAVING_PER_MWH = 1e-3


@dataclass(frozen=True)
class DsoOffer:
    """The offer for the present interval, then those of the look-ahead."""

    steps: Sequence[OfferStep]

    @property
    def region(self) -> Region:
        """The present interval's region."""
        return self.steps[0].region


@dataclass(frozen=True, kw_only=True)
class Delivery:
    """What the DSO expects to deliver, by its own model, and how."""

    # None where the model did not choose the set points, as when it has no operating point.
    p_mw: float | None = None
    q_mvar: float | None = None
    shortfall_mva: float | None = None
    cost_per_h: float
    setpoints: Setpoints  # in one feeder
    message: str = ""


class DsoAgent:
    """Powers at the PCC, and costs, are totals over the DSO's identical feeders.

    A DSO that is not `coordinated` offers nothing but its own operating point.
    """

    def __init__(
        self,
        name: str,
        grid: Grid,
        options: OfferOptions | None = None,
        *,
        step_minutes: float = 15,
        coordinated: bool = True,
    ) -> None:
        options = options or OfferOptions()
        self.name, self.grid, self.step_minutes = name, grid, step_minutes
        self._copies, self._coordinated = options.copies, coordinated
        self._tracker = RegionTracker(
            grid,
            options.formulation,
            tol=options.tol,
            firm=offers_firm_region(grid, options),
            priced=options.priced,
        )
        self._storage = Storage(grid, step_minutes)
        band = ErrorBand(grid, options.margin) if options.margin else None
        self._planner = Planner(self._tracker, self._storage, band, options.copies)
        self._forecast = Conditions.of(grid)
        self._vm_pcc_pu: float | None = None

    def offer(self, forecasts: Sequence[Conditions], *, deadline: float | None = None) -> DsoOffer:
        """The offer for this interval's forecast and those after it.

        At `deadline`, a value of time.monotonic(), the search stops with what it has.
        """
        if self._vm_pcc_pu is not None:
            forecasts = [replace(each, vm_pcc_pu=self._vm_pcc_pu) for each in forecasts]
        self._forecast = forecasts[0]
        if not self._coordinated:
            return DsoOffer([OfferStep(scaled(self._own_point(), self._copies))])
        return DsoOffer(self._planner.plan(forecasts, deadline))

    @property
    def conditions(self) -> Conditions:
        """The last offer's conditions, with the storage limited to what it can hold."""
        return self._storage.holdable(self._forecast)

    def message(self, offer: DsoOffer, time: datetime) -> RegionMessage:
        """What is published of an offer for the interval that starts at `time`."""
        length = timedelta(minutes=self.step_minutes)
        return RegionMessage.build(
            offer.region,
            dso=self.name,
            time=time,
            step_minutes=self.step_minutes,
            storage=offer.steps[0].storage,
            look_ahead=[
                RegionFields.of(step.region, time + ahead * length, step.storage)
                for ahead, step in enumerate(offer.steps[1:], 1)
            ],
        )

    def deliver(
        self,
        setpoint: tuple[float, float] | None,
        actual: Conditions | None = None,
        *,
        storage_mw: float | None = None,
    ) -> Delivery:
        """The cheapest way to come as near to the set point as the `actual` conditions allow.

        Without a set point, the DSO's own operating point. This commits the DSO to nothing.
        """
        conditions, copies = self._storage.holdable(actual or self._forecast), self._copies
        try:
            if setpoint is None:
                result = self._planner.present.least_cost(conditions)
            else:
                if not self._coordinated:
                    self._planner.present.update(conditions)  # there was no region to start from
                result = self._disaggregate(
                    setpoint[0] / copies,
                    setpoint[1] / copies,
                    conditions,
                    None if storage_mw is None else storage_mw / copies,
                )
        except SolveError as error:
            elements = self.grid.elements
            uncontrolled = {
                elements.ids[row]: (conditions.p_mw[row], conditions.q_mvar[row])
                for row in elements.resources
            }
            return replace(self.obey(uncontrolled, conditions), message=str(error))
        return Delivery(
            p_mw=copies * result.p_mw,
            q_mvar=copies * result.q_mvar,
            shortfall_mva=copies * result.shortfall_mva,
            cost_per_h=copies * result.cost_per_h,
            setpoints=self._within_limits(result.setpoints, conditions),
        )

    def obey(self, setpoints: Setpoints, actual: Conditions) -> Delivery:
        """Hold resource set points that were chosen elsewhere, each within its own limits."""
        conditions, elements = self._storage.holdable(actual), self.grid.elements
        setpoints, cost_per_h = self._within_limits(setpoints, conditions), 0.0
        for row in elements.resources.tolist():
            terms = elements.cost_per_h(
                row,
                *setpoints[elements.ids[row]],
                forecast_p_mw=float(conditions.p_mw[row]),
                max_p_mw=float(conditions.max_p_mw[row]),
            )
            cost_per_h += float(pyo.value(terms))
        return Delivery(cost_per_h=self._copies * cost_per_h, setpoints=setpoints)

    def observe(self, energy_mwh: Mapping[str, float], vm_pcc_pu: float | None = None) -> None:
        """Take the stored energy at an interval's end, and the PCC's voltage unless it is held."""
        self._storage.observe(energy_mwh)
        self._vm_pcc_pu = vm_pcc_pu

    def state(self) -> dict[str, Any]:
        """What must outlast a restart, as JSON values."""
        return {"energy_mwh": self._storage.energy_mwh, "vm_pcc_pu": self._vm_pcc_pu}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from a saved state."""
        self.observe(state["energy_mwh"], state["vm_pcc_pu"])

    def _disaggregate(
        self, p_mw: float, q_mvar: float, conditions: Conditions, storage_mw: float | None
    ) -> Disaggregation:
        """One feeder's set points, with its storage at or near `storage_mw`.

        The TSO plans as if storage left the losses alone. It does not, and the storage takes up
        the difference where that is cheaper than to curtail or generate it.
        """
        tracker = self._planner.present
        held = tracker.disaggregate(p_mw, q_mvar, conditions, storage_mw=storage_mw)
        if not storage_mw:
            return held
        try:
            free = tracker.disaggregate(p_mw, q_mvar, conditions)
        except SolveError:
            return held
        size_mw = abs(storage_mw)
        is_better = (
            abs(self._storage.power_mw(free.setpoints) - storage_mw) <= _LOSS_SHARE * size_mw
            and free.shortfall_mva <= held.shortfall_mva + _SAME_POINT * size_mw
            and free.cost_per_h < held.cost_per_h - _LEAST_SAVING_PER_MWH * size_mw
        )
        return free if is_better else held

    def _own_point(self) -> Region:
        started = time.perf_counter()
        found: dict[str, Any]
        try:
            own = self._tracker.least_cost(self.conditions)
        except SolveError as error:
            status = "infeasible" if isinstance(error, InfeasibleError) else "failed"
            found = {"status": status, "vertices": NO_POINTS, "message": str(error)}
        else:
            planes = np.array([[0.0, 0.0, own.cost_per_h]])
            price = Price(
                p_mw=own.p_mw, q_mvar=own.q_mvar, cost_per_h=own.cost_per_h, planes=planes
            )
            point = np.array([[own.p_mw, own.q_mvar]])
            found = {"status": "ok", "vertices": point, "price": price, "binding": [[]]}
        return Region(
            formulation=self._tracker.formulation,
            area=0.0,
            area_bound=0.0,
            solves=1,
            seconds=time.perf_counter() - started,
            **found,
        )

    def _within_limits(self, setpoints: Setpoints, limits: Conditions) -> Setpoints:
        """A solver oversteps a bound by its tolerance, which a battery would add up."""
        clipped = {}
        for name, (p_mw, q_mvar) in setpoints.items():
            row = self.grid.elements.row_of[name]
            clipped[name] = (
                float(min(max(p_mw, limits.min_p_mw[row]), limits.max_p_mw[row])),
                float(min(max(q_mvar, limits.min_q_mvar[row]), limits.max_q_mvar[row])),
            )
        return clipped


def offers_firm_region(grid: Grid, options: OfferOptions) -> bool:
    """Whether these options mean the firm region, or the hull."""
    formulation = options.formulation or default_formulation(grid)
    if options.region is not None:
        return options.region == "firm"
    if options.margin is not None and not traits_of(formulation).exact:
        raise InputError(
            f"{grid.name}: a margin shrinks the firm region, and {formulation} offers the hull: "
            'choose an exact formulation, or set region = "firm"'
        )
    return traits_of(formulation).exact
