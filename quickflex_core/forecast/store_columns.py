"""The columns of a forecast that are about stored energy: what takes each, and which values."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.devices.elements import Elements
from quickflex_core.devices.heat_pump import MOST_COP
from quickflex_core.errors import InputError
from quickflex_core.grid.model import Grid

# The kinds of element that have each field, and its lowest and highest value.
_FIELDS = {
    "min_energy_mwh": (("storage", "heat_pump"), 0.0, np.inf),
    "max_energy_mwh": (("storage", "heat_pump"), 0.0, np.inf),
    "drain_mw": (("storage",), 0.0, np.inf),
    "heat_demand_mw": (("heat_pump",), 0.0, np.inf),
    "cop": (("heat_pump",), 0.1, MOST_COP),
}


def rows_that_take(grid: Grid, rows: Ints, field: str, where: str) -> Ints:
    """Those of a column's elements that have its field. It is refused if none has."""
    if field not in _FIELDS or not len(rows):
        return rows
    if grid.role == "transmission":
        raise InputError(f"{where}: stored energy is followed only in a distribution grid")
    elements, kinds = grid.elements, _FIELDS[field][0]
    if not len(taking := rows[np.isin(elements.kind[rows], kinds)]):
        raise InputError(
            f"{where}: {field} is for {' or '.join(kinds)}, "
            f"and {elements.ids[rows[0]]} is a {elements.kind[rows[0]]}"
        )
    return taking


def scaled_rows(elements: Elements, rows: Ints, field: str) -> Ints:
    """Those for which `scale` multiplies a field. Of a heat pump, that is its demand alone."""
    return rows[(elements.kind[rows] == "heat_pump") == (field == "heat_demand_mw")]


def check_store_values(
    elements: Elements,
    column: Mapping[str, Ints],
    factor: Mapping[str, Floats],
    values: Floats,
    names: Sequence[str],
    where: Callable[[int], str],
) -> None:
    """Refuse values that no store could have. `column` and `factor` are a `ColumnMap`'s."""
    for field, (_, low, high) in _FIELDS.items():
        for number in np.unique(column[field][(column[field] >= 0) & (factor[field] != 0)]):
            if (outside := (values[:, number] < low) | (values[:, number] > high)).any():
                row = int(outside.argmax())
                cause = f"below {low:g}" if values[row, number] < low else f"above {high:g}"
                raise InputError(
                    f"{where(row)}: {names[number]} is {values[row, number]:g}, which is {cause}"
                )
    for store in elements.flexible_storage.tolist():
        least, most = (
            values[:, column[field][store]]
            if column[field][store] >= 0
            else np.full(len(values), getattr(elements, field)[store])
            for field in ("min_energy_mwh", "max_energy_mwh")
        )
        if (crossed := least > most).any():
            row = int(crossed.argmax())
            raise InputError(
                f"{where(row)}: {elements.ids[store]} has min_energy_mwh {least[row]:g} "
                f"above max_energy_mwh {most[row]:g}"
            )
