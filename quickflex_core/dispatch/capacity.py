"""How much room a dispatch model has for offers.

The room is set by the first offers, with plenty to spare. A spare row is left out of each solve, so
it costs only the time to build it. Later polygons and prices are only data, even larger ones.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from quickflex_core.base.arrays import Floats
from quickflex_core.contract.offer import COARSE_EDGES, COARSE_PLANES, Offer
from quickflex_core.contract.price import Price
from quickflex_core.dispatch.group_model import GroupRoom, grown_rooms

Offers = Mapping[str, Sequence[Offer]]


class Room(NamedTuple):
    """What each polygon of a step, and its price, have room for."""

    edges: int
    planes: int

    def at_least_for(self, offers: Iterable[Offer]) -> Room:
        """This room, or as much as these offers need."""
        edges, planes = self
        for pieces, price in (part for offer in offers for part in _priced_pieces(offer)):
            edges = max(edges, *map(len, pieces))
            planes = max(planes, len(price.planes) if price else 0)
        return Room(edges, planes)


# A region at the default tolerance; one that its DSO made coarse.
FULL, COARSE = Room(80, 80), Room(COARSE_EDGES, COARSE_PLANES)
_COST_LINES = 32  # the most that our own DSOs send


class Capacity(NamedTuple):
    """What a compiled model has room for."""

    steps: int
    first: Room
    later: Room
    cost_lines: int
    # For each DSO with storage, the room of its groups.
    groups: Mapping[str, tuple[GroupRoom, ...]]


def capacity_for(offers: Offers, steps: int, old: Capacity | None) -> Capacity:
    """The old capacity, unless the offers have more steps, stores or groups: those are no data."""
    lines, groups = old.cost_lines if old else 0, dict(old.groups if old else {})
    for name, offered in offers.items():
        for storage in filter(None, (offer.storage for offer in offered)):
            groups[name] = grown_rooms(groups.get(name, ()), storage.groups)
            if storage.cost_lines is not None:
                lines = max(lines, _COST_LINES, len(storage.cost_lines))
    steps = max(steps, old.steps if old else 1)
    if old and (steps, lines, groups) == (old.steps, old.cost_lines, old.groups):
        return old
    first = later = FULL.at_least_for(offer for each in offers.values() for offer in each)
    if any(groups.values()):  # then a later step's offer is a coarse one
        later = COARSE.at_least_for(offer for each in offers.values() for offer in each[1:])
    return Capacity(steps, first, later, lines, groups)


def _priced_pieces(offer: Offer) -> list[tuple[Sequence[Floats], Price | None]]:
    idle = [(offer.storage.offered_idle_pieces, offer.storage.idle_price)] if offer.storage else []
    return [(offer.offered_pieces, offer.price), *idle]
