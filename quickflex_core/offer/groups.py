"""Timed loads in a few groups, such that every plan for a group can be shared among its members.

Each load has a latest and an earliest way to draw its energy. A group's level says how far every
member is from the one to the other, so a plan of levels is a plan for each member. The levels are
limited to those at which each member keeps its own limits on power. For a group of one, that loses
nothing. The sum of the members' bounds would not do: it lets one vehicle charge for another.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.offer.stores import Stores, Terms

MOST_GROUPS = 16
_NOTHING_MW = 1e-9
# How much a difference in speed, and one in cost, counts against one in the times of need.
_SPEED_WEIGHT, _COST_WEIGHT_PER_MWH = 1.0, 0.1


@dataclass(frozen=True, eq=False)
class Leeway:
    """The room between each store's latest and earliest way: a row for each step."""

    latest_mw: Floats
    # A store's power is `latest_mw + after_mw * level - before_mw * the level before`.
    before_mw: Floats
    after_mw: Floats
    # How far its power may lie below and above `latest_mw`.
    down_mw: Floats
    up_mw: Floats
    # What each holds at the step's end, on the two ways.
    least_mwh: Floats
    most_mwh: Floats

    @classmethod
    def of(cls, stores: Stores, steps: list[Terms], first_mw: tuple[Floats, Floats]) -> Leeway:
        """From what the stores hold, with these limits on their power in the first step."""
        least = most = stores.stored_mwh
        rows = []
        for step, terms in enumerate(steps):
            latest_mw = stores.range_mw(terms, least, least)[0] if step else first_mw[0]
            earliest_mw = stores.range_mw(terms, most, most)[1] if step else first_mw[1]
            earliest_mw = np.minimum(earliest_mw, np.maximum(stores.rated_mw, latest_mw))
            before_mw = terms.kept_share * (most - least) / terms.charge_hours
            least, most = terms.after_mwh(least, latest_mw), terms.after_mwh(most, earliest_mw)
            # Where a bound cannot be kept, the two ways may lie beyond a limit on power.
            low_mw = np.minimum.reduce([terms.min_p_mw, latest_mw, earliest_mw])
            rated_mw = np.minimum(terms.max_p_mw, stores.rated_mw)
            high_mw = np.maximum.reduce([rated_mw, latest_mw, earliest_mw])
            after_mw = np.maximum(most - least, 0.0) / terms.charge_hours
            rooms_mw = latest_mw - low_mw, high_mw - latest_mw
            rows.append((latest_mw, before_mw, after_mw, *rooms_mw, least, most))
        return cls(*np.transpose(rows, (1, 0, 2)))

    def groups(self, stores: Ints, costs_per_mwh: Floats) -> list[Ints]:
        """Those of some stores that can move, sorted by when they can, how fast, and at what cost.

        `costs_per_mwh` has a row of terms for each store.
        """
        stores = stores[self.after_mw[:, stores].max(axis=0) > _NOTHING_MW]
        if len(stores) <= MOST_GROUPS:
            return list(stores[:, None])
        size_mw = self.after_mw[:, stores].max(axis=0)
        speed = np.minimum((self.down_mw + self.up_mw)[:, stores] / size_mw, 1.0)
        traits = np.r_[
            self.after_mw[:, stores] / size_mw,
            _SPEED_WEIGHT * speed,
            _COST_WEIGHT_PER_MWH * costs_per_mwh[stores].T,
        ]
        labels = fcluster(linkage(traits.T, "ward"), MOST_GROUPS, "maxclust")
        return [stores[labels == label] for label in np.unique(labels)]

    def halfplanes(self, step: int, members: Ints) -> Floats:
        """Rows [a, b, c] for `a * the level before + b * the level <= c` that suit every member."""
        members = members[self.after_mw[step, members] > _NOTHING_MW]
        after_mw = self.after_mw[step, members]
        slopes = self.before_mw[step, members] / after_mw
        rows = [[-a, 1.0, c] for a, c in _below_all(slopes, self.up_mw[step, members] / after_mw)]
        # The lower limit is an upper one on the distance from level 1.
        starts = 1 - slopes + self.down_mw[step, members] / after_mw
        rows += [[a, -1.0, max(a + c - 1, 0.0)] for a, c in _below_all(slopes, starts)]
        return np.reshape(rows, (-1, 3))


def _below_all(slopes: Floats, starts: Floats) -> list[tuple[float, float]]:
    """Up to two lines (slope, start) below all of these, wherever one is below 1 from 0 to 1."""
    starts = np.maximum(starts, 0.0)
    if not (is_low := starts < 1 - 1e-12).any():
        return []
    slopes, starts = slopes[is_low], starts[is_low]
    end = min(((1 - starts) / np.maximum(slopes, 1e-12)).max(), 1.0)
    along = np.linspace(0.0, end, 17)
    least = (np.outer(along, slopes) + starts).min(axis=1)
    # The least of lines is concave, so its chords lie below it. They meet where it bulges most.
    bulge = least - np.linspace(least[0], least[-1], len(along))
    corners = [0, int(bulge.argmax()), -1] if bulge.max() > 1e-9 else [0, -1]
    x, y = along[corners], least[corners]
    rises = np.diff(y) / np.diff(x)
    return list(zip(rises.tolist(), (y[:-1] - rises * x[:-1]).clip(0.0).tolist(), strict=True))
