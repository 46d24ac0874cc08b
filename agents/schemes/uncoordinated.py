"""The yardstick of doing nothing."""

from __future__ import annotations

from quickflex_agents.schemes.scheme import Scheme


class Uncoordinated(Scheme):
    """mode = "uncoordinated"."""

    title = "no coordination: each DSO runs at its own least cost"
    offers_region = follows_setpoint = plans_storage = False
