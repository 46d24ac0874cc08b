"""Each DSO offers its region, and the TSO chooses a point in it."""

from __future__ import annotations

from quickflex_agents.schemes.scheme import Scheme


class Coordinated(Scheme):
    """mode = "coordinated"."""

    title = "the TSO dispatches within the DSOs' regions"
