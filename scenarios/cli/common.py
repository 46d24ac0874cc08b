"""What the commands share: options, and output that keeps users' text as text."""

from __future__ import annotations

import functools
import inspect
import json
import logging
import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO, get_type_hints

import typer

from quickflex_core.errors import InputError

if TYPE_CHECKING:
    from quickflex_core.grid.model import Grid, Role

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_INFEASIBLE = 3

Command = Callable[..., None]

_json_stream: ContextVar[TextIO | None] = ContextVar("json_stream", default=None)


def _check_tolerance(tol: float) -> float:
    if not 0 < tol < 1:
        raise typer.BadParameter("it must be above 0 and below 1")
    return tol


def _check_plot(path: Path | None) -> Path | None:
    if path is not None and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise typer.BadParameter("the name must end in .png, .svg or .pdf")
    return path


GridArgument = Annotated[
    str, typer.Argument(metavar="GRID", help="A grid file, or a built-in name such as ieee123.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]
FormulationOption = Annotated[
    str | None,
    typer.Option(
        metavar="F",
        help="ac, distflow, soc, lindistflow, or module:name for your own. "
        "By default distflow for a radial grid, else ac.",
    ),
]
ToleranceOption = Annotated[
    float,
    typer.Option(
        "--tol", callback=_check_tolerance, help="The share of the area that may be missed."
    ),
]
PlotOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", callback=_check_plot, help="Save a figure: PNG, SVG or PDF."),
]


def flag(name: str, kind: Any, text: str, *, panel: str, metavar: str | None = None) -> Any:
    """The annotation of an optional flag that --help lists in a panel."""
    option = typer.Option(name, help=text, metavar=metavar, rich_help_panel=panel)
    return Annotated[kind | None, option]


def with_flags(parameter: str, flags: Mapping[str, Any]) -> Callable[[Command], Command]:
    """Give a command a group of flags. Those that are set reach it as one dictionary."""

    def decorate(command: Command) -> Command:
        hints = get_type_hints(command, include_extras=True)
        own = inspect.signature(command).parameters.values()
        parameters = [
            item.replace(annotation=hints[item.name], kind=item.KEYWORD_ONLY)
            for item in own
            if item.name != parameter
        ]
        parameters += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)
            for name, hint in flags.items()
        ]

        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            values = {name: arguments.pop(name) for name in flags}
            given = {name: value for name, value in values.items() if value not in (None, [])}
            command(**arguments, **{parameter: given})

        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {item.name: item.annotation for item in parameters}
        return run

    return decorate


_resource = functools.partial(flag, panel="Resources")
_limit = functools.partial(flag, panel="Grid and limits")

GridFlags = dict[str, Any]

# A command with this decorator takes `grid_flags: GridFlags`, and hands them to `open_grid`.
with_grid_flags = with_flags(
    "grid_flags",
    {
        "resources": _resource(
            "--resources", list[str], "A table that adds or amends resources.", metavar="FILE"
        ),
        "flexible": _resource(
            "--flexible", list[str], "Make elements flexible, such as 'sgen:*'.", metavar="PATTERN"
        ),
        "load_flexibility": _resource(
            "--load-flexibility", float, "The share by which those loads may move (0.2)."
        ),
        "generators": _resource(
            "--generators", int, "Place this many generators at the farthest buses.", metavar="N"
        ),
        "generator_share": _resource(
            "--generator-share", float, "Their total capacity, as a multiple of demand (2)."
        ),
        "power_factor": _resource(
            "--power-factor", float, "Sets the Q range of both kinds of generator (0.9)."
        ),
        "pcc": _limit("--pcc", str, "The PCC, where the file has several external grids."),
        "vm_min_pu": _limit("--vm-min-pu", float, "The lowest voltage allowed at every bus."),
        "vm_max_pu": _limit("--vm-max-pu", float, "The highest voltage allowed at every bus."),
        "vm_pcc_pu": _limit("--vm-pcc-pu", float, "The voltage that the PCC holds."),
        "rating_scale": _limit("--rating-scale", float, "Multiply every rating; inf lifts them."),
        "ratings_mva": _limit(
            "--rating", list[str], "Rate branches, such as 'line:*=5'.", metavar="PATTERN=MVA"
        ),
        "slack_limits": _limit(
            "--slack-limits", bool, "Apply the file's P and Q limits at the PCC."
        ),
        "options_file": _limit(
            "--options", Path, "A TOML file of grid options; flags override it.", metavar="FILE"
        ),
    },
)


def grid_options(grid_flags: GridFlags) -> dict[str, Any]:
    """The grid options that the flags give, with paths relative to the working directory."""
    from quickflex_core.grid.options import read_options

    given = dict(grid_flags)
    options = read_options(path) if (path := given.pop("options_file", None)) else {}
    for rating in given.pop("ratings_mva", ()):
        pattern, equals, mva = rating.rpartition("=")
        if not equals:
            raise InputError(f"--rating {rating}: write PATTERN=MVA, such as 'line:*=5'")
        options.setdefault("ratings_mva", {})[pattern] = mva
    for key in ("resources", "flexible"):
        options[key] = [*options.get(key, ()), *given.pop(key, ())]
    return {key: value for key, value in (options | given).items() if value != []}


def open_grid(source: str, grid_flags: GridFlags, *, role: Role = "distribution") -> Grid:
    """The grid that a command was given, with its notices printed."""
    from quickflex_core.grid.options import prepare_grid

    grid = prepare_grid(source, grid_options(grid_flags), role=role)
    print_notices(grid.notices)
    return grid


def print_default_costs(grid: Grid) -> None:
    """Name the resources whose cost is a default, for a result that depends on it."""
    from quickflex_core.files.names import listing
    from quickflex_core.formulations.costs import effective_costs

    elements, costs = grid.elements, effective_costs(grid)
    if ids := [elements.ids[row] for row, cost in costs.items() if cost is not elements.cost[row]]:
        print_notices([f"No cost is given for {listing(ids)}: the default costs stand in."])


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
def progress(total: int, description: str, *, show: bool = True) -> Iterator[Callable[[], None]]:
    """A progress bar on standard error, if that is a terminal. Yields what advances it by one."""
    if not (show and sys.stderr.isatty()):
        yield lambda: None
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
        task = bar.add_task(escape(printable(description)), total=total)
        yield lambda: bar.advance(task)
