"""A Dask cluster: a client for it, and DSO simulators on its workers."""

from __future__ import annotations

import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from quickflex_agents.errors import RunError
from quickflex_agents.simulators.lifetime import LOOK_SECONDS
from quickflex_agents.simulators.workers import ONE_THREAD
from quickflex_agents.wire.endpoints import is_loopback
from quickflex_core.errors import InputError

CONNECT_SECONDS = 15
# On a Dask worker: the simulators that it has started, by their run.
_STARTED: dict[str, list[subprocess.Popen[bytes]]] = {}


@contextmanager
def dask_client(scheduler: Any) -> Iterator[Any]:
    """A client for the scheduler at an address. The caller's own client stays open."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a Dask cluster needs an extra: pip install 'quickflex[dask]'") from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    # Given no address, Dask would start a cluster of its own.
    if not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"give the scheduler as tcp://HOST:PORT, not {scheduler!r}")
    try:
        client = Client(scheduler.strip(), timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield client


@contextmanager
def simulators_on(scheduler: str, most: int, run: str, *, insecure: bool) -> Iterator[list[str]]:
    """The addresses of new simulators: one for each thread of the cluster, up to `most`.

    They are processes beside Dask's workers, since a DSO keeps its model from one interval to the
    next, and Dask may move a task or run it twice.
    """
    with dask_client(scheduler) as client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(f"the Dask cluster at {scheduler} has no worker") from None
        threads = client.nthreads()
        if not insecure and (far := [x for x in threads if not is_loopback(_as_tcp(x))]):
            raise InputError(
                f"the Dask worker {far[0]} can be reached from other machines, and whoever "
                "connects to its simulator can run code there: mosaik's link has neither keys nor "
                "encryption. On a network that you trust, give --insecure."
            )
        turns = sorted((turn, worker) for worker, count in threads.items() for turn in range(count))
        workers = [worker for _, worker in turns[:most]]
        try:
            try:
                # Dask drops these when its client goes, which tells a worker of a killed run.
                held = {at: client.scatter(run, workers=[at], hash=False) for at in set(workers)}
                keys = {at: future.key for at, future in held.items()}
                ports = client.run(_start, run, workers, keys, workers=list(held))
            except Exception as error:
                raise RunError(f"a Dask worker could not start a simulator: {error}") from error
            yield [f"{_host(worker)}:{port}" for worker in sorted(ports) for port in ports[worker]]
        finally:
            with suppress(Exception):  # a simulator also ends with its link
                client.run(_stop, run, on_error="ignore")


def _host(address: str) -> str:
    return address.rpartition("://")[2].rpartition(":")[0]


def _as_tcp(address: str) -> str:
    return f"tcp://{address.rpartition('://')[2]}"


def _start(run: str, workers: list[str], keys: dict[str, str], dask_worker: Any) -> list[int]:
    command = [sys.executable, "-m", "quickflex_agents.simulators.server"]
    command += [_host(dask_worker.address), str(os.getpid())]
    _STARTED[run] = [
        subprocess.Popen(
            command, env=os.environ | ONE_THREAD, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE
        )
        for _ in range(workers.count(dask_worker.address))
    ]

    def stop_with_the_run() -> None:
        while keys[dask_worker.address] in dask_worker.data:
            time.sleep(LOOK_SECONDS)
        _stop(run)

    ports = []
    for process in _STARTED[run]:
        assert process.stdout is not None
        if not (line := process.stdout.readline()):
            raise RunError(f"it ended with status {process.wait()}; see the worker's log")
        ports.append(int(line))
    threading.Thread(target=stop_with_the_run, daemon=True).start()
    return ports


def _stop(run: str) -> None:
    for process in _STARTED.pop(run, ()):
        process.kill()
        process.communicate()
