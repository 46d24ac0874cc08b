"""A DSO simulator that waits on a port for one run: `quickflex simulator`, or on a Dask worker."""

from __future__ import annotations

import asyncio
import contextlib
import gc
import sys
from collections.abc import Callable

from quickflex_agents.simulators.lifetime import LOOK_SECONDS, end_with
from quickflex_core.errors import InputError

# One that a Dask worker started gives up after this, since its run has then gone.
_PATIENCE_SECONDS = 3600.0


async def serve(
    host: str,
    port: int,
    publish: str,
    *,
    insecure: bool,
    on_listening: Callable[[int], None],
    timeout_seconds: float | None = None,
) -> None:
    """Serve the first run that connects. `on_listening` is told the port."""
    from mosaik_api_v3 import run_simulator
    from mosaik_api_v3.connection import Channel, EndOfRequests
    from threadpoolctl import threadpool_limits

    from quickflex_agents.simulators.dso import DsoSimulator

    links: asyncio.Queue[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = asyncio.Queue()
    try:
        server = await asyncio.start_server(lambda *ends: links.put(ends), host, port)
    except OSError as error:
        raise InputError(f"cannot listen on {host}:{port}: {error.strerror}") from None
    on_listening(server.sockets[0].getsockname()[1])
    reader, writer = await asyncio.wait_for(links.get(), timeout_seconds)
    server.close()
    with threadpool_limits(1), contextlib.suppress(EndOfRequests, ConnectionError):
        serving = asyncio.ensure_future(
            run_simulator(
                Channel(reader, writer), DsoSimulator(publish, insecure), api_compliant=True
            )
        )
        # A run that is killed may reset its link, and mosaik would then wait for ever.
        while not (await asyncio.wait([serving], timeout=LOOK_SECONDS))[0]:
            if reader.exception():
                serving.cancel()
        if not serving.cancelled():
            serving.result()


if __name__ == "__main__":
    end_with(int(sys.argv[2]))
    gc.set_threshold(50_000)  # as the command does
    asyncio.run(
        serve(
            sys.argv[1],
            0,
            f"tcp://{sys.argv[1]}:*",
            insecure=True,  # whoever starts it has decided that
            on_listening=lambda port: print(port, flush=True),
            timeout_seconds=_PATIENCE_SECONDS,
        )
    )
