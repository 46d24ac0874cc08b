"""An OpenDSS feeder's own load shapes as a forecast."""

from __future__ import annotations

from datetime import UTC, datetime

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.base.names import listing
from quickflex_core.devices.element import Q_LIMITS
from quickflex_core.errors import InputError
from quickflex_core.forecast.model import MAX_INTERVALS
from quickflex_core.forecast.options import ForecastOptions
from quickflex_core.forecast.part import Part
from quickflex_core.grid.model import Grid
from quickflex_core.io.files.dates import DAY_S, find_zone, iso_time
from quickflex_core.io.opendss.inverters import inverter_output
from quickflex_core.io.opendss.script import Engine, borrowed_circuit
from quickflex_core.io.opendss.shapes import Follower, Shape, read_shapes
from quickflex_core.io.size_limits import MAX_CELLS

_EXAMPLE_YEAR = 2026


def load_shape_part(grid: Grid, options: ForecastOptions, needed_s: tuple[int, int] | None) -> Part:
    """One turn of the longest shape; or, for a run, the time that it needs. Shapes repeat."""
    if grid.three_phase is None:
        raise InputError(f"{grid.name} is no OpenDSS feeder, so it has no load shapes")
    with borrowed_circuit(grid.name, grid.three_phase.commands.split("\n")) as engine:
        return _part(engine, grid, options, needed_s)


def _part(
    engine: Engine, grid: Grid, options: ForecastOptions, needed_s: tuple[int, int] | None
) -> Part:
    source = f"the load shapes of {grid.name}"
    shapes, followers, others = read_shapes(engine)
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
        shape = shapes[follower.shape]
        if follower.id.startswith("pvsystem:"):
            columns |= _inverter_columns(engine, grid, follower.id, shape.at(shape.p, ends_s))
        else:
            columns |= _columns(grid, follower, shape, ends_s)
    notices = [f"{source}: their hour 0 is taken as {iso_time(zero_s)}; 'start' would move it."]
    notices *= options.start is None
    if others:
        notices.append(f"{source}: those of {listing(others)} are not followed.")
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
    q = None if shape.q is None else shape.at(shape.q, ends_s)
    elements, row = grid.elements, grid.elements.row_of[name]
    own_q_mvar = elements.q_mvar[row]
    if not shape.is_actual:
        columns, q_mvar = {f"{name}.scale": p}, None if q is None else own_q_mvar * q
    else:  # the engine has made the shape's peak the element's own power
        columns = {f"{name}.scale": p / follower.kw} if follower.kw else {f"{name}.p_mw": p / 1e3}
        q_mvar = None if q is None else q / 1e3
    if follower.keeps_q:
        q_mvar = np.full(len(p), own_q_mvar)
    if q_mvar is None:
        return columns
    # The scale would move the Q of a flexible load whose limits hold it.
    is_held = elements.flexible[row] and elements.min_q_mvar[row] == elements.max_q_mvar[row]
    fields = ("q_mvar", *Q_LIMITS * bool(is_held))
    return columns | {f"{name}.{field}": q_mvar for field in fields}


def _inverter_columns(engine: Engine, grid: Grid, name: str, factors: Floats) -> dict[str, Floats]:
    """The shape is of the irradiance, and the inverter's limits and curves come after it."""
    (snapshot_mw, snapshot_mvar), *rows = inverter_output(engine, name, factors) / 1e3
    p_mw, q_mvar = np.transpose(rows)
    if not snapshot_mw:
        columns = {f"{name}.p_mw": p_mw, f"{name}.q_mvar": q_mvar}
        is_flexible = grid.elements.flexible[grid.elements.row_of[name]]
        return columns | ({f"{name}.max_p_mw": p_mw} if is_flexible else {})
    scale = p_mw / snapshot_mw
    if np.allclose(q_mvar, scale * snapshot_mvar, rtol=0, atol=1e-9):
        return {f"{name}.scale": scale}
    return {f"{name}.scale": scale, f"{name}.q_mvar": q_mvar}
