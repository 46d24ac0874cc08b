"""The fair yardstick: DSOs that nobody coordinates, but that pay a price for their energy."""

from __future__ import annotations

from quickflex_agents.schemes.scheme import Scheme


class Tariff(Scheme):
    """mode = "tariff"."""

    title = "no coordination: each DSO answers a tariff for its energy"
    offers_region = follows_setpoint = False
    needs_tariff = True
