"""Laying a series on another year, by the calendar."""

from __future__ import annotations

import numpy as np

from quickflex_core.base.arrays import Ints
from quickflex_core.forecast.steps import Rows
from quickflex_core.io.files.dates import DAY_S


def laid_on(rows: Rows, year: int, *, marks_ends: bool) -> tuple[Rows, list[str]]:
    """The rows on the same dates and at the same winter time in `year`, and what was done.

    The series' first year becomes `year`, unless it covers some of `year` already. Each month of a
    typical year does, whichever it came from.
    """
    moments_s = rows.utc_s + int((rows.local_s - rows.utc_s).min()) - marks_ends
    days = (moments_s // DAY_S).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    years = months.astype(np.int64) // 12 + 1970
    day_of_month = (days - months).astype(np.int64)
    # A series that starts on New Year's Eve in UTC is of the next year.
    first = _year(min(moments_s.min() + DAY_S, moments_s.max()))
    place = months.astype(np.int64) % 12 * 31 + day_of_month
    done = []
    if np.ptp(years) and np.all(np.diff(place) >= 0):
        later = year - years
        done.append(f"its months, from several years, are laid on {year}")
    elif first == year or ((years == year).any() and np.ptp(moments_s[years == year]) > DAY_S):
        later = np.zeros_like(years)
    else:
        later = np.full_like(years, year - first)
        done.append(f"its {first} is laid on {year}, date by date")
    new_months = months + 12 * later
    new_days = new_months.astype("datetime64[D]") + day_of_month
    exists = new_days.astype("datetime64[M]") == new_months
    if not exists.all():
        done.append("29 February is left out")
    # A leap day that the series passes over repeats the day before.
    next_days = new_days + 1
    eve = (place == 31 + 27) & (next_days.astype("datetime64[M]") == new_months)
    eve &= ~np.isin(next_days, new_days[exists]) & (next_days < new_days.max())
    if eve.any():
        done.append("29 February repeats the 28th")
    index = np.r_[np.flatnonzero(exists), np.flatnonzero(eve)]
    later_s: Ints = (np.r_[new_days[exists], next_days[eve]] - days[index]).astype(np.int64) * DAY_S
    rows = rows.take(index)
    return rows._replace(utc_s=rows.utc_s + later_s, local_s=rows.local_s + later_s), done


def _year(moment_s: int) -> int:
    return int(np.datetime64(int(moment_s), "s").astype("datetime64[Y]").astype(int)) + 1970
