"""When each row of a table holds, in UTC."""

from __future__ import annotations

from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from quickflex_core.arrays import Bools, Ints
from quickflex_core.errors import InputError
from quickflex_core.forecast.clocks import HOUR_S, Meaning, meanings, on_the_starting_clock
from quickflex_core.forecast.options import ForecastOptions
from quickflex_core.forecast.steps import usual_step_s
from quickflex_core.io.files.dates import DAY_S, find_zone, iso_time
from quickflex_core.io.files.table import Table
from quickflex_core.io.files.time_columns import TimeColumns
from quickflex_core.io.files.time_headings import zone_of
from quickflex_core.io.files.times import in_utc, skipped_time
from quickflex_core.io.files.zones import offset_text, seasons


class Timeline(NamedTuple):
    """A time for each of a table's rows."""

    utc_s: Ints
    local_s: Ints  # what the clock showed
    exists: Bools  # the others are empty rows in the hour that is skipped, or 29 February
    marks_ends: bool
    step_s: int | None  # if the table says
    lengths_s: Ints | None  # of each row, likewise; zero where it is not known
    clock_hint: str  # for a gap or a repeat of an hour
    notices: list[str]


class _Trial(NamedTuple):
    """One meaning in UTC, with what speaks against it."""

    faults: tuple[int, int]  # values in the skipped hour, and uneven steps
    meaning: Meaning
    utc_s: Ints
    skipped: Bools


def read_timeline(
    table: Table, at: TimeColumns, options: ForecastOptions, is_empty: Bools
) -> Timeline:
    """The times of the rows, of which those that are empty need not exist."""
    zone, notices, unknown_zone = _zone(table, at, options)
    found = meanings(table, at, options, zone)
    usual = found[0]
    is_naive = bool(np.isnan(usual.clocks.offsets_s).any())
    if is_naive and unknown_zone:
        raise unknown_zone
    if is_naive and zone is None:
        notices.append(f"{table.source}: the times name no zone, so they are taken as UTC.")

    def tried(meaning: Meaning) -> _Trial:
        utc_s, skipped = in_utc(table, (*at.used, 0)[0], meaning.clocks, zone)
        utc_s = utc_s + meaning.elapsed_s
        kept = ~skipped if meaning.absent is None else ~skipped & ~meaning.absent
        faults = int((skipped & ~is_empty).sum()), _uneven_steps(utc_s[kept])
        return _Trial(faults, meaning, utc_s, skipped)

    label = usual.label or options.time_label
    best = tried(usual)
    is_suspect = any(best.faults) and is_naive and zone is not None
    is_suspect &= bool(best.faults[0]) or (usual_step_s(np.unique(best.utc_s)) or 0) <= HOUR_S
    if is_suspect:
        others = found[1:] + [on_the_starting_clock(usual)] * (label == "end")
        best = min([best, *map(tried, others)], key=lambda trial: trial.faults)
    hint = " If the clocks change here, name the zone with the option 'timezone'."
    hint *= is_naive and zone is None
    if is_suspect and any(best.faults):
        as_ends = tried(on_the_starting_clock(usual)) if usual.label is None else None
        hint = _advice(best, as_ends, zone)
    if best.faults[0]:
        local_s = best.meaning.clocks.local_s
        raise InputError(skipped_time(table, local_s, best.skipped & ~is_empty, zone) + hint)
    _check_twins(table, at, options, zone, usual)

    meaning, absent = best.meaning, best.meaning.absent
    if meaning.hint and label != "end" and "time_label" not in options.model_fields_set:
        notices.append(
            f"{table.source} {meaning.hint}, which suggests that each time marks the end of its "
            "interval. They are taken for starts: if they are ends, set 'time_label' to end."
        )
    if absent is not None:
        notices.append(f"{table.source}: 29 February is left out, as {options.year} has none.")
    if options.start and (at.stamp, at.date, at.month) != (None, None, None):
        notices.append(f"{table.source} has dates of its own, so 'start' is not used.")
    ends_s, local_s = meaning.clocks.ends_s, meaning.clocks.local_s
    return Timeline(
        best.utc_s,
        local_s + meaning.elapsed_s,
        ~best.skipped if absent is None else ~best.skipped & ~absent,
        (meaning.label or options.time_label) == "end",
        meaning.step_s,
        None if ends_s is None else (ends_s - local_s) % DAY_S,
        hint,
        notices,
    )


def _zone(
    table: Table, at: TimeColumns, options: ForecastOptions
) -> tuple[tzinfo | None, list[str], InputError | None]:
    """The option's zone or the heading's; notices; and the error if a heading's is unknown."""
    given = find_zone(options.timezone) if options.timezone else None
    for column in at.used:
        try:
            stated = zone_of(table.headings[column])
        except ValueError as error:
            return given, [], None if given else InputError(f"{table.where(None, column)}: {error}")
        # Where the column in UTC was chosen over a local one, the option was meant for the other.
        if stated and (given is None or at.has_other_stamps):
            return stated, [], None
        if stated and given and set(seasons(stated).values()) != set(seasons(given).values()):
            said = f"the heading says {stated}, but the option 'timezone' says {given}, and counts."
            return given, [f"{table.where(None, column)}: {said}"], None
    return given, [], None


def _uneven_steps(utc_s: Ints) -> int:
    ordered = np.sort(utc_s)
    return int((np.diff(ordered) != usual_step_s(np.unique(ordered))).sum())


def _advice(best: _Trial, as_ends: _Trial | None, zone: tzinfo | None) -> str:
    """What would make sense of times that do not fit the zone's clock changes."""
    if as_ends is not None and not as_ends.faults[0] and as_ends.faults < best.faults:
        return (
            " The times would fit if each marked the end of its interval: set 'time_label' to end."
        )
    local_s = best.meaning.clocks.local_s
    if zone is None or not (best.faults[0] or _uneven_steps(local_s) < best.faults[1]):
        return ""
    winter = offset_text(min(seasons(zone, int(iso_time(local_s[0])[:4])).values()))
    filler = " If the row only fills the skipped hour, delete it or empty its values."
    fixed = f" If the file stays on winter time all year, set 'timezone' to '{winter}'."
    return fixed + filler * bool(best.faults[0])


def _check_twins(
    table: Table, at: TimeColumns, options: ForecastOptions, zone: tzinfo | None, usual: Meaning
) -> None:
    """Refuse two time columns with equal claims, unless they keep step with each other."""

    def moments_s(meaning: Meaning) -> Ints:
        return meaning.clocks.local_s - np.nan_to_num(meaning.clocks.offsets_s).astype(np.int64)

    for twin in at.twins:
        instead = at._replace(clock=twin) if at.stamp is None else at._replace(stamp=twin)
        other = meanings(table, instead, options, zone)[0]
        if not np.array_equal(moments_s(other), moments_s(usual)):
            raise InputError(
                f"{table.where(None, twin)}: a second time column, whose times are not those of "
                f"{table.headings[at.used[-1]]!r}. Choose with the option 'time_column'."
            )
