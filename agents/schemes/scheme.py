"""A way of coordinating, and what the two agents let it use. docs/schemes.md describes them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

if TYPE_CHECKING:  # a scenario is checked before the solvers are imported
    from quickflex_core.contract.offer import Offer
    from quickflex_core.contract.setpoint import Powers, Setpoint, Setpoints
    from quickflex_core.dispatch import Dispatch, Feeder
    from quickflex_core.grid.conditions import Conditions
    from quickflex_core.grid.model import Grid
    from quickflex_core.offer.delivery import Delivery

Offers = Mapping[str, Sequence["Offer"]]  # of each DSO, from this interval on


class Dso(Protocol):
    """A DSO's agent. Powers at the PCC are totals over its `copies`; resources' are of one."""

    name: str
    grid: Grid
    copies: int
    step_minutes: float
    memory: dict[str, Any]  # JSON values, which outlast a restart
    forecasts: Sequence[Conditions]  # from this interval on

    @property
    def conditions(self) -> Conditions:
        """This interval's forecast, with each store's power limited to what it can hold."""

    @property
    def links_intervals(self) -> bool:
        """Whether what its stores do now limits what they can do later."""

    def regions(self) -> list[Offer]:
        """Its region in each interval of the forecasts, as far as it has one."""

    def own_point(self, held_mw: Mapping[str, float] | None = None) -> list[Offer]:
        """Its least-cost point. Resources in `held_mw` keep that power until the next offer."""

    def follow(self, setpoint: Setpoint, actual: Conditions) -> Delivery:
        """The cheapest way to come as near to a set point as the feeder's limits allow."""

    def obey(self, setpoints: Setpoints, actual: Conditions) -> Delivery:
        """These resources' set points, whatever they do to the feeder."""


class Tso(Protocol):
    """The TSO's agent."""

    grid: Grid
    options: Mapping[str, Any]  # formulation, step_minutes and slack_per_mwh
    memory: dict[str, Any]  # JSON values, which outlast a restart
    round: int  # of this interval, from 1
    previous: Powers | None  # what the generators ramp from
    fallbacks: Mapping[str, str]  # why a DSO's offer is only the exchange that is assumed
    # These two are empty unless the scheme `sees_feeders`.
    feeders: Mapping[str, Feeder]
    feeder_conditions: Mapping[str, Conditions]

    def solve(self, offers: Offers, conditions: Sequence[Conditions]) -> Dispatch:
        """The cheapest dispatch within these offers."""


class Scheme:
    """An interval is `offer` and `dispatch`, again while there are `signals`, then `deliver`.

    Each agent makes its own instance, maybe in another process, so the halves share no attribute.
    A SolveError from any of them ends in the agent's fallback.
    """

    title: ClassVar[str] = "a scheme of the user's own"  # in a report
    offers_region: ClassVar[bool] = True  # else a DSO offers one point
    follows_setpoint: ClassVar[bool] = True  # else each DSO runs at its own least cost
    plans_storage: ClassVar[bool] = True  # over the look-ahead
    needs_tariff: ClassVar[bool] = False  # each DSO's conditions then have `tariff_per_mwh`
    sees_feeders: ClassVar[bool] = False  # the TSO's half then has the DSOs' grids
    max_rounds: ClassVar[int] = 1  # of offer and dispatch, in one interval
    fixed_keys: ClassVar[Mapping[str, Any]] = {}  # of an offer, in place of a [[dso]]'s own

    def offer(self, dso: Dso, signal: Any) -> Sequence[Offer]:
        """What a DSO tells the TSO, from this interval on. The first round has no `signal`."""
        return dso.regions() if self.offers_region else dso.own_point()

    def deliver(self, dso: Dso, setpoint: Setpoint, actual: Conditions) -> Delivery:
        """What a DSO does for its set point."""
        return dso.follow(setpoint, actual)

    def prepare(self, tso: Tso) -> None:
        """Build what the TSO's half needs, before the first interval."""

    def dispatch(self, tso: Tso, offers: Offers, conditions: Sequence[Conditions]) -> Dispatch:
        """What the TSO solves. The last round's exchanges are the set points."""
        return tso.solve(offers, conditions)

    def signals(self, tso: Tso, offers: Offers, dispatch: Dispatch) -> Mapping[str, Any]:
        """A JSON value for each DSO that is to offer again. With none, the rounds are over."""
        return {}
