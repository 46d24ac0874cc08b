"""What the TSO plans for a DSO, and what it asks of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from quickflex_core.base.part import Part
from quickflex_core.contract.split import AtInfeeds

Powers = Mapping[str, tuple[float, float]]  # a name: (p_mw, q_mvar)
Setpoints = Mapping[str, Sequence[float]]  # a resource's id: (p_mw, q_mvar)


@dataclass(frozen=True, kw_only=True)
class Exchange:
    """The set point of one DSO."""

    p_mw: float
    q_mvar: float
    storage_mw: float | None  # charging is positive; None where no storage was offered
    cost_per_h: float  # the DSO's own cost there, as its price promised; 0 without a price
    vm_pu: float  # at its transmission bus; 1 in a DC dispatch
    price_per_mwh: float  # the nodal price at that bus
    # Of the offer's groups at the interval's end, if it has any.
    levels: Sequence[float] | None = None
    # At several buses, `vm_pu` and the price are means, and this has each one's power and voltage.
    infeeds: AtInfeeds = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Setpoint(Part):
    """What the TSO asked of a DSO. After a `fallback`, the exchange that it assumed, if known."""

    p_mw: float | None = None
    q_mvar: float | None = None
    storage_mw: float | None = None
    levels: Sequence[float] | None = None
    vm_pu: float | None = None
    cost_per_h: float | None = None
    price_per_mwh: float | None = None
    infeeds: AtInfeeds = field(default_factory=dict)  # of a DSO at several buses
    # These two come from the central OPF.
    resources: Setpoints | None = None
    positions: Mapping[str, int] | None = None
    fallback: str | None = None  # why the DSO has no set point
    message: str = ""
