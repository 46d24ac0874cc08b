"""The arguments and flags that the commands share."""

from __future__ import annotations

import functools
import inspect
import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_type_hints

import typer

from quickflex_core.errors import InputError
from quickflex_scenarios.output.terminal import busy, print_notices

if TYPE_CHECKING:
    from quickflex_core.grid.model import Grid, Role

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_INFEASIBLE = 3

Command = Callable[..., None]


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
        help="ac, distflow, soc, lindistflow, ac3, lindistflow3, or module:name for your own. "
        "By default ac3 for an OpenDSS feeder, distflow for another radial grid, else ac.",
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
        "vehicles": _resource(
            "--vehicles", str, "A table of vehicles' stays at chargers.", metavar="FILE"
        ),
        "flexible": _resource(
            "--flexible", list[str], "Make elements flexible, such as 'sgen:*'.", metavar="PATTERN"
        ),
        "controls": _resource(
            "--control",
            list[str],
            "Let tap changers or shunts move, such as 'trafo:*'.",
            metavar="PATTERN",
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
        "generators_at_primary": _resource(
            "--generators-at-primary", bool, "Place them only at buses above 1 kV."
        ),
        "power_factor": _resource(
            "--power-factor", float, "Sets the Q range of both kinds of generator (0.9)."
        ),
        "pcc": _limit(
            "--pcc",
            str,
            "One of several slacks as the point of common coupling (PCC), in place of their sum.",
        ),
        "apply_tap_positions": _limit(
            "--apply-tap-positions", bool, "Apply each tap_pos that pandapower 3 ignores."
        ),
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
        "max_unbalance_percent": _limit(
            "--max-unbalance-percent", float, "Limit negative over positive sequence voltage."
        ),
        "tolerate_base_violations": _limit(
            "--tolerate-base-violations", bool, "Widen each limit that the base case breaks."
        ),
        "options_file": _limit(
            "--options", Path, "A TOML file of grid options; flags override it.", metavar="FILE"
        ),
    },
)


def grid_options(grid_flags: GridFlags) -> dict[str, Any]:
    """The grid options that the flags give, with paths relative to the working directory."""
    from quickflex_core.io.prepare import read_options

    given = dict(grid_flags)
    options = read_options(path) if (path := given.pop("options_file", None)) else {}
    for rating in given.pop("ratings_mva", ()):
        pattern, equals, mva = rating.rpartition("=")
        if not equals:
            raise InputError(f"--rating {rating}: write PATTERN=MVA, such as 'line:*=5'")
        options.setdefault("ratings_mva", {})[pattern] = mva
    for key in ("resources", "flexible", "controls"):
        options[key] = [*options.get(key, ()), *given.pop(key, ())]
    return {key: value for key, value in (options | given).items() if value != []}


def open_grid(source: str, grid_flags: GridFlags, *, role: Role = "distribution") -> Grid:
    """The grid that a command was given, with its notices printed."""
    from quickflex_core.io.prepare import prepare_grid

    with busy("reading the grid"):
        grid = prepare_grid(source, grid_options(grid_flags), role=role)
    print_notices(grid.notices)
    return grid


def without_repeats(handler: logging.Handler) -> logging.Handler:
    """The handler, deaf to what it has said already: many DSOs may read one file."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        count = len(said)
        said.add(record.getMessage())
        return len(said) > count

    handler.addFilter(is_new)
    return handler


def print_default_costs(grid: Grid) -> None:
    """Name the resources whose cost is a default, for a result that depends on it."""
    from quickflex_core.base.names import listing

    elements, costs = grid.elements, grid.elements.resource_costs
    if ids := [elements.ids[row] for row, cost in costs.items() if cost is not elements.cost[row]]:
        print_notices([f"No cost is given for {listing(ids)}: the default costs stand in."])
