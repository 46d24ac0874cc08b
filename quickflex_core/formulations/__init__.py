"""Grid models in Pyomo. A formulation is a function `(model, grid)` that adds the network."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Any

from quickflex_core.errors import InputError
from quickflex_core.grid.model import Grid
from quickflex_core.grid.topology import is_radial

Formulation = Callable[[Any, Grid], None]
BUILT_IN = ("ac", "distflow", "soc", "lindistflow")
CONVEX = ("soc", "lindistflow")


def find_formulation(choice: str | Formulation) -> Formulation:
    """The function behind a built-in name or a user's `module:name`."""
    if callable(choice):
        return choice
    if choice in BUILT_IN:
        return getattr(importlib.import_module(f"{__name__}.{choice}"), choice)
    module_name, _, name = choice.partition(":")
    if not module_name or not name:
        raise InputError(
            f"unknown formulation {choice!r}: choose {', '.join(BUILT_IN)}, "
            "or module:name for your own"
        )
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        raise InputError(
            f"formulation {choice!r}: cannot import {module_name!r}: {error}"
        ) from error
    function = getattr(module, name, None)
    if not callable(function):
        raise InputError(f"formulation {choice!r}: {module_name!r} has no function {name!r}")
    return function


def formulation_name(choice: str | Formulation) -> str:
    """What results call a formulation."""
    return choice if isinstance(choice, str) else f"{choice.__module__}:{choice.__name__}"


def default_formulation(grid: Grid) -> str:
    """The exact model that fits the grid."""
    return "distflow" if is_radial(grid) else "ac"


def is_exact(choice: str | Formulation) -> bool:
    """Whether it is the AC power flow itself. A user's function says so with `exact = True`."""
    if choice in BUILT_IN:
        return choice in ("ac", "distflow")
    return bool(getattr(find_formulation(choice), "exact", False))
