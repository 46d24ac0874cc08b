"""`quickflex init`: a starter scenario for a user's grid."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Annotated

import typer

from quickflex_scenarios.cli import common
from quickflex_scenarios.cli.common import GridArgument, GridFlags, JsonOption
from quickflex_scenarios.cli.forecast_flags import ForecastFlags, with_forecast_flags
from quickflex_scenarios.output import terminal


@with_forecast_flags
@common.with_grid_flags
def init(
    grid: GridArgument,
    grid_flags: GridFlags,
    forecast_flags: ForecastFlags,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The .toml file to write, or a folder for it.")
    ] = Path("scenario.toml"),
    forecast: Annotated[
        str | None, typer.Option(metavar="FILE", help="Your forecast; else an example is written.")
    ] = None,
    tso: Annotated[str, typer.Option(metavar="GRID", help="The transmission grid.")] = "case14",
    bus: Annotated[
        str | None, typer.Option(help="Its bus for the DSO; else the one with the most load.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace existing files.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a commented scenario for a grid, ready to run."""
    from quickflex_scenarios.run.starter import write_starter

    written, notices = write_starter(
        out if out.suffix.lower() == ".toml" else out / "scenario.toml",
        grid,
        common.grid_options(grid_flags),
        forecast=forecast,
        forecast_options=forecast_flags,
        tso=tso,
        bus=bus,
        overwrite=overwrite,
    )
    terminal.print_notices(notices)
    if as_json:
        terminal.print_json({"scenario": str(written[0]), "files": list(map(str, written))})
    else:
        terminal.print_text(f"Wrote {' and '.join(map(str, written))}. Run it with:")
        terminal.print_text(f"  quickflex run {shlex.quote(str(written[0]))} --out results")
