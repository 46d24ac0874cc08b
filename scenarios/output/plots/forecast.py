"""A figure of a forecast."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from quickflex_core.forecast.columns import field_of
from quickflex_core.forecast.model import Forecast
from quickflex_core.forecast.units import own_unit
from quickflex_scenarios.output.plots import style

_MOST_LINES = 60
_MOST_POINTS = 5000
_AMONG_MANY = {"linewidth": 0.5, "color": style.BLUE, "alpha": 0.5}


def plot_forecast(forecast: Forecast) -> Figure:
    """A panel for each unit, with a line for each column."""
    by_unit = defaultdict(list)
    for column, name in enumerate(forecast.columns.names):
        field = field_of(name)
        unit = own_unit(field) or {"scale": "factor", "vm_pu": "pu"}.get(field, field)
        by_unit[unit].append(column)
    figure, panels = style.new_figure(len(by_unit), size=(10, 1 + 2.6 * len(by_unit)), sharex=True)
    edges_s = np.append(forecast.starts_s, forecast.starts_s[-1] + (forecast.step_s or 900))
    firsts = np.arange(0, len(forecast), -(-len(forecast) // _MOST_POINTS))
    days = dates.date2num(edges_s[np.append(firsts, -1)].astype("datetime64[s]"))
    for axes, (unit, columns) in zip(panels, by_unit.items(), strict=True):
        is_few = len(columns) <= len(style.COLOURS)
        look: dict[str, Any] = {"linewidth": 1.4} if is_few else _AMONG_MANY
        for column in columns[:: -(-len(columns) // _MOST_LINES)]:
            # Where rows share a point, it shows their lowest and their highest.
            ends = [x.reduceat(forecast.values[:, column], firsts) for x in (np.fmin, np.fmax)]
            label = style.plain(forecast.columns.names[column])
            axes.plot(np.repeat(days, 2)[1:-1], np.column_stack(ends).ravel(), label=label, **look)
        if is_few:
            axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        else:
            shown = f"{len(axes.lines)} of " if len(axes.lines) < len(columns) else ""
            axes.set_title(f"{shown}{len(columns):,} columns", loc="right", fontsize=9)
        axes.set(ylabel=unit, xlim=days[[0, -1]])
    locator = dates.AutoDateLocator()
    panels[-1].xaxis.set_major_locator(locator)
    panels[-1].xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    panels[-1].set_xlabel("time (UTC)")
    figure.suptitle(style.plain(forecast.source))
    return figure
