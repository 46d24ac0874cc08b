"""Text, tables, JSON and progress for a terminal. Users' text stays text."""

from __future__ import annotations

import itertools
import json
import logging
import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from contextvars import ContextVar
from typing import Any, TextIO

_json_stream: ContextVar[TextIO | None] = ContextVar("json_stream", default=None)


def printable(text: str) -> str:
    """Text with its control characters spelt out, so that a name cannot steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def print_text(text: str) -> None:
    """Print plain text on standard output."""
    print(printable(text), flush=True)


def print_notices(notices: Iterable[str]) -> None:
    """Print notices on standard error."""
    for notice in notices:
        print(f"Notice: {printable(notice)}", file=sys.stderr)


def print_error(message: str) -> None:
    """Print an error on standard error."""
    print(f"Error: {printable(message)}", file=sys.stderr)


class NoticeHandler(logging.Handler):
    """Prints log records as notices."""

    def emit(self, record: logging.LogRecord) -> None:
        print_notices([record.getMessage()])


@contextmanager
def json_alone() -> Iterator[None]:
    """Send to standard error whatever else is printed, as by a library or a user's formulation."""
    token = _json_stream.set(sys.stdout)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _json_stream.reset(token)


def print_line(line: str) -> None:
    """Print a line as it is on standard output, also within `json_alone`."""
    print(line, file=_json_stream.get(), flush=True)


def print_json(value: Any) -> None:
    """Print one line of strict JSON: NaN and infinity become null."""
    try:
        line = json.dumps(value, allow_nan=False, default=_to_builtin)
    except ValueError:
        loose = json.dumps(value, default=_to_builtin)
        line = json.dumps(json.loads(loose, parse_constant=lambda _: None))
    print_line(line)


def in_ascii(json_text: str) -> str:
    """The same JSON, for a pipe in any encoding: on Windows, that is seldom UTF-8."""
    return re.sub(r"[^\x00-\x7f]+", lambda found: json.dumps(found[0])[1:-1], json_text)


def _to_builtin(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else dict(value)


def format_cell(value: Any) -> str:
    """A value as a table shows it."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e5 else f"{round(value, 8) + 0.0:.5g}"
    return printable(str(value))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[Any]], *, title: str = "") -> None:
    """Print a table on standard output. Numbers align right, and no cell is ever cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, show_header=any(headers))
    for column, header in enumerate(headers):
        numeric = all(isinstance(row[column], int | float | None) for row in rows)
        table.add_column(Text(printable(header)), justify="right" if numeric else "left")
    for row in rows:
        table.add_row(*(Text(format_cell(value)) for value in row))
    console = Console(width=1000, highlight=False)
    if title:
        console.print(Text(printable(title), style="bold"))
    console.print(table)
    console.print()


@contextmanager
def progress(total: int, description: str) -> Iterator[Callable[[], None]]:
    """A progress bar on standard error, if that is a terminal. Yields what advances it by one."""
    with stages() as reach:
        reach(description, 0, total)
        done = itertools.count(1)
        yield lambda: reach(description, next(done), total)


@contextmanager
def busy(description: str) -> Iterator[None]:
    """The same for work that cannot be counted."""
    with stages() as reach:
        reach(description, 0, None)
        yield


@contextmanager
def stages(*, show: bool = True) -> Iterator[Callable[[str, int, int | None], None]]:
    """One bar for stage after stage. Yields what takes a stage's name, its progress and its end."""
    if not (show and sys.stderr.isatty()):
        yield lambda *_: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import MofNCompleteColumn, Progress

    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        # Lines for the same terminal go above the bar; lines for a pipe must stay in the pipe.
        redirect_stdout=(_json_stream.get() or sys.stdout).isatty(),
    ) as bar:

        def reach(description: str, done: int, total: int | None) -> None:
            text = escape(printable(description))
            if [task.description for task in bar.tasks] != [text]:
                for task in bar.task_ids:
                    bar.remove_task(task)
                bar.add_task(text, total=total)
            bar.update(bar.task_ids[0], completed=done)

        yield reach
