"""A figure of a transmission grid's dispatch."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quickflex_core.dispatch import Dispatch
from quickflex_core.grid.model import Grid
from quickflex_scenarios.output.plots import style

_MOST_LABELS = 40


def plot_dispatch(grid: Grid, dispatch: Dispatch) -> Figure:
    """Each generator's output against its capacity, and each bus's price."""
    figure, (output, prices) = style.new_figure(2, size=(8, 6.5))
    rows = [grid.elements.row_of[name] for name in dispatch.generators]
    p_mw = np.array([p_mw for p_mw, _ in dispatch.generators.values()])
    # An unlimited slack has no capacity to draw.
    max_p_mw = dispatch.conditions.max_p_mw[rows]
    max_p_mw = np.where(max_p_mw < 100 * np.abs(p_mw).sum(), max_p_mw, np.nan)
    output.bar(range(len(rows)), max_p_mw, color="#D0D0D0", label="capacity")
    output.bar(range(len(rows)), p_mw, color=style.BLUE, label="dispatched")
    output.set_ylabel("Active power (MW)")
    output.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    _label(output, list(dispatch.generators))

    buses = np.flatnonzero(~grid.buses.auxiliary)
    prices.bar(range(len(buses)), dispatch.price_per_mwh[buses], color=style.ORANGE)
    prices.set_ylabel("Nodal price (per MWh)")
    _label(prices, [grid.buses.ids[bus] for bus in buses])
    title = f"{dispatch.formulation.upper()} dispatch of {grid.name}"
    figure.suptitle(style.plain(f"{title}: {dispatch.cost_per_h:,.0f} per hour"))
    return figure


def _label(axes: Axes, names: list[str]) -> None:
    places = range(0, len(names), -(-len(names) // _MOST_LABELS))
    axes.set_xticks(places, [style.plain(names[k]) for k in places], rotation=90, fontsize=8)
    axes.grid(visible=False, axis="x")
