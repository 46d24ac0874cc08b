"""`quickflex simulator`: DSOs on this machine, for a run on another."""

from __future__ import annotations

import asyncio
import contextlib
from typing import Annotated

import typer

from quickflex_core.errors import InputError
from quickflex_scenarios.output import terminal


def simulator(
    address: Annotated[
        str, typer.Argument(metavar="[HOST:]PORT", help="Where to wait for mosaik's connection.")
    ],
    regions_port: Annotated[
        int | None,
        typer.Option(metavar="PORT", help="The port for the regions; by default a free one."),
    ] = None,
    insecure: Annotated[
        bool,
        typer.Option("--insecure", help="Serve other machines: mosaik's link has no encryption."),
    ] = False,
) -> None:
    """Serve one mosaik run as a remote DSO simulator: see `connect` in a scenario."""
    from quickflex_agents.wire import endpoints

    endpoint = endpoints.full_endpoint(address)
    host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
    if not endpoint.startswith("tcp://"):
        raise InputError(f"{address}: mosaik's link needs a TCP address, such as 127.0.0.1:5600")
    if not insecure and not endpoints.is_loopback(endpoint):
        raise InputError(
            f"{address} can be reached from other machines, and whoever connects can run code "
            "here: mosaik's link has neither keys nor encryption. Use an SSH tunnel to a loopback "
            "port, or give --insecure."
        )
    publish = endpoints.with_port(endpoint, regions_port or "*")
    host, port = host.replace("*", "0.0.0.0").strip("[]"), port.replace("*", "0")
    asyncio.run(_serve(host, int(port), publish, insecure))


async def _serve(host: str, port: int, publish: str, insecure: bool) -> None:
    from mosaik_api_v3 import run_simulator
    from mosaik_api_v3.connection import Channel, EndOfRequests
    from threadpoolctl import threadpool_limits

    from quickflex_agents.simulators.dso import DsoSimulator

    links: asyncio.Queue[Channel] = asyncio.Queue()
    try:
        server = await asyncio.start_server(lambda *ends: links.put(Channel(*ends)), host, port)
    except OSError as error:
        raise InputError(f"cannot listen on {host}:{port}: {error.strerror}") from None
    terminal.print_notices([f"waiting for mosaik on {host}:{server.sockets[0].getsockname()[1]}"])
    channel = await links.get()
    server.close()
    with threadpool_limits(1), contextlib.suppress(EndOfRequests, ConnectionError):
        await run_simulator(channel, DsoSimulator(publish, insecure), api_compliant=True)
