"""Run a scenario: check everything, then co-simulate until it ends, fails or is stopped."""

from __future__ import annotations

import asyncio
import math
import signal
import threading
import uuid
from collections.abc import Callable, Coroutine, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from quickflex_agents.errors import RunError
from quickflex_agents.recorder.folder import Folder
from quickflex_agents.recorder.recorder import Feeders, Recorder, result_folder
from quickflex_agents.simulators.workers import Worker, usable_cores
from quickflex_agents.wire import Keys, Publisher
from quickflex_agents.wire.publisher import sparing
from quickflex_core.errors import InputError
from quickflex_scenarios.output.report import try_report
from quickflex_scenarios.run.cluster import simulators_on
from quickflex_scenarios.run.combinations import notices_of
from quickflex_scenarios.run.identity import check_folder, identity, input_files, resolved
from quickflex_scenarios.run.loading import ScenarioSource, load_scenario
from quickflex_scenarios.run.notices import MOST_PRINTED_NAMES, each_once, without_folders
from quickflex_scenarios.run.schema import Scenario

# A worker takes about as long to start as this many regions take to compute.
REGIONS_FOR_A_WORKER = 50


def run_scenario(
    scenario: ScenarioSource,
    out: str | Path,
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    workers: int | None = None,
    pace: float | None = None,
    publish: str | None = None,
    requests: str | None = None,
    keys: Keys | None = None,
    insecure: bool = False,
    report: bool = True,
    progress: Callable[[int], None] | None = None,
    notify: Callable[[str], None] | None = None,
    set_up: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Run a scenario into the folder `out`, and return its summary.

    The options are those of `quickflex run`. `progress` is told the number of finished intervals,
    `notify` each notice, and `set_up` the steps before the first interval: those done, and all.
    Raises InputError before anything is written, or RunError. Ctrl-C
    and SIGTERM end the run in good order, and its summary then has the status "stopped".
    """
    scenario = load_scenario(scenario, overrides)
    notify, progress = notify or (lambda _: None), progress or (lambda _: None)
    set_up = set_up or (lambda *_: None)
    _check_options(scenario, workers, pace, publish, requests)
    folder = result_folder(Path(out), overwrite=overwrite, resume=resume)
    settings = identity(scenario)
    done = _intervals_done(folder, scenario, settings)
    run_id = uuid.uuid4().hex[:16]
    with ExitStack() as stack:
        stack.callback(folder.close)
        publisher = None
        if publish is not None:
            publisher = Publisher(
                publish,
                dsos=[dso.name for dso in scenario.dso],
                requests=requests,
                accepts=["setpoint"] if scenario.tso.outside else [],
                keys=keys,
                insecure=insecure,
                run=run_id,
                first_seq=done + 1,
                **sparing(len(scenario.dso)),
            )
            stack.callback(publisher.close, "stopped")
            notify(f"publishing on {publisher.endpoint}, with requests on {publisher.requests}")
        places: list[Worker | str] = list(scenario.simulators)
        free = sum(not dso.connect for dso in scenario.dso) * (done < scenario.time.intervals)
        if scenario.scheduler and free:
            on_cluster = simulators_on(scenario.scheduler, free, run_id, insecure=insecure)
            places += stack.enter_context(on_cluster)
        for _ in range(0 if places else _worker_count(scenario, workers, done)):
            places.append(worker := Worker())
            stack.callback(worker.close)

        # The heavy imports come only now, so that the workers do theirs meanwhile.
        from quickflex_scenarios.run.participants import Opened, open_dso, open_tso
        from quickflex_scenarios.run.tariffs import with_tariffs
        from quickflex_scenarios.run.world import CoSimulation

        tso = open_tso(scenario)
        dsos, opened = {}, Opened()
        for table in scenario.dso:
            dsos[table.name] = open_dso(scenario, table, folder.rules, opened)
            set_up(len(dsos), 2 * len(scenario.dso))
        dsos = with_tariffs(tso, dsos)
        parties = ("TSO", tso), *dsos.items()
        said = [(name, notice) for name, party in parties for notice in party.notices]
        said = without_folders(said + notices_of([scenario]), input_files(scenario))
        for notice in each_once(said, MOST_PRINTED_NAMES):
            notify(notice)
        recorder = Recorder(
            folder,
            {name: Feeders(dso.grid, dso.table.copies) for name, dso in dsos.items()},
            scenario.time.step_minutes,
            about={
                "scenario": resolved(scenario),
                "scheme": scenario.scheme.title,
                "notices": each_once(said),
            },
            identity=settings,
        )
        simulation = CoSimulation(
            scenario=scenario,
            tso=tso,
            dsos=dsos,
            recorder=recorder,
            saved=folder.saved and folder.saved["agents"],
            workers=places,
            run_id=run_id,
            publisher=publisher,
            pace=pace,
            on_created=lambda made: set_up(len(dsos) + made, 2 * len(dsos)),
            on_recorded=progress,
        )
        if done == scenario.time.intervals:
            progress(done)
        # The matrices are small, so more threads only spin, and would change the rounding.
        stack.enter_context(threadpool_limits(1))
        try:
            summary = _see_through(simulation.run, recorder, scenario.time.intervals)
            if publisher is not None and summary["status"] == "finished":
                publisher.close("finished")
        finally:
            if report and recorder.is_open:
                try_report(out, notify)
        return summary


def _check_options(
    scenario: Scenario,
    workers: int | None,
    pace: float | None,
    publish: str | None,
    requests: str | None,
) -> None:
    if pace is not None and not 0 < pace < math.inf:
        raise InputError(f"the pace must be a positive number of seconds, not {pace}")
    if workers is not None and workers < 1:
        raise InputError(f"the number of workers must be at least 1, not {workers}")
    if workers is not None and (scenario.simulators or scenario.scheduler):
        raise InputError(
            "--workers is for this machine, and the scenario spreads its DSOs over others"
        )
    if publish is None and (scenario.tso.outside or requests):
        needing = "an outside TSO" if scenario.tso.outside else "--requests"
        raise InputError(f"{needing} needs the regions to be published: give --publish ENDPOINT")


def _intervals_done(folder: Folder, scenario: Scenario, settings: Mapping[str, Any]) -> int:
    """The number of intervals that the folder already has."""
    check_folder(folder, scenario, settings)
    if folder.saved is None:
        return 0
    if (done := folder.saved["intervals"]) > scenario.time.intervals:
        raise InputError(f"{folder.path}: has {done} intervals, which is more than the scenario")
    return done


def _worker_count(scenario: Scenario, asked: int | None, done: int) -> int:
    """How many processes to start. With none, the DSOs run in this one."""
    local = [dso for dso in scenario.dso if not dso.connect]
    if any(name.startswith("__main__:") for name in scenario.own_code):
        return 0  # another process cannot import it
    regions = len(local) * (scenario.time.intervals - done)
    count = min(asked or min(usable_cores(), regions // REGIONS_FOR_A_WORKER), len(local), regions)
    return count if count > 1 else 0


def _see_through(
    run: Callable[[], Coroutine[Any, Any, None]], recorder: Recorder, intervals: int
) -> dict[str, Any]:
    """Run, and leave a summary that says how it ended."""
    if recorder.intervals == intervals:
        recorder.open()
        return recorder.summarise("finished")
    try:
        # A thread of its own, because a notebook's already has an event loop.
        with _signals() as received, ThreadPoolExecutor(1) as thread:
            outcome = thread.submit(asyncio.run, _until_stopped(run(), received))
            while not outcome.done():
                with suppress(TimeoutError):
                    outcome.exception(0.1)  # in slices, so that a signal is heard on any system
            outcome.result()
    except Exception as error:
        if recorder.is_open:
            with suppress(RunError):
                recorder.summarise("failed", str(error))
            if isinstance(error, RunError):
                kept = f"{recorder.intervals} intervals are kept, and --resume goes on from there"
                raise RunError(f"{error}. {kept}.") from error
        raise
    if recorder.intervals == intervals:
        return recorder.summarise("finished")
    if not recorder.is_open:
        raise KeyboardInterrupt
    return recorder.summarise("stopped", f"stopped by {received[0].name}")


async def _until_stopped(run: Coroutine[Any, Any, None], received: list[signal.Signals]) -> None:
    # The recorder writes an interval without a pause, so any await is a safe place to stop.
    task = asyncio.ensure_future(run)
    asyncio.get_running_loop().set_exception_handler(lambda *_: None)  # the first error is enough
    while not task.done() and not received:
        await asyncio.wait([task], timeout=0.05)
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task


@contextmanager
def _signals() -> Iterator[list[signal.Signals]]:
    """Collects Ctrl-C and SIGTERM in place of their usual effect. A second one has its own."""
    received: list[signal.Signals] = []

    def note(number: int, _frame: object) -> None:
        received.append(signal.Signals(number))
        signal.signal(number, before[number] if number == signal.SIGINT else signal.SIG_DFL)

    in_main = threading.current_thread() is threading.main_thread()
    numbers: tuple[int, ...] = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    before = {number: signal.signal(number, note) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
