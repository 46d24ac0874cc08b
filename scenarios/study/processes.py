"""Processes that run cases one at a time, so that a crash costs only the case that it hits."""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

from quickflex_agents.simulators.workers import ONE_THREAD
from quickflex_scenarios.study.job import Job, Outcome, run_job

POLL_SECONDS = 0.1
# A process takes seconds to start, so it waits this long for another case.
IDLE_SECONDS = 20.0
ATTEMPTS = 2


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
            process.close()


class _Process:
    """Takes pickled jobs on its standard input, and ends when that closes."""

    def __init__(self, modules: Mapping[str, bytes]) -> None:
        self.modules, self._scratch = modules, tempfile.mkdtemp(prefix="quickflex-study-")
        root = Path(self._scratch, "modules")
        for name, source in modules.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_bytes(source)
        path = os.pathsep.join(os.path.abspath(entry) for entry in (str(root), *sys.path))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, self._scratch],
            env=os.environ | ONE_THREAD | {"PYTHONPATH": path},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # Ctrl-C is for the study, which then ends its processes.
            process_group=0 if os.name == "posix" else None,
        )

    @property
    def ending(self) -> str:
        status = self._process.returncode
        return f"by signal {-status}" if status < 0 else f"with status {status}"

    def run(self, job: Job, is_cancelled: Callable[[], bool]) -> Outcome | None:
        """None if the process has died or was ended."""
        with ThreadPoolExecutor(1) as thread:
            answer = thread.submit(self._ask, job)
            while not wait([answer], POLL_SECONDS).done:
                if is_cancelled():
                    self._process.kill()
        if answer.exception() is None:
            return answer.result()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(1)  # for its own exit status
        self.close()
        return None

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                pipe.close()  # type: ignore[union-attr]
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _ask(self, job: Job) -> Outcome:
        assert self._process.stdin and self._process.stdout
        pickle.dump(job, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)


def _serve(scratch: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # What a formulation or a solver prints must not mix with the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(sys.stdin.buffer))
        finally:
            # Whoever started us was killed, so nobody wants the case that is running.
            shutil.rmtree(scratch, ignore_errors=True)
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            pickle.dump(run_job(jobs.get(), scratch), answers)
            answers.flush()
    except KeyboardInterrupt:
        os._exit(128 + signal.SIGTERM)


if __name__ == "__main__":
    _serve(sys.argv[1])
