"""A small client for a TSO tool that is written in Python."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import datetime

from quickflex_agents.wire.messages import ForecastRequest, Reply, SetpointRequest
from quickflex_agents.wire.regions import RegionMessage
from quickflex_agents.wire.subscriber import Subscriber


class Client(Subscriber):
    """Iterate over it for regions, and answer them. A DSO that is silent raises TimeoutError.

    with Client("tcp://127.0.0.1:5555") as client:
        for region in client:
            reply = client.send_setpoint(region, *region.offered[0])
    """

    def send_setpoint(
        self,
        region: RegionMessage,
        p_mw: float,
        q_mvar: float,
        *,
        storage_mw: float | None = None,
        levels: list[float] | None = None,
        timeout: float = 10.0,
    ) -> Reply:
        """Ask a region's DSO to hold a point during that region's interval."""
        request = SetpointRequest(
            dso=region.dso,
            time=region.time,
            p_mw=p_mw,
            q_mvar=q_mvar,
            storage_mw=storage_mw,
            levels=levels,
        )
        return self.request(request, timeout)

    def send_forecast(
        self, dso: str, time: datetime, values: Mapping[str, float], *, timeout: float = 10.0
    ) -> Reply:
        """Revise an interval's forecast, with values such as {"load:*.scale": 0.4}."""
        return self.request(ForecastRequest(dso=dso, time=time, values=dict(values)), timeout)
