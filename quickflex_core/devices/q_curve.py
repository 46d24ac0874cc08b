"""A reactive capability curve: the least and the most Q at some values of P, joined by lines."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Floats

MOST_POINTS = 100
_FORM = "write points of P, least Q and most Q, such as '0 -0.1 0.1 | 1 -0.4 0.4'"
_ROUNDING = 1e-9


@dataclass(frozen=True)
class ConvexPart:
    """A convex polygon within a curve. Its level sides are the two Q limits."""

    min_p_mw: float
    max_p_mw: float
    min_q_mvar: float
    max_q_mvar: float
    sides: tuple[tuple[float, float, float], ...]  # a * P + b * Q <= c
    share: float  # of the curve's area


@dataclass(frozen=True, eq=False)
class QCurve:
    """P ascends, and two points at one P are a step. Beyond its ends the curve stays level."""

    p_mw: Floats
    min_q_mvar: Floats
    max_q_mvar: Floats

    def throughout(self, min_p_mw: float, max_p_mw: float) -> tuple[float, float]:
        """The range of Q that holds at every P between these two."""
        span = self._between(min_p_mw, max_p_mw)
        if min_p_mw == max_p_mw:  # at a step, either side's
            return float(span[:, 1].min()), float(span[:, 2].max())
        return float(span[:, 1].max()), float(span[:, 2].min())

    def convex_part(self, min_p_mw: float, max_p_mw: float) -> ConvexPart:
        """The largest that a unit with these limits has. A forecast may scale the limits."""
        first, last = float(self.p_mw[0]), float(self.p_mw[-1])
        low = min(min_p_mw if math.isfinite(min_p_mw) else first, max(first, 0.0))
        high = max(max_p_mw if math.isfinite(max_p_mw) else last, last)
        return _convex_part(self, float(low), float(high))

    def _between(self, low_mw: float, high_mw: float) -> Floats:
        """The points from one P to another, a row each."""
        points = np.column_stack([self.p_mw, self.min_q_mvar, self.max_q_mvar])
        ends = [
            [p_mw, *(np.interp(p_mw, self.p_mw, q) for q in (self.min_q_mvar, self.max_q_mvar))]
            for p_mw in {low_mw, high_mw} - set(self.p_mw.tolist())
        ]
        points = np.array([*points[(self.p_mw >= low_mw) & (self.p_mw <= high_mw)], *ends])
        return points[np.argsort(points[:, 0], kind="stable")]


def curve_text(given: Any) -> str:
    """One spelling of a curve, from a list of points or from a table's cell. Raises ValueError."""
    points = _cell_points(given) if isinstance(given, str) else given
    try:
        values = np.array([[float(number) for number in point] for point in points])
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 2 or values.shape[1] != 3 or not np.isfinite(values).all():
        raise ValueError(f"{_FORM}, not {repr(given)[:80]}")
    if len(set(values[:, 0])) < 2 or len(values) > MOST_POINTS:
        raise ValueError(f"a curve has from 2 to {MOST_POINTS} points, at more than one P")
    if (np.diff(values[:, 0]) <= 0).all():
        values = values[::-1]
    values = values[np.argsort(values[:, 0], kind="stable")] + 0.0
    for p_mw, low, high in values.tolist():
        if low > high:
            raise ValueError(f"at {p_mw:g} MW the least Q ({low:g}) is above the most ({high:g})")
    if (values[:, 1] == values[:, 2]).all() and np.ptp(values[:, 1]):
        raise ValueError("the curve leaves no range of Q, and a fixed Q(P) is not modelled")
    return " | ".join(" ".join(f"{number:.12g}" for number in point) for point in values.tolist())


def _cell_points(text: str) -> list[list[str]]:
    points = []
    for point in re.split(r"[|;\n]|[\])]\s*,?\s*[\[(]", text.replace("\N{MINUS SIGN}", "-")):
        numbers = re.split(r",?\s+", point.strip("[]() \t\r"))
        if len(numbers) == 3:  # any comma that is left is a decimal one
            points.append([number.replace(",", ".") for number in numbers])
        elif numbers != [""]:
            points.append(",".join(numbers).split(","))
    return points


