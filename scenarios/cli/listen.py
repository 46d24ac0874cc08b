"""quickflex listen"""

from __future__ import annotations

import contextlib
import math
import os
import time
from collections.abc import Iterator
from itertools import islice
from logging import INFO, WARNING
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from quickflex_core.errors import InputError
from quickflex_scenarios.cli import common
from quickflex_scenarios.cli.wire_options import Key, Log, LogFormat, ServerKey, load_keys
from quickflex_scenarios.output import terminal

if TYPE_CHECKING:
    from quickflex_agents.services.stop import StopSignal
    from quickflex_agents.wire import RegionMessage, Subscriber
    from quickflex_scenarios.output.report.live import LiveView


def listen(
    endpoints: Annotated[
        list[str], typer.Argument(help="Where regions are published, such as tcp://127.0.0.1:5555.")
    ],
    dso: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this DSO. Repeat for more.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Add each region to this file, a line each.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print whole messages.")] = False,
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many regions.")] = None,
    timeout: Annotated[
        float | None,
        typer.Option(min=0, metavar="SECONDS", help="Fail if no region comes for this long."),
    ] = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Go on listening after the publishers have finished.")
    ] = False,
    web: Annotated[
        bool, typer.Option("--web", help="Show the regions live in a browser. Implies --follow.")
    ] = False,
    port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, help="The port on 127.0.0.1 for --web; by default a free one."
        ),
    ] = None,
    key: Key = None,
    server_key: ServerKey = None,
    log: Log = LogFormat.text,
) -> None:
    """Print, record or show the regions that DSOs publish."""
    from quickflex_agents.services.stop import StopSignal
    from quickflex_agents.wire import Subscriber
    from quickflex_agents.wire.logs import log_to_stderr

    log_to_stderr(as_json=log == LogFormat.json)
    keys = load_keys(key, server_key, "--server-key")
    with (
        StopSignal() as stop,
        Subscriber(endpoints, dsos=dso or (), keys=keys) as subscriber,
        _live_view(web, port) as view,
    ):
        if out:
            _record(out, "")
        for region in islice(_regions(subscriber, stop, timeout, follow or web, view), count):
            if out:
                _record(out, region.to_json() + "\n")
            terminal.print_line(
                terminal.in_ascii(region.to_json()) if as_json else _in_words(region)
            )


@contextlib.contextmanager
def _live_view(web: bool, port: int | None) -> Iterator[LiveView | None]:
    if not web:
        if port is not None:
            raise InputError("--port is the port of the live view: give --web too")
        yield None
        return
    from quickflex_agents.wire.logs import log
    from quickflex_scenarios.output.report.live import LiveView

    with LiveView(port or 0) as view:
        log(INFO, "live_view", url=view.url)
        yield view


def _regions(
    subscriber: Subscriber,
    stop: StopSignal,
    timeout: float | None,
    follow: bool,
    view: LiveView | None,
) -> Iterator[RegionMessage]:
    from quickflex_agents.wire.logs import log

    log(INFO, "listening")
    states: dict[str, str] = {}
    last_at = time.monotonic()
    warn_at = last_at + 10
    while not stop.requested:
        region = subscriber.receive(0.1)
        if view:
            view.update(region, subscriber)
        if region:
            yield region
            last_at = time.monotonic()
            continue
        for dso in subscriber.dsos:
            if (state := subscriber.state(dso)) not in (states.get(dso), "unknown"):
                states[dso] = state
                log(WARNING if state == "silent" else INFO, "dso_state", dso=dso, state=state)
        if not subscriber.dsos and time.monotonic() > warn_at:
            log(WARNING, "nothing_heard", hint="check the endpoints and the names after --dso")
            warn_at = math.inf
        if subscriber.finished and not follow:
            return
        if timeout is not None and time.monotonic() - last_at > timeout:
            terminal.print_error(f"no region came in {timeout:g} s")
            raise typer.Exit(common.EXIT_FAILED)


def _record(file: Path, text: str) -> None:
    try:
        with file.open("a+b") as out:
            # A recorder that was killed may have left half a line.
            with contextlib.suppress(OSError):
                out.seek(-1, os.SEEK_END)
                text = text if out.read(1) == b"\n" else "\n" + text
            out.write(text.encode())
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}") from None


def _in_words(region: RegionMessage) -> str:
    name = terminal.printable(region.dso)
    line = f"{region.time:%Y-%m-%dT%H:%M:%SZ}  {name}  #{region.seq}  {region.status}"
    if not region.usable:
        return f"{line}  no polygon"
    vertices = (vertex for piece in region.offered_pieces for vertex in piece)
    (p_min, p_max), (q_min, q_max) = (
        (min(axis), max(axis)) for axis in zip(*vertices, strict=True)
    )
    pieces = f"  {count} pieces" if (count := len(region.offered_pieces)) > 1 else ""
    return (
        f"{line}  P {p_min:.4g} to {p_max:.4g} MW  Q {q_min:.4g} to {q_max:.4g} Mvar  "
        f"area {region.area:.4g}{pieces}  in {1000 * region.seconds:.0f} ms"
    )
