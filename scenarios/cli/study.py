"""`quickflex study`: run a scenario over a grid of choices."""

from __future__ import annotations

import signal
import sys
from collections.abc import Callable
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from quickflex_agents.errors import RunError
from quickflex_scenarios.cli import common
from quickflex_scenarios.cli.run import parse_override
from quickflex_scenarios.output import terminal

# The columns that the terminal has room for, each with its heading and its decimals.
_SHOWN = {
    "area_overestimated_percent": ("area over (%)", 2),
    "area_missed_percent": ("area missed (%)", 2),
    "undelivered_percent": ("undelivered (%)", 1),
    "shortfall_mwh": ("short (MWh)", 2),
    "shortfall_mvarh": ("(Mvarh)", 2),
    "promised_cost": ("promised cost", 1),
    "real_cost": ("real cost", 1),
    "benefit_percent": ("benefit (%)", 1),
    "tariff_benefit_percent": ("over a tariff (%)", 1),
    "violations": ("violations", 0),
    "seconds": ("seconds", 1),
}


def study(
    study: Annotated[str, typer.Argument(metavar="STUDY", help="A TOML file, or ieee or phases.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder for the results; by default results/NAME."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Remove the cases in DIR, and run them all.")
    ] = False,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the scenario."),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Cases at a time; by default one a core. 1 is in series."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    as_json: common.JsonOption = False,
) -> None:
    """Run a scenario over a grid of choices, and set the results side by side."""
    from quickflex_scenarios.output.results import load_results
    from quickflex_scenarios.study.runner import run_study

    out = out or Path("results", Path(study).stem)
    try:
        # What a user's formulation prints must not mix with the JSON.
        with redirect_stdout(sys.stderr), ExitStack() as stack:
            table = run_study(
                study,
                out,
                overrides=dict(map(parse_override, settings or ())),
                overwrite=overwrite,
                workers=workers,
                scheduler=scheduler,
                progress=_progress_bar(stack, Path(study).stem),
                notify=lambda notice: terminal.print_notices([notice]),
            )
    except RunError as error:
        terminal.print_error(f"{error}. The finished cases are kept; the same command goes on.")
        raise typer.Exit(common.EXIT_FAILED) from None
    except KeyboardInterrupt as stop:
        terminal.print_notices(["stopped. The finished cases are kept; another run does the rest"])
        raise typer.Exit(128 + getattr(stop, "by", signal.SIGINT)) from None
    summary = load_results(out).summary
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    if as_json:
        terminal.print_json(summary | {"table": rows})
    else:
        _print_table(summary, rows)
        if rows[0]["central_case"] and "tariff_case" not in rows[0]:
            terminal.print_text(
                'The benefit is against DSOs that see no price of energy. yardsticks = "all" adds '
                "DSOs that answer a tariff."
            )
        terminal.print_text(f"The whole table is {out / 'study.csv'}")
        if (report := out / "report.html").is_file():
            terminal.print_text(f"Open {report} in a browser to see the findings")
    caveats = (row for row in rows if row["status"] == "finished" and row["message"])
    terminal.print_notices(f"{row['case']}: {row['message']}" for row in caveats)
    if failed := summary["cases"]["failed"]:
        terminal.print_error(
            f"{failed} of the {len(rows)} cases failed; another run tries them again"
        )
        raise typer.Exit(common.EXIT_FAILED)


def _progress_bar(stack: ExitStack, name: str) -> Callable[[int, int], None]:
    """The bar opens once the number of cases is known."""
    advance, shown = None, 0

    def show(done: int, total: int) -> None:
        nonlocal advance, shown
        advance = advance or stack.enter_context(terminal.progress(total, name))
        for _ in range(shown, shown := done):
            advance()

    return show


def _print_table(summary: dict[str, Any], rows: list[dict[str, Any]]) -> None:
    choices = [name for name in summary["choices"] if name != "formulation"]
    shown = {key: each for key, each in _SHOWN.items() if key in rows[0] or key == "violations"}

    def cells(row: dict[str, Any]) -> list[Any]:
        name = row["formulation"] or row["mode"]
        if row["status"] == "finished":
            row = row | {"violations": row["feeder_violations"] + row["transmission_violations"]}
        else:
            name += f" ({row['status']})"
        figures = [
            None if row.get(column) is None else round(row[column], decimals)
            for column, (_, decimals) in shown.items()
        ]
        return [name, *(row[choice] for choice in choices), *figures]

    headers = ["", *choices, *(heading for heading, _ in shown.values())]
    terminal.print_table(headers, map(cells, rows), title=summary["name"])
