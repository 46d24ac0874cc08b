"""The agents as mosaik simulators. docs/mosaik.md describes their models and attributes."""

from quickflex_agents.simulators.wiring import connect_dso

__all__ = ["connect_dso"]
