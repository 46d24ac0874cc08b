"""`quickflex study`: run a scenario over a grid of choices."""

from __future__ import annotations

import signal
import sys
from collections.abc import Callable
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from quickflex_agents.errors import RunError
from quickflex_scenarios.cli import common
from quickflex_scenarios.cli.run import parse_override
from quickflex_scenarios.output import terminal

if TYPE_CHECKING:
    import pandas as pd

# The columns that the terminal has room for, each with its heading and its decimals.
_COSTS = {
    "operating_cost": ("operating cost", 1),
    "operating_excess_cost": ("above central", 1),
    "slack_mwh": ("slack (MWh)", 2),
    "slack_mvarh": ("(Mvarh)", 2),
    "penalty": ("penalty", 1),
    "remedy_cost": ("remedy", 1),
    "operating_benefit_percent": ("benefit (%)", 1),
    "tariff_operating_benefit_percent": ("over a tariff (%)", 1),
}
_DELIVERY = {
    "area_overestimated_percent": ("area over (%)", 2),
    "area_missed_percent": ("area missed (%)", 2),
    "undelivered_percent": ("undelivered (%)", 1),
    "shortfall_mwh": ("short (MWh)", 2),
    "shortfall_mvarh": ("(Mvarh)", 2),
    "promised_cost": ("promised cost", 1),
    "limits_broken": ("limits broken", 0),
    "missed_charges": ("missed charges", 0),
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
        _print_findings(out)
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


def _print_findings(out: Path) -> None:
    from quickflex_scenarios.output.result_files import ResultFiles
    from quickflex_scenarios.output.standings import losses, means_by_setting, ranking
    from quickflex_scenarios.output.study_cases import study_cases

    cases = study_cases(files := ResultFiles(out))
    if not cases["missed_charges"].any():
        cases["missed_charges"] = float("nan")
    ranked = cases.assign(group=cases["conditions"].factorize()[0])
    ranked = ranked.sort_values(["group", "operating_cost"], kind="stable")
    name, choices = files.summary["name"], files.summary["choices"]
    choices = [each for each in choices if each != "formulation"]
    _print_table(ranked, choices, _COSTS, f"{name}: costs, the cheapest first")
    _print_table(ranked, choices, _DELIVERY, f"{name}: delivery")
    rankings = (ranking(*each) for each in means_by_setting(cases).items())
    for text in (*rankings, *losses(cases)):
        # A pipe on Windows may have no curly quotes.
        terminal.print_text(text.translate(str.maketrans("“”", '""')) + "\n")


def _print_table(
    cases: pd.DataFrame, choices: list[str], figures: dict[str, tuple[str, int]], title: str
) -> None:
    shown = {key: each for key, each in figures.items() if cases[key].notna().any()}

    def cells(row: dict[Any, Any]) -> list[Any]:
        name = row["formulation"] or row["mode"]
        name += "" if row["status"] == "finished" else f" ({row['status']})"
        values = [None if row[key] is None else round(row[key], shown[key][1]) for key in shown]
        return [name, *(row[choice] for choice in choices), *values]

    rows = cases.astype(object).where(cases.notna(), None).to_dict("records")
    headers = ["", *choices, *(heading for heading, _ in shown.values())]
    terminal.print_table(headers, map(cells, rows), title=title)
