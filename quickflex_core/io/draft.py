"""What a reader hands over: a file's contents, with no PCC chosen and no defaults filled in."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from quickflex_core.grid.model import Branches, Buses, Elements
from quickflex_core.grid.three_phase import PhaseNetwork


@dataclass(kw_only=True)
class Draft:
    """A grid that may have islands and several slacks. A missing limit is NaN."""

    name: str
    base_mva: float
    buses: Buses
    branches: Branches
    elements: Elements
    slacks: list[str]  # the ids of the elements that could be the PCC
    node_of_bus: dict[str, int]
    notices: list[str] = field(default_factory=list)
    source_net: Any = None
    three_phase: PhaseNetwork | None = None
    slack_angles_degree: dict[str, float] = field(default_factory=dict)  # 0 unless given
    binding_slacks: tuple[str, ...] = ()  # those whose P and Q limits the file asks us to apply


@dataclass(frozen=True)
class UnusableCost:
    """Stands in an element's cost column for a cost that we cannot optimise."""

    reason: str
