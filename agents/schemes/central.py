"""The yardstick that no real TSO can be: one AC OPF over all the grids."""

from __future__ import annotations

from quickflex_agents.schemes.scheme import Scheme


class Central(Scheme):
    """mode = "central"."""

    title = "one central OPF over all the grids"
    offers_region = plans_storage = False
    sees_feeders = True
