"""When each row of a table holds, in UTC."""

from __future__ import annotations

from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from quickflex_core.base.arrays import Bools, Ints
from quickflex_core.errors import InputError
from quickflex_core.forecast.clocks import HOUR_S, Meaning, meanings, on_the_starting_clock
from quickflex_core.forecast.options import ForecastOptions
from quickflex_core.forecast.steps import usual_step_s
from quickflex_core.io.files.dates import DAY_S, find_zone, iso_time
from quickflex_core.io.files.stated_times import check_zone, stated_zone
from quickflex_core.io.files.table import Table
from quickflex_core.io.files.time_columns import TimeColumns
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
    given = find_zone(options.timezone) if options.timezone else None
    stated = stated_zone(table, at.used, at.zone) if at.used else None
    if stated and stated.zone and stated.zone.utcoffset(None) is not None and at.has_other_stamps:
        given = None  # it was meant for the local column, over which this one was chosen
    zone = given or (stated.zone if stated else None)
    found = meanings(table, at, options, zone)
    usual, notices = found[0], []
    check_zone(table, (*at.used, 0)[0], stated, given, usual.clocks.naive_s)
    is_naive = bool(len(usual.clocks.naive_s))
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
    has_intervals = ends_s is not None or (at.hour is None and at.period is not None)
    if has_intervals and options.time_label != "start":
        notices.append(f"{table.source} gives whole intervals, so 'time_label' is not used.")
    if meaning.is_guess:
        notices.append(
            f"{table.source}: every hour's minute is 30, which is taken for the middle of that "
            "hour. If the intervals start then, set 'time_label' to start."
        )
    label = meaning.label or options.time_label
    early_s = _to_starts_s(table, best.utc_s, options) if label == "middle" else 0
    return Timeline(
        best.utc_s - early_s,
        local_s + meaning.elapsed_s - early_s,
        ~best.skipped if absent is None else ~best.skipped & ~absent,
        label == "end",
        meaning.step_s,
        None if ends_s is None else (ends_s - local_s) % DAY_S,
        hint,
        notices,
    )


def _to_starts_s(table: Table, utc_s: Ints, options: ForecastOptions) -> int:
    """Half a step, for times that lie in the middle of their intervals."""
    step_s = usual_step_s(np.unique(utc_s)) or round(60 * (options.step_minutes or 0))
    if not step_s:
        raise InputError(
            f"{table.source}: one row cannot show how long its interval is: set 'step_minutes'"
        )
    return step_s // 2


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

    def moments_s(columns: TimeColumns, meaning: Meaning) -> Ints:
        stated = stated_zone(table, columns.used)
        return in_utc(table, columns.used[0], meaning.clocks, (stated and stated.zone) or zone)[0]

    for twin in at.twins:
        instead = at._replace(clock=twin) if at.stamp is None else at._replace(stamp=twin)
        other = meanings(table, instead, options, zone)[0]
        if not np.array_equal(moments_s(instead, other), moments_s(at, usual)):
            raise InputError(
                f"{table.where(None, twin)}: a second time column, whose times are not those of "
                f"{table.headings[at.used[-1]]!r}. Choose with the option 'time_column'."
            )
