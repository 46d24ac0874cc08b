"""The TSO: it dispatches as its scheme says, and puts right what they did not deliver."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from time import perf_counter
from typing import Any

from quickflex_agents.recorder.record import Balance, Measurement, Settlement
from quickflex_agents.schemes import Scheme, as_json
from quickflex_agents.schemes.scheme import Offers
from quickflex_agents.wire import RegionMessage, SetpointRequest
from quickflex_core.contract.offer import padded
from quickflex_core.contract.setpoint import Setpoint
from quickflex_core.contract.split import AtInfeeds, Split
from quickflex_core.dispatch import Dispatch, Dispatcher, Exchange, Feeder, Offer, Redispatch
from quickflex_core.dispatch.transmission import Buses
from quickflex_core.errors import InputError, SolveError
from quickflex_core.grid import placement
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid

Point = tuple[float, float]
# A transmission bus as its file numbers or names it, or one for each of a DSO's infeeds by id.
BusNames = str | int | Mapping[str, str | int]


@dataclass(frozen=True, kw_only=True)
class Decision:
    """The outcome of one interval's dispatch."""

    dispatch: Dispatch | None  # None if it failed; `message` says why
    setpoints: Mapping[str, Exchange]  # for the DSOs whose region could be used
    fallbacks: Mapping[str, str]  # for the others, why not
    expected: Mapping[str, Point]  # for all: the set point, or the exchange that was assumed
    message: str = ""
    signals: Mapping[str, Any] = field(default_factory=dict)  # for the DSOs that are to offer again


