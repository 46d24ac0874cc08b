"""Grid models in Pyomo. A formulation is a function `(model, grid)` that adds the network."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Any

from quickflex_core.base.own_code import find_own
from quickflex_core.formulations.traits import Traits
from quickflex_core.grid.model import Grid
from quickflex_core.grid.topology import is_radial

Formulation = Callable[[Any, Grid], None]
BUILT_IN = ("ac", "distflow", "soc", "lindistflow", "ac3", "lindistflow3")


def find_formulation(choice: str | Formulation) -> Formulation:
    """The function behind a built-in name or a user's `module:name`."""
    if callable(choice):
        return choice
    if choice in BUILT_IN:
        return getattr(importlib.import_module(f"{__name__}.{choice}"), choice)
    return find_own("formulation", choice, BUILT_IN, "function")


def formulation_name(choice: str | Formulation) -> str:
    """What results call a formulation."""
    return choice if isinstance(choice, str) else f"{choice.__module__}:{choice.__name__}"


def default_formulation(grid: Grid) -> str:
    """The exact model that fits the grid."""
    if grid.three_phase is not None:
        return "ac3"
    return "distflow" if is_radial(grid) else "ac"


def traits_of(choice: str | Formulation) -> Traits:
    """What a formulation declares of itself."""
    return Traits.of(find_formulation(choice))


def fitting_formulations(grid: Grid) -> list[str]:
    """The built-in formulations that can model this grid."""
    declared = {name: traits_of(name) for name in BUILT_IN}
    names = [name for name, each in declared.items() if is_radial(grid) or not each.radial]
    three_phase = [name for name in names if declared[name].three_phase]
    balanced = [name for name in names if name not in three_phase]
    if grid.three_phase is None:
        return balanced
    return three_phase + ([] if grid.three_phase.equivalent_fault else balanced)
