"""From what a local clock showed to UTC, through both clock changes."""

from __future__ import annotations

from datetime import datetime, timedelta, tzinfo

import numpy as np

from quickflex_core.base.arrays import Bools, Ints
from quickflex_core.io.files.dates import DAY_S

_EPOCH = datetime(1970, 1, 1)


def localised(local_s: Ints, zone: tzinfo) -> tuple[Ints, Bools]:
    """Clock times as UTC, and those that the clock skips.

    In the hour that comes twice, the rows' order tells which is meant.
    """
    # Only the rows of a day on which the clocks change need a look of their own.
    days, day_of_row = np.unique(local_s // DAY_S * DAY_S, return_inverse=True)
    at_start = _offsets_s(days - 1, zone, 0)
    offsets = at_start[day_of_row]
    changing = np.flatnonzero((at_start != _offsets_s(days + DAY_S, zone, 1))[day_of_row])
    if local_s[0] > local_s[-1]:
        changing = changing[::-1]
    first, second = (_offsets_s(local_s[changing], zone, fold) for fold in (0, 1))
    skipped = np.zeros(len(local_s), dtype=bool)
    skipped[changing] = first < second
    offsets[changing] = first
    seen: set[int] = set()
    previous, went_back = 0, False
    for row, later in zip(changing[first > second], second[first > second], strict=True):
        clock = local_s[row]
        went_back = abs(clock - previous) < DAY_S and (went_back or clock < previous)
        if went_back or clock in seen:
            offsets[row] = later
        seen.add(clock)
        previous = clock
    return local_s - offsets, skipped


def seasons(zone: tzinfo, year: int = 2025) -> dict[str, int]:
    """A zone's abbreviations, each with its offset in seconds."""
    moments = [datetime(year, month, 15, tzinfo=zone) for month in (1, 7)]
    return {
        (at.tzname() or "").casefold(): int((at.utcoffset() or timedelta()).total_seconds())
        for at in moments
    }


def offset_text(offset_s: int) -> str:
    """An offset as +01:00."""
    return f"{'-' if offset_s < 0 else '+'}{abs(offset_s) // 3600:02}:{abs(offset_s) // 60 % 60:02}"


def _offsets_s(moments: Ints, zone: tzinfo, fold: int) -> Ints:
    clocks = ((_EPOCH + timedelta(seconds=at)).replace(fold=fold) for at in moments.tolist())
    return np.array([(zone.utcoffset(at) or timedelta()).total_seconds() for at in clocks], int)