@lru_cache(maxsize=4096)
def read_curve(text: str) -> QCurve:
    """From `curve_text`."""
    return QCurve(*np.array([point.split() for point in text.split("|")], dtype=float).T)


@lru_cache(maxsize=4096)
def _convex_part(curve: QCurve, low_mw: float, high_mw: float) -> ConvexPart:
    points = curve._between(low_mw, high_mw)
    p_mw, width = points[:, 0], points[:, 2] - points[:, 1]
    areas = np.r_[0.0, np.cumsum(np.diff(p_mw) * (width[1:] + width[:-1]) / 2)]
    stretches = [(i, j) for i, j in combinations(range(len(points)), 2) if p_mw[i] < p_mw[j]]
    stretches.sort(key=lambda ends: (areas[ends[0]] - areas[ends[1]], ends[0] - ends[1]))
    best, best_area, best_ends = points, -math.inf, (0, len(points) - 1)
    for first, last in stretches:
        if areas[last] - areas[first] <= best_area + _ROUNDING * areas[-1]:
            break
        if (inner := _convex_within(points[first : last + 1])) is not None:
            widths = inner[:, 2] - inner[:, 1]
            area = float(np.diff(inner[:, 0]) @ (widths[1:] + widths[:-1]) / 2)
            if area > best_area + _ROUNDING * areas[-1]:
                best, best_area, best_ends = inner, area, (first, last)
    sides = _sloped_sides(best[:, 0], best[:, 1], -1.0) + _sloped_sides(best[:, 0], best[:, 2], 1.0)
    # Past the whole curve, the sloped sides and the Q limits stay within its level ends.
    start_mw, end_mw = best[[0, -1], 0].tolist()
    sides += [(-1.0, 0.0, -start_mw)] * (best_ends[0] > 0 and not start_mw == low_mw == 0)
    sides += [(1.0, 0.0, end_mw)] * (best_ends[1] < len(points) - 1)
    return ConvexPart(
        min_p_mw=start_mw,
        max_p_mw=end_mw,
        min_q_mvar=float(best[:, 1].min()),
        max_q_mvar=float(best[:, 2].max()),
        sides=tuple(sides),
        share=best_area / areas[-1] if areas[-1] else 1.0,
    )


def _convex_within(points: Floats) -> Floats | None:
    """The largest convex polygon over the same range of P, with its corners at the same P."""
    p_mw, starts = np.unique(points[:, 0], return_index=True)
    low, high = np.maximum.reduceat(points[:, 1], starts), np.minimum.reduceat(points[:, 2], starts)
    steps, count = np.diff(p_mw) / np.ptp(p_mw), len(p_mw)
    bends = np.diff(np.diff(np.eye(count), axis=0) / steps[:, None], axis=0)
    size_mvar = float(np.abs([low, high]).max()) or 1.0
    if (low > high).any():
        return None
    if np.r_[bends @ high, -bends @ low].max(initial=0.0) <= _ROUNDING * size_mvar:
        return np.column_stack([p_mw, low, high])
    from scipy.linalg import block_diag
    from scipy.optimize import linprog

    weights = np.r_[steps, 0.0] + np.r_[0.0, steps]
    rows = np.vstack([block_diag(-bends, bends), np.hstack([np.eye(count), -np.eye(count)])])
    bounds = np.tile(np.column_stack([low, high]) / size_mvar, (2, 1))
    found = linprog(np.r_[weights, -weights], rows, np.zeros(len(rows)), bounds=bounds)
    return np.column_stack([p_mw, *size_mvar * found.x.reshape(2, -1)]) if found.success else None


def _sloped_sides(p_mw: Floats, q_mvar: Floats, sign: float) -> list[tuple[float, float, float]]:
    """Of the upper edge, or with a `sign` of -1 of the lower."""
    slopes = np.diff(q_mvar) / np.diff(p_mw)
    is_new = np.abs(np.diff(slopes, prepend=np.inf)) > 1e-7
    sides = []
    for k in np.flatnonzero(is_new & (np.abs(slopes) > 1e-7)):
        side = sign * np.array([-slopes[k], 1.0, q_mvar[k] - slopes[k] * p_mw[k]])
        per_p, per_q, bound_mva = (side / math.hypot(slopes[k], 1.0)).tolist()
        sides.append((per_p, per_q, bound_mva))
    return sides
