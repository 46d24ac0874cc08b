"""One party of a scenario as a service: what can fail quickly is checked before any grid opens."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime
from logging import INFO
from pathlib import Path
from typing import Any, Literal

from threadpoolctl import threadpool_limits

from quickflex_agents.recorder.folder import Folder
from quickflex_agents.recorder.journal import Journal
from quickflex_agents.recorder.tables import DSO_FILES, TSO_FILES
from quickflex_agents.services.metrics import Metrics
from quickflex_agents.services.schedule import Schedule
from quickflex_agents.wire import Keys, Publisher, Subscriber
from quickflex_agents.wire.logs import log
from quickflex_core.base.combinations import Where
from quickflex_core.base.names import listing
from quickflex_core.errors import InputError
from quickflex_scenarios.run.combinations import notices_of
from quickflex_scenarios.run.identity import check_folder, identity
from quickflex_scenarios.run.schema import DsoTable, Scenario


@dataclass(frozen=True, kw_only=True)
class ServiceOptions:
    """What `quickflex dso` and `quickflex tso` share. docs/streaming.md describes each."""

    out: Path
    overwrite: bool = False
    resume: bool = False
    pace: float | None = None
    start_at: datetime | Literal["now"] | None = None
    wait: float = 0.0
    keys: Keys | None = None
    metrics_port: int | None = None
    stopping: Callable[[], bool] = bool


def find_dso(scenario: Scenario, name: str | None) -> DsoTable:
    """The table of the named DSO, or of the only one."""
    tables = {table.name: table for table in scenario.dso}
    if name is None and len(tables) == 1:
        return scenario.dso[0]
    if name is None or name not in tables:
        raise InputError(f"--name must be one of the scenario's DSOs: {listing(list(tables))}")
    return tables[name]


def serve_dso(
    scenario: Scenario,
    table: DsoTable,
    options: ServiceOptions,
    *,
    publish: str,
    requests: str | None = None,
    insecure: bool = False,
) -> bool:
    """Run one DSO. False if it was stopped before its last interval."""
    own = identity(scenario.model_copy(update={"dso": [table]}))
    own = {key: value for key, value in own.items() if key.startswith(("time.", "dso"))}
    journal, schedule = _begin(scenario, options, DSO_FILES, own | {"service": "dso"})
    publisher = Publisher(
        publish,
        dsos=[table.name],
        requests=requests,
        accepts=["setpoint", "forecast"],
        keys=options.keys,
        insecure=insecure,
    )
    with publisher, closing(journal.folder), closing(Metrics(options.metrics_port)) as metrics:
        ports = {"publish": publisher.endpoint, "requests": publisher.requests}
        log(INFO, "serving", dso=table.name, **ports, metrics_port=metrics.port)
        from quickflex_agents.services.dso import DsoService
        from quickflex_scenarios.run.participants import open_dso

        party = open_dso(scenario, table, journal.folder.rules)
        service = DsoService(
            agent=party.agent(),
            feeder=party.feeder(),
            source=party.source,
            forecasts=party.forecasts,
            copies=table.copies,
            schedule=schedule,
            publisher=publisher,
            journal=journal,
            metrics=metrics,
            stopping=options.stopping,
        )
        finished = _run(service.run, scenario, table.name, party.notices)
        publisher.close("finished" if finished else "stopped")
    return finished


def serve_tso(scenario: Scenario, options: ServiceOptions, *, connect: Sequence[str]) -> bool:
    """Run the TSO. False if it was stopped before its last interval."""
    own = {k: value for k, value in identity(scenario).items() if k.startswith(("time.", "tso."))}
    own |= {f"dso.{table.name}.bus": table.bus for table in scenario.dso}
    journal, schedule = _begin(scenario, options, TSO_FILES, own | {"service": "tso"})
    names = [table.name for table in scenario.dso]
    # Only the present region matters, so nothing is replayed.
    subscriber = Subscriber(connect, dsos=names, keys=options.keys, replay=False)
    with subscriber, closing(journal.folder), closing(Metrics(options.metrics_port)) as metrics:
        log(INFO, "serving", connect=list(connect), metrics_port=metrics.port)
        from quickflex_agents.services.tso import TsoService
        from quickflex_scenarios.run.participants import open_tso

        party = open_tso(scenario)
        service = TsoService(
            agent=party.agent(),
            forecasts=party.forecasts,
            actual=party.actual,
            copies={table.name: table.copies for table in scenario.dso},
            schedule=schedule,
            subscriber=subscriber,
            journal=journal,
            metrics=metrics,
            stopping=options.stopping,
        )
        return _run(service.run, scenario, "TSO", party.notices)


def _run(run: Callable[[], bool], scenario: Scenario, party: str, notices: Sequence[str]) -> bool:
    idle = [text for name, text in notices_of([scenario], Where.SERVICE) if name in ("", party)]
    for notice in dict.fromkeys((*notices, *idle)):
        log(INFO, "notice", message=notice)
    with threadpool_limits(1):
        finished = run()
    log(INFO, "finished" if finished else "stopped")
    return finished


def _begin(
    scenario: Scenario, options: ServiceOptions, files: Sequence[str], settings: Mapping[str, Any]
) -> tuple[Journal, Schedule]:
    notices_of([scenario], Where.SERVICE)  # for the refusals
    folder = Folder(options.out, files, overwrite=options.overwrite, resume=options.resume)
    check_folder(folder, scenario, settings)
    journal = Journal(folder, settings)
    return journal, _schedule(scenario, options, journal.saved or {})


def _schedule(scenario: Scenario, options: ServiceOptions, saved: Mapping[str, Any]) -> Schedule:
    if options.pace is not None and not 0 < options.pace <= 86400:
        raise InputError(f"--pace must be above 0 and at most 86400 seconds, not {options.pace}")
    if not 0 <= options.wait < math.inf:
        raise InputError(f"--wait must be a number of seconds, not {options.wait}")
    table = scenario.time
    schedule = Schedule(
        start=table.start,
        step_minutes=table.step_minutes,
        intervals=table.intervals,
        pace_seconds=options.pace or saved.get("pace_seconds") or 60 * table.step_minutes,
        deadline_seconds=table.deadline_seconds,
        wait_seconds=options.wait,
    )
    if isinstance(options.start_at, datetime):
        schedule = schedule.opening(0, options.start_at.timestamp())
        if not saved and schedule.first_open(time.time()) >= table.intervals:
            raise InputError(f"--start-at {options.start_at.isoformat()}: every interval is over")
    elif options.start_at is None and saved.get("pace_seconds") == schedule.pace_seconds:
        schedule = replace(schedule, first_at=saved["first_at"])
    return schedule
