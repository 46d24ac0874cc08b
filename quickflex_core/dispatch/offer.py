"""What a DSO offers the TSO for one interval. Positive P and Q flow into the distribution grid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quickflex_core.grid.model import Floats
from quickflex_core.region.result import Price


@dataclass(frozen=True, eq=False, kw_only=True)
class StorageOffer:
    """A DSO's storage as one battery. Its power is positive while it charges."""

    # The DSO's polygon with the storage's active power held at zero, and the price over it.
    idle_vertices: Floats
    idle_price: Price | None = None
    min_p_mw: float
    max_p_mw: float
    # Bounds on the stored energy gained from the start of the first step to the end of this one.
    min_energy_mwh: float
    max_energy_mwh: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    wear_per_mwh: float = 0.0  # times |P|
    # What energy that is still stored is worth, if the horizon ends with this step.
    stored_value_per_mwh: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Offer:
    """A convex polygon of [p_mw, q_mvar] rows, which may be a segment or a point, and its price.

    With `storage`, the TSO pays `storage.idle_price` and the wear in place of `price`.
    """

    vertices: Floats
    price: Price | None = None
    storage: StorageOffer | None = None

    @classmethod
    def fixed(cls, p_mw: float, q_mvar: float, cost_per_h: float = 0.0) -> Offer:
        """An exchange that the TSO cannot move."""
        planes = np.array([[0.0, 0.0, cost_per_h]])
        price = Price(p_mw=p_mw, q_mvar=q_mvar, cost_per_h=cost_per_h, planes=planes)
        return cls(vertices=np.array([[p_mw, q_mvar]], dtype=float), price=price)
