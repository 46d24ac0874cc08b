"""Regions and requests over ZeroMQ. docs/protocol.md describes what travels."""

from quickflex_agents.wire.base import MessageError
from quickflex_agents.wire.client import Client
from quickflex_agents.wire.keys import Keys
from quickflex_agents.wire.messages import (
    ForecastRequest,
    Heartbeat,
    ReplayRequest,
    Reply,
    SetpointRequest,
)
from quickflex_agents.wire.publisher import Pending, Publisher
from quickflex_agents.wire.regions import RegionFields, RegionMessage
from quickflex_agents.wire.subscriber import Subscriber

__all__ = [
    "Client",
    "ForecastRequest",
    "Heartbeat",
    "Keys",
    "MessageError",
    "Pending",
    "Publisher",
    "RegionFields",
    "RegionMessage",
    "ReplayRequest",
    "Reply",
    "SetpointRequest",
    "Subscriber",
]
