"""Formulations and methods side by side, and why a formulation overestimates."""

from quickflex_core.comparison.compare import compare
from quickflex_core.comparison.result import Comparison, Entry, Vertex

__all__ = ["Comparison", "Entry", "Vertex", "compare"]
