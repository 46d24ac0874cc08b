"""Figures of one region, and of a region over time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from quickflex_core.base.arrays import Floats
from quickflex_core.geometry.polygon import area, union_area
from quickflex_core.region.result import Region
from quickflex_scenarios.output.plots import style

_MOST_OUTLINES = 48


def plot_region(
    region: Region, *, title: str = "", points: Mapping[str, Sequence[float]] | None = None
) -> Figure:
    """A region in the PQ plane, with its firm pieces, its least-cost point and named points."""
    figure, [axes] = style.new_figure()
    label = f"hull, {region.area:.4g} MW·Mvar"
    if len(pieces := region.offered_pieces) > 1:
        style.draw_polygon(
            axes, region.vertices, style.BLUE, linewidth=1, linestyle=":", label=label
        )
        _draw_firm_pieces(axes, pieces)
    else:
        style.draw_polygon(
            axes, region.vertices, style.BLUE, fill=0.15, marker="o", markersize=3, label=label
        )
        if region.firm is not None:
            label = f"firm, {area(region.firm):.4g} MW·Mvar"
            style.draw_polygon(axes, region.firm, style.ORANGE, linestyle="--", label=label)
    marked = dict(points or {})
    if region.price is not None:
        marked["least cost"] = (region.price.p_mw, region.price.q_mvar)
    looks = cycle((("x", style.BLACK), ("+", style.VERMILION), ("*", style.GREEN)))
    for (name, point), (marker, colour) in zip(marked.items(), looks, strict=False):
        axes.plot(*point, marker, color=colour, markersize=10, mew=2, label=style.plain(name))
    style.label_pq(axes)
    axes.set_title(style.plain(", ".join(filter(None, (title, region.formulation)))))
    if len(region.vertices) or marked:
        figure.legend(loc="outside lower center", ncols=3, frameon=False)
    else:
        axes.text(0.5, 0.5, region.status, ha="center", transform=axes.transAxes)
    return figure


def _draw_firm_pieces(axes: Axes, pieces: Sequence[Floats]) -> None:
    covered = union_area(pieces)
    label = f"firm, {f'{covered:.4g} MW·Mvar in ' if covered else ''}{len(pieces)} pieces"
    for piece in pieces:
        if len(piece) > 2:
            style.draw_polygon(axes, piece, style.ORANGE, linewidth=0.4, alpha=0.6)
    style.draw_pieces(axes, pieces, style.ORANGE, fill=0.2, label=label)


def plot_track(times: Any, regions: Sequence[Sequence[Floats]], *, title: str = "") -> Figure:
    """Each interval's pieces, coloured by their time, beside their range of P and of Q."""
    figure, [plane, p_axes, spare, q_axes] = style.new_figure(2, 2, size=(12, 5.4))
    plane.set_subplotspec(plane.get_gridspec()[:, 0])  # type: ignore[index]
    spare.remove()
    days = dates.date2num(times)
    edges = np.append(days, days[-1] + (days[-1] - days[-2] if len(days) > 1 else 1 / 96))
    hours = 24 * (edges - edges[0])
    unit, elapsed = ("hours", hours) if hours[-1] <= 96 else ("days", hours / 24)
    shades = ScalarMappable(Normalize(0, elapsed[-1]), style.SEQUENTIAL)
    for row in range(0, len(regions), -(-len(regions) // _MOST_OUTLINES)):
        style.draw_pieces(plane, regions[row], shades.to_rgba(elapsed[row]), linewidth=1)
    figure.colorbar(shades, ax=plane, label=f"{unit} from the start")
    style.label_pq(plane)

    nothing = np.full((2, 2), np.nan)
    corners = (np.concatenate(pieces) if pieces else nothing for pieces in regions)
    ranges = np.array([(each.min(axis=0), each.max(axis=0)) for each in corners])
    for axis, (axes, label) in enumerate(((p_axes, "P (MW)"), (q_axes, "Q (Mvar)"))):
        low, high = np.repeat(ranges[:, :, axis], 2, axis=0).T
        steps = np.repeat(edges, 2)[1:-1]
        axes.fill_between(steps, low, high, color=style.BLUE, alpha=0.2, linewidth=0)
        axes.plot(steps, low, steps, high, color=style.BLUE, linewidth=1)
        if len(empty := np.flatnonzero(np.isnan(ranges[:, 0, 0]))):
            spans = [(edges[row], edges[row + 1] - edges[row]) for row in empty]
            bars = axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform())
            bars.set(facecolor=style.VERMILION, alpha=0.3, label="no region")
            axes.legend(frameon=False)
        locator = dates.AutoDateLocator()
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
        axes.set(xlim=edges[[0, -1]], ylabel=f"range of {label}")
    q_axes.set_xlabel("time (UTC)")
    figure.suptitle(style.plain(title))
    return figure
