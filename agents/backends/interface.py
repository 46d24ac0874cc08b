"""What a physical feeder asks of a power flow engine."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from quickflex_core.grid.conditions import Conditions

# Set points sit on the limits, so anything finer would report a solver's rounding.
TOLERANCE = 1e-4


@dataclass(frozen=True, kw_only=True)
class Readings:
    """What the meters show. An engine leaves at its default what it cannot measure."""

    p_mw: float | None = None
    q_mvar: float | None = None
    losses_mw: float | None = None
    vm_min_pu: float | None = None
    vm_max_pu: float | None = None
    max_loading_percent: float | None = None  # of the limit
    # For each phase, by its number: the lowest and the highest voltage.
    phase_vm_pu: Mapping[str, Sequence[float]] = field(default_factory=dict)
    max_unbalance_percent: float | None = None
    # For each of several infeeds, by its id: p_mw, q_mvar, vm_pu and va_degree.
    infeeds: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    violations: Sequence[str] = ()


class Backend(Protocol):
    """One feeder in one engine.

    Each call brings all that is set from outside. Whatever is carried through time belongs to
    `PhysicalFeeder`, so a backend has nothing to save, and keeps only what makes it faster.
    """

    def solve(self, applied: Conditions) -> Readings | None:
        """The readings at the `applied` powers and positions, or None without a solution."""
