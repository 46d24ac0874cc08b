"""A forecast's rows in time: their order, duplicates, gaps, empty cells and resolution."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.errors import InputError
from quickflex_core.io.files.dates import DAY_S, iso_time

Fill = Literal["hold", "linear", "zero"]
Duplicates = Literal["first", "last", "mean"]

_FILL_HINT = "Complete the table, or set the option 'fill' to hold, linear or zero."
_HOUR_S = 3600


class Rows(NamedTuple):
    """Rows of values, their times, and the table's row that each came from or was filled after."""

    utc_s: Ints
    local_s: Ints
    values: Floats
    origin: Ints

    def take(self, index: Ints) -> Rows:
        """Some of the rows."""
        return Rows(self.utc_s[index], self.local_s[index], self.values[index], self.origin[index])


class Places(NamedTuple):
    """How messages name things."""

    row: Callable[[int], str]  # by its origin
    row_number: Callable[[int], int]
    clock_change_hint: str
    # What to do about two rows with one time, by their origins, if not to merge them.
    twins_hint: Callable[[int, int], str]


def in_order(rows: Rows, rule: Duplicates | None, places: Places) -> Rows:
    """The rows by time, each time once."""
    if np.all(np.diff(rows.utc_s) > 0):
        return rows
    rows = rows.take(np.argsort(rows.utc_s, kind="stable"))
    repeats = np.flatnonzero(np.diff(rows.utc_s) == 0)
    if not len(repeats):
        return rows
    if rule is None:
        first, second = rows.origin[repeats[0] : repeats[0] + 2]
        # A clock change repeats one hour in many, whatever else differs between the two rows.
        twice_s = rows.utc_s[repeats]
        within_s = np.ptp(twice_s[twice_s < twice_s[0] + 300 * DAY_S])
        is_one_hour = within_s < _HOUR_S and 3 * len(repeats) < len(rows.utc_s)
        is_clock_change = is_one_hour and places.clock_change_hint
        hint = ("" if is_clock_change else places.twins_hint(first, second)) or (
            f"{places.clock_change_hint} {'Else remove' if places.clock_change_hint else 'Remove'} "
            "one, or set the option 'duplicates' to first, last or mean."
        )
        raise InputError(
            f"{places.row(second)}: duplicate time {iso_time(rows.utc_s[repeats[0]])}, which "
            f"row {places.row_number(first)} has too.{hint}"
        )
    _, starts, counts = np.unique(rows.utc_s, return_index=True, return_counts=True)
    kept = rows.take(starts + counts - 1 if rule == "last" else starts)
    if rule == "mean":
        sums = np.add.reduceat(np.nan_to_num(rows.values), starts)
        known = np.add.reduceat(~np.isnan(rows.values), starts, dtype=int)
        return kept._replace(values=sums / np.where(known, known, np.nan))
    return kept


def usual_step_s(times_s: Ints) -> int | None:
    """The most common time between rows; None for a single row."""
    steps, counts = np.unique(np.diff(times_s), return_counts=True)
    return int(steps[np.argmax(counts)]) if len(steps) else None


def step_of(rows: Rows) -> int | None:
    """The same for some rows. A step of over an hour, such as a day, goes by the local clock."""
    step_s = usual_step_s(rows.utc_s)
    if step_s is None or step_s <= _HOUR_S:
        return step_s
    even_s = np.diff(rows.local_s)
    return int(even_s[0]) if np.ptp(even_s) == 0 else step_s


def without_gaps(rows: Rows, step_s: int, fill: Fill | None, places: Places, max_rows: int) -> Rows:
    """The rows with an empty one for each that is missing, if there is a rule to fill it by."""
    steps = np.diff(rows.utc_s)
    if step_s > _HOUR_S:
        # A local day, or a block of hours, is longer or shorter when the clocks change.
        steps = np.where(np.diff(rows.local_s) == step_s, step_s, steps)
    uneven = np.flatnonzero(steps != step_s)
    if not len(uneven):
        return rows
    before = uneven[0]
    if fill is None:
        cause = "a gap" if steps[before] > step_s else "an uneven step"
        hint = places.clock_change_hint if steps[before] == step_s + _HOUR_S else ""
        if steps[before] > 300 * DAY_S:
            hint = " If this is a typical year, with months from several, set the option 'year'."
        raise InputError(
            f"{places.row(rows.origin[before + 1])}: {cause}: "
            f"{iso_time(rows.utc_s[before + 1])} comes {steps[before] / 60:.10g} minutes after "
            f"{iso_time(rows.utc_s[before])}, and the step is {step_s / 60:.10g}."
            f"{hint} {_FILL_HINT}"
        )
    counts = np.append(np.maximum(np.round(steps / step_s), 1), 1).astype(np.int64)
    if counts.sum() > max_rows:
        after = int(rows.origin[np.argmax(steps) + 1])
        raise InputError(
            f"{places.row(after)}: filling the gap before this row would pass the limit of "
            f"{max_rows:,} rows"
        )
    filled = rows.take(np.repeat(np.arange(len(counts)), counts))
    place = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    filled.values[place > 0] = np.nan
    return filled._replace(utc_s=filled.utc_s + place * step_s)


