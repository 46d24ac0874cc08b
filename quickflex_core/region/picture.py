"""A region as a small SVG, for notebooks. It needs no plotting library and no script."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.geometry.outline import outline

_WIDTH, _HEIGHT = 560, 380
_ORIGIN, _FAR_CORNER = np.array([76, 330]), np.array([540, 56])
_OFFERED = 'stroke="#0072B2" stroke-width="2" fill="#0072B2" fill-opacity="0.14"'
_CURVE = 'stroke="#0072B2" stroke-width="3.5" stroke-linecap="round" fill="none"'
_DOT = 'fill="#0072B2"'
_HULL = 'stroke="#6b7480" stroke-dasharray="5 3" fill="none"'


def region_svg(region: Mapping[str, Any]) -> str:
    """From a region's JSON: its polygons and the DSO's own point, or why there is none."""
    title = f"{region['formulation']}: {region['status']}"
    if region["vertices"]:
        title += f", {region['area']:.4g} MW·Mvar in {region['solves']} solves"
        height, parts = _HEIGHT, _plane(region)
    else:
        lines = textwrap.wrap(region["message"], 80)
        height = 36 + 18 * len(lines)
        parts = [_text(12, 42 + 18 * row, line, "start") for row, line in enumerate(lines)]
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{height}" '
        f'viewBox="0 0 {_WIDTH} {height}" font-family="sans-serif" font-size="12" '
        'stroke-linejoin="round"><rect width="100%" height="100%" fill="white"/>'
        f'<g font-weight="bold">{_text(12, 20, title, "start")}</g>{"".join(parts)}</svg>'
    )


def _plane(region: Mapping[str, Any]) -> list[str]:
    vertices = np.array(region["vertices"])
    low, high = vertices.min(axis=0), vertices.max(axis=0)
    # Each axis fits by itself, so that a thin region can be read.
    margin = np.where(high - low > 1e-6, 0.08 * (high - low), np.maximum(0.05 * abs(high), 0.01))
    low, high = low - margin, high + margin

    def place(points: Floats) -> Floats:
        return (_ORIGIN + (points - low) / (high - low) * (_FAR_CORNER - _ORIGIN)).round(1)

    (left, bottom), (right, top) = _ORIGIN, _FAR_CORNER
    parts = []
    for value, label in _ticks(low[0], high[0]):
        x = place(np.array([value, 0]))[0]
        parts += [_rule(f"M{x},{bottom}V{top}"), _text(x, bottom + 16, label)]
    for value, label in _ticks(low[1], high[1]):
        y = place(np.array([0, value]))[1]
        parts += [_rule(f"M{left},{y}H{right}"), _text(left - 6, y + 4, label, "end")]
    parts.append(_text((left + right) / 2, bottom + 36, "P into the distribution grid (MW)"))
    upright = _text(-(top + bottom) / 2, 18, "Q into the distribution grid (Mvar)")
    parts.append(f'<g transform="rotate(-90)">{upright}</g>')

    shapes = [("hull", vertices, _OFFERED if "firm" not in region else _HULL)]
    pieces = [np.array(piece) for piece in region.get("pieces", ())]
    if pieces:
        name = "firm region" if len(pieces) == 1 else f"{len(pieces)} firm pieces"
        shapes.append((name, pieces[0], _OFFERED))
    if "price" in region:
        own = np.array([[region["price"]["p_mw"], region["price"]["q_mvar"]]])
        shapes.append(("the DSO's own choice", own, 'fill="#009E73"'))
    for column, (name, points, style) in enumerate(shapes):
        x = left + 130 * column
        key = [[x + 9, 38]] if len(points) == 1 else [[x, 33], [x + 18, 33], [x + 18, 43], [x, 43]]
        is_union = len(pieces) > 1 and points is pieces[0]
        parts.append(_union(pieces, place) if is_union else _shape(place(points), style))
        parts += [_shape(np.array(key), style), _text(x + 24, 42, name, "start")]
    return parts


def _union(pieces: list[Floats], place: Callable[[Floats], Floats]) -> str:
    def path(parts: list[Floats], end: str, style: str) -> str:
        lines = ("M" + "L".join(f"{x},{y}" for x, y in place(part)) + end for part in parts)
        return f'<path d="{"".join(lines)}" {style}/>' if parts else ""

    rings, curves, dots = outline(pieces)
    circles = "".join(_shape(place(dot), _DOT) for dot in dots)
    return path(rings, "Z", _OFFERED) + path(curves, "", _CURVE) + circles


def _ticks(low: float, high: float) -> list[tuple[float, str]]:
    power = math.floor(math.log10((high - low) / 7))
    step = next(s for s in np.array([1, 2, 5, 10]) * 10.0**power if s >= (high - low) / 7)
    decimals = max(-math.floor(math.log10(step) + 1e-9), 0)
    values = (count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1))
    return [(value, f"{value:.{decimals}f}") for value in values]


def _shape(points: Floats, style: str) -> str:
    if len(points) == 1:
        return f'<circle cx="{points[0, 0]}" cy="{points[0, 1]}" r="4" {style}/>'
    return f'<polygon points="{" ".join(f"{x},{y}" for x, y in points)}" {style}/>'


def _rule(path: str) -> str:
    return f'<path d="{path}" stroke="#e2e6eb"/>'


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{html.escape(printable)}</text>'
