"""The choice among an offer's pieces, each at the price of the positions that reach it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import shapely

from quickflex_core.base.arrays import Floats
from quickflex_core.contract.price import Price
from quickflex_core.dispatch.polygon_model import TIE_BREAK
from quickflex_core.geometry import polygon
from quickflex_core.positions.choices import Pieces, Subset

_HAIR = 1e-9  # of the offer's size


class OfferChoice(Pieces):
    """Its pieces are the offer's, cut along the layers of the price.

    Pieces of several layers are priced by the convex lower bound. What a point then costs beyond
    that counts as a gap too, as wide as the power that it would buy at the typical price.
    """

    def __init__(
        self,
        pieces: Sequence[Floats],
        price: Price | None,
        confine: Callable[[Floats, Price | None], None],
        typical_per_mwh: float,
    ) -> None:
        self._price, self._confine_priced, self._per_mwh = price, confine, typical_per_mwh
        cells = list(_cells(pieces, price)) if price and price.layers else []
        self._layers = np.array([layer for layer, _ in cells], dtype=int)
        super().__init__([cell for _, cell in cells] or pieces)
        self.confine(self.options)

    @property
    def own(self) -> Subset:
        """The piece in which the DSO would be if it were left alone, or all if that is unknown."""
        if self._price is None:
            return self.options
        return (self.nearest(np.array([self._price.p_mw, self._price.q_mvar]), self.options)[0],)

    def split(self, point: Floats, subset: Subset) -> tuple[Subset, Subset]:
        """The nearest piece's layer and the rest, as long as there are several."""
        if len(self._layers_of(subset)) < 2:
            return super().split(point, subset)
        layer = self._layers[self.nearest(point, subset)[0]]
        own = tuple(row for row in subset if self._layers[row] == layer)
        return own, tuple(row for row in subset if row not in own)

    def confine(self, subset: Subset) -> None:
        """Have the model keep the point within the hull of these pieces, at their price."""
        price = self._price
        if price and len(layers := self._layers_of(subset)) == 1:
            price = replace(price, planes=price.layers[layers[0]].planes)
        self._confine_priced(self.vertices(subset), price)

    def _gaps(self, point: Floats, subset: Subset) -> Floats:
        gaps = super()._gaps(point, subset)
        if self._price is None or len(self._layers_of(subset)) < 2:
            return gaps
        bound_per_h = (self._price.planes @ [*point, 1.0]).max()
        # A price says nothing outside its pieces, so take it at each one's nearest point.
        lines = shapely.shortest_line(self._shapes[list(subset)], shapely.points(point))
        nearest = shapely.get_coordinates(lines)[::2]
        costs_per_h = [
            (self._price.layers[self._layers[row]].planes @ [*there, 1.0]).max()
            for row, there in zip(subset, nearest, strict=True)
        ]
        excess = (np.array(costs_per_h) - bound_per_h) / (self._per_mwh * self.size)
        return gaps + np.maximum(excess - TIE_BREAK / 10, 0.0)

    def _layers_of(self, subset: Subset) -> Sequence[int]:
        return np.unique(self._layers[list(subset)]).tolist() if len(self._layers) else ()


def _cells(pieces: Sequence[Floats], price: Price) -> Iterator[tuple[int, Floats]]:
    """What each layer has of the offered pieces, as convex polygons."""
    offered = polygon.to_shapes(pieces)
    hair = _HAIR * (np.ptp(np.concatenate(pieces), axis=0).max() or 1.0)
    everything = shapely.union_all(shapely.buffer(offered, hair, quad_segs=1))
    shapely.prepare(everything)
    for k, layer in enumerate(price.layers):
        for piece, shape in zip(layer.pieces, polygon.to_shapes(layer.pieces), strict=True):
            if everything.covers(shape):
                yield k, piece
            else:
                shared = shapely.intersection(offered, shape.buffer(hair, quad_segs=1))
                shared = shared[shapely.length(shared) > 1e3 * hair]
                yield from ((k, polygon.from_shape(each)) for each in shared)
