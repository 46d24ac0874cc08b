"""`quickflex compare`: formulations and methods side by side."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from quickflex_core.errors import InputError
from quickflex_scenarios.cli import common
from quickflex_scenarios.cli.common import (
    GridArgument,
    GridFlags,
    JsonOption,
    PlotOption,
    ToleranceOption,
)
from quickflex_scenarios.cli.region import StoppingOption
from quickflex_scenarios.output import terminal


@common.with_grid_flags
def compare(
    grid: GridArgument,
    grid_flags: GridFlags,
    formulation: Annotated[
        list[str] | None,
        typer.Option(
            metavar="F",
            help="Set this beside the exact model; repeat it for more. By default, all that fit.",
        ),
    ] = None,
    tol: ToleranceOption = 1e-3,
    stopping: StoppingOption = "bound",
    seed: Annotated[int, typer.Option(help="Monte Carlo's seed.")] = 0,
    explain: Annotated[
        bool, typer.Option("--explain", help="List each vertex, and its AC power flow.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write every table and figure here.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files in DIR.")] = False,
    plot: PlotOption = None,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Print CSV: both tables, or with --explain the vertices.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Compare the formulations, and QuickFlex with its rivals, on one grid."""
    if as_csv and as_json:
        raise InputError("choose one of --csv and --json")
    if out and not overwrite and out.exists() and any(out.iterdir()):
        raise InputError(f"{out} is not empty: choose another folder, or add --overwrite")
    opened = common.open_grid(grid, grid_flags)
    from quickflex_core import comparison
    from quickflex_scenarios.output import comparison as output

    names = [name.strip() for given in formulation or () for name in given.split(",")]
    result = comparison.compare(opened, names or None, tol=tol, stopping=stopping, seed=seed)
    terminal.print_notices(result.notices)
    if as_json:
        terminal.print_json(result.to_dict())
    elif as_csv:
        output.write_csv(
            sys.stdout, [result], ["vertices"] if explain else ["formulations", "methods"]
        )
    else:
        output.print_comparison(result, vertices=explain)
    if out:
        output.write_folder(out, [result])
    if plot:
        from quickflex_scenarios.output.plots.comparison import plot_overview
        from quickflex_scenarios.output.plots.style import save_figure

        save_figure(plot_overview(result), plot)
