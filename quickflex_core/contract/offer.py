"""What a DSO offers the TSO for one interval. Positive P and Q flow into the distribution grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.contract.price import Price
from quickflex_core.contract.split import Split
from quickflex_core.errors import InputError

# The most edges and planes of an interval that is only planned, where a plan has many groups.
COARSE_EDGES, COARSE_PLANES = 16, 12


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupOffer:
    """Loads that need their energy on time, and move together.

    Their level at a step's end runs from 0, where each has drawn as little as it may by then, to 1,
    where each has drawn all that it can. Before the first step it is 0.
    """

    # The power on top of the idle point's: these two times the level before, and after, the step.
    p_mw: Floats
    # Rows [a, b, c] for `a * before + b * after <= c`.
    halfplanes: Floats
    # Rows [per MWh, per hour], of which the largest is what that power costs.
    cost_lines: Floats

    def __post_init__(self) -> None:
        for name, shape in (("p_mw", (2,)), ("halfplanes", (-1, 3)), ("cost_lines", (-1, 2))):
            try:
                values = np.asarray(getattr(self, name), dtype=float).reshape(shape)
            except ValueError:
                values = np.array(np.nan)
            if not np.isfinite(values).all():
                raise InputError(f"a group's {name} must be finite numbers, {shape[-1]} to a row")
            object.__setattr__(self, name, values)
        if (self.halfplanes[:, 2] < 0).any() or not len(self.cost_lines):
            raise InputError("a group needs a cost line, and halfplanes that allow the level 0")

    def cost_per_h(self, before: float, after: float) -> float:
        """What these levels cost on top of the idle price."""
        return float((self.cost_lines @ [self.p_mw @ [before, after], 1.0]).max())


@dataclass(frozen=True, eq=False, kw_only=True)
class StorageOffer:
    """A DSO's storage as one battery, whose power is positive while it charges, and its groups."""

    # The DSO's polygon with the storage's active power held at zero, and the price over it.
    idle_vertices: Floats
    idle_pieces: Sequence[Floats] | None = None  # if given, they take that polygon's place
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
    # Rows [per MWh, per hour]. Beside the wear, a power P costs the largest `a * P + b` an hour.
    cost_lines: Floats | None = None
    groups: Sequence[GroupOffer] = ()  # the same ones, in the same order, in every step

    def __post_init__(self) -> None:
        object.__setattr__(self, "idle_vertices", _checked(self.idle_vertices, self.idle_price))
        object.__setattr__(self, "idle_pieces", _checked_pieces(self.idle_pieces))
        if not -np.inf < self.min_p_mw <= self.max_p_mw < np.inf:
            raise InputError("a storage offer needs finite powers, with min_p_mw <= max_p_mw")
        if not self.min_energy_mwh <= self.max_energy_mwh:
            raise InputError("a storage offer needs min_energy_mwh <= max_energy_mwh")
        if not (0 < self.charge_efficiency <= 1 and 0 < self.discharge_efficiency <= 1):
            raise InputError("a storage offer's efficiencies must be above 0 and at most 1")
        if not (0 <= self.wear_per_mwh < np.inf and np.isfinite(self.stored_value_per_mwh)):
            raise InputError(
                "a storage offer's wear and value must be finite, the wear not below 0"
            )
        if self.cost_lines is not None:
            lines = np.asarray(self.cost_lines, dtype=float)
            if lines.shape[1:] != (2,) or not len(lines) or not np.isfinite(lines).all():
                raise InputError("a storage offer's cost_lines must be rows of two finite numbers")
            object.__setattr__(self, "cost_lines", lines)

    def cost_per_h(self, p_mw: float) -> float:
        """What a power costs on top of the idle price."""
        lines = np.zeros((1, 2)) if self.cost_lines is None else self.cost_lines
        return self.wear_per_mwh * abs(p_mw) + float((lines @ [p_mw, 1.0]).max())

    @property
    def offered_idle_pieces(self) -> Sequence[Floats]:
        """Where the DSO can be while its storage is idle."""
        return self.idle_pieces or [self.idle_vertices]


@dataclass(frozen=True, eq=False, kw_only=True)
class Offer:
    """A convex polygon of [p_mw, q_mvar] rows, which may be a segment or a point, and its price.

    With `pieces`, which are such polygons too, the TSO chooses a point of any of them instead.
    With `storage`, the TSO pays `storage.idle_price` and the storage's cost, or `price` if more.
    A DSO at several buses needs a `split`.
    """

    vertices: Floats
    pieces: Sequence[Floats] | None = None
    price: Price | None = None
    storage: StorageOffer | None = None
    split: Split | None = None

    @classmethod
    def fixed(
        cls, p_mw: float, q_mvar: float, cost_per_h: float = 0.0, split: Split | None = None
    ) -> Offer:
        """An exchange that the TSO cannot move."""
        planes = np.array([[0.0, 0.0, cost_per_h]])
        price = Price(p_mw=p_mw, q_mvar=q_mvar, cost_per_h=cost_per_h, planes=planes)
        return cls(vertices=np.array([[p_mw, q_mvar]], dtype=float), price=price, split=split)

    def __post_init__(self) -> None:
        object.__setattr__(self, "vertices", _checked(self.vertices, self.price))
        object.__setattr__(self, "pieces", _checked_pieces(self.pieces))

    @property
    def offered_pieces(self) -> Sequence[Floats]:
        """All that the TSO may choose from."""
        return self.pieces or [self.vertices]


def padded(offers: Sequence[Offer], steps: int) -> list[Offer]:
    """Offers for so many steps: the last one is repeated, with its storage idle."""
    last = offers[-1]
    if last.storage is not None:
        last = replace(last, storage=replace(last.storage, min_p_mw=0.0, max_p_mw=0.0, groups=()))
    return [*offers, *[last] * (steps - len(offers))]


def _checked_pieces(pieces: Sequence[Floats] | None) -> tuple[Floats, ...] | None:
    checked = []
    for number, piece in enumerate(() if pieces is None else pieces):
        try:
            checked.append(_checked(piece, None))
        except InputError as error:
            raise InputError(f"piece {number}: {error}") from None
    return tuple(checked) or None


def _checked(vertices: Floats, price: Price | None) -> Floats:
    points = np.asarray(vertices, dtype=float)
    if points.ndim != 2 or points.shape[1] != 2 or not len(points):
        raise InputError("an offer needs at least one vertex, each as [p_mw, q_mvar]")
    if not np.isfinite(points).all():
        raise InputError("an offer's vertices must be finite numbers")
    if price is not None:
        for planes in (price.planes, *(layer.planes for layer in price.layers)):
            if np.ndim(planes) != 2 or planes.shape[1] != 3 or not len(planes):
                raise InputError("an offer's price needs at least one plane, each as [a, b, c]")
            if not (np.isfinite(planes).all() and np.isfinite([price.p_mw, price.q_mvar]).all()):
                raise InputError("an offer's price must hold finite numbers")
    return points
