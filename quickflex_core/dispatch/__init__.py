"""The TSO's optimal power flow, with the DSOs' regions as constraints."""

from __future__ import annotations

from typing import TYPE_CHECKING

from quickflex_core.base.lazy_exports import lazy_exports
from quickflex_core.contract.offer import GroupOffer, Offer, StorageOffer
from quickflex_core.contract.setpoint import Exchange
from quickflex_core.dispatch.result import Dispatch, Redispatch

if TYPE_CHECKING:
    from quickflex_core.dispatch.central import CentralOpf, Feeder
    from quickflex_core.dispatch.dispatcher import Dispatcher

__all__ = [
    "CentralOpf",
    "Dispatch",
    "Dispatcher",
    "Exchange",
    "Feeder",
    "GroupOffer",
    "Offer",
    "Redispatch",
    "StorageOffer",
]

# Loaded on first use: a client that only reads offers has no need of Pyomo and CasADi.
__getattr__, __dir__ = lazy_exports(
    __name__, {".central": ["CentralOpf", "Feeder"], ".dispatcher": ["Dispatcher"]}
)