def in_finest_steps(rows: Rows, lengths_s: Ints) -> tuple[Rows, Ints]:
    """Rows whose stated spans differ, as when a market goes from hours to quarters, in one step.

    Also gives each row's number of parts, since an energy must be shared among them.
    """
    stated_s = lengths_s[rows.origin]
    to_next_s = np.append(np.diff(rows.utc_s), stated_s[-1])
    # A span over a clock change is an hour longer or shorter on the clock.
    on_the_clock_s = np.append(np.diff(rows.local_s) % DAY_S, stated_s[-1])
    fits = (stated_s == to_next_s) | (stated_s == on_the_clock_s)
    fits &= (to_next_s > 0) & (to_next_s <= _HOUR_S)
    step_s = int(np.gcd.reduce(to_next_s[fits])) if fits.any() else 0
    counts = np.where(fits & (step_s >= 60), to_next_s // max(step_s, 1), 1).clip(min=1)
    if counts.max() == 1:
        return rows, counts
    parts = rows.take(np.repeat(np.arange(len(counts)), counts))
    later_s = step_s * (np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts))
    parts = parts._replace(utc_s=parts.utc_s + later_s, local_s=parts.local_s + later_s)
    return parts, np.repeat(counts, counts)


def without_empty_ends(rows: Rows) -> Rows:
    """From the first row with a value to the last."""
    filled = np.flatnonzero(~np.isnan(rows.values).all(axis=1))
    return rows.take(np.arange(filled[0], filled[-1] + 1)) if len(filled) else rows


def fill_empty(rows: Rows, fill: Fill | None, cell: Callable[[int, int], str]) -> int:
    """Fill the empty cells in place, and count them. `cell` names one by origin and column."""
    empty = np.isnan(rows.values)
    if fill is None and empty.any():
        row = int(np.argmax(empty.any(axis=1)))
        place = cell(rows.origin[row], int(np.argmax(empty[row])))
        raise InputError(f"{place}: the cell is empty, or marks a missing value. {_FILL_HINT}")
    for column in np.flatnonzero(empty.any(axis=0)):
        values, missing = rows.values[:, column], empty[:, column]
        if fill == "zero":
            values[missing] = 0.0
        elif missing.all():
            raise InputError(f"{cell(rows.origin[0], int(column))}: the whole column is empty")
        elif fill == "linear":
            values[missing] = np.interp(rows.utc_s[missing], rows.utc_s[~missing], values[~missing])
        else:
            values[:] = values[~missing][np.maximum(np.cumsum(~missing) - 1, 0)]
    return int(empty.sum())


def time_weighted(edges_s: Ints, values: Floats, new_edges_s: Ints) -> Floats:
    """The mean over each new interval of values that hold from one edge to the next."""
    inside = edges_s[(edges_s > new_edges_s[0]) & (edges_s < new_edges_s[-1])]
    cuts = np.union1d(inside, new_edges_s)
    row = np.searchsorted(edges_s, cuts[:-1], side="right") - 1
    starts = np.searchsorted(cuts, new_edges_s[:-1])
    if len(row) == len(starts):
        return values[row]
    pieces = np.diff(starts, append=len(row))
    weights = np.diff(cuts) / np.repeat(np.diff(new_edges_s), pieces)
    means = np.empty((len(starts), values.shape[1]), order="F")
    for column, series in enumerate(values.T):
        held = series[row]
        # Rounding must not lift a mean past the values that it came from: they may be limits.
        lowest, highest = np.minimum.reduceat(held, starts), np.maximum.reduceat(held, starts)
        means[:, column] = np.clip(np.add.reduceat(held * weights, starts), lowest, highest)
    return means
