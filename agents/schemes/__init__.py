"""The ways in which a TSO and its DSOs coordinate. A scenario's `mode` names one."""

from __future__ import annotations

import importlib
import json
from typing import Any

from quickflex_agents.schemes.scheme import Scheme
from quickflex_core.base.own_code import find_own
from quickflex_core.errors import InputError

__all__ = ["Scheme"]

BUILT_IN = ("coordinated", "uncoordinated", "tariff", "central")


def find_scheme(mode: str) -> type[Scheme]:
    """The class behind a built-in name or a user's `module:name`."""
    if mode in BUILT_IN:
        return getattr(importlib.import_module(f"{__name__}.{mode}"), mode.capitalize())
    found = find_own("mode", mode, BUILT_IN, "class")
    if not (isinstance(found, type) and issubclass(found, Scheme)):
        raise InputError(f"mode {mode!r}: it is no subclass of quickflex_agents.schemes.Scheme")
    if type(found.max_rounds) is not int or found.max_rounds < 1:
        raise InputError(f"mode {mode!r}: max_rounds must be a whole number, and at least 1")
    return found


def as_json(value: Any, scheme: Scheme, what: str) -> Any:
    """A copy of a scheme's value, as another process or a checkpoint would give it back."""
    try:
        return json.loads(json.dumps(value, allow_nan=False))
    except (TypeError, ValueError) as error:
        raise InputError(f"{type(scheme).__name__}: {what} must be JSON values: {error}") from None
