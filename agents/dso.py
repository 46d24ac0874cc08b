"""The DSO: it makes its scheme's offer, and turns a set point into its resources' set points."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import takewhile
from typing import Any

from pydantic import ValidationError

from quickflex_agents.offers import DsoOffer, no_region, offer_of, step_of, with_powers_held
from quickflex_agents.promises import Promise
from quickflex_agents.recorder.record import Measurement, Offered, Orders
from quickflex_agents.schemes import Scheme, as_json
from quickflex_agents.wire import RegionFields, RegionMessage
from quickflex_agents.wire.base import MessageError, explain
from quickflex_core.base.combinations import Where, judge
from quickflex_core.base.settings import validated
from quickflex_core.contract.offer import Offer
from quickflex_core.contract.setpoint import Setpoint, Setpoints
from quickflex_core.contract.split import Split, powers_in, voltages_in, with_powers
from quickflex_core.devices.control import Positions
from quickflex_core.errors import InputError, SolveError
from quickflex_core.formulations import default_formulation, traits_of
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.infeeds import at_bus_voltages, infeed_voltages
from quickflex_core.grid.model import Grid
from quickflex_core.offer.band import ErrorBand
from quickflex_core.offer.delivery import Delivery, cost_per_h, disaggregate, within_limits
from quickflex_core.offer.likely_split import LikelySplit
from quickflex_core.offer.options import OfferOptions
from quickflex_core.offer.planner import OfferStep, Planner, scaled
from quickflex_core.offer.positions import WayBack, every_position
from quickflex_core.offer.storage import Storage
from quickflex_core.offer.through_flow import with_through_flow
from quickflex_core.region.result import Region
from quickflex_core.region.tracker import RegionTracker


class _OwnPoint(Scheme):
    offers_region = False


class DsoAgent:
    """Powers at the PCC, and costs, are totals over the DSO's identical feeders.

    Without a `scheme` it offers its region, or if it is not `coordinated`, its own operating
    point. With `follows_voltage`, its PCC is at the voltage that comes with the set point.

    Under any clock, an interval is `announce`, then `order`, then the feeder's `carry_out`,
    then `conclude`.
    """

    def __init__(
        self,
        name: str,
        grid: Grid,
        options: OfferOptions | None = None,
        *,
        step_minutes: float = 15,
        coordinated: bool = True,
        follows_voltage: bool = False,
        scheme: type[Scheme] | None = None,
    ) -> None:
        self.scheme = (scheme or (Scheme if coordinated else _OwnPoint))()
        keys = {**dict(options or {}), **self.scheme.fixed_keys}
        options = validated(keys, OfferOptions, f"{type(self.scheme).__name__}.fixed_keys")
        self.name, self.grid, self.step_minutes = name, grid, step_minutes
        self.copies, self._follows_voltage = options.copies, follows_voltage
        self.memory: dict[str, Any] = {}
        self._tracker = RegionTracker(
            grid,
            options.formulation,
            tol=options.tol,
            firm=offers_firm_region(grid, options),
            priced=options.priced,
        )
        is_exact = self._tracker.exact
        self._storage = Storage(grid, step_minutes, self._tracker.problem if is_exact else None)
        band = ErrorBand(grid, options.margin) if options.margin else None
        self._planner = Planner(self._tracker, self._storage, band, options.copies)
        self.forecasts: Sequence[Conditions] = [Conditions.of(grid)]
        self._deadline: float | None = None
        self._has_region = self.scheme.offers_region
        self._held_mw: dict[int, float] = {}
        # What was last computed for the scheme, and the offers that it got of that.
        self._steps: list[OfferStep] = []
        self._offers: list[Offer] = []
        self._vm_pcc_pu: float | None = None
        self._infeed_voltages: Mapping[str, Sequence[float]] = {}
        self._likely = LikelySplit(options.copies)
        self._positions = every_position(grid, {})
        self._way_back = WayBack(self._tracker, options.formulation)

    def announce(
        self,
        start: datetime,
        forecasts: Sequence[Conditions],
        publish: Callable[[RegionMessage], RegionMessage],
        deadline: float | None = None,
    ) -> tuple[RegionMessage, Offered]:
        """Compute an interval's offer and publish it. The clock must say whether that was late."""
        return self._publish(self.offer(forecasts, deadline=deadline), start, publish)

    def revise(self, last: RegionMessage, signal: Any) -> tuple[RegionMessage, Offered]:
        """The offer of a later round, which takes the `last` one's place in the stream."""
        self._deadline, stamp = None, {"run": last.run, "seq": last.seq}
        offer = self._scheme_offer(signal)
        return self._publish(offer, last.time, lambda message: message.model_copy(update=stamp))

    def _publish(
        self, offer: DsoOffer, start: datetime, publish: Callable[[RegionMessage], RegionMessage]
    ) -> tuple[RegionMessage, Offered]:
        try:
            sent, region = publish(self.message(offer, start)), offer.region
        except (ValidationError, MessageError) as error:
            cause = explain(error) if isinstance(error, ValidationError) else error
            region = self._no_region(SolveError(f"the region does not fit a message: {cause}"))
            sent = publish(self.message(DsoOffer([OfferStep(region)]), start))
        binding = [list(limits) for limits in region.binding]
        return sent, Offered.of(sent, text=sent.to_json(), message=region.message, binding=binding)

    def promise(self, setpoint: Setpoint, forecast: Conditions | None = None) -> Promise:
        """What the DSO expects to deliver for a set point, or None if it finds no way."""
        delivery = self._answer(setpoint, self._at_voltage(setpoint, forecast or self.forecasts[0]))
        keys = ("p_mw", "q_mvar", "shortfall_mva")
        return None if delivery.message else {key: getattr(delivery, key) for key in keys}

    def order(self, setpoint: Setpoint, actual: Conditions) -> Orders:
        """What the feeder is to do for a set point, or after a fallback."""
        started, actual = time.perf_counter(), self._at_voltage(setpoint, actual)
        delivery = self._answer(setpoint, actual)
        self._likely.observe(delivery.p_mw)
        return Orders(
            setpoints=delivery.setpoints,
            positions=delivery.positions,
            vm_pcc_pu=actual.vm_pcc_pu,
            infeed_voltages={name: list(x) for name, x in actual.infeed_voltages.items()},
            cost_per_h=delivery.cost_per_h,
            message=delivery.message,
            seconds=time.perf_counter() - started,
        )

    def conclude(self, measured: Measurement) -> None:
        """Carry what was measured into the next interval."""
        vm_pcc_pu = measured.vm_pcc_pu if self._follows_voltage else None
        self.observe(measured.energy_mwh, vm_pcc_pu, measured.positions, measured.infeed_voltages)

    def offer(self, forecasts: Sequence[Conditions], *, deadline: float | None = None) -> DsoOffer:
        """The offer for this interval's forecast and those after it.

        At `deadline`, a value of time.monotonic(), the search stops with what it has.
        """
        forecasts = self._storage.guarded([self._from_here(each) for each in forecasts])
        if self._vm_pcc_pu is not None:
            last = (self._vm_pcc_pu, self._infeed_voltages)
            forecasts = [at_bus_voltages(self.grid, each, *last) for each in forecasts]
        self.forecasts, self._deadline, self._has_region = forecasts, deadline, False
        return self._scheme_offer(None)

    def _scheme_offer(self, signal: Any) -> DsoOffer:
        started, self._steps, self._offers, self._held_mw = time.perf_counter(), [], [], {}
        try:
            first, *later = self._steps_of(self.scheme.offer(self, signal))
        except SolveError as error:
            is_ours = self._steps and not self._offers
            first, *later = self._steps if is_ours else [OfferStep(self._no_region(error))]
        region = replace(first.region, seconds=time.perf_counter() - started)
        if self._follows_voltage and region.split and self.grid.three_phase is None:
            region = with_through_flow(region, self._planner.present, self.conditions, self.copies)
        return DsoOffer([replace(first, region=region), *later])

    def _steps_of(self, offers: Sequence[Offer]) -> list[OfferStep]:
        if not (isinstance(offers, Sequence) and {*map(type, offers)} == {Offer}):
            name = type(self.scheme).__name__
            raise InputError(f"{name}.offer must return a list of Offer, not {repr(offers)[:80]}")
        if list(offers) == self._offers:
            return self._steps  # with their hulls, and the limits that bind
        work = self._steps[0].region if self._offers else replace(self._no_region(), solves=0)
        return [step_of(offer, work) for offer in offers]

    def regions(self) -> list[Offer]:
        """Its region in each interval of the forecasts, as far as it has one."""
        first, *later = self._planner.plan(self.forecasts, self._deadline)
        self._has_region = True
        if first.region.split:
            region = self._likely.fitted(first.region, self._planner.present, self.conditions)
            first = replace(first, region=region)
        return self._as_offers([first, *later])

    def own_point(self, held_mw: Mapping[str, float] | None = None) -> list[Offer]:
        """Its least-cost point. Resources in `held_mw` keep that power until the next offer."""
        self._held_mw = {self.grid.elements.row_of[name]: p for name, p in (held_mw or {}).items()}
        self._steps, self._offers = [], []
        own = self._tracker.least_cost(self.conditions)
        split = None
        if own.infeeds:
            voltages = infeed_voltages(self.grid, self.forecasts[0])
            split = replace(Split.at(with_powers(own.infeeds)), voltages=voltages)
        point = step_of(Offer.fixed(own.p_mw, own.q_mvar, own.cost_per_h, split), self._no_region())
        return self._as_offers([OfferStep(scaled(point.region, self.copies))])

    def _as_offers(self, steps: list[OfferStep]) -> list[Offer]:
        self._steps = steps
        self._offers = [*map(offer_of, takewhile(lambda step: len(step.region.offered), steps))]
        if not self._offers:
            raise SolveError(steps[0].region.message)
        return [*self._offers]

    @property
    def links_intervals(self) -> bool:
        """Whether what its stores do now limits what they can do later."""
        return self._storage.links_intervals

    @property
    def conditions(self) -> Conditions:
        """The last offer's conditions, with the storage limited to what it can hold."""
        return self._holdable(self.forecasts[0])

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
        levels: Sequence[float] | None = None,
        infeeds: Setpoints | None = None,
    ) -> Delivery:
        """The cheapest way to come as near to the set point as the `actual` conditions allow.

        Without a set point, the DSO's own operating point. This commits the DSO to nothing.
        `storage_mw` and `levels` are the TSO's plan for the last offer's battery and groups.
        """
        conditions, copies = self._holdable(actual or self.forecasts[0]), self.copies
        try:
            if setpoint is None:
                result = self._planner.present.least_cost(conditions)
            else:
                if not self._has_region:
                    self._planner.present.update(conditions)  # there was no region to start from
                plan_mw = None if storage_mw is None else storage_mw / copies
                if (horizon := self._planner.horizon) and (plan_mw is not None or levels):
                    conditions, loads_mw = horizon.shared(conditions, levels)
                    plan_mw = (plan_mw or 0.0) + loads_mw
                result = disaggregate(
                    self._planner.present,
                    self._storage,
                    setpoint[0] / copies,
                    setpoint[1] / copies,
                    conditions,
                    plan_mw,
                    _times(1 / copies, infeeds or {}),
                )
        except SolveError as error:
            if self._held_mw:  # the feeder comes before the plan
                self._held_mw = {}
                plan: Any = {"storage_mw": storage_mw, "levels": levels, "infeeds": infeeds}
                return self.deliver(setpoint, actual, **plan)
            positions = self._way_back.next_positions(conditions)
            return replace(
                self.obey({}, actual or self.forecasts[0], positions), message=str(error)
            )
        return Delivery(
            p_mw=copies * result.p_mw,
            q_mvar=copies * result.q_mvar,
            shortfall_mva=copies * result.shortfall_mva,
            cost_per_h=copies * result.cost_per_h,
            setpoints=within_limits(self.grid, result.setpoints, result.positions, conditions),
            positions=result.positions,
            infeeds=_times(copies, result.infeeds),
        )

    def obey(
        self, setpoints: Setpoints, actual: Conditions, positions: Positions | None = None
    ) -> Delivery:
        """Hold set points that were chosen elsewhere, each within its resource's own limits.

        A resource that is not named runs uncontrolled, and such a control stays where it is.
        """
        conditions, positions = self._holdable(actual), self._positions | dict(positions or {})
        ids, rows = self.grid.elements.ids, self.grid.elements.resources
        uncontrolled = {ids[row]: (conditions.p_mw[row], conditions.q_mvar[row]) for row in rows}
        setpoints = within_limits(self.grid, {**uncontrolled, **setpoints}, positions, conditions)
        return Delivery(
            cost_per_h=self.copies * cost_per_h(self.grid, setpoints, positions, conditions),
            setpoints=setpoints,
            positions=positions,
        )

    def observe(
        self,
        energy_mwh: Mapping[str, float],
        vm_pcc_pu: float | None = None,
        positions: Positions | None = None,
        voltages: Mapping[str, Sequence[float]] | None = None,
    ) -> None:
        """Take the state at an interval's end. The PCC's voltage is None while it is held.

        `voltages` has the (vm_pu, va_degree) of each of several infeeds.
        """
        self._storage.observe(energy_mwh)
        self._vm_pcc_pu, self._infeed_voltages = vm_pcc_pu, voltages or {}
        self._positions = self._positions | dict(positions or {})

    def state(self) -> dict[str, Any]:
        """What must outlast a restart, as JSON values."""
        return {
            "energy_mwh": self._storage.energy_mwh,
            "vm_pcc_pu": self._vm_pcc_pu,
            "positions": self._positions,
            "infeed_voltages": self._infeed_voltages,
            "last_move_mw": self._likely.move_mw,
            "memory": as_json(self.memory, self.scheme, "dso.memory"),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from a saved state."""
        newer = (state.get(key) for key in ("positions", "infeed_voltages"))
        self.observe(state["energy_mwh"], state["vm_pcc_pu"], *newer)
        self._likely.move_mw = state.get("last_move_mw")
        self.memory = as_json(state.get("memory", {}), self.scheme, "dso.memory")

    def _from_here(self, conditions: Conditions) -> Conditions:
        return replace(conditions, positions=self._positions, step_minutes=self.step_minutes)

    def _holdable(self, conditions: Conditions) -> Conditions:
        conditions = self._storage.holdable(self._from_here(conditions))
        return with_powers_held(conditions, self._held_mw) if self._held_mw else conditions

    def _at_voltage(self, setpoint: Setpoint, conditions: Conditions) -> Conditions:
        each = voltages_in(setpoint.infeeds)
        if self._follows_voltage and (setpoint.vm_pu or each):
            return at_bus_voltages(self.grid, conditions, setpoint.vm_pu or 1.0, each)
        return conditions

    def _answer(self, setpoint: Setpoint, actual: Conditions) -> Delivery:
        is_set = not setpoint.fallback and None not in (setpoint.p_mw, setpoint.q_mvar)
        if not (is_set and self.scheme.follows_setpoint):
            return self.deliver(None, actual)
        try:
            delivery = self.scheme.deliver(self, setpoint, actual)
        except SolveError as error:
            return replace(self.deliver(None, actual), message=str(error))
        if not isinstance(delivery, Delivery):
            name = type(self.scheme).__name__
            raise InputError(f"{name}.deliver must return what dso.follow or dso.obey does")
        return delivery

    def follow(self, setpoint: Setpoint, actual: Conditions) -> Delivery:
        """The cheapest way to come as near to a set point as the feeder's limits allow."""
        if setpoint.resources is not None:
            return self.obey(setpoint.resources, actual, setpoint.positions)
        assert setpoint.p_mw is not None and setpoint.q_mvar is not None
        return self.deliver(
            (setpoint.p_mw, setpoint.q_mvar),
            actual,
            storage_mw=setpoint.storage_mw,
            levels=setpoint.levels,
            infeeds=powers_in(setpoint.infeeds),
        )

    def _no_region(self, error: SolveError | None = None) -> Region:
        return no_region(self._tracker.formulation, error)


def _times(factor: float, powers: Setpoints) -> Setpoints:
    return {name: (factor * p_mw, factor * q_mvar) for name, (p_mw, q_mvar) in powers.items()}


def offers_firm_region(grid: Grid, options: OfferOptions) -> bool:
    """Whether these options mean the firm region, or the hull."""
    formulation = options.formulation or default_formulation(grid)
    if options.region is not None:
        return options.region == "firm"
    if options.margin is not None and not traits_of(formulation).exact:
        judge({"margin"}, Where.INEXACT, grid=grid.name, formulation=formulation)
    return traits_of(formulation).exact
