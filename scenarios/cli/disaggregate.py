"""`quickflex disaggregate`: from a set point at the PCC to the resources' set points."""

from __future__ import annotations

from typing import Annotated

import typer

from quickflex_scenarios.cli import common
from quickflex_scenarios.cli.common import (
    FormulationOption,
    GridArgument,
    GridFlags,
    JsonOption,
    PlotOption,
)
from quickflex_scenarios.output import terminal


def _check_power(value: float) -> float:
    if not abs(value) <= 1e7:
        raise typer.BadParameter("it must be a number within ±10,000,000")
    return value


@common.with_grid_flags
def disaggregate(
    grid: GridArgument,
    grid_flags: GridFlags,
    p_mw: Annotated[
        float, typer.Option("--p", metavar="MW", callback=_check_power, help="P into the grid.")
    ],
    q_mvar: Annotated[
        float, typer.Option("--q", metavar="MVAR", callback=_check_power, help="Q into the grid.")
    ],
    formulation: FormulationOption = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the cheapest set points that give a P and Q at the substation, or come nearest to it."""
    opened = common.open_grid(grid, grid_flags)
    common.print_default_costs(opened)
    from quickflex_core.offer.margin import MarginTracker

    tracker = MarginTracker.of(opened, formulation).tracker
    result = tracker.disaggregate(p_mw, q_mvar)
    if as_json:
        terminal.print_json(result.to_dict())
    else:
        setpoints = [(name, float(p), float(q)) for name, (p, q) in result.setpoints.items()]
        title = "Set points (generators inject; loads and storage consume)"
        terminal.print_table(("resource", "P (MW)", "Q (Mvar)"), setpoints, title=title)
        if result.positions:
            terminal.print_table(("control", "position"), result.positions.items())
        if result.infeeds:
            powers = [(name, *power) for name, power in result.infeeds.items()]
            terminal.print_table(("infeed", "P (MW)", "Q (Mvar)"), powers)
        show = terminal.format_cell
        rows = [
            ("asked", f"{show(p_mw)} MW, {show(q_mvar)} Mvar"),
            ("reached", f"{show(result.p_mw)} MW, {show(result.q_mvar)} Mvar"),
            ("shortfall", f"{show(result.shortfall_mva)} MVA"),
            ("cost", f"{show(result.cost_per_h)} an hour"),
        ]
        terminal.print_table(("", ""), rows, title=f"{opened.name}, {tracker.formulation}")
    if plot:
        from quickflex_scenarios.output.plots.region import plot_region
        from quickflex_scenarios.output.plots.style import save_figure

        points = {"asked": (p_mw, q_mvar), "reached": (result.p_mw, result.q_mvar)}
        save_figure(plot_region(tracker.update(), title=opened.name, points=points), plot)
