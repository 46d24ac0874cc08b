"""Waits for the set points of a tool that has the TSO's role in a co-simulation."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from datetime import datetime

from quickflex_agents.promises import Promise, refusal, reply_with
from quickflex_agents.wire import Publisher, RegionMessage, Reply, SetpointRequest

# Asks a DSO what it would deliver: (its name, p_mw, q_mvar, storage_mw, levels).
Preview = Callable[[str, float, float, float | None, list[float] | None], Awaitable[Promise]]
# A wait is cut into slices so that a signal is heard.
_SLICE_SECONDS = 0.05


class OutsideTso:
    """Answers the set points that come to a publisher's request socket."""

    def __init__(self, publisher: Publisher, preview: Preview, timeout_seconds: float) -> None:
        self._publisher, self._preview, self._timeout_seconds = publisher, preview, timeout_seconds

    async def setpoints(
        self, start: datetime, regions: Mapping[str, RegionMessage]
    ) -> dict[str, SetpointRequest]:
        """The last accepted set point of each DSO, once all have one or the time is up."""
        awaited = {name for name, r in regions.items() if r.usable and r.time == start}
        accepted: dict[str, SetpointRequest] = {}
        deadline = time.monotonic() + self._timeout_seconds
        while awaited - accepted.keys() and time.monotonic() < deadline:
            await asyncio.sleep(0)
            pending = self._publisher.next_request(_SLICE_SECONDS)
            if pending is None:
                continue
            request = pending.request
            assert isinstance(request, SetpointRequest)
            reply = refusal(request, start, regions.get(request.dso))
            if reply is None and request.infeeds:
                reply = Reply.refused("infeeds: in a run, the [tso] grid's dispatch plans them")
            if reply is None:
                asked = (request.p_mw, request.q_mvar, request.storage_mw, request.levels)
                reply = reply_with(await self._preview(request.dso, *asked), request)
            if reply.accepted:
                accepted[request.dso] = request
            pending.answer(reply)
        return accepted
