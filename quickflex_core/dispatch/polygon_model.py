"""A point of a polygon, and its price, with the polygon and the price as parameters.

The point is `centre + axes @ u`, and the half-planes act on `u`. So a feeder of any size is scaled
alike, and a segment or a point, whose `axes` have a column of zeros, still leaves `u` an interior.
"""

from __future__ import annotations

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.base.modelling import pyo
from quickflex_core.contract.price import Price
from quickflex_core.geometry import polygon

_THIN = 1e-7  # a polygon that is this much thinner than it is long is a segment
UNIT_BOX = np.array([[1.0, 0, 1], [0, 1, 1], [-1, 0, 1], [0, -1, 1]])
# A DSO that the TSO is indifferent to is drawn to its own operating point, by a charge that is this
# share of the typical price at the polygon's far edge.
TIE_BREAK = 1e-4


def build_point(block: pyo.Block, edges: int) -> None:
    """Add `p_mw` and `q_mvar`, within a polygon of up to this many edges."""
    u = block.u = pyo.Var(range(2), initialize=0.0)
    centre = block.centre = pyo.Param(range(2), initialize=0.0, mutable=True)
    axes = block.axes = pyo.Param(range(2), range(2), initialize=0.0, mutable=True)
    block.p_mw = pyo.Expression(expr=centre[0] + axes[0, 0] * u[0] + axes[0, 1] * u[1])
    block.q_mvar = pyo.Expression(expr=centre[1] + axes[1, 0] * u[0] + axes[1, 1] * u[1])
    row = block.edges = pyo.Param(range(edges), range(3), initialize=0.0, mutable=True)
    block.inside = pyo.Constraint(
        range(edges), rule=lambda _, k: row[k, 0] * u[0] + row[k, 1] * u[1] <= row[k, 2]
    )


def build_price(block: pyo.Block, planes: int, typical_per_mwh: float) -> None:
    """Add `price_per_h` to a point, and `charge_per_h`, which has the tie-break and no constant."""
    u, level = block.u, pyo.Var(initialize=0.0)
    block.level = level
    block.radius_mva = pyo.Param(initialize=1.0, mutable=True)
    block.centre_per_h = pyo.Param(initialize=0.0, mutable=True)
    block.anchor = pyo.Param(range(2), initialize=0.0, mutable=True)
    row = block.planes = pyo.Param(range(planes), range(4), initialize=0.0, mutable=True)
    block.above = pyo.Constraint(
        range(planes),
        rule=lambda _, k: row[k, 0] * u[0] + row[k, 1] * u[1] + row[k, 2] * level <= row[k, 3],
    )
    distance = sum((u[axis] - block.anchor[axis]) ** 2 for axis in range(2))
    unit_per_h = typical_per_mwh * block.radius_mva
    block.price_per_h = pyo.Expression(expr=block.centre_per_h + unit_per_h * level)
    block.charge_per_h = pyo.Expression(expr=unit_per_h * (level + TIE_BREAK * distance))


def point_parameters(vertices: Floats) -> dict[str, Floats]:
    """The parameters of `build_point` for the convex hull of these vertices, with every edge."""
    centre, axes, rows = _frame(polygon.convex_hull(vertices))
    return {"centre": centre, "axes": axes, "edges": rows}


def price_parameters(
    point: dict[str, Floats], price: Price | None, typical_per_mwh: float
) -> dict[str, Floats]:
    """The parameters of `build_price`, with every plane, given those of its point."""
    centre, axes = point["centre"], point["axes"]
    radius_mva = float(np.abs(axes).max()) or 1.0
    planes, anchor = np.zeros((1, 3)), np.zeros(2)
    if price is not None:
        planes = price.planes
        anchor = np.linalg.pinv(axes) @ (np.array([price.p_mw, price.q_mvar]) - centre)
    at_centre, unit_per_h = planes @ [*centre, 1.0], typical_per_mwh * radius_mva
    rows = np.column_stack(
        [planes[:, :2] @ axes, np.full(len(planes), -unit_per_h), at_centre.max() - at_centre]
    )
    return {
        "radius_mva": np.array([radius_mva]),
        "centre_per_h": np.array([at_centre.max()]),
        "anchor": np.clip(anchor, -1, 1),
        "planes": rows / np.abs(rows).max(axis=1, keepdims=True),
    }


def padded(rows: Floats, count: int) -> Floats:
    """With so many rows in all. A row without a bound is no part of a solve."""
    spare = np.zeros((count - len(rows), rows.shape[1]))
    spare[:, -1] = np.inf
    return np.vstack([rows, spare])


def _frame(hull: Floats) -> tuple[Floats, Floats, Floats]:
    """The centre and axes that map a polygon in the unit box onto the hull, and its half-planes."""
    low, high = hull.min(axis=0), hull.max(axis=0)
    length = float(np.hypot(*(high - low)))
    if polygon.area(hull) <= _THIN * length**2:
        along = hull[:, np.argmax(high - low)]
        start, end = hull[along.argmin()], hull[along.argmax()]
        return (start + end) / 2, np.column_stack([(end - start) / 2, np.zeros(2)]), UNIT_BOX
    centre, half_widths = (low + high) / 2, (high - low) / 2
    scaled = (hull - centre) / half_widths
    # Rounding may join two vertices, whose edge would have no normal.
    scaled = scaled[np.any(scaled != np.roll(scaled, 1, axis=0), axis=1)]
    rows = polygon.halfplanes(scaled)
    # In order of angle, a row mostly keeps its place, and its multiplier, in the next interval.
    return centre, np.diag(half_widths), rows[np.argsort(np.arctan2(rows[:, 1], rows[:, 0]))]
