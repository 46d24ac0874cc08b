"""Covering a shape with a few convex polygons that lie inside it.

A piece grows around a seed. It starts as the shape's hull, and each segment of the shape's boundary
that still crosses it, nearest first, is cut off with a straight line. Among several seeds, the
piece is kept that covers most of what is still uncovered, measured on weighted sample points.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely

from quickflex_core.base.arrays import Bools, Floats
from quickflex_core.geometry import polygon
from quickflex_core.geometry.corners import corners
from quickflex_core.geometry.cuts import clip
from quickflex_core.jit import inner, kernel, least

# One polygon will do if it keeps the first share. Once there are several, they aim at the second.
ONE_PIECE_SHARE, _COVERED_SHARE = 0.975, 0.988
_LEAST_GAIN_SHARE = 0.0015  # no piece is worth its place for less
_SCAN_LINES, _POINTS_ON_A_LINE = 160, 16
_SEEDS, _SEEDS_FOR_THE_FIRST = 8, 24
_GOLDEN = 0.6180339887498949  # its multiples spread evenly, modulo 1
_HAIR, _CLEARANCE = 1e-9, 0.03  # in the frame in which the shape spans a unit square


def convex_cover(
    shape: shapely.Geometry, given: Sequence[Floats], most: int, share: float | None = None
) -> list[Floats]:
    """The `given` convex polygons, and as few more as cover the `share` of the shape's area.

    By default that is nearly all, and a little less if one polygon will then do.
    """
    by_one, by_several = share or ONE_PIECE_SHARE, share or _COVERED_SHARE
    if not shape.area > 0:
        return list(given)
    hull = polygon.from_shape(shape)
    origin, to_frame = _unit_frame(hull)
    segments = _boundary(shape, origin, to_frame)
    points, weights = _samples(segments, _SCAN_LINES, _POINTS_ON_A_LINE)
    total, hull, back = weights.sum(), (hull - origin) @ to_frame, np.linalg.inv(to_frame)
    pieces = list(given)
    covers = [contains((piece - origin) @ to_frame, points) for piece in pieces]
    is_open = ~np.any(covers, axis=0) if covers else np.ones(len(points), dtype=bool)
    while len(pieces) < most:
        enough = by_one if len(pieces) == 1 else by_several
        if weights[is_open].sum() <= (1 - enough) * total:
            break
        seeds = _SEEDS if pieces else _SEEDS_FOR_THE_FIRST
        piece = _best_piece(segments, hull, points[is_open], weights[is_open], seeds)
        inside = contains(piece, points)
        if weights[is_open & inside].sum() < _LEAST_GAIN_SHARE * total:
            break
        pieces.append(piece[corners(piece, 1e-6)] @ back + origin)
        covers.append(inside)
        is_open &= ~inside
    # Later pieces may have made an earlier one needless.
    for k in reversed(range(max(len(given), 1), len(pieces))):
        rest = np.any(covers[:k] + covers[k + 1 :], axis=0)
        if weights[~rest].sum() <= (1 - by_several) * total:
            del pieces[k], covers[k]
    return pieces


def middles(shape: shapely.Geometry, most: int) -> Floats:
    """Points deep inside a shape with some area: the deepest first, and all well apart."""
    origin, to_frame = _unit_frame(polygon.from_shape(shape))
    segments = _boundary(shape, origin, to_frame)
    points = _samples(segments, _SCAN_LINES // 4, _POINTS_ON_A_LINE // 4)[0]
    depths = _depths(segments, points)
    chosen: list[int] = []
    while len(chosen) < most and depths.max(initial=0.0) > 0:
        chosen.append(k := int(depths.argmax()))
        depths[np.hypot(*(points - points[k]).T) < 2 * depths[k] + _CLEARANCE] = 0.0
    return points[chosen] @ np.linalg.inv(to_frame) + origin


def _boundary(shape: shapely.Geometry, origin: Floats, to_frame: Floats) -> Floats:
    parts = [part for part in shapely.get_parts(shape) if part.area > 0]
    rings = shapely.get_rings(shapely.orient_polygons(parts))
    rings = [(shapely.get_coordinates(ring)[:-1] - origin) @ to_frame for ring in rings]
    return np.concatenate([_segments(ring) for ring in rings])


def _depths(segments: Floats, points: Floats) -> Floats:
    """How far each point is from the nearest segment."""
    runs, offsets = segments[:, 2:4] - segments[:, :2], points[:, None] - segments[:, :2]
    shares = np.clip(np.einsum("ijk,jk->ij", offsets, runs) / (runs**2).sum(axis=1), 0.0, 1.0)
    return np.hypot(*(offsets - shares[:, :, None] * runs).T).min(axis=0, initial=np.inf)


def _unit_frame(hull: Floats) -> tuple[Floats, Floats]:
    """An origin and a matrix that take the hull to a unit square, its longest chord across."""
    start, end = polygon.longest_chord(hull)
    a, b = (end - start) / np.hypot(*(end - start))
    turn = np.array([[a, -b], [b, a]])
    return start, turn / np.ptp(hull @ turn, axis=0)


def _segments(ring: Floats) -> Floats:
    """Rows of start, end, outward normal, and the normals of the segments before and after."""
    ring = ring[np.hypot(*(np.roll(ring, -1, axis=0) - ring).T) > 0]
    normals = polygon.outward_normals(ring)
    around = np.roll(normals, 1, axis=0), np.roll(normals, -1, axis=0)
    return np.hstack([ring, np.roll(ring, -1, axis=0), normals, *around])


@kernel
def _samples(segments: Floats, lines: int, on_a_line: int) -> tuple[Floats, Floats]:
    """Points inside the shape, on evenly spaced lines across it, and the area each stands for."""
    points, weights = np.zeros((lines * on_a_line, 2)), np.zeros(lines * on_a_line)
    crossings, count = np.empty(len(segments)), 0
    for line in range(lines):
        x, found = (line + 0.5) / lines, 0
        for s in segments:
            if (s[0] <= x) != (s[2] <= x):
                y, place = s[1] + (x - s[0]) / (s[2] - s[0]) * (s[3] - s[1]), found
                while place and crossings[place - 1] > y:
                    crossings[place], place = crossings[place - 1], place - 1
                crossings[place], found = y, found + 1
        inside = 0.0
        for k in range(0, found - 1, 2):
            inside += crossings[k + 1] - crossings[k]
        for point in range(on_a_line if inside > 0 else 0):
            rest, k = inside * (point + (0.5 + line * _GOLDEN) % 1) / on_a_line, 0
            while k < found - 2 and rest > crossings[k + 1] - crossings[k]:
                rest, k = rest - (crossings[k + 1] - crossings[k]), k + 2
            points[count, 0], points[count, 1], weights[count] = x, crossings[k] + rest, inside
            count += 1
    return points[:count], weights[:count]


@kernel
def contains(piece: Floats, points: Floats) -> Bools:
    """Which points lie in a convex polygon."""
    inside = np.full(len(points), len(piece) > 2)
    for k in range(len(piece)):
        x, y = piece[k - 1, 0], piece[k - 1, 1]
        dx, dy = piece[k, 0] - x, piece[k, 1] - y
        if abs(dx) + abs(dy) < _HAIR:
            continue  # too short to have a direction
        for row in range(len(points)):
            inside[row] &= dx * (points[row, 1] - y) >= dy * (points[row, 0] - x)
    return inside


@inner
def _area(piece: Floats) -> float:
    twice = 0.0
    for k in range(len(piece)):
        twice += (piece[k - 1, 0] - piece[k, 0]) * (piece[k - 1, 1] + piece[k, 1])
    return twice / 2


@inner
def _crosses(piece: Floats, segment: Floats) -> bool:
    """Whether some of the segment lies more than a hair inside the piece."""
    first, last = 0.0, 1.0
    for k in range(len(piece)):
        x, y = piece[k - 1, 0], piece[k - 1, 1]
        dx, dy = piece[k, 0] - x, piece[k, 1] - y
        hair = _HAIR * (abs(dx) + abs(dy))
        if hair < _HAIR**2:
            continue  # too short to have a direction
        start = dx * (segment[1] - y) - dy * (segment[0] - x) - hair
        end = dx * (segment[3] - y) - dy * (segment[2] - x) - hair
        if start < 0 and end < 0:
            return False
        if start < 0:
            first = max(first, start / (start - end))
        elif end < 0:
            last = min(last, start / (start - end))
    return first < last


@kernel
def _grown(segments: Floats, hull: Floats, x: float, y: float) -> Floats:
    """A convex polygon around the seed (x, y) that no segment crosses."""
    distances, nearest = np.full(len(segments), np.inf), np.empty(len(segments))
    for k, s in enumerate(segments):
        dx, dy = s[2] - s[0], s[3] - s[1]
        nearest[k] = min(max(((x - s[0]) * dx + (y - s[1]) * dy) / (dx * dx + dy * dy), 0.0), 1.0)
        distance = (s[0] + nearest[k] * dx - x) ** 2 + (s[1] + nearest[k] * dy - y) ** 2
        if distance < (100 * _HAIR) ** 2:
            return hull[:0]
        # A segment that faces away is hidden behind one that does not.
        if s[4] * (s[0] - x) + s[5] * (s[1] - y) > 0:
            distances[k] = distance
    piece = hull
    while distances[least(distances)] < np.inf:
        k = least(distances)
        s, distances[k] = segments[k], np.inf
        if not _crosses(piece, s):
            continue
        best = clip(piece, s[4], s[5], s[4] * s[0] + s[5] * s[1])
        # At a corner that points inward, any line between its two sides will do.
        corner, other, sense = (2, 8, 1.0) if nearest[k] == 1 else (0, 6, -1.0)
        if nearest[k] % 1 == 0 and sense * (s[4] * s[other + 1] - s[5] * s[other]) < 0:
            for step in range(1, 9):
                a = s[4] + step / 8 * (s[other] - s[4])
                b = s[5] + step / 8 * (s[other + 1] - s[5])
                c = a * s[corner] + b * s[corner + 1]
                if c > a * x + b * y + 100 * _HAIR:
                    trial = clip(piece, a, b, c)
                    best = trial if _area(trial) > _area(best) else best
        piece = best
    return piece


@kernel
def _best_piece(
    segments: Floats, hull: Floats, points: Floats, weights: Floats, seeds: int
) -> Floats:
    best, most = hull[:0], 0.0
    for seed in range(seeds):
        row = int((0.5 + seed * _GOLDEN) % 1 * len(points))
        piece, gain = _grown(segments, hull, points[row, 0], points[row, 1]), 0.0
        for k, is_inside in enumerate(contains(piece, points)):
            gain += weights[k] * is_inside
        if gain > most:
            best, most = piece, gain
    return best
