"""`quickflex dispatch`: the optimal power flow of a transmission grid alone."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from quickflex_core.base.combinations import Where, judge
from quickflex_core.errors import InfeasibleError
from quickflex_scenarios.cli import common
from quickflex_scenarios.cli.common import GridArgument, GridFlags, JsonOption, PlotOption
from quickflex_scenarios.output import terminal

if TYPE_CHECKING:
    from quickflex_core.dispatch import Dispatch
    from quickflex_core.grid.model import Grid

_FULL_LOADING = 1 - 1e-4


@common.with_grid_flags
def dispatch(
    grid: GridArgument,
    grid_flags: GridFlags,
    formulation: Annotated[str, typer.Option(metavar="ac|dc", help="The grid model.")] = "ac",
    slack_per_mwh: Annotated[
        float | None,
        typer.Option(help="A price at which load may be shed. By default that is a last resort."),
    ] = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the least-cost dispatch of a transmission grid."""
    from quickflex_core.dispatch import Dispatcher

    opened = common.open_grid(grid, grid_flags, role="transmission")
    if formulation.lower() == "dc":
        idle = judge(common.grid_options(grid_flags), Where.DC).values()
        terminal.print_notices([notice for notice in idle if notice not in opened.notices])
    common.print_default_costs(opened)
    result = Dispatcher(opened, formulation, slack_per_mwh=slack_per_mwh).solve()
    if as_json:
        terminal.print_json(result.to_dict() | _network(opened, result))
    else:
        _print_tables(opened, result)
    if plot:
        from quickflex_scenarios.output.plots.dispatch import plot_dispatch
        from quickflex_scenarios.output.plots.style import save_figure

        save_figure(plot_dispatch(opened, result), plot)
    if result.slack and slack_per_mwh is None:
        from quickflex_core.base.names import listing

        raise InfeasibleError(
            f"{opened.name} cannot be balanced within its limits: it takes slack of "
            f"{result.slack_mw:.4g} MW and {result.slack_mvar:.4g} Mvar, "
            f"at {listing(list(result.slack))}"
        )


def _network(grid: Grid, result: Dispatch) -> dict[str, Any]:
    import numpy as np

    columns = np.column_stack([result.vm_pu, np.degrees(result.va_rad), result.price_per_mwh])
    buses = {
        bus: dict(zip(("vm_pu", "va_degree", "price_per_mwh"), values, strict=True))
        for bus, values, hidden in zip(
            grid.buses.ids, columns.tolist(), grid.buses.auxiliary, strict=True
        )
        if not hidden
    }
    loading = dict(zip(grid.branches.ids, (100 * result.loading).tolist(), strict=True))
    return {"buses": buses, "loading_percent": loading}


def _print_tables(grid: Grid, result: Dispatch) -> None:
    elements, listed = grid.elements, ~grid.buses.auxiliary
    vm_pu, prices = result.vm_pu[listed], result.price_per_mwh[listed]
    summary = [
        ["Operating cost per hour", f"{result.cost_per_h:,.2f}"],
        ["Slack", f"{result.slack_mw:.4g} MW and {result.slack_mvar:.4g} Mvar"],
        ["Penalty for slack per hour", f"{result.penalty_per_h:,.2f}"],
        ["Nodal prices per MWh", f"{prices.min():,.2f} to {prices.max():,.2f}"],
        ["Voltages (pu)", f"{vm_pu.min():.4f} to {vm_pu.max():.4f}"],
    ]
    title = f"{result.formulation.upper()} dispatch of {grid.name}"
    terminal.print_table(["", ""], summary, title=title)
    generators = []
    for name, powers in result.generators.items():
        row = elements.row_of[name]
        bus, limits = elements.bus[row], (elements.min_p_mw[row], elements.max_p_mw[row])
        figures = (*powers, *limits, result.price_per_mwh[bus])
        generators.append([name, grid.buses.ids[bus], *(round(float(x), 4) for x in figures)])
    headers = ["Generator", "Bus", "P (MW)", "Q (Mvar)", "Min P", "Max P", "Price per MWh"]
    terminal.print_table(headers, generators)
    loadings = zip(grid.branches.ids, result.loading.tolist(), strict=True)
    if full := [[name, 100 * share] for name, share in loadings if share > _FULL_LOADING]:
        terminal.print_table(["Branch at its limit", "Loading (%)"], full)
    if result.slack:
        from quickflex_agents.recorder.slack import slack_words

        rows = [[bus, slack_words(*powers)] for bus, powers in result.slack.items()]
        terminal.print_table(["", ""], rows, title="Slack: power that stays unbalanced")
