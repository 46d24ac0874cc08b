"""Between the offers that a scheme handles, and the regions that a DSO computes and publishes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from quickflex_core.contract.offer import Offer
from quickflex_core.errors import InfeasibleError, SolveError
from quickflex_core.geometry import polygon
from quickflex_core.grid.conditions import Conditions
from quickflex_core.offer.planner import OfferStep
from quickflex_core.region.result import Region


@dataclass(frozen=True)
class DsoOffer:
    """The offer for the present interval, then those of the look-ahead."""

    steps: Sequence[OfferStep]

    @property
    def region(self) -> Region:
        """The present interval's region."""
        return self.steps[0].region


def offer_of(step: OfferStep) -> Offer:
    """A step as the TSO will read it."""
    region, storage = step.region, step.storage
    offer = Offer(vertices=region.offered, pieces=region.pieces, price=region.price)
    return replace(offer, storage=storage, split=region.split)


def step_of(offer: Offer, work: Region) -> OfferStep:
    """An offer as a step to publish, with the status and the solves of the `work` behind it."""
    pieces = offer.pieces and [polygon.convex_hull(piece) for piece in offer.pieces]
    hull = polygon.convex_hull(np.concatenate(offer.offered_pieces))
    region = Region(
        **{key: getattr(work, key) for key in ("status", "formulation", "solves", "seconds")},
        vertices=hull,
        area=polygon.area(hull),
        area_bound=polygon.area(hull),
        firm=max(pieces, key=polygon.area) if pieces else None,
        pieces=pieces,
        price=offer.price,
        split=offer.split,
        binding=[[]] * len(hull),
    )
    return OfferStep(region, offer.storage)


def no_region(formulation: str, error: SolveError | None = None) -> Region:
    """A region without a point. Its status and message are the `error`'s, if there was one."""
    region = Region(
        status="infeasible" if isinstance(error, InfeasibleError) else "failed",
        message=str(error or ""),
        formulation=formulation,
        vertices=polygon.NO_POINTS,
        area=0.0,
        area_bound=0.0,
        solves=1,
        seconds=0.0,
    )
    return region if error else replace(region, status="ok")


def with_powers_held(conditions: Conditions, p_mw: Mapping[int, float]) -> Conditions:
    """The conditions with these rows held at their powers, as far as their limits allow."""
    rows, low, high = list(p_mw), conditions.min_p_mw.copy(), conditions.max_p_mw.copy()
    low[rows] = high[rows] = np.clip(list(p_mw.values()), low[rows], high[rows])
    return replace(conditions, min_p_mw=low, max_p_mw=high)
