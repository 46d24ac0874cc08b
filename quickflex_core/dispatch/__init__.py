"""The TSO's optimal power flow, with the DSOs' regions as constraints."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from quickflex_core.dispatch.offer import Offer, StorageOffer
from quickflex_core.dispatch.result import Dispatch, Exchange, Redispatch

if TYPE_CHECKING:
    from quickflex_core.dispatch.central import CentralOpf, Feeder
    from quickflex_core.dispatch.dispatcher import Dispatcher

__all__ = [
    "CentralOpf",
    "Dispatch",
    "Dispatcher",
    "Exchange",
    "Feeder",
    "Offer",
    "Redispatch",
    "StorageOffer",
]

# Loaded on first use: a client that only reads offers has no need of Pyomo and CasADi.
_SOLVING = {"CentralOpf": "central", "Feeder": "central", "Dispatcher": "dispatcher"}


def __getattr__(name: str) -> Any:
    if name not in _SOLVING:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_SOLVING[name]}"), name)
