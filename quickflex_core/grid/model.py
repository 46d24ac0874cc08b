"""An immutable array model of a balanced grid. Change one with `dataclasses.replace`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from quickflex_core.base.arrays import Bools, Floats, Ints
from quickflex_core.base.tables import Table, column
from quickflex_core.devices.control import Control
from quickflex_core.devices.cost import Cost
from quickflex_core.devices.elements import Elements
from quickflex_core.errors import InputError
from quickflex_core.grid.three_phase import PhaseLimits, PhaseNetwork

Role = Literal["distribution", "transmission"]
PowerLimits = tuple[float, float, float, float]  # min_p_mw, max_p_mw, min_q_mvar, max_q_mvar


@dataclass(frozen=True, eq=False, kw_only=True)
class Buses(Table):
    """Electrical nodes. Buses joined by a closed switch are one node, with the tightest limits."""

    vn_kv: Floats = column()
    vm_min_pu: Floats = column(0.0)
    vm_max_pu: Floats = column(np.inf)
    # Shunt admittance: positive g consumes P, positive b (a capacitor) injects Q.
    g_shunt_pu: Floats = column(0.0)
    b_shunt_pu: Floats = column(0.0)
    # A node that the file does not list: a star point, or the open end of a line.
    auxiliary: Bools = column(False, bool)
    # How many of the file's buses the node stands for, unless it is auxiliary.
    members: Ints = column(1, int)


@dataclass(frozen=True, eq=False, kw_only=True)
class Branches(Table):
    """In-service pi branches, with an ideal transformer `tap * exp(j * shift)` at the from end.

    As in MATPOWER, the from-side shunt is behind the ideal transformer. The impedance may be zero.
    """

    from_bus: Ints = column(dtype=int)
    to_bus: Ints = column(dtype=int)
    r_pu: Floats = column()
    x_pu: Floats = column()
    # What the impedance seen from the to end has on top of `r_pu` and `x_pu`.
    r_asymmetry_pu: Floats = column(0.0)
    x_asymmetry_pu: Floats = column(0.0)
    g_from_pu: Floats = column(0.0)
    b_from_pu: Floats = column(0.0)
    g_to_pu: Floats = column(0.0)
    b_to_pu: Floats = column(0.0)
    tap: Floats = column(1.0)
    shift_rad: Floats = column(0.0)
    # The limit at each terminal: on |S| / |V| where `limits_current`, else on |S|.
    limit_from_pu: Floats = column(np.inf)
    limit_to_pu: Floats = column(np.inf)
    limits_current: Bools = column(True, bool)
    # Limits on the from bus's angle minus the to bus's.
    angle_min_rad: Floats = column(-np.inf)
    angle_max_rad: Floats = column(np.inf)


class Infeed(NamedTuple):
    """A slack of a distribution grid: it holds its voltage, and delivers whatever that takes."""

    id: str
    bus: int
    vm_pu: float
    va_degree: float = 0.0
    in_exchange: bool = True  # whether its power is part of the region's P and Q
    beside: tuple[str, ...] = ()  # further slacks at its node, which it stands for
    # As `Grid.slack_limits` and `Grid.slack_cost`, which have those of a PCC that is no sum.
    limits: PowerLimits | None = None
    limits_apply: bool = False
    cost: Cost | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Grid:
    """A grid in which every bus is supplied. Per-unit values are on `base_mva`.

    In a distribution grid a slack is no element, but one of the `infeeds`. In a transmission grid
    every slack is a flexible generator, and `pcc` is only the angle reference. If it has several
    islands, `infeeds` has the reference of each.
    """

    name: str  # what messages call it: the file's name, or a built-in name
    base_mva: float
    buses: Buses
    branches: Branches
    elements: Elements
    pcc: int
    role: Role | None = None  # as which it was read
    vm_pcc_pu: float = 1.0
    # The first is at `pcc`. A grid that has only that one need not list it.
    infeeds: tuple[Infeed, ...] = ()
    # Limits on the exchange, where the user asks.
    pcc_limits: PowerLimits | None = None
    # The same four as the file gives them for its slack, if it does. They are not applied.
    slack_limits: PowerLimits | None = None
    slack_cost: Cost | None = None  # likewise; it is kept only to be written out again
    # The tap changers and switched shunts that the DSO may move. The tables are as in the file.
    network_controls: tuple[Control, ...] = ()
    # The node of each bus, by its number or name in the file.
    node_of_bus: Mapping[str, int] = field(default_factory=dict)
    # Defaults that stood in for missing data, and whatever else the user should hear.
    notices: tuple[str, ...] = ()
    # The pandapower net that this was read from, if any. Never changed: copy it first.
    source_net: Any = field(default=None, repr=False)
    # The unbalanced feeder of which `buses` and `branches` are the balanced equivalent, if any.
    three_phase: PhaseNetwork | None = None
    phase_limits: PhaseLimits = field(default_factory=PhaseLimits)

    def __repr__(self) -> str:
        sizes = f"{len(self.buses)} nodes, {len(self.elements.resources)} flexible resources"
        return f"<Grid {self.name!r}: {sizes}, {len(self.notices)} notices>"

    @cached_property
    def controls(self) -> tuple[Control, ...]:
        """All that moves in whole steps: `network_controls`, then the units that can be off."""
        return self.network_controls + self.elements.on_off_controls()

    @property
    def has_several_infeeds(self) -> bool:
        return len(self.infeeds) > 1

    @property
    def infeed_buses(self) -> list[int]:
        """The nodes whose voltage is given from outside, with `pcc` first."""
        return [self.pcc, *(each.bus for each in self.infeeds[1:])]

    @property
    def summed_infeeds(self) -> list[Infeed]:
        """The infeeds whose sum is the exchange; none if it is that of one alone."""
        summed = [each for each in self.infeeds if each.in_exchange]
        return summed if len(summed) > 1 else []

    @property
    def exchange_buses(self) -> list[int]:
        """The nodes at which the exchange enters."""
        return [each.bus for each in self.summed_infeeds] or [self.pcc]

    def rebased(self, base_mva: float) -> Grid:
        """The same grid with its per-unit values on another power base."""
        ratio = base_mva / self.base_mva
        impedances = ("r_pu", "x_pu", "r_asymmetry_pu", "x_asymmetry_pu")
        powers = ("g_from_pu", "b_from_pu", "g_to_pu", "b_to_pu", "limit_from_pu", "limit_to_pu")
        changes = {name: getattr(self.branches, name) * ratio for name in impedances}
        changes |= {name: getattr(self.branches, name) / ratio for name in powers}
        buses = replace(
            self.buses,
            g_shunt_pu=self.buses.g_shunt_pu / ratio,
            b_shunt_pu=self.buses.b_shunt_pu / ratio,
        )
        branches = replace(self.branches, **changes)
        return replace(self, base_mva=base_mva, buses=buses, branches=branches)


def as_stated(grid: Grid) -> Grid:
    """A three-phase grid without the room that only its balanced equivalent's base case needs."""
    if not (stated := grid.phase_limits.stated):
        return grid
    buses = replace(grid.buses, vm_min_pu=stated["vm_min_pu"], vm_max_pu=stated["vm_max_pu"])
    branches = replace(
        grid.branches,
        limit_from_pu=stated["limit_from_mva"] / grid.base_mva,
        limit_to_pu=stated["limit_to_mva"] / grid.base_mva,
    )
    limits = replace(grid.phase_limits, stated={})
    return replace(grid, buses=buses, branches=branches, phase_limits=limits)


def require_grid(grid: Any) -> None:
    """Refuse a file's name or a pandapower net where an opened grid is needed."""
    if not isinstance(grid, Grid):
        raise InputError(f"this needs a Grid, not a {type(grid).__name__}: use prepare_grid first")
