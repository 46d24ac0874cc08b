"""A commented starter scenario for a user's grid, and an example forecast to go with it."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from quickflex_core.base.settings import validated
from quickflex_core.errors import InputError
from quickflex_core.forecast.options import ForecastOptions
from quickflex_core.forecast.reading import read_forecast
from quickflex_core.formulations import default_formulation, fitting_formulations
from quickflex_core.grid.infeeds import split_ids
from quickflex_core.grid.model import Grid
from quickflex_core.grid.options import GridOptions
from quickflex_core.grid.placement import find_bus
from quickflex_core.io.cgmes.archive import source_files
from quickflex_core.io.controls import unused_ids
from quickflex_core.io.files.dates import iso_time
from quickflex_core.io.files.toml import toml_value
from quickflex_core.io.prepare import prepare_grid

_EXAMPLE_DAY = "2026-06-15"
_SUNNY_TABLES = ("sgen", "pvsystem")
_DAILY_LOAD = """\
# An invented day, in equal parts from midnight UTC, so that the price varies. Put your own here.
daily."load:*.scale" = [
    0.62, 0.58, 0.56, 0.55, 0.57, 0.63, 0.74, 0.85, 0.92, 0.94, 0.93, 0.9,
    0.85, 0.8, 0.78, 0.8, 0.87, 0.95, 1, 1, 0.95, 0.87, 0.77, 0.68,
]
"""
# The loads alone move this grid's price by less than a battery loses in a cycle.
_DAILY_COST = {"case14": 'daily."ext_grid:0.cost_per_mwh" = [8, 5, 20, 20, 12, 20, 30, 20]\n'}

_TEMPLATE = """\
# A QuickFlex scenario. Run it with: quickflex run THIS_FILE --out results
# Paths are relative to this file. Remove the "#" before a key to use it.

[time]
start = {start}  # the start of the first interval
step_minutes = {step_minutes}  # a forecast with another step is resampled
intervals = {intervals}
{unless_storage}look_ahead = 12  # intervals planned at once; storage needs that to charge

