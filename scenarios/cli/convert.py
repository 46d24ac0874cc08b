"""`quickflex convert`: save any grid as pandapower JSON."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from quickflex_core.errors import InputError
from quickflex_core.io.files.writing import replace_file
from quickflex_scenarios.cli import common
from quickflex_scenarios.output import terminal


@common.with_grid_flags
def convert(
    source: common.GridArgument,
    grid_flags: common.GridFlags,
    target: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="The .json file to write.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="The same, as an option.")
    ] = None,
    transmission: Annotated[
        bool,
        typer.Option("--transmission", help="Keep the slack as a generator, with its cost."),
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the file if it exists.")
    ] = False,
    as_json: common.JsonOption = False,
) -> None:
    """Save a grid as pandapower JSON, with any resources and limits that the options add."""
    path = target or out
    if path is None or (target and out):
        raise InputError("name one file to write: quickflex convert GRID FILE.json")
    if path.suffix.lower() != ".json":
        raise InputError(f"{path}: the name must end in .json")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Add --overwrite to replace it")
    grid = common.open_grid(
        source, grid_flags, role="transmission" if transmission else "distribution"
    )

    if grid.summed_infeeds and grid.pcc_limits:
        raise InputError(f"{grid.name}: pandapower has no place for a limit on the infeeds' sum")

    import pandapower as pp

    from quickflex_core.io.pandapower.to_net import to_pandapower

    net = to_pandapower(grid)
    text = pp.to_json(net)
    path.parent.mkdir(parents=True, exist_ok=True)
    replace_file(path, text.encode())
    if as_json:
        terminal.print_json({"file": str(path), "buses": len(net.bus)})
    else:
        terminal.print_text(f"Wrote {path}, with {len(net.bus)} buses.")
