"""Figures of a comparison. Each kind is a panel, so that several grids can stand side by side."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from quickflex_core.comparison.compare import area_gains
from quickflex_core.comparison.result import Comparison, Entry
from quickflex_core.geometry.polygon import union_area
from quickflex_scenarios.output.plots import style

_METHODS = {
    "monte-carlo": ("Monte Carlo", style.GREEN, ":", "x"),
    "epsilon-constraint": ("epsilon-constraint", style.ORANGE, "--", "s"),
    "radial": ("radial", style.VERMILION, "-.", "^"),
}
_NEARLY_ALL = 0.9  # pieces that cover this share of the hull would only blur it
_GIANT = 100  # times the exact area
_LOOKS = ((style.ORANGE, "--"), (style.GREEN, "-."), (style.VERMILION, ":"), (style.PURPLE, "--"))


def _growth(axes: Axes, comparison: Comparison) -> None:
    history = comparison.formulations[0].region.history
    early = [step for step in history[:-1] if step.solves in (4, 6, 8, 16)]
    shades = colormaps[style.SEQUENTIAL](np.linspace(0.8, 0, len(early) + 1))
    for step, shade in zip([*early, history[-1]], shades, strict=True):
        share = f", {step.area / history[-1].area:.1%}" if history[-1].area else ""
        look: dict[str, Any] = {
            "marker": "o",
            "markersize": 3,
            "linewidth": 1.1,
            "zorder": 3 - step.solves / 1e4,
        }
        label = f"{step.solves} solves{share}"
        style.draw_polygon(axes, step.vertices, shade, fill=0.07, label=label, **look)
    style.label_pq(axes)


def _draw_exact(axes: Axes, comparison: Comparison, label: str, **look: Any) -> None:
    exact, pieces = comparison.formulations[0].region, comparison.pieces
    has_gaps = len(pieces) > 1 and union_area(pieces) < _NEARLY_ALL * exact.area
    fill = 0.0 if has_gaps else 0.13
    style.draw_polygon(axes, exact.vertices, style.BLUE, fill=fill, label=label, **look)
    if has_gaps:
        style.draw_pieces(
            axes, pieces, style.GREY, fill=0.25, linewidth=0.8, label="its firm pieces"
        )
    style.label_pq(axes)


def _others(comparison: Comparison) -> list[tuple[Entry, tuple[str, str]]]:
    """The formulations to draw, each with its look. A second exact one would hide the first."""
    exact, *entries = comparison.formulations
    twin = "distflow" if exact.region.formulation == "ac3" else "ac"
    has_both = {"ac", "distflow"} <= {each.region.formulation for each in comparison.formulations}
    inexact = [entry for entry in entries if not has_both or entry.region.formulation != twin]
    return list(zip(inexact, cycle(_LOOKS), strict=False))


def _label(name: str, entry: Entry) -> str:
    ratio = "" if entry.area_ratio is None else f", {entry.area_ratio:.1%}"
    return style.plain(name + (ratio if len(entry.region.vertices) else ", no region"))


def _formulations(axes: Axes, comparison: Comparison) -> None:
    _draw_exact(axes, comparison, f"{comparison.formulations[0].region.formulation} (exact)")
    for entry, (colour, dashes) in _others(comparison):
        label = _label(entry.region.formulation, entry)
        axes.plot([], [], color=colour, linestyle=dashes, label=label)
        style.draw_polygon(axes, entry.region.vertices, colour, linestyle=dashes)
    _frame_without_giants(axes, comparison)


def _frame_without_giants(axes: Axes, comparison: Comparison) -> None:
    """A relaxation over an unrated branch can be so large that it shrinks the others to a dot."""
    near = [x.region.vertices for x in comparison.formulations if (x.area_ratio or 0) < _GIANT]
    if len(near) < len(comparison.formulations):
        points = np.concatenate(near)
        room = 0.1 * np.ptp(points, axis=0)
        low, high = points.min(axis=0) - room, points.max(axis=0) + room
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


def _replays(axes: Axes, comparison: Comparison) -> None:
    """A line from each vertex to where the AC power flow takes its set points."""
    _draw_exact(axes, comparison, "exact")
    for entry, (colour, dashes) in _others(comparison):
        name = entry.region.formulation
        style.draw_polygon(
            axes, entry.region.vertices, colour, linestyle=dashes, label=style.plain(name)
        )
        for vertex in comparison.vertices:
            if vertex.formulation == name and vertex.ac_p_mw is not None:
                line = np.array([[vertex.p_mw, vertex.ac_p_mw], [vertex.q_mvar, vertex.ac_q_mvar]])
                marker = "x" if vertex.ac_violations else "o"
                axes.plot(
                    *line, color=colour, linewidth=0.6, marker=marker, markevery=[1], markersize=3.5
                )
    axes.plot([], [], "o", color=style.GREY, markersize=4, label="AC power flow, within limits")
    axes.plot([], [], "x", color=style.GREY, markersize=5, label="AC power flow, breaks a limit")
    _frame_without_giants(axes, comparison)


def _methods(axes: Axes, comparison: Comparison) -> None:
    own, *rivals = comparison.methods
    _draw_exact(
        axes, comparison, f"QuickFlex, {own.region.solves} solves", marker="o", markersize=3
    )
    for entry in rivals:
        name, colour, dashes, marker = _METHODS[entry.method]
        look: dict[str, Any] = {
            "linestyle": dashes,
            "marker": marker,
            "markersize": 4,
            "fillstyle": "none",
        }
        axes.plot([], [], color=colour, label=_label(name, entry), **look)
        style.draw_polygon(axes, entry.region.vertices, colour, linewidth=1.1, **look)


def _convergence(axes: Axes, comparison: Comparison) -> None:
    region = comparison.formulations[0].region
    # Before the fourth solve the outer polygon is open.
    steps = [step for step in region.history if 0 < step.area < step.area_bound < np.inf]
    bounds = [(step.solves, 1 - step.area / step.area_bound) for step in steps]
    gains = [(solves, gain) for solves, gain in area_gains(region) if solves >= 4]
    if bounds:
        label = "bound on the area missed"
        axes.plot(*np.transpose(bounds), color=style.BLUE, drawstyle="steps-post", label=label)
    if gains:
        label = "area gained by the solve"
        axes.plot(*np.transpose(gains), "o", color=style.ORANGE, markersize=4, label=label)
    axes.axhline(comparison.tol, color=style.GREY, linestyle="--", linewidth=1, label="tolerance")
    axes.set(xlabel="Solves", ylabel="Share of the area", yscale="log")
    axes.set_ylim(comparison.tol / 100, 1.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


PANELS: dict[str, tuple[str, Callable[[Axes, Comparison], None]]] = {
    "growth": ("The hull, solve by solve", _growth),
    "convergence": ("Area gain and bound", _convergence),
    "formulations": ("Formulations", _formulations),
    "methods": ("Methods at equal solves", _methods),
    "replays": ("What the vertices' set points deliver", _replays),
}


def plot_panels(kind: str, comparisons: Sequence[Comparison]) -> Figure:
    """One kind of panel for each grid."""
    size = (0.6 + 4.2 * len(comparisons), 4.6)
    figure, all_axes = style.new_figure(1, len(comparisons), size=size)
    for axes, comparison in zip(all_axes, comparisons, strict=True):
        _draw(axes, kind, comparison, style.plain(comparison.grid))
    return figure


def plot_overview(comparison: Comparison) -> Figure:
    """The paper's four kinds of panel for one grid."""
    figure, all_axes = style.new_figure(2, 2, size=(10, 9.4))
    for axes, kind in zip(all_axes, PANELS, strict=False):
        _draw(axes, kind, comparison, PANELS[kind][0])
    figure.suptitle(style.plain(comparison.grid))
    return figure


def _draw(axes: Axes, kind: str, comparison: Comparison, title: str) -> None:
    PANELS[kind][1](axes, comparison)
    axes.set_title(title, fontsize=11)
    # Below the axes, where it hides no part of a region.
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2, frameon=False, fontsize=9)
