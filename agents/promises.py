"""The answers to a set point that comes over the wire, to a service or to a co-simulation."""

from __future__ import annotations

from datetime import datetime
from typing import Any

from quickflex_agents.wire import RegionMessage, Reply, SetpointRequest
from quickflex_agents.wire.base import LARGEST_NUMBER
from quickflex_core.base.names import listing
from quickflex_core.io.files.dates import iso_time

Promise = dict[str, Any] | None  # a reply's p_mw, q_mvar and shortfall_mva


def refusal(
    request: SetpointRequest, start: datetime, region: RegionMessage | None
) -> Reply | None:
    """Why a set point cannot be considered in the interval that begins at `start`, if so."""
    if request.time != start:
        return Reply.refused(f"the present interval starts at {iso_time(start)}")
    if region is None or region.time != start or not region.usable:
        return Reply.refused("the DSO has no region in this interval")
    ids = [each.id for each in region.infeeds or ()]
    if request.infeeds and set(request.infeeds) != set(ids):
        wanted = f"give each of {listing(ids, 30)}, and no other" if ids else "the DSO has no split"
        return Reply.refused(f"infeeds: {wanted}")
    return None


def reply_with(promise: Promise, request: SetpointRequest) -> Reply:
    """The reply to a set point that the DSO has considered."""
    if promise is None:
        # The cause names buses and lines, which are not the TSO's to know.
        return Reply.refused("the DSO found no operating point for this set point")
    if promise["shortfall_mva"] > LARGEST_NUMBER:
        return Reply.refused("the set point is more than 1e15 MVA from the region")
    return Reply(accepted=True, dso=request.dso, time=request.time, **promise)
