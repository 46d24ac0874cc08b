"""A user's own function or class, named as `module:name`."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from typing import Any

from quickflex_core.errors import InputError


def find_own(key: str, choice: str, built_in: Sequence[str], kind: str) -> Any:
    """What a key's `choice` names, which is none of those `built_in`."""
    module_name, _, name = choice.partition(":")
    if not module_name or not name:
        raise InputError(
            f"unknown {key} {choice!r}: choose {', '.join(built_in)}, or module:name for your own"
        )
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        raise InputError(f"{key} {choice!r}: cannot import {module_name!r}: {error}") from error
    if not callable(found := getattr(module, name, None)):
        raise InputError(f"{key} {choice!r}: {module_name!r} has no {kind} {name!r}")
    return found
