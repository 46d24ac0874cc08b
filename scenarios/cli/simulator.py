"""`quickflex simulator`: DSOs on this machine, for a run on another."""

from __future__ import annotations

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
    """Serve one mosaik run as a remote DSO simulator: see `simulators` in a scenario."""
    import asyncio

    from quickflex_agents.simulators.server import serve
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

    def announce(port: int) -> None:
        terminal.print_notices([f"waiting for mosaik on {host}:{port}"])

    asyncio.run(serve(host, int(port), publish, insecure=insecure, on_listening=announce))