class TsoAgent:
    """Knows the DSOs by their messages alone. `buses` has each DSO's transmission bus.

    A DSO without a usable region gets no set point. The TSO plans with its last measured
    exchange, or else its last set point, or else the `assumed` one, or else with none.
    """

    def __init__(
        self,
        grid: Grid,
        buses: Mapping[str, BusNames],
        *,
        formulation: str = "ac",
        step_minutes: float = 15,
        slack_per_mwh: float | None = None,
        assumed: Mapping[str, Point] | None = None,
        scheme: type[Scheme] = Scheme,
        feeders: Mapping[str, Feeder] | None = None,
    ) -> None:
        self.grid, self.step_minutes = grid, step_minutes
        self.nodes = {name: find_bus(grid, bus, name) for name, bus in buses.items()}
        settings: Any = {"step_minutes": step_minutes, "slack_per_mwh": slack_per_mwh}
        self._dispatcher = Dispatcher(grid, formulation, self.nodes, **settings)
        self._exchanges = dict.fromkeys(buses, (0.0, 0.0)) | dict(assumed or {})
        # Of each DSO at several buses: the last split of that exchange, with its through-flow.
        self._splits = {
            name: Split.at({infeed: {} for infeed in nodes})
            for name, nodes in self.nodes.items()
            if isinstance(nodes, Mapping)
        }
        self._generators: Mapping[str, Point] | None = None
        self.previous: Mapping[str, Point] | None = None
        self._scheduled: Dispatch | None = None
        self._forecast: Conditions | None = None
        self.options: Mapping[str, Any] = {"formulation": formulation} | settings
        self.scheme, self.feeders, self.round = scheme(), feeders or {}, 0
        self.feeder_conditions: Mapping[str, Conditions] = {}  # the clock sets them
        self.fallbacks: Mapping[str, str] = {}
        self.memory: dict[str, Any] = {}
        self.scheme.prepare(self)

    def dispatch(
        self,
        time: datetime,
        regions: Mapping[str, RegionMessage | None],
        conditions: Sequence[Conditions] | None = None,
        *,
        late: Collection[str] = (),
        imposed: Mapping[str, Point] | None = None,
        again: bool = False,
    ) -> Decision:
        """Decide the interval that starts at `time`, given each DSO's newest region.

        `conditions` are the transmission grid's, from this interval on. If another tool has chosen
        the set points, `imposed` holds them, and only the generators are dispatched. A later round
        is `again`: it starts from where the first did.
        """
        if not again:
            self.round, self._before = 0, (self._generators, self._exchanges, dict(self._splits))
        self._generators, self._exchanges, splits = self._before
        self.round, self._splits = self.round + 1, dict(splits)
        offers, fallbacks = {}, {}
        for name in self.nodes:
            region = regions.get(name)
            fault = self._fault(name, region, time) or ("late" if name in late else None)
            if region is None or fault:
                fallbacks[name] = fault or "missing"
                offers[name] = [Offer.fixed(*self._exchanges[name], split=self._splits.get(name))]
            elif imposed is None:
                offers[name] = region.to_offers()
            else:
                price, split = (offer := region.to_offer()).price, offer.split
                own = (price.p_mw, price.q_mvar) if price else self._exchanges[name]
                point = imposed.get(name, own)
                offers[name] = [Offer.fixed(*point, price.cost_at(*point) if price else 0.0, split)]
                if name not in imposed:
                    fallbacks[name] = "timeout"
        conditions = conditions or [Conditions.of(self.grid)]
        self._forecast, self.previous, self.fallbacks = conditions[0], self._generators, fallbacks
        try:
            self._scheduled = scheduled = self.scheme.dispatch(self, offers, conditions)
            signals = self._signals(offers, scheduled)
        except SolveError as error:
            self._scheduled = None
            return Decision(
                dispatch=None,
                setpoints={},
                fallbacks=dict.fromkeys(self.nodes, "no_dispatch") | fallbacks,
                expected=dict(self._exchanges),
                message=str(error),
            )
        self._generators = scheduled.generators
        self._exchanges = {name: (x.p_mw, x.q_mvar) for name, x in scheduled.exchanges.items()}
        for name in self._splits:
            split = offers[name][0].split or self._splits[name]
            self._splits[name] = split.moved_to(scheduled.exchanges[name].infeeds)
        return Decision(
            dispatch=scheduled,
            setpoints={name: x for name, x in scheduled.exchanges.items() if name not in fallbacks},
            fallbacks=fallbacks,
            expected=dict(self._exchanges),
            signals=signals,
        )

    def settle(
        self,
        delivered: Mapping[str, Point],
        actual: Conditions | None = None,
        infeeds: Mapping[str, AtInfeeds] | None = None,
    ) -> Redispatch | None:
        """Rebalance for what the DSOs delivered. None without a schedule; raises SolveError.

        `infeeds` has the readings of the DSOs that have several.
        """
        for name, split in self._splits.items():
            if (readings := (infeeds or {}).get(name, {})).keys() == set(split.ids):
                self._splits[name] = split.moved_to(readings)
        self._exchanges = self._exchanges | dict(delivered)
        if self._scheduled is None:
            return None
        result = self._dispatcher.redispatch(
            self._scheduled,
            self._exchanges,
            actual or self._forecast,
            self.previous,
            splits=self._splits,
        )
        self._generators = result.dispatch.generators
        return result

    def state(self) -> dict[str, Any]:
        """What must outlast a restart, as JSON values."""
        return {
            "exchanges": _as_lists(self._exchanges),
            "generators": _as_lists(self._generators),
            "splits": {name: split.to_dict() for name, split in self._splits.items()},
            "memory": as_json(self.memory, self.scheme, "tso.memory"),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from a saved state."""
        self._exchanges |= {
            name: (p, q) for name, (p, q) in state["exchanges"].items() if name in self.nodes
        }
        self._generators = {name: (p, q) for name, (p, q) in state["generators"].items()} or None
        self._splits |= {name: Split.from_dict(x) for name, x in state.get("splits", {}).items()}
        self.memory = as_json(state.get("memory", {}), self.scheme, "tso.memory")

    def solve(self, offers: Offers, conditions: Sequence[Conditions]) -> Dispatch:
        """The cheapest dispatch within these offers."""
        # Every horizon is padded to the longest, so that one short offer does not blind the TSO.
        steps = max(len(conditions), *map(len, offers.values()))
        offers = {name: padded(each, steps) for name, each in offers.items()}
        conditions = [*conditions, *[conditions[-1]] * (steps - len(conditions))]
        return self._dispatcher.solve(offers, conditions, self.previous)

    def _signals(self, offers: Offers, dispatch: Dispatch) -> dict[str, Any]:
        name = type(self.scheme).__name__
        if not isinstance(dispatch, Dispatch) or dispatch.exchanges.keys() != self.nodes.keys():
            raise InputError(f"{name}.dispatch must return a Dispatch with each DSO's exchange")
        signals = as_json(self.scheme.signals(self, offers, dispatch) or {}, self.scheme, "signals")
        if not isinstance(signals, dict) or signals.keys() - self.nodes or None in signals.values():
            raise InputError(f"{name}.signals must return values but None, each by a DSO's name")
        return signals

    def _fault(self, name: str, region: RegionMessage | None, time: datetime) -> str | None:
        if region is None:
            return "missing"
        if region.time != time or abs(region.step_minutes - self.step_minutes) > 1e-9:
            return "stale"
        if not region.usable:
            return "infeasible" if region.status == "infeasible" else "failed"
        if name in self._splits and {x.id for x in region.infeeds or ()} != {
            *self._splits[name].ids
        }:
            return "other_infeeds"
        return None


class TsoInterval:
    """One interval under any clock: making it dispatches, and `settle` ends it.

    `late` are the DSOs that missed the deadline. If another tool has chosen the set points,
    `requests` holds them. A later round is made with the `last` one.
    """

    def __init__(
        self,
        agent: TsoAgent,
        start: datetime,
        regions: Mapping[str, RegionMessage],
        forecasts: Sequence[Conditions],
        *,
        late: Collection[str] = (),
        requests: Mapping[str, SetpointRequest] | None = None,
        last: TsoInterval | None = None,
    ) -> None:
        started, self._agent = perf_counter(), agent
        self.start, self.regions, self.late = start, regions, late
        imposed = None if requests is None else {n: (r.p_mw, r.q_mvar) for n, r in requests.items()}
        self.decision = agent.dispatch(
            start, regions, forecasts, late=late, imposed=imposed, again=last is not None
        )
        self.setpoints = {name: self._setpoint(name) for name in agent.nodes}
        for name, request in (requests or {}).items():
            # The request stands, whatever a through-flow's losses have added to it.
            asked = request.model_dump(include={"p_mw", "q_mvar", "storage_mw", "levels"})
            self.setpoints[name] = replace(self.setpoints[name], **asked)
        earlier_seconds: float = last.dispatch_seconds if last else 0.0
        self.dispatch_seconds: float = earlier_seconds + perf_counter() - started

    def settle(self, measured: Mapping[str, Measurement], actual: Conditions) -> Settlement:
        """Rebalance for the DSOs' meter readings. A failure is part of the outcome."""
        started, message, redispatch = perf_counter(), self.decision.message, None
        if self.decision.signals:
            message = f"the scheme had not converged after max_rounds = {self._agent.round}"
        delivered = {
            name: (each.p_mw, each.q_mvar)
            for name, each in measured.items()
            if each.p_mw is not None and each.q_mvar is not None
        }
        try:
            infeeds = {name: each.infeeds for name, each in measured.items()}
            redispatch = self._agent.settle(delivered, actual, infeeds)
        except SolveError as error:
            message = f"the redispatch failed: {error}"
        scheduled = self.decision.dispatch
        return Settlement(
            scheduled=self._balance(scheduled) if scheduled else None,
            real=self._balance(redispatch.dispatch) if redispatch else None,
            moved_mw=redispatch.moved_mw if redispatch else None,
            violations=list(redispatch.violations) if redispatch else [],
            message=message,
            seconds=self.dispatch_seconds + perf_counter() - started,
        )

    def _setpoint(self, name: str) -> Setpoint:
        dispatch, fallback = self.decision.dispatch, self.decision.fallbacks.get(name)
        if name in self.late and fallback in ("missing", "stale"):
            fallback = "late"  # the DSO is alive, and its region is still on its way
        if dispatch is None:
            p_mw, q_mvar = self.decision.expected[name]
            return Setpoint(p_mw=p_mw, q_mvar=q_mvar, fallback=fallback)
        own = {"resources": dispatch.resources.get(name), "positions": dispatch.positions.get(name)}
        return Setpoint.from_values(vars(dispatch.exchanges[name]) | own | {"fallback": fallback})

    def _balance(self, dispatch: Dispatch) -> Balance:
        elements = self._agent.grid.elements
        return Balance(
            generators=dispatch.generators,
            generation_mw=sum(
                p_mw
                for name, (p_mw, _) in dispatch.generators.items()
                if elements.kind[elements.row_of[name]] == "generator"
            ),
            generation_cost_per_h=dispatch.generation_cost_per_h,
            cost_per_h=dispatch.cost_per_h,
            slack=dispatch.slack,
            penalty_per_h=dispatch.penalty_per_h,
        )


def find_bus(grid: Grid, bus: BusNames, dso: str) -> Buses:
    """The node of a bus that is numbered or named as in its file, or that of each infeed's."""
    if isinstance(bus, Mapping) and bus:
        nodes: dict[str, Any] = {name: find_bus(grid, each, dso) for name, each in bus.items()}
        return nodes if len(nodes) > 1 else nodes.popitem()[1]
    try:
        return placement.find_bus(grid, str(bus))
    except InputError as error:
        raise InputError(f"DSO {dso!r}: {error}") from None


def _as_lists(points: Mapping[str, Point] | None) -> dict[str, list[float]]:
    return {name: [float(p), float(q)] for name, (p, q) in (points or {}).items()}
