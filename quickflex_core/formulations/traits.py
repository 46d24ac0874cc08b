"""What a formulation says of itself. Nothing else in the code may guess these."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from quickflex_core.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True, kw_only=True)
class Traits:
    """Each is an attribute of the formulation's function. The defaults are the safe guesses."""

    # It is the AC power flow itself, so its firm region can be delivered.
    exact: bool = False
    # Its feasible set is convex: there are no other optima to look for, and no dents to probe.
    convex: bool = False
    # It cannot close a loop, so a meshed grid is refused.
    radial: bool = False
    # The exchange can move though no resource does, as when a cone has slack.
    relaxed: bool = True
    # It models each conductor of an OpenDSS feeder, and not the balanced equivalent.
    three_phase: bool = False

    @classmethod
    def of(cls, function: Callable[..., Any]) -> Traits:
        """The traits that a function declares."""
        names = [each.name for each in fields(cls) if hasattr(function, each.name)]
        declared = {name: getattr(function, name) for name in names}
        for name, value in declared.items():
            if value not in (True, False):
                label = getattr(function, "__name__", "the formulation")
                raise InputError(f"{label}.{name} must be True or False, not {value!r}")
        return cls(**{"relaxed": not declared.get("exact"), **declared})


def traits(**declared: bool) -> Callable[[Function], Function]:
    """Set a formulation's traits, as `function.convex = True` does one at a time."""
    Traits(**declared)  # refuses an unknown name

    def decorate(function: Function) -> Function:
        vars(function).update(declared)
        return function

    return decorate
