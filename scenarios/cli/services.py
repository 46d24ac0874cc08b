"""`quickflex dso` and `quickflex tso`: one agent each, paced by the wall clock."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from quickflex_agents.errors import RunError
from quickflex_agents.services.stop import StopSignal
from quickflex_core.errors import InputError
from quickflex_core.io.files.dates import held_in_utc
from quickflex_core.io.files.writing import name_ending
from quickflex_scenarios.cli import common
from quickflex_scenarios.cli.run import parse_override
from quickflex_scenarios.cli.wire_options import (
    Allow,
    Insecure,
    Key,
    Log,
    LogFormat,
    ServerKey,
    load_keys,
)
from quickflex_scenarios.output import terminal

if TYPE_CHECKING:
    from quickflex_scenarios.run.schema import Scenario
    from quickflex_scenarios.run.services import ServiceOptions


def _flag(name: str, kind: Any, text: str, metavar: str | None = None) -> Any:
    return common.flag(name, kind, text, panel="Clock and results", metavar=metavar)


ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a bundled scenario's name.")
]
_with_service_flags = common.with_flags(
    "flags",
    {
        "pace": _flag("--pace", float, "Wall time an interval; by default its length.", "SECONDS"),
        "start_at": _flag(
            "--start-at", str, "When the first interval opens: an ISO 8601 time, or now.", "TIME"
        ),
        "wait": _flag(
            "--wait", float, "Fall this far behind to wait for the other side (0).", "SECONDS"
        ),
        "out": _flag("--out", Path, "The folder for the results; by default in results/.", "DIR"),
        "resume": _flag("--resume", bool, "Go on with the run in DIR, if there is one."),
        "overwrite": _flag("--overwrite", bool, "Replace the results in DIR."),
        "settings": _flag("--set", list[str], "Override a key of the scenario.", "KEY=VALUE"),
        "metrics_port": _flag("--metrics", int, "Serve Prometheus metrics on loopback.", "PORT"),
    },
)


@_with_service_flags
def dso(
    scenario: ScenarioArgument,
    flags: dict[str, Any],
    name: Annotated[str | None, typer.Option(help="Which of the scenario's DSOs.")] = None,
    publish: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Publish the regions here.")
    ] = "tcp://127.0.0.1:5555",
    requests: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Take requests here; by default on a free port."),
    ] = None,
    key: Key = None,
    allow: Allow = None,
    insecure: Insecure = False,
    log: Log = LogFormat.text,
) -> None:
    """Run one DSO of a scenario as a service: publish its regions, and follow set points."""
    with _service(scenario, flags, log) as loaded:
        from quickflex_scenarios.run.services import find_dso, serve_dso

        table = find_dso(loaded, name)
        flags.setdefault("out", _dso_folder(Path(scenario).stem, table.name, loaded))
        options = _options(flags, keys=load_keys(key, allow))
        serve_dso(loaded, table, options, publish=publish, requests=requests, insecure=insecure)


@_with_service_flags
def tso(
    scenario: ScenarioArgument,
    flags: dict[str, Any],
    connect: Annotated[
        list[str], typer.Option(metavar="ENDPOINT", help="Where DSOs publish. Repeat for more.")
    ] = ["tcp://127.0.0.1:5555"],  # noqa: B006 - typer copies it
    key: Key = None,
    server_key: ServerKey = None,
    log: Log = LogFormat.text,
) -> None:
    """Run a scenario's TSO as a service: dispatch with the DSOs' regions, and send set points."""
    with _service(scenario, flags, log) as loaded:
        from quickflex_scenarios.run.services import serve_tso

        flags.setdefault("out", Path("results", f"{Path(scenario).stem}-tso"))
        options = _options(flags, keys=load_keys(key, server_key, "--server-key"))
        serve_tso(loaded, options, connect=connect)


def _dso_folder(stem: str, name: str, scenario: Scenario) -> Path:
    """Where a DSO's results go by default. A folder that has its name as it stands is kept."""
    results, as_it_stands = Path("results"), f"{stem}-dso-{name}"
    if results.is_dir() and any(each.name == as_it_stands for each in results.iterdir()):
        return results / as_it_stands
    return results / f"{stem}-dso-{name_ending(name, (each.name for each in scenario.dso))}"


class _NoticeEvents(logging.Handler):
    """Makes events of the notices, which would otherwise be plain lines in a JSON log."""

    def emit(self, record: logging.LogRecord) -> None:
        from quickflex_agents.wire.logs import log

        log(logging.INFO, "notice", message=record.getMessage())


@contextmanager
def _service(scenario: str, flags: dict[str, Any], log: LogFormat) -> Iterator[Scenario]:
    with StopSignal() as stop:
        from quickflex_agents.wire.logs import log_to_stderr
        from quickflex_scenarios.run.loading import load_scenario

        log_to_stderr(as_json=log == LogFormat.json)
        logging.getLogger("quickflex_core").handlers = [common.without_repeats(_NoticeEvents())]
        flags["stopping"] = lambda: stop.requested
        try:
            yield load_scenario(scenario, dict(map(parse_override, flags.pop("settings", ()))))
        except RunError as error:
            terminal.print_error(f"{error}. The finished intervals are kept, for --resume.")
            raise typer.Exit(common.EXIT_FAILED) from None


def _options(flags: dict[str, Any], **more: Any) -> ServiceOptions:
    from quickflex_scenarios.run.services import ServiceOptions

    if not 0 <= flags.get("metrics_port", 0) <= 65535:
        raise InputError(f"--metrics {flags['metrics_port']}: is not a port")
    return ServiceOptions(start_at=_moment(flags.pop("start_at", None)), **flags, **more)


def _moment(text: str | None) -> datetime | Literal["now"] | None:
    if text is None:
        return None
    if text == "now":
        return "now"
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"--start-at {text}: write now, or 2026-06-15T12:00:00Z") from None
    try:
        return held_in_utc(moment)
    except InputError as error:
        raise InputError(f"--start-at {error}") from None
