"""Values that are absurd for their element, as kilowatts that were taken for megawatts are."""

from __future__ import annotations

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.base.names import listing
from quickflex_core.forecast.columns import ColumnMap, field_of
from quickflex_core.grid.conditions import POWER_FIELDS

# A household's peak may be over ten times the power that a grid's file gives it.
_MOST_TIMES_OWN_SIZE = 20


def absurd_values(columns: ColumnMap, values: Floats, source: str) -> list[str]:
    """A notice for the factors, and one for the powers, that are far too large."""
    elements = columns.grid.elements
    own = np.abs([getattr(elements, name) for name in POWER_FIELDS])
    sizes = np.where(np.isfinite(own), own, 0.0).max(axis=0, initial=0.0)
    # An element that is off in the file may be as large as the largest.
    sizes = np.where(sizes > 0, sizes, sizes.max(initial=0.0))
    least = np.full(len(columns.names), np.inf)
    for name in POWER_FIELDS:
        is_set = (columns.column[name] >= 0) & (sizes > 0)
        np.minimum.at(least, columns.column[name][is_set], sizes[is_set])
    peaks = np.fmax(np.fmax.reduce(values, axis=0), -np.fmin.reduce(values, axis=0))
    factors, powers = [], []
    for name, peak, size in zip(columns.names, peaks, least, strict=True):
        if field_of(name) == "scale":
            factors += [f"{name} reaches {peak:g}"] * bool(peak > _MOST_TIMES_OWN_SIZE)
        elif peak > _MOST_TIMES_OWN_SIZE * size:
            unit = "Mvar" if field_of(name).endswith("mvar") else "MW"
            powers.append(f"{name} reaches {peak:g} {unit} on an element of {size:.3g} MW")
    advice = (
        (factors, "A scale multiplies the grid's own powers. A series can 'normalise' it."),
        (powers, "If the file has another unit, such as kW, give it as a series' 'unit'."),
    )
    return [f"{source}: {listing(found, 3)}. {text}" for found, text in advice if found]
