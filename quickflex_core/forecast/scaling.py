"""From a series' numbers to a forecast's: units, energy as power, and normalising."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quickflex_core.base.arrays import Bools, Floats
from quickflex_core.base.names import listing
from quickflex_core.errors import InputError
from quickflex_core.forecast import units
from quickflex_core.forecast.body import categories
from quickflex_core.forecast.series import Series
from quickflex_core.forecast.units import Unit
from quickflex_core.io.files.table import Table


@dataclass(frozen=True, eq=False)
class Scaling:
    """For each column of a series."""

    places: list[str]
    factors: Floats
    is_energy: Bools  # of an interval
    to_peak: bool
    notices: list[str]

    def apply(self, values: Floats, hours: Floats) -> tuple[Floats, list[str]]:
        """The values in the forecast's units, and notices. `hours` is each row's length."""
        notices = list(self.notices)
        for column in np.flatnonzero(self.is_energy):
            energies = values[:, column]
            if len(energies) > 8 and np.ptp(energies) > 0 and np.diff(energies).min() >= 0:
                notices.append(
                    f"{self.places[column]} never falls, as a meter's running total does, but "
                    "is taken for the energy of each interval."
                )
            values[:, column] = energies / hours
        if not self.to_peak:
            return values if np.all(self.factors == 1) else values * self.factors, notices
        peaks = np.abs(values).max(axis=0)
        if not peaks.all():
            raise InputError(f"{self.places[int(np.argmin(peaks))]}: all is 0, so there is no peak")
        return values / peaks, notices


def scaling_of(
    table: Table,
    columns: Sequence[int],
    fields: Sequence[str],
    series: Series,
    unit_rows: Sequence[Sequence[str]],
    labels: Sequence[int],
) -> Scaling:
    """`labels` are the columns whose text may name the unit of a long table's rows."""
    given = units.parse_unit(series.unit or "")
    shared = _unit_of_rows(table, labels, series)
    places = [table.where(None, column) for column in columns]
    factors, is_energy = np.ones(len(columns)), np.zeros(len(columns), dtype=bool)
    notices, assumed = [], []
    for place, (column, field) in enumerate(zip(columns, fields, strict=True)):
        stated = next(filter(None, map(units.parse_unit, unit_rows[column])), None)
        named = units.unit_in(table.headings[column]) if series.to and not stated else None
        remarked = units.unit_in_remarks(table, column, field) if table.remarks else None
        if series.to:
            stated = stated or named or shared or remarked
        elif remarked and not stated and remarked.factor != 1 and units.own_unit(field):
            notices.append(
                f"{places[place]} is read in {units.own_unit(field)}, as its heading says, though "
                f"a remark says {remarked.name}. A row of units under the header would count."
            )
        if given and stated and stated.quantity != "other" and given[1:] != stated[1:]:
            said = f"{places[place]} says {stated.name}, but 'unit' says {given.name}"
            # In a heading it may be part of a name, as in "Park 5 MW", which 'unit' must overrule.
            if not named and stated.quantity == given.quantity:
                raise InputError(f"{said}. Leave 'unit' out, or correct the file.")
            notices.append(f"{said}, and counts.")
        unit = given or stated
        if series.normalise == "peak":
            is_energy[place] = bool(unit and unit.is_energy)
        elif series.normalise and not units.own_unit(field):
            factors[place] = 1 / series.normalise
        elif unit:
            try:
                factor, is_energy[place] = units.conversion(
                    unit, field, is_stated_by_user=bool(given)
                )
            except ValueError as error:
                raise InputError(f"{places[place]}: {error}.") from None
            # "41 %" is 0.41 already.
            is_read = unit.quantity == "share" and _has_per_cent_signs(table.columns[column])
            factors[place] = (1 if is_read else factor) / (series.normalise or 1)
        else:
            factors[place] = 1 / (series.normalise or 1)
            if series.to and units.own_unit(field):
                assumed.append((table.headings[column], units.own_unit(field)))
    if assumed:
        headings = listing(list(dict.fromkeys(repr(heading[:80]) for heading, _ in assumed)), 3)
        notices.append(
            f"{table.source} names no unit for {headings}, so {assumed[0][1]} is assumed. "
            "If that is wrong, set 'unit'."
        )
    return Scaling(places, factors, is_energy, series.normalise == "peak", notices)


def _has_per_cent_signs(cells: pa.Array) -> bool:
    return bool(pc.any(pc.ends_with(cells.cast(pa.string()), "%")).as_py())


def _unit_of_rows(table: Table, labels: Sequence[int], series: Series) -> Unit | None:
    """The unit from a column of units, or from a category such as "Import (kW)"."""
    for column in sorted(labels[:50], key=lambda at: not units.is_unit_heading(table.headings[at])):
        is_of_units = units.is_unit_heading(table.headings[column])
        texts = categories(table, column, 20)
        found = {
            unit[1:]: unit
            for text in texts
            if (unit := units.parse_unit(text) if is_of_units else units.unit_in(text))
        }
        if len(found) > 1 and is_of_units and not series.unit:
            raise InputError(
                f"{table.where(None, column)}: the rows have different units, {listing(texts)}. "
                "Choose those of one with 'where'."
            )
        # A plant's name, such as "Park 5 MW", says nothing of the values.
        if len(found) == 1 and (is_of_units or all(text.endswith((")", "]")) for text in texts)):
            return found.popitem()[1]
    return None
