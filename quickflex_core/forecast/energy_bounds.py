"""Bounds on stored energy, which hold at the end of a row's interval, at another resolution."""

from __future__ import annotations

import numpy as np

from quickflex_core.base.arrays import Floats, Ints


def bounds_at_ends(edges_s: Ints, bounds: Floats, new_edges_s: Ints, field: str) -> Floats:
    """A column of `field` for the ends of other intervals. NaN stands for the element's own limit.

    Between two of the rows' ends, the looser of their bounds holds: a band stays a band, and a
    deadline does not come early. A row that ends inside a new interval is brought forward to that
    interval's start, as far as the bound at its end does not see to it.
    """
    sign = 1.0 if field == "min_energy_mwh" else -1.0
    least, ends_s, new_ends_s = sign * bounds, edges_s[1:], new_edges_s[1:]
    row = np.minimum(np.searchsorted(ends_s, new_ends_s), len(least) - 1)
    between = np.minimum(least[row], np.r_[np.nan, least][row])
    result = np.where(ends_s[row] == new_ends_s, least[row], between)
    inside = (ends_s > new_edges_s[0]) & (ends_s < new_edges_s[-1]) & ~np.isin(ends_s, new_edges_s)
    step = np.searchsorted(new_ends_s, ends_s[inside])
    passed = (ends_s[inside] - new_edges_s[step]) / np.diff(new_edges_s)[step]
    # Power is constant in an interval, so the energy follows a straight line through it.
    on_the_line = (least[inside] - passed * result[step]) / (1 - passed)
    np.fmax.at(result, np.maximum(step - 1, 0), np.fmin(least[inside], on_the_line))
    return sign * result
