"""A run at a glance: regions with their set points, and the exchange over time."""

from __future__ import annotations

import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quickflex_agents.recorder.cells import cell
from quickflex_scenarios.output.foremost import foremost
from quickflex_scenarios.output.plots import style
from quickflex_scenarios.output.result_files import offered_pieces

MOST_DSOS = 6
SHOWN_REGIONS = 6


def plot_run(folder: Path) -> Figure:
    """A column for each of the first DSOs in a result folder."""
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    names = foremost(summary["dsos"])[:MOST_DSOS]
    rows = pd.read_csv(folder / "intervals.csv", converters={"dso": str})
    count = summary["intervals"]
    shown = sorted({count * number // SHOWN_REGIONS for number in range(SHOWN_REGIONS)})
    polygons = _offered(folder / "regions.jsonl", len(summary["dsos"]), shown)
    figure, axes = style.new_figure(2, len(names), size=(2 + 4.6 * len(names), 8.4))
    for column, name in enumerate(names):
        own = rows[rows["dso"] == cell(name)].reset_index(drop=True)
        own["time"] = pd.to_datetime(own["time"], format="ISO8601")
        _draw_regions(axes[column], own, {step: polygons[step, name] for step in shown})
        axes[column].set_title(style.plain(name))
        _draw_exchange(axes[len(names) + column], own)
    upper, lower = (axes[first].get_legend_handles_labels() for first in (0, len(names)))
    figure.legend(*upper, loc="outside right upper", frameon=False)
    figure.legend(*lower, loc="outside right lower", frameon=False)
    return figure


def _offered(path: Path, dsos: int, steps: Collection[int]) -> dict[tuple[int, str], Any]:
    polygons = {}
    with path.open(encoding="utf-8") as lines:
        for number, line in enumerate(lines):
            if number // dsos in steps:
                region = json.loads(line)
                polygons[number // dsos, region["dso"]] = offered_pieces(region)
    return polygons


def _draw_regions(axes: Axes, rows: pd.DataFrame, polygons: dict[int, Any]) -> None:
    one_day = rows["time"].dt.date.nunique() == 1
    colours = colormaps[style.SEQUENTIAL](np.linspace(0, 0.9, len(polygons)))
    for colour, (step, pieces) in zip(colours, polygons.items(), strict=True):
        row = rows.iloc[step]
        label = row["time"].strftime("%H:%M" if one_day else "%d %b %H:%M")
        style.draw_pieces(axes, pieces, colour, fill=0.04, label=f"region at {label}")
        axes.plot(row["p_set_mw"], row["q_set_mvar"], "o", color=colour, ms=9, mec="k", zorder=4)
    axes.plot([], [], "o", color="white", ms=9, mec="k", label="its set point")
    axes.plot(
        rows["p_set_mw"], rows["q_set_mvar"], ".", color=style.GREY, ms=4, label="all set points"
    )
    style.label_pq(axes)


def _draw_exchange(axes: Axes, rows: pd.DataFrame) -> None:
    time = rows["time"]
    band: dict[str, Any] = {"color": style.SKY, "alpha": 0.3, "linewidth": 0, "step": "post"}
    axes.fill_between(time, rows["p_min_mw"], rows["p_max_mw"], label="offered range", **band)
    for column, label, line in (
        ("p_own_mw", "the DSO's own choice", {"color": style.ORANGE, "linestyle": "--"}),
        ("p_set_mw", "the TSO's set point", {"color": style.BLUE, "linewidth": 2.5}),
        ("p_mw", "delivered", {"color": style.BLACK, "linewidth": 0.8}),
    ):
        axes.step(time, rows[column], where="post", label=label, **line)
    locator = dates.AutoDateLocator(maxticks=7, minticks=3)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
    axes.set_xlabel("Time (UTC)")
    axes.set_ylabel("P into the distribution grid (MW)")
