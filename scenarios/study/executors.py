"""Where cases run: in this process, on the local cores, or on a Dask cluster."""

from __future__ import annotations

import itertools
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from contextlib import suppress
from typing import Any

from quickflex_agents.errors import RunError
from quickflex_scenarios.run.cluster import CONNECT_SECONDS
from quickflex_scenarios.study.job import Job, Outcome
from quickflex_scenarios.study.processes import POLL_SECONDS, Processes, run_checked

# Each gives the jobs' names with their outcomes, as they finish. Closing it cancels the rest.
Outcomes = Generator[tuple[str, Outcome], None, None]

_ON_A_DASK_WORKER = Processes(ship=True)


def in_series(jobs: Iterable[Job]) -> Outcomes:
    """One after the other, in this process."""
    for job in jobs:
        yield job.name, run_checked(job)


def on_local_cores(jobs: Iterator[Job], workers: int) -> Outcomes:
    """In as many processes."""
    processes, cancelled = Processes(ship=False), threading.Event()
    threads = futures.ThreadPoolExecutor(workers)
    running: dict[futures.Future[Outcome], str] = {}
    try:
        while True:
            for job in itertools.islice(jobs, workers - len(running)):
                running[threads.submit(processes.run, job, cancelled.is_set)] = job.name
            if not running:
                return
            for done in futures.wait(running, POLL_SECONDS, futures.FIRST_COMPLETED).done:
                yield running.pop(done), done.result()
    finally:
        cancelled.set()
        threads.shutdown()
        processes.close()


def on_cluster(jobs: Iterator[Job], client: Any, notify: Callable[[str], None]) -> Outcomes:
    """One case for each thread of the cluster. Dask gives a lost worker's cases to the others."""
    running: dict[Any, str] = {}
    threads = None
    try:
        while True:
            if not (now := _threads(client)) and threads != 0:
                notify("the Dask cluster has no worker: waiting for one")
            threads = now
            # Enough to keep every thread busy, but not all the inputs at once.
            for job in itertools.islice(jobs, max(2 * threads + 2 - len(running), 0)):
                running[client.submit(quickflex_case, job, pure=False)] = job.name
            if not running:
                return
            time.sleep(2 * POLL_SECONDS)
            for future in [each for each in running if each.done()]:
                if (outcome := _collect(future, client)) is not None:
                    yield running.pop(future), outcome
    finally:
        with suppress(Exception):
            if client.status == "running":
                client.cancel(list(running))


def quickflex_case(job: Job) -> Outcome:
    """Dask's task. Its threads share an interpreter, so the case runs in a process apart."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    return _ON_A_DASK_WORKER.run(
        job, lambda: task.state == "cancelled" or worker.status.name.startswith("clos")
    )


def _threads(client: Any) -> int:
    try:
        if client.status == "running":
            return sum(client.nthreads().values())
    except (OSError, RuntimeError):
        pass
    raise RunError("the Dask scheduler has gone")


def _collect(future: Any, client: Any) -> Outcome | None:
    """None if the result went with its worker, and is being computed again."""
    try:
        return future.result(timeout=CONNECT_SECONDS)
    except TimeoutError:
        return None
    except (Exception, futures.CancelledError) as error:
        _threads(client)
        return Outcome(f"Dask could not run it: {type(error).__name__}: {error}")