[tso]
grid = {tso}
formulation = "ac"  # or "dc"
{daily}
# Repeat this table for each distribution grid.
[[dso]]
name = {name}
grid = {grid}
bus = {bus}  # the transmission bus, numbered as in its file
{each_bus}forecast = {forecast}
{given}
{suggestions}
"""
_SUGGESTIONS = (
    "{formulation}",
    'region = "hull"  # the default, "firm", offers only points that can be delivered',
    "copies = 10  # this DSO stands for so many identical feeders",
    'flexible = ["load:*"]  # make the grid\'s own elements flexible',
    "generators = 1  # place generators at the farthest buses",
    'resources = [{{ kind = "storage", bus = {bus}, max_p_mw = 0.1, max_energy_mwh = 0.2 }}]',
    "{controls}",
    "vm_min_pu = 0.9  # replaces the grid file's limit at every bus",
    "vm_max_pu = 1.1",
    "vm_pcc_pu = 1.02  # the voltage that the substation holds",
    "rating_scale = 1.2  # multiplies every line's and transformer's limit",
    'forecast_options = {{ timezone = "Europe/Berlin", fill = "linear" }}',
)


def write_starter(
    path: Path,
    source: str,
    options: Mapping[str, Any],
    *,
    forecast: str | None,
    forecast_options: Mapping[str, Any],
    tso: str,
    bus: str | None,
    overwrite: bool,
) -> tuple[list[Path], list[str]]:
    """Check the inputs and write the scenario. Returns the files written, and notices."""
    example = path.with_name(f"{path.stem}_forecast.csv")
    written = [path] if forecast else [path, example]
    if not overwrite and (existing := [file for file in written if file.exists()]):
        raise InputError(f"{existing[0]} exists. Choose another --out, or add --overwrite.")
    grid, keys, notices = _with_a_resource(source, options)
    if "resources" in keys:
        keys["resources"] = [
            _relative(entry, path) if isinstance(entry, str) else entry
            for entry in keys["resources"]
        ]
    time = {"start": f"{_EXAMPLE_DAY}T00:00:00Z", "step_minutes": 15.0, "intervals": 96}
    if forecast:
        reading = validated(forecast_options, ForecastOptions, "forecast options")
        rows = read_forecast(forecast, grid, options=reading)
        notices += rows.notices
        step_minutes = min(rows.step_minutes or 15.0, 24 * 60)
        time = {"start": iso_time(rows.starts_s[0]), "step_minutes": step_minutes}
        time["intervals"] = min(len(rows), 96)
        if forecast_options:
            keys["forecast_options"] = reading.model_dump(exclude_unset=True)
    transmission = prepare_grid(tso, role="transmission")
    has_loads = any(name.startswith("load:") for name in transmission.elements.ids)
    values = time | {
        "tso": _relative(tso, path),
        "name": re.sub(r"[^A-Za-z0-9_-]+", "_", Path(source).stem).strip("_-")[:40] or "feeder",
        "grid": _relative(source, path),
        "bus": _connection(transmission, bus),
        "forecast": _relative(forecast, path) if forecast else example.name,
    }
    far_bus = toml_value(_label(grid, max(grid.node_of_bus.values(), default=grid.pcc)))
    own = {"controls": _about_controls(grid), "formulation": _about_formulations(grid)}
    lines = [line.format(bus=far_bus, **own) for line in _SUGGESTIONS]
    each_bus = dict.fromkeys(split_ids(grid), values["bus"])
    text = _TEMPLATE.format(
        **{key: toml_value(value) for key, value in values.items()},
        each_bus=f"# bus = {toml_value(each_bus)}  # or one for each infeed\n" if each_bus else "",
        unless_storage="" if len(grid.elements.flexible_storage) else "# ",
        daily=_DAILY_LOAD * has_loads + _DAILY_COST.get(tso, ""),
        given="".join(f"{key} = {toml_value(value)}\n" for key, value in keys.items()),
        suggestions="\n".join(f"# {line}" for line in lines if line.split()[0] not in keys),
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    if not forecast:
        example.write_text(_example_forecast(grid), encoding="utf-8")
    path.write_text(text, encoding="utf-8")
    return written, notices


def _with_a_resource(
    source: str, options: Mapping[str, Any]
) -> tuple[Grid, dict[str, Any], list[str]]:
    """The grid, its options and its notices. Without a resource there would be nothing to see."""
    checked = validated(options, GridOptions, "grid options")
    grid, notices = prepare_grid(source, checked), []
    demand_mw = grid.elements.p_mw[grid.elements.kind == "load"].sum()
    free_buses = int((~grid.buses.auxiliary).sum()) - len(grid.infeed_buses)
    if not len(grid.elements.resources) and demand_mw > 0 and free_buses:
        placed = {"generators": min(3, free_buses), "generator_share": 1.0}
        checked = validated(placed | dict(options), GridOptions, "grid options")
        grid = prepare_grid(source, checked)
        notices.append(
            f"{grid.name} marks nothing as flexible, so the scenario places generators. "
            "Replace the key 'generators' with your own resources."
        )
    return grid, checked.model_dump(exclude_defaults=True), [*notices, *grid.notices]


def _about_formulations(grid: Grid) -> str:
    exact = default_formulation(grid)
    others = ", ".join(toml_value(name) for name in fitting_formulations(grid) if name != exact)
    return f"formulation = {toml_value(exact)}  # the default" + f"; or {others}" * bool(others)


def _about_controls(grid: Grid) -> str:
    if patterns := list(dict.fromkeys(f"{name.partition(':')[0]}:*" for name in unused_ids(grid))):
        return f"controls = {toml_value(patterns)}  # let the grid's tap changers and shunts move"
    return 'A row of resources may also be a control, of kind "tap_changer" or "capacitor".'


def _connection(transmission: Grid, bus: str | None) -> int | str:
    if bus is not None:
        return _label(transmission, find_bus(transmission, bus))
    elements = transmission.elements
    load_mw = np.bincount(elements.bus, elements.p_mw * (elements.kind == "load"), minlength=1)
    return _label(transmission, int(load_mw.argmax()))


def _label(grid: Grid, node: int) -> int | str:
    name = grid.buses.ids[node].removeprefix("bus:")
    return int(name) if re.fullmatch(r"0|[1-9][0-9]{0,15}", name) else name


def _relative(source: str, scenario: Path) -> str:
    """A file as the scenario must name it. A built-in name stays as it is."""
    file = Path(source).expanduser()
    if not source_files(file):
        return source
    if file.is_absolute() and not file.is_relative_to(Path.cwd()):
        return file.as_posix()
    # The file itself may be a link, and keeps its name.
    file = file.parent.resolve() / file.name
    return Path(os.path.relpath(file, scenario.parent.resolve())).as_posix()


def _example_forecast(grid: Grid) -> str:
    hours = np.arange(96) / 4

    def peak(hour: float, width: float) -> Any:
        return np.exp(-(((hours - hour) / width) ** 2))

    tables = {name.partition(":")[0] for name in grid.elements.ids}
    columns = {"load:*.scale": 0.4 + 0.35 * peak(10, 4) + 0.5 * peak(19, 3)}
    sun = np.clip(np.sin((hours - 5) / 15 * np.pi), 0, None) ** 2
    columns |= {f"{table}:*.scale": sun for table in _SUNNY_TABLES if table in tables}
    lines = [
        "# An invented day: replace it with your forecast. scale multiplies the grid's own powers.",
        ",".join(["time", *columns]),
    ]
    for row, cells in enumerate(zip(*columns.values(), strict=True)):
        time = f"{_EXAMPLE_DAY}T{row // 4:02}:{row % 4 * 15:02}:00Z"
        lines.append(",".join([time, *(f"{cell:.4f}" for cell in cells)]))
    return "\n".join(lines) + "\n"
