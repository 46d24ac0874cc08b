"""The look that all figures share. Figures are made without pyplot, so they need no display."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Shape

from quickflex_core.base.arrays import Floats
from quickflex_core.errors import InputError
from quickflex_core.geometry.outline import outline

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, BLACK, GREY = "#CC79A7", "#56B4E9", "#000000", "#777777"
COLOURS = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, BLACK)
SEQUENTIAL = "viridis"


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] | None = None, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row. `size` is in inches; `options` go to `subplots`."""
    figure = Figure(figsize=size or (1.4 + 5 * columns, 1 + 3.8 * rows), layout="constrained")
    all_axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for axes in all_axes:
        axes.set_prop_cycle(color=COLOURS)
        axes.grid(color="#E4E4E4", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, all_axes


def plain(text: str) -> str:
    """A user's text for a title or legend, where `$` would start mathematics."""
    escaped = text.replace("$", r"\$")
    # A legend leaves out a label that starts with an underscore.
    return f" {escaped}" if escaped.startswith("_") else escaped


def label_pq(axes: Axes) -> None:
    """Label the axes of the PQ plane."""
    axes.set_xlabel("P into the distribution grid (MW)")
    axes.set_ylabel("Q into the distribution grid (Mvar)")


def draw_polygon(
    axes: Axes, vertices: Floats, colour: Any, *, fill: float = 0.0, **line: Any
) -> None:
    """Outline a polygon, segment or point. `fill` is the opacity of its inside."""
    if len(vertices) == 0:
        return
    if len(vertices) == 1:
        line = line | {"marker": "o", "markersize": 6}
    axes.plot(*np.vstack([vertices, vertices[:1]]).T, color=colour, **line)
    if fill:
        axes.fill(*np.transpose(vertices), color=colour, alpha=fill, linewidth=0)


def draw_pieces(
    axes: Axes,
    pieces: Sequence[Floats],
    colour: Any,
    *,
    fill: float = 0.0,
    linewidth: float = 1.5,
    label: str | None = None,
) -> None:
    """Outline what some polygons, segments and points cover together, with one legend entry."""
    rings, curves, dots = outline(pieces)
    axes.plot([], [], color=colour, linewidth=linewidth, label=label)
    for part in (*rings, *dots):
        draw_polygon(axes, part, colour, linewidth=linewidth)
    for curve in curves:
        # Thick, so that it stands out from a hull that it runs along.
        axes.plot(*curve.T, color=colour, linewidth=2 * linewidth, solid_capstyle="round")
    if fill and rings:
        closed = (Shape(np.vstack([ring, ring[:1]]), closed=True) for ring in rings)
        inside = Shape.make_compound_path(*closed)
        axes.add_patch(PathPatch(inside, facecolor=colour, alpha=fill, linewidth=0))


def save_figure(figure: Figure, path: str | Path) -> None:
    """Save as PNG, SVG or PDF, by the name's ending, making the folder if need be."""
    path = Path(path)
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a figure's name must end in .png, .svg or .pdf")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=160)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
