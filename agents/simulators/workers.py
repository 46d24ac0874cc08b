"""Local processes that each hold some of a scenario's DSOs, as mosaik remote simulators."""

from __future__ import annotations

import asyncio
import contextlib
import gc
import os
import signal
import socket
import subprocess
import sys

from quickflex_agents.simulators.lifetime import end_with

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)


class Worker:
    """Starts at once, so that it does its imports while the run reads its grids."""

    def __init__(self) -> None:
        self._server = socket.create_server(("127.0.0.1", 0))
        self._server.setblocking(False)
        # With our own search path it finds a user's formulation wherever we do.
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        port = self._server.getsockname()[1]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(port), str(os.getpid())],
            env=os.environ | ONE_THREAD | {"PYTHONPATH": path},
            stdin=subprocess.DEVNULL,
            stdout=2,  # standard output may be kept for JSON
            # Ctrl-C is for the run, which then stops its workers in good order.
            process_group=0 if os.name == "posix" else None,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    async def connect(self) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        """The link to the worker, once it is up."""
        accepting = asyncio.ensure_future(asyncio.get_running_loop().sock_accept(self._server))
        try:
            while not (await asyncio.wait([accepting], timeout=0.2))[0]:
                if (status := self._process.poll()) is not None:
                    raise ConnectionError(0, f"it ended with status {status}")
        finally:
            accepting.cancel()
        self._server.close()
        link = accepting.result()[0]
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return await asyncio.open_connection(sock=link)

    def close(self) -> None:
        """End the process. It holds nothing that is not recorded."""
        self._server.close()
        self._process.kill()
        self._process.wait()


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _serve(port: int) -> None:
    gc.set_threshold(50_000)  # as the command does
    from mosaik_api_v3 import run_as_client
    from mosaik_api_v3.connection import EndOfRequests

    from quickflex_agents.simulators.dso import DsoSimulator

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # These mean that the run has gone without a word: it was killed.
    with contextlib.suppress(EndOfRequests, ConnectionError):
        asyncio.run(run_as_client(DsoSimulator(), "127.0.0.1", port))


if __name__ == "__main__":
    end_with(int(sys.argv[2]))
    _serve(int(sys.argv[1]))
