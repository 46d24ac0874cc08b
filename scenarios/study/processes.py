"""Processes that run cases one at a time, so that a crash costs only the case that it hits."""

from __future__ import annotations

import logging
import multiprocessing
import os
import pickle
import re
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, wait
from contextlib import contextmanager, suppress
from pathlib import Path

from loky import ProcessPoolExecutor

from quickflex_agents.simulators.lifetime import end_with
from quickflex_agents.simulators.workers import ONE_THREAD
from quickflex_scenarios.study.job import Job, Outcome, run_job

POLL_SECONDS = 0.1
# A process takes seconds to start, so it waits this long for another case.
IDLE_SECONDS = 20.0
ATTEMPTS = 2
_STARTING = threading.Lock()


def run_checked(job: Job, scratch: str | None = None) -> Outcome:
    """Run a case in this process, without saying again what the study has said of its files."""
    logger = logging.getLogger("quickflex_core.io")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        return run_job(job, scratch)
    finally:
        logger.setLevel(level)


class Processes:
    """Starts a process whenever a thread has a job and none is idle.

    With `ship`, a process imports the job's own modules, and not those of this machine.
    """

    def __init__(self, *, ship: bool) -> None:
        self._ship, self._lock = ship, threading.Lock()
        self._idle: dict[_Process, threading.Timer] = {}

    def run(self, job: Job, is_cancelled: Callable[[], bool]) -> Outcome:
        """A case whose process dies gets another, for the cause may have been outside it."""
        for _ in range(ATTEMPTS):
            process = self._take(job.modules if self._ship else {})
            if (outcome := process.run(job, is_cancelled)) is not None:
                self._release(process)
                return outcome
            if is_cancelled():
                return Outcome("it was cancelled")
        return Outcome(f"its process died {ATTEMPTS} times, at last {process.ending}")

    def close(self) -> None:
        """End the idle processes."""
        for process in list(self._idle):
            self._retire(process)

    def _take(self, modules: Mapping[str, bytes]) -> _Process:
        with self._lock:
            for process in self._idle:
                if modules.items() <= process.modules.items():
                    self._idle.pop(process).cancel()
                    return process
        return _Process(modules)

    def _release(self, process: _Process) -> None:
        timer = threading.Timer(IDLE_SECONDS, self._retire, [process])
        timer.daemon = True
        with self._lock:
            self._idle[process] = timer
        timer.start()

    def _retire(self, process: _Process) -> None:
        with self._lock:
            timer = self._idle.pop(process, None)
        if timer is not None:
            timer.cancel()
            process.close(is_idle=True)


class _Process:
    """A loky pool of one, since a pool breaks as a whole when any of its processes dies.

    Unlike multiprocessing's, it does not run the user's script again, and never forks our threads.
    """

    def __init__(self, modules: Mapping[str, bytes]) -> None:
        self.modules, self.ending = modules, "without a word"
        self._scratch = Path(tempfile.mkdtemp(prefix="quickflex-study-"))
        for name, source in modules.items():
            (path := self._scratch / "modules" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(source)
        self._pool = ProcessPoolExecutor(
            1,
            initializer=_prepare,
            initargs=(self._scratch, os.getpid()),
            # No file of the working directory may stand in for a module while Python starts.
            env=ONE_THREAD | {"PYTHONSAFEPATH": "1"},
        )

    def run(self, job: Job, is_cancelled: Callable[[], bool]) -> Outcome | None:
        """None if the process has died or was ended."""
        # By file: a pool waits for ever on a process that dies halfway through a long message.
        parcel = self._scratch / "parcel"
        parcel.write_bytes(pickle.dumps(job))
        with _free_to_start_a_process():
            answer = self._pool.submit(_run_parcel, parcel)
        while not wait([answer], POLL_SECONDS).done:
            if is_cancelled():
                self.close()
                return None
        if (error := answer.exception()) is None:
            return pickle.loads(parcel.read_bytes())
        # loky tells the exit status only in words, and not on Windows.
        if found := re.search(r"\{\w+\((-?)(\d+)\)\}", str(error)):
            self.ending = f"by signal {found[2]}" if found[1] else f"with status {found[2]}"
        elif not isinstance(error, BrokenExecutor):
            self.ending = f"with {type(error).__name__}: {error}"
        self.close()
        return None

    def close(self, *, is_idle: bool = False) -> None:
        """An idle one ends in good order, or Python would warn of the locks that it held."""
        self._pool.shutdown(kill_workers=not is_idle)
        shutil.rmtree(self._scratch, ignore_errors=True)


@contextmanager
def _free_to_start_a_process() -> Iterator[None]:
    """A Dask worker is a daemon, which may leave no orphans. Ours end with their parent."""
    with _STARTING:
        current = multiprocessing.current_process()
        was_daemon, current.daemon = current.daemon, False
        try:
            yield
        finally:
            current.daemon = was_daemon


def _prepare(scratch: Path, parent_id: int) -> None:
    # Ctrl-C is for the study, which then ends its processes.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        os.setpgid(0, 0)
    with suppress(OSError):
        os.dup2(2, 1)  # standard output may be kept for JSON
    sys.path.insert(0, str(scratch / "modules"))
    end_with(parent_id, lambda: shutil.rmtree(scratch, ignore_errors=True))


def _run_parcel(parcel: Path) -> None:
    outcome = run_checked(pickle.loads(parcel.read_bytes()), str(parcel.parent))
    parcel.write_bytes(pickle.dumps(outcome))
