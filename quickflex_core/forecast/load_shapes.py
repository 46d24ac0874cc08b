"""An OpenDSS feeder's own load shapes as a forecast."""

from __future__ import annotations

from datetime import UTC, datetime

import numpy as np

from quickflex_core.arrays import Floats
from quickflex_core.errors import InputError
from quickflex_core.forecast.model import MAX_INTERVALS
from quickflex_core.forecast.options import ForecastOptions
from quickflex_core.forecast.part import Part
from quickflex_core.grid.model import Grid
from quickflex_core.io.files.dates import DAY_S, find_zone, iso_time
from quickflex_core.io.opendss.shapes import Follower, Shape, read_shapes
from quickflex_core.io.size_limits import MAX_CELLS
from quickflex_core.names import listing

_EXAMPLE_YEAR = 2026


def load_shape_part(grid: Grid, options: ForecastOptions, needed_s: tuple[int, int] | None) -> Part:
    """One turn of the longest shape; or, for a run, the time that it needs. Shapes repeat."""
    source = f"the load shapes of {grid.name}"
    if grid.three_phase is None:
        raise InputError(f"{grid.name} is no OpenDSS feeder, so it has no load shapes")
    shapes, followers, others = read_shapes(grid.name, grid.three_phase.commands)
    if not (followers := [each for each in followers if each.id in grid.elements.row_of]):
        raise InputError(f"nothing in {grid.name} follows a load shape: give a forecast file")
    times_s = np.concatenate([np.round(shape.times_s) for shape in shapes.values()]).astype(int)
    step_s, turn_s = max(int(np.gcd.reduce(times_s)), 1), int(times_s.max())
    zero_s = _hour_zero_s(options, needed_s, turn_s)
    first_s, last_s = needed_s or (zero_s, zero_s + turn_s)
    places = range((first_s - zero_s) // step_s, -((zero_s - last_s) // step_s))
    if len(places) > min(MAX_INTERVALS, MAX_CELLS // (2 * len(followers))):
        raise InputError(
            f"{source}: {len(places):,} steps for {len(followers):,} elements are past the limit"
        )
    ends_s = step_s * (np.array(places) + 1.0)
    columns: dict[str, Floats] = {}
    for follower in followers:
        columns |= _columns(grid, follower, shapes[follower.shape], ends_s)
    notices = [f"{source}: their hour 0 is taken as {iso_time(zero_s)}; 'start' would move it."]
    notices *= options.start is None
    if others:
        notices.append(f"{source}: those of {listing(others)} are not followed.")
    if any(follower.id.startswith("pvsystem:") for follower in followers):
        notices.append(
            f"{source}: a PV system's scales its power in the file's snapshot, without its "
            "curves of temperature and efficiency."
        )
    values = np.column_stack(list(columns.values()))
    return Part(source, list(columns), zero_s + step_s * np.array(places), step_s, values, notices)


def _hour_zero_s(options: ForecastOptions, needed_s: tuple[int, int] | None, turn_s: int) -> int:
    zone = find_zone(options.timezone) if options.timezone else UTC
    if options.start:
        start = datetime.fromisoformat(options.start)
    elif needed_s is None or options.year:
        start = datetime(options.year or _EXAMPLE_YEAR, 1, 1)
    else:
        run = datetime.fromtimestamp(needed_s[0], zone)
        is_yearly = turn_s > 7 * DAY_S
        start = datetime(run.year, 1, 1) if is_yearly else datetime(run.year, run.month, run.day)
    return round((start if start.tzinfo else start.replace(tzinfo=zone)).timestamp())


def _columns(grid: Grid, follower: Follower, shape: Shape, ends_s: Floats) -> dict[str, Floats]:
    name, p = follower.id, shape.at(shape.p, ends_s)
    q = None if shape.q is None or name.startswith("pvsystem:") else shape.at(shape.q, ends_s)
    if not shape.is_actual:
        own_q_mvar = grid.elements.q_mvar[grid.elements.row_of[name]]
        return {f"{name}.scale": p} | ({} if q is None else {f"{name}.q_mvar": own_q_mvar * q})
    # The engine has made the shape's peak the element's own power.
    columns = {f"{name}.scale": p / follower.kw} if follower.kw else {f"{name}.p_mw": p / 1e3}
    return columns | ({} if q is None else {f"{name}.q_mvar": q / 1e3})
