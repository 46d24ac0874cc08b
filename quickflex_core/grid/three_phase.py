"""An immutable model of an unbalanced feeder, conductor by conductor, in volts and siemens.

A node is one conductor of one bus. Lines, transformers and shunts are only their admittance
matrices, so no winding connection, neutral or line geometry needs code of its own.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from quickflex_core.base.arrays import Bools, Complexes, Floats, Ints

GROUND = -1  # in place of a node

Leg = tuple[int, int]  # the two nodes between which a load, generator or capacitor is connected
Terms = tuple[tuple[float, float], ...]  # a sum of coefficient * voltage ** exponent
CONSTANT: Terms = ((1.0, 0.0),)


class Part(NamedTuple):
    """A line, transformer, capacitor, reactor, or a source's own impedance."""

    id: str
    nodes: Ints  # each once, and without the ground
    admittance_s: Complexes
    terminals: Ints  # where each node stands among the engine's conductors of this element


class Source(NamedTuple):
    """A voltage behind an impedance."""

    part: int
    bus: str
    emf_v: Complexes  # in series with each of the part's nodes
    vm_pu: float  # the voltage that this gives its bus in the file's own snapshot


class Connection(NamedTuple):
    """How an element is wired, and how its power follows the voltage."""

    legs: tuple[Leg, ...]  # those that have a supply
    leg_share: float  # of the element's power, in each leg
    rated_v: float  # across a leg: the voltage is a multiple of this in the terms
    p_terms: Terms = CONSTANT
    q_terms: Terms = CONSTANT
    # P and Q at `rated_v`, for each unit of the power at the bus's nominal voltage.
    at_rated: tuple[float, float] = (1.0, 1.0)


class Rating(NamedTuple):
    """The limit on a conductor's current. It follows that of its branch in the equivalent."""

    part: int
    place: int  # among the part's nodes
    branch: str
    amps_per_mva: float


class Regulator(NamedTuple):
    """A tap changer on one winding. All the phases of its transformer move together."""

    part: int
    winding: int  # as the engine counts them
    places: Ints  # the winding's, among the part's nodes
    low: int
    high: int
    position: int
    tap: float  # at `position`
    step: float
    control: str  # the id of its RegControl
    link: str  # the id, in the balanced equivalent, of all the parts between its buses
    bank_size: int  # how many transformers those are

    def tap_at(self, position: Any) -> Any:
        """The winding's tap, per unit, at a position or an expression for one."""
        return self.tap + self.step * (position - self.position)


class Bank(NamedTuple):
    """A shunt capacitor, whose position is the number of its steps that are on."""

    part: int
    legs: tuple[Leg, ...]
    admittance_s: Complexes  # of each leg, with every step on
    shares: Floats  # of that admittance, at each position
    position: int


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PhaseNetwork:
    """The whole circuit of a file, with its taps and capacitors as the file's controls set them."""

    bus: tuple[str, ...]  # of each node, by the file's name
    conductor: Ints  # each node's number at its bus
    base_v: Floats  # to ground
    snapshot_v: Complexes  # in the file's own power flow
    is_phase: Bools  # neither a neutral nor dead
    is_neutral: Bools
    parts: tuple[Part, ...]
    sources: tuple[Source, ...]
    connections: Mapping[str, Connection]  # of the file's own elements, by id
    ratings: tuple[Rating, ...]
    regulators: Mapping[str, Regulator]
    banks: Mapping[str, Bank]
    commands: str  # what makes the engine build this circuit again, a command on each line
    equivalent_fault: str = ""  # why the balanced equivalent is too far off to be used, if it is

    @cached_property
    def nodes_at(self) -> dict[str, dict[int, int]]:
        """For each bus, the node of each conductor, in the order of their numbers."""
        found: dict[str, dict[int, int]] = {}
        for number, node in sorted(zip(self.conductor.tolist(), range(len(self.bus)), strict=True)):
            found.setdefault(self.bus[node], {})[number] = node
        return found

    @property
    def positions(self) -> dict[str, int]:
        """Where each regulator and capacitor stands."""
        taps = {name: each.position for name, each in self.regulators.items()}
        return taps | {name: bank.position for name, bank in self.banks.items()}

    def phases_at(self, bus: str) -> dict[int, int]:
        """The nodes of a bus's live phases, by their numbers."""
        return {k: node for k, node in self.nodes_at.get(bus, {}).items() if self.is_phase[node]}

    def neutral_at(self, bus: str) -> int:
        """The node of a bus's neutral, or the ground if it has none."""
        return next((node for node in self.nodes_at[bus].values() if self.is_neutral[node]), GROUND)


@dataclass(frozen=True, kw_only=True)
class PhaseLimits:
    """The limits that only a three-phase model has. The others are the buses' and the branches'."""

    max_unbalance_percent: float | None = None
    # Values that are allowed whatever the limit says: per unit, a share of the limit or per
    # cent, by the name of the phase, the conductor or the bus.
    tolerated: Mapping[str, float] = field(default_factory=dict)
    # The buses' and the branches' limits, from before they were widened for the equivalent's sake.
    stated: Mapping[str, Floats] = field(default_factory=dict)
