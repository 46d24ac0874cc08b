"""What a dispatch returns. Costs are for an hour: multiply by the interval's length."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from quickflex_core.base.arrays import Floats
from quickflex_core.contract.setpoint import Exchange, Powers, Setpoints
from quickflex_core.devices.control import Positions
from quickflex_core.grid.conditions import Conditions


@dataclass(frozen=True, eq=False, kw_only=True)
class Dispatch:
    """The TSO's decision for one interval."""

    formulation: str
    generation_cost_per_h: float
    exchanges: Mapping[str, Exchange]
    # The transmission grid's flexible elements by id, each in its own table's sign.
    generators: Powers
    # The power that is missing (positive) or in surplus (negative) at a bus, by the bus's id.
    slack: Powers
    penalty_per_h: float  # the charge for that slack, which is no part of `cost_per_h`
    # A value for each row of `grid.buses`, and for each branch its share of its limit.
    vm_pu: Floats = field(repr=False)
    va_rad: Floats = field(repr=False)
    price_per_mwh: Floats = field(repr=False)
    loading: Floats = field(repr=False)
    conditions: Conditions = field(repr=False)  # the transmission grid's, as this assumed them
    seconds: float = 0.0
    # The later steps of a look-ahead: planned, not committed.
    plan: tuple[Dispatch, ...] = field(default=(), repr=False)
    # From a central OPF only: the resource set points in one feeder of each DSO.
    resources: Mapping[str, Setpoints] = field(default_factory=dict, repr=False)
    # Likewise the whole positions of its controls.
    positions: Mapping[str, Positions] = field(default_factory=dict, repr=False)

    @property
    def status(self) -> Literal["ok", "slack"]:
        """Whether the grid balances within its limits, or needs slack."""
        return "slack" if self.slack else "ok"

    @property
    def dso_cost_per_h(self) -> float:
        """The sum of the DSOs' own costs."""
        return sum(exchange.cost_per_h for exchange in self.exchanges.values())

    @property
    def cost_per_h(self) -> float:
        """The cost to the whole system: the generators' and the DSOs'."""
        return self.generation_cost_per_h + self.dso_cost_per_h

    @property
    def slack_mw(self) -> float:
        """The active slack, summed over the buses without its sign."""
        return sum(abs(p_mw) for p_mw, _ in self.slack.values())

    @property
    def slack_mvar(self) -> float:
        """The reactive slack, summed over the buses without its sign."""
        return sum(abs(q_mvar) for _, q_mvar in self.slack.values())

    def to_dict(self) -> dict[str, Any]:
        """The decision as JSON values, without the arrays."""
        return {
            "status": self.status,
            "formulation": self.formulation,
            "cost": self.cost_per_h,
            "generation_cost": self.generation_cost_per_h,
            "penalty": self.penalty_per_h,
            "generators": {name: list(power) for name, power in self.generators.items()},
            "dsos": {name: dict(vars(exchange)) for name, exchange in self.exchanges.items()},
            "slack": {bus: list(power) for bus, power in self.slack.items()},
            "seconds": self.seconds,
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class Redispatch:
    """What the TSO must do once the DSOs have delivered."""

    dispatch: Dispatch  # with each DSO held where it delivered: the real generation and its cost
    cost_per_h: float  # the generators' cost on top of the schedule's; it may be negative
    moved_mw: float  # the generators' changes, summed without their signs
    # The limits that break before the TSO acts, with the reference generator taking the imbalance.
    violations: tuple[str, ...]
