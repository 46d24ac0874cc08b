"""Run a study: check it whole, then run the cases that its folder lacks."""

from __future__ import annotations

import pickle
import platform
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from quickflex_agents.errors import RunError
from quickflex_agents.recorder.cells import csv_bytes
from quickflex_agents.recorder.recorder import RESULT_FORMAT
from quickflex_agents.simulators.workers import usable_cores
from quickflex_core.errors import InputError
from quickflex_scenarios.output.report import try_report
from quickflex_scenarios.output.results import StudyResults, load_results
from quickflex_scenarios.run.cluster import dask_client
from quickflex_scenarios.study import executors as places
from quickflex_scenarios.study.cases import Case, describe, plan_cases
from quickflex_scenarios.study.checks import check_cases
from quickflex_scenarios.study.folder import StudyFolder
from quickflex_scenarios.study.inputs import Inputs
from quickflex_scenarios.study.job import Job, Stopped
from quickflex_scenarios.study.schema import StudySource, load_study
from quickflex_scenarios.study.table import table_rows

# While a study runs, its table is written at most this often. Each case is saved at once.
_TABLE_SECONDS = 2.0


def run_study(
    study: StudySource,
    out: str | Path,
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[int, int], None] | None = None,
    notify: Callable[[str], None] | None = None,
) -> pd.DataFrame:
    """Run the cases of a study that the folder `out` lacks, and return the table of them all.

    The options are those of `quickflex study`; `scheduler` may also be a Dask client. `progress`
    is told how many cases are done and how many there are, and `notify` each notice. Raises
    InputError before anything is written. A failed case is a row with the status "failed".
    Ctrl-C and SIGTERM raise KeyboardInterrupt, with the finished cases saved.
    """
    notify, progress = notify or (lambda _: None), progress or (lambda *_: None)
    if workers is not None and workers < 1:
        raise InputError(f"the number of workers must be at least 1, not {workers}")
    if workers is not None and scheduler is not None:
        raise InputError("choose --workers or --scheduler: a cluster has its own workers")
    loaded, inputs = load_study(study, overrides), Inputs()
    folder = StudyFolder(Path(out), overwrite=overwrite)
    cases, notices = plan_cases(loaded, inputs)
    missing = [case for case in cases if not folder.is_finished(case)]
    if any(name.startswith("__main__:") for case in missing for name in case.scenario.own_code):
        if scheduler is not None:
            raise InputError(
                "a cluster cannot import a scheme or a formulation of __main__: put it in a module"
            )
        workers = 1
    notices += check_cases(missing, inputs, loaded.label)
    with ExitStack() as stack:
        jobs = (_job(case, inputs) for case in missing)
        if scheduler is not None and missing:
            client = stack.enter_context(dask_client(scheduler))
            outcomes = places.on_cluster(jobs, client, notify)
        elif workers == 1:
            outcomes = places.in_series(jobs)
        else:
            outcomes = places.on_local_cores(jobs, workers or usable_cores())
        for notice in (*notices, *folder.changes(cases)):
            notify(notice)
        if len(missing) < len(cases):
            notify(f"{len(cases) - len(missing)} of the {len(cases)} cases are already in {out}")
        stack.callback(folder.close)
        folder.open()
        _Run(loaded.name, cases, folder, notices).see_through(missing, outcomes, progress, notify)
    results = load_results(out)
    assert isinstance(results, StudyResults)
    return results.table


@dataclass
class _Run:
    name: str
    cases: Sequence[Case]
    folder: StudyFolder
    notices: Sequence[str]

    def see_through(
        self,
        missing: Sequence[Case],
        outcomes: places.Outcomes,
        progress: Callable[[int, int], None],
        notify: Callable[[str], None],
    ) -> None:
        """Save each case as it comes, and leave a table and a summary however the study ends."""
        waiting = {case.name: case for case in missing}
        for name in waiting:
            self.folder.records.pop(name, None)
        self._write("running")
        written = time.monotonic()
        try:
            with _stop_on_sigterm(), closing(outcomes):
                progress(len(self.cases) - len(waiting), len(self.cases))
                for name, outcome in outcomes:
                    self.folder.save(case := waiting.pop(name), outcome)
                    if outcome.message:
                        notify(f"{name}{describe(case.labels, ', with ')}: {outcome.message}")
                    else:  # now, while the other cases run
                        try_report(self.folder.path / "cases" / name, notify)
                    if time.monotonic() - written > _TABLE_SECONDS:
                        with suppress(RunError):  # Excel may hold the table; the case is saved
                            self._write("running")
                        written = time.monotonic()
                    progress(len(self.cases) - len(waiting), len(self.cases))
        except KeyboardInterrupt as stop:
            self._write("stopped", str(stop) or "stopped by SIGINT")
            raise
        except Exception as error:
            with suppress(RunError):
                self._write("failed", str(error))
            raise
        else:
            self._write("finished")
        finally:
            try_report(self.folder.path, notify)

    def _write(self, status: str, message: str = "") -> None:
        rows = table_rows(self.cases, self.folder.records)
        counts = Counter(row["status"] for row in rows)
        coordinated = [case.labels for case in self.cases if not case.is_yardstick]
        summary = {
            "format": RESULT_FORMAT,
            "kind": "study",
            "name": self.name,
            "status": status,
            "message": message,
            "choices": [key for key in coordinated[0] if len({c[key] for c in coordinated}) > 1],
            "cases": {key: counts[key] for key in ("finished", "failed", "missing")},
            "notices": self.notices,
            "versions": {
                "python": platform.python_version(),
                "quickflex": metadata.version("quickflex"),
            },
        }
        self.folder.write(csv_bytes([rows[0], *(row.values() for row in rows)]), summary)


def _job(case: Case, inputs: Inputs) -> Job:
    scenario = pickle.dumps(inputs.packed(case.scenario))
    return Job(case.name, scenario, inputs.modules(case.scenario))


@contextmanager
def _stop_on_sigterm() -> Iterator[None]:
    def stop(_number: int, _frame: object) -> None:
        raise Stopped(signal.SIGTERM)

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
