"""The `quickflex` command. A command's module imports what is heavy only when it runs."""

from __future__ import annotations

import gc
import logging
import os
import sys
from contextlib import nullcontext
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from quickflex_core.errors import InfeasibleError, InputError, SolveError
from quickflex_scenarios.cli import (
    common,
    compare,
    convert,
    disaggregate,
    dispatch,
    forecast,
    init,
    inspect,
    keys,
    listen,
    region,
    report,
    run,
    services,
    simulator,
    study,
    track,
)
from quickflex_scenarios.output import terminal


class _Commands(TyperGroup):
    """Turns the errors that users can cause into a message and an exit status."""

    def invoke(self, ctx: Any) -> Any:
        # A terminal shows both streams anyway, and its progress bar must see each line.
        is_for_a_program = (
            "--json" in ctx.args and "--help" not in ctx.args and not sys.stdout.isatty()
        )
        try:
            with terminal.json_alone() if is_for_a_program else nullcontext():
                return super().invoke(ctx)
        except InputError as error:
            message, status = str(error), common.EXIT_BAD_INPUT
        except InfeasibleError as error:
            message, status = str(error), common.EXIT_INFEASIBLE
        except SolveError as error:
            message, status = str(error), common.EXIT_FAILED
        except BrokenPipeError:
            raise  # the reader has had enough, as `head` does; typer exits quietly
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            message = f"{place}{error.strerror or error}"
            status = common.EXIT_BAD_INPUT if error.filename else common.EXIT_FAILED
        terminal.print_error(message)
        raise typer.Exit(status)


app = typer.Typer(
    cls=_Commands, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"quickflex {version('quickflex')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Flexibility regions of distribution grids, and TSO-DSO co-simulation with them."""
    # A user's `module:name` formulation may be in the working directory. It comes last, so that
    # no file there can stand in for an installed package.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())


# Commands, in the order that --help lists them.
app.command()(inspect.inspect)
app.command()(region.region)
app.command()(forecast.forecast)
app.command()(track.track)
app.command()(disaggregate.disaggregate)
app.command()(dispatch.dispatch)
app.command()(compare.compare)
app.command()(run.run)
app.command()(study.study)
app.command()(report.report)
app.command()(simulator.simulator)
app.command()(services.dso)
app.command()(services.tso)
app.command()(listen.listen)
app.command()(keys.keys)
app.command()(init.init)
app.command()(convert.convert)


def main() -> None:
    """Run the command line."""
    # Imports and models make millions of objects that last; Python's default sweeps them often.
    gc.set_threshold(50_000)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    logging.getLogger("quickflex_core").addHandler(common.without_repeats(terminal.NoticeHandler()))
    # Left to itself, typer on Windows turns a pattern such as "*" into the names of files.
    words = [os.path.expanduser(word) if os.name == "nt" else word for word in sys.argv[1:]]
    try:
        app(words, prog_name="quickflex")
    finally:
        gc.freeze()  # or Python sweeps them all once more as it ends


if __name__ == "__main__":
    main()
