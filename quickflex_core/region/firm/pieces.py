"""The firm region as convex pieces, from the layers that have been probed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import shapely

from quickflex_core.base.arrays import Bools, Floats
from quickflex_core.geometry import polygon
from quickflex_core.geometry.corners import corners
from quickflex_core.geometry.cover import ONE_PIECE_SHARE, convex_cover
from quickflex_core.region.firm.layer import Layer
from quickflex_core.region.firm.positions import (
    MOST_LAYERS,
    NEAR_SHARE,
    Key,
    LayerSearch,
    LayerStarts,
)
from quickflex_core.region.hull.search import HullSearch
from quickflex_core.region.interval import Interval, Reached
from quickflex_core.region.multistart.starts import Multistart

MOST_PIECES = 64
_PLACES_ALONG = 1000
_DOUBT_SHARE = 0.004
_AUDIT_EVERY = 8
# Under this share of the hull's area, the offer comes with an explanation.
_FAR_SMALLER = 0.75
_NOTHING = shapely.Polygon()


class FirmStart(NamedTuple):
    """What one interval's firm region leaves for the next."""

    probes: Reached | None = None
    layers: LayerStarts | None = None
    age: int = 0


class LayerPieces(NamedTuple):
    """What one set of positions delivers."""

    pieces: list[Floats]
    layer: Layer


class Firm(NamedTuple):
    pieces: list[Floats]  # the largest first
    hull: Reached  # with whatever the layers found beyond it
    boundary: Reached  # every vertex and probe: starts for a disaggregation
    shortfall: str  # why the search ended early, if it did
    remark: str  # why the pieces are far smaller than the hull, if they are
    next_start: FirmStart
    layers: Mapping[Key, LayerPieces]  # for a price, where controls move
    outline: shapely.Geometry  # what the polygons were grown in, if that was asked for


def firm_region(
    interval: Interval,
    search: HullSearch,
    multistart: Multistart | None,
    start: FirmStart,
    answers: Reached | None,
    *,
    is_outlined: bool,
) -> Firm:
    """What can be delivered of the hull that a finished search has found.

    `answers` are those of a price, if there is one. The first, the DSO's own, is always offered.
    """
    if len(interval.movable):
        hull = search.hull()
        layers = LayerSearch(interval, hull, multistart, answers, is_exacting=is_outlined)
        return _of_layers(interval, hull, layers, start.layers, answers)
    layer = Layer(interval, search, multistart, start.probes)
    outline = layer.outline(_DOUBT_SHARE) if is_outlined else _NOTHING
    pieces = _of_one_layer(layer, audit=start.age % _AUDIT_EVERY == 0)
    hull, probes = layer.hull, layer.probes
    pieces += _segments(layer, pieces, hull, answers) if layer.is_slender else []
    pieces = _offered(interval, pieces, hull, answers)
    return Firm(
        pieces=pieces,
        hull=hull,
        boundary=hull.joined(probes) if probes else hull,
        shortfall=layer.shortfall,
        remark=_remark(pieces, hull.points, [layer], is_full=False),
        next_start=FirmStart(probes, age=start.age + 1),
        layers={},
        outline=outline,
    )


def _of_layers(
    interval: Interval,
    hull: Reached,
    search: LayerSearch,
    start: LayerStarts | None,
    answers: Reached | None,
) -> Firm:
    next_start = search.run(start)
    union = shapely.union_all([each.outline for each in search.layers.values()])
    pieces, of_layers = convex_cover(union, [], MOST_PIECES), {}
    for key in sorted(search.layers, key=[*search.cheap, *search.layers].index):
        layer, outline = search.layers[key][:2]
        own = convex_cover(outline, [], MOST_PIECES) if answers else []
        # No step may be needed to go where the DSO's own positions reach.
        is_own = key in search.cheap[:1]
        if layer.is_curve or (search.is_slender and layer.is_slender):
            beyond, through = (own, answers) if is_own else (pieces, None)
            own += (segments := _segments(layer, beyond, hull, through))
            pieces += segments
        if answers:
            if key in search.cheap:
                pieces += _with_more_of(answers.points, own, pieces, interval.resolution_mva)
            own += _own_point(interval, own, answers) if is_own else []
            of_layers[key] = LayerPieces(own, layer)
    pieces = _offered(interval, pieces, hull, answers)
    layers = [each.layer for each in search.layers.values()]
    for layer in layers:
        interval.count_work_of(layer.interval)
    probes = filter(None, (probes for _, probes in next_start.starts.values()))
    reached = hull.joined(*(layer.hull for layer in layers), *probes)
    vertices = len(hull) + sum(len(layer.hull) for layer in layers)
    return Firm(
        pieces=pieces,
        hull=reached.take(corners(reached.points[:vertices], 10 * interval.resolution_mva)),
        boundary=reached,
        shortfall=search.shortfall or max((layer.shortfall for layer in layers), default=""),
        remark=_remark(pieces, hull.points, layers, is_full=search.is_full),
        next_start=FirmStart(layers=next_start),
        layers=of_layers,
        outline=union,
    )


