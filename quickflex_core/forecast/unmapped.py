"""What a download holds, and a series to start from, as the text of a TOML file."""

from __future__ import annotations

import textwrap
from typing import Any

from quickflex_core.base.names import listing
from quickflex_core.errors import InputError
from quickflex_core.forecast import units
from quickflex_core.forecast.body import body_of, categories
from quickflex_core.forecast.options import ForecastOptions
from quickflex_core.forecast.selection import is_forecast_heading, numeric, open_table, select
from quickflex_core.forecast.series import EACH_COLUMN, OWN_PROFILES, Series, is_series_file
from quickflex_core.forecast.table import read_part
from quickflex_core.grid.model import Grid
from quickflex_core.io.files.dates import is_figure, iso_time
from quickflex_core.io.files.table import Table
from quickflex_core.io.files.toml import toml_value

_MOST_LISTED = 40


def starter_series(file: str, grid: Grid, options: ForecastOptions) -> str | None:
    """Nothing for a file that says where its columns go."""
    if file in OWN_PROFILES or is_series_file(file):
        return None
    plain = Series(file=file).with_defaults(options)
    table = open_table(plain)
    if any(map(is_forecast_heading, table.headings)):
        return None
    selection = select(table, plain)
    numbers = [column for column in numeric(table, selection.others) if table.headings[column]]
    if not numbers:
        raise InputError(f"{table.where()}: no column has numbers: {listing(table.headings, 12)}")
    table, unit_rows, _ = body_of(table, selection.times.used, numbers[:50])
    lines = [f"# {file} does not say where its columns go. They are:"]
    for column in range(min(len(table.headings), _MOST_LISTED)):
        use = (
            "the time" if column in selection.times.used else "numbers" if column in numbers else ""
        )
        lines.append(_described(table, column, use, unit_rows[column]))
    if (more := len(table.headings) - _MOST_LISTED) > 0:
        lines.append(f"#   and {more} more")

    keys: dict[str, Any] = {"file": file} | _mapping(table, numbers, unit_rows, grid)
    for column in selection.others:
        texts = categories(table, column, min(50, len(table) // 2))
        if (
            len(texts) > 1
            and not any(map(is_figure, texts))
            and _repeats_times(table, selection.times.used)
        ):
            keys["where"] = keys.get("where", {}) | {table.headings[column]: texts[0]}
    keys |= options.model_dump(exclude_unset=True)
    lines += ["#", "# Save this as series.toml, and choose the column and where it goes.", ""]
    lines += ["[[series]]", *(f"{key} = {toml_value(value)}" for key, value in keys.items())]
    lines += [
        '# For a shape that many elements follow: to = "load:*.scale", normalise = "peak"',
        "",
    ]
    for remark in _first_try(Series(**keys), grid):
        lines += textwrap.wrap(
            remark, 98, initial_indent="# ", subsequent_indent="#   ", break_long_words=False
        )
    return "\n".join(lines)


def _unit(table: Table, column: int, unit_rows: list[str]) -> units.Unit | None:
    below = next(filter(None, map(units.parse_unit, unit_rows)), None)
    return below or units.unit_in(table.headings[column]) or units.unit_in_remarks(table, column)


def _described(table: Table, column: int, use: str, unit_rows: list[str]) -> str:
    heading = table.headings[column]
    unit = _unit(table, column, unit_rows)
    use += f" in {unit.name}" if unit and use == "numbers" else ""
    cells = [toml_value(str(cell)[:40]) for cell in table.columns[column].drop_null()[:2]]
    name = toml_value(heading[:100] or f"column {column + 1}")
    example = f"such as {', '.join(cells)}" if cells else "empty"
    return f"#   {name}: {use + ', ' if use else ''}{example}"


def _mapping(
    table: Table, numbers: list[int], unit_rows: list[list[str]], grid: Grid
) -> dict[str, Any]:
    """The first column that varies, sent to the first load."""
    ids = grid.elements.ids
    if len(numbers) > 1 and all(f"load:{table.headings[at]}" in ids for at in numbers):
        return {"to": f"load:{EACH_COLUMN}.p_mw"}
    varying = [column for column in numbers if len(categories(table, column, 2)) != 1]
    heading = table.headings[chosen := (varying or numbers)[0]]
    element = next((name for name in ids if name.startswith("load:")), ids[0] if ids else "load:*")
    unit = _unit(table, chosen, unit_rows[chosen])
    if unit and unit.quantity in ("other", "share"):
        return {"column": heading, "to": f"{element}.scale", "normalise": "peak"}
    fields = {"price": "cost_per_mwh", "reactive power": "q_mvar"}
    return {
        "column": heading,
        "to": f"{element}.{fields.get(unit.quantity if unit else '', 'p_mw')}",
    }


def _repeats_times(table: Table, time_columns: list[int]) -> bool:
    times = list(zip(*(table.columns[at][:20_000].to_pylist() for at in time_columns), strict=True))
    return len(set(times)) < 0.75 * len(times)


def _first_try(series: Series, grid: Grid) -> list[str]:
    """What reading the series gives, or what it still needs."""
    try:
        part = read_part(series, grid)
    except InputError as error:
        return [f"It needs more: {error}"]
    step = f", in steps of {part.step_s / 60:g} minutes" if part.step_s else ""
    zone = 'Name the zone as in timezone = "Europe/Berlin", unless it is UTC.'
    notices = [f"{each} {zone}" if "name no zone" in each else each for each in part.notices]
    return [
        f"This gives {len(part.starts_s):,} rows from {iso_time(part.starts_s[0])}{step}.",
        *notices,
    ]