def _segments(
    thin: Layer, pieces: list[Floats], hull: Reached, answers: Reached | None
) -> list[Floats]:
    """Segments where a thin layer reaches beyond these pieces, through the DSO's own point."""
    offered = shapely.geometrycollections(polygon.to_shapes(pieces) if pieces else [])
    near_mva = NEAR_SHARE * polygon.diameter(hull.points)
    found = list(thin.segments(offered, near_mva))
    if found and answers and thin.is_curve and _own_point(thin.interval, found, answers):
        own = answers.points[0]
        away_mva = shapely.distance(shapely.points(own), polygon.to_shapes(found))
        chord = found[k := int(away_mva.argmin())]
        if away_mva[k] < near_mva and (own - chord[0]) @ (own - chord[-1]) < 0:
            found[k : k + 1] = [np.array([chord[0], own]), np.array([own, chord[-1]])]
    return found


def _offered(
    interval: Interval, pieces: list[Floats], hull: Reached, answers: Reached | None
) -> list[Floats]:
    pieces = most_useful(pieces)
    if answers and _own_point(interval, pieces, answers):
        pieces = [*most_useful(pieces, MOST_PIECES - 1), answers.points[:1]]
    # With no time to probe, some point must still be offered, and a vertex has been reached.
    return pieces or [hull.points[:1]]


def _own_point(interval: Interval, pieces: list[Floats], answers: Reached) -> list[Floats]:
    """The DSO's own point as a piece, unless these hold it."""
    own = answers.points[:1]
    return _with_more_of(own, [own], pieces, 10 * interval.resolution_mva)


def _with_more_of(
    points: Floats, candidates: list[Floats], pieces: list[Floats], near_mva: float
) -> list[Floats]:
    """Those of the candidates that hold one of the points which no piece holds."""

    def holds(polygons: list[Floats]) -> Bools:
        if not polygons:
            return np.zeros((0, len(points)), dtype=bool)
        shapes = polygon.to_shapes(polygons)[:, None]
        return shapely.dwithin(shapes, shapely.points(points), near_mva)

    is_wanted = (holds(candidates) & ~holds(pieces).any(axis=0)).any(axis=1)
    return list(compress(candidates, np.ravel(is_wanted)))


def _of_one_layer(layer: Layer, *, audit: bool) -> list[Floats]:
    if layer.is_curve:
        return []
    if layer.probing is None:
        return [layer.hull.points]
    convex = layer.probing.convex_part(audit=audit)
    given = [convex] if len(convex) > 2 else []
    if polygon.area(convex) >= ONE_PIECE_SHARE * layer.probed_area():
        return given
    return convex_cover(layer.outline(_DOUBT_SHARE), given, MOST_PIECES)


def most_useful(pieces: Sequence[Floats], most: int = MOST_PIECES) -> list[Floats]:
    """Polygons by their area, and then segments by their length.

    Of too many, those go whose stretch of the region's length the others have too.
    """
    pieces = sorted(pieces, key=lambda x: (-polygon.area(x), -np.hypot(*(x[-1] - x[0]))))
    if len(pieces) <= most:
        return pieces
    start, end = polygon.longest_chord(polygon.convex_hull(np.concatenate(pieces)))
    low, high = np.array([[min(along := x @ (end - start)), max(along)] for x in pieces]).T
    places = np.linspace(low.min(), high.max(), _PLACES_ALONG)[:, None]
    half_step = (high.max() - low.min()) / _PLACES_ALONG / 2
    holds = (low - half_step <= places) & (places <= high + half_step)
    kept = np.ones(len(pieces), dtype=bool)
    while kept.sum() > most:
        own = holds[holds[:, kept].sum(axis=1) == 1].sum(axis=0)
        kept[min(np.flatnonzero(kept)[::-1], key=lambda k: (len(pieces[k]) > 2, own[k]))] = False
    return [piece for piece, is_kept in zip(pieces, kept, strict=True) if is_kept]


def _remark(pieces: list[Floats], hull: Floats, layers: list[Layer], *, is_full: bool) -> str:
    hull_area = polygon.area(hull)
    if len(hull) < 3 or polygon.area(pieces[0]) >= _FAR_SMALLER * hull_area:
        return ""
    if (share := polygon.union_area(pieces) / hull_area) >= _FAR_SMALLER:
        return ""
    if is_full or len(pieces) == MOST_PIECES:
        cause = f"an offer has at most {MOST_PIECES} pieces, at {MOST_LAYERS} sets of positions"
    elif all(x.is_curve for x in layers) and any(len(piece) == 2 for piece in pieces):
        where = " at each position" if len(layers) > 1 else ""
        cause = f"the grid can reach only a curve{where}, which is offered as a chain of segments"
    elif len(layers) > 1 and _falls_apart(pieces):
        cause = "the controls' steps are larger than the other resources can bridge"
    else:
        cause = "losses bend the true region, and the hull bridges points that cannot be reached"
    return f"the firm region covers {share:.0%} of the hull's area: {cause}"


def _falls_apart(pieces: list[Floats]) -> bool:
    areas = [polygon.to_shape(piece) for piece in pieces if len(piece) > 2]
    return not areas or shapely.get_num_geometries(shapely.union_all(areas)) > 1
