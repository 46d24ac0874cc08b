"""`quickflex run`: co-simulate a scenario."""

from __future__ import annotations

import signal
import tomllib
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from quickflex_agents.errors import RunError
from quickflex_core.errors import InputError
from quickflex_scenarios.cli import common
from quickflex_scenarios.cli.wire_options import Allow, Insecure, Key, load_keys
from quickflex_scenarios.output import terminal
from quickflex_scenarios.output.foremost import foremost


def _option(text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar)


def run(
    scenario: Annotated[
        str,
        typer.Argument(metavar="SCENARIO", help="A TOML file, or a bundled one such as demo."),
    ],
    out: Annotated[
        Path | None, _option("The folder for the results; by default results/NAME.", "DIR")
    ] = None,
    overwrite: Annotated[bool, _option("Replace the results in DIR.", None, "--overwrite")] = False,
    resume: Annotated[bool, _option("Go on with the run in DIR.", None, "--resume")] = False,
    settings: Annotated[
        list[str] | None,
        _option("Override a key, such as 'dso.*.formulation=soc'.", "KEY=VALUE", "--set"),
    ] = None,
    workers: Annotated[
        int | None, _option("Processes for the DSOs; by default up to one a core.", "N")
    ] = None,
    pace: Annotated[float | None, _option("Wall time for each interval.", "SECONDS")] = None,
    publish: Annotated[str | None, _option("Publish the regions here too.", "ENDPOINT")] = None,
    requests: Annotated[
        str | None, _option("Take requests here; by default on a free port.", "ENDPOINT")
    ] = None,
    plot: common.PlotOption = None,
    as_json: common.JsonOption = False,
    key: Key = None,
    allow: Allow = None,
    insecure: Insecure = False,
) -> None:
    """Run a scenario of TSO-DSO coordination, and write its results as it goes."""
    from quickflex_scenarios.output.causes import find_causes
    from quickflex_scenarios.output.charges import missed_charges
    from quickflex_scenarios.output.result_files import ResultFiles
    from quickflex_scenarios.run.loading import load_scenario
    from quickflex_scenarios.run.runner import run_scenario

    loaded = load_scenario(scenario, dict(map(parse_override, settings or ())))
    out = out or Path("results", Path(scenario).stem)
    try:
        with terminal.stages() as reach:
            summary = run_scenario(
                loaded,
                out,
                overwrite=overwrite,
                resume=resume,
                workers=workers,
                pace=pace,
                publish=publish,
                requests=requests,
                keys=load_keys(key, allow),
                insecure=insecure,
                progress=lambda done: reach(loaded.name, done, loaded.time.intervals),
                set_up=partial(reach, "setting up"),
                notify=lambda notice: terminal.print_notices([notice]),
            )
    except RunError as error:
        terminal.print_error(str(error))
        raise typer.Exit(common.EXIT_FAILED) from None
    if as_json:
        terminal.print_json(summary)
    causes = find_causes(files := ResultFiles(out))
    if causes.fatal and summary["status"] != "stopped":
        terminal.print_error(f"{causes.fatal}\nThe results are in {out}")
        raise typer.Exit(common.EXIT_INFEASIBLE if causes.is_infeasible else common.EXIT_FAILED)
    if not as_json:
        _print_summary(summary, Counter(missed_charges(files)["dso"]), out)
    terminal.print_notices(_warnings(summary["totals"], causes.fallbacks, out))
    if summary["status"] == "stopped":
        terminal.print_notices([f"{summary['message']}; --resume goes on from here"])
        raise typer.Exit(128 + signal.Signals[summary["message"].split()[-1]])
    if plot:
        from quickflex_scenarios.output.plots.run import plot_run
        from quickflex_scenarios.output.plots.style import save_figure

        save_figure(plot_run(out), plot)


def parse_override(setting: str) -> tuple[str, Any]:
    """A value is read as in a TOML file, but text needs no quotes, and none means the default."""
    key, equals, text = setting.partition("=")
    if not equals:
        raise InputError(f"--set {setting}: write KEY=VALUE, such as time.intervals=8")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), text.strip() or None


def _print_summary(summary: dict[str, Any], missed: Counter[str], out: Path) -> None:
    """`missed` counts each DSO's missed charges."""
    totals, scenario = summary["totals"], summary["scenario"]
    rows: list[list[Any]] = [
        ["operating cost", round(totals["operating_cost"], 2)],
        ["  of which redispatch", round(totals["redispatch_cost"], 2)],
        ["promised cost", round(totals["promised_cost"], 2)],
        ["slack (MWh)", round(totals["slack_mwh"], 4)],
        ["slack (Mvarh)", round(totals["slack_mvarh"], 4)],
        ["penalty for slack, on top", round(totals["penalty"], 2)],
        ["transmission limits broken", totals["transmission_violations"]],
        ["seconds in the intervals", round(totals["seconds"], 2)],
    ]
    names = foremost(summary["dsos"])
    if has_many := len(names) < len(summary["dsos"]):
        rows.append(["set points delivered", _delivered(totals)])
        rows += [["missed charges", missed.total()]] if missed else []
    title = f"{scenario['name']}: {summary['intervals']} intervals, {scenario['mode']}"
    terminal.print_table(["", ""], rows, title=title)

    def columns(name: str) -> dict[str, Any]:
        dso = summary["dsos"][name]
        return {
            "DSO": name,
            "mean area": dso["mean_offered_area"],
            "delivered": _delivered(dso),
            "shortfall (MWh)": round(dso["shortfall_mwh"], 4),
            "limits broken": dso["feeder_violations"] - missed[name],
            **({"missed charges": missed[name]} if missed else {}),
            "own cost": round(dso["real_cost"], 2),
        }

    dsos = [columns(name) for name in names]
    terminal.print_table(list(dsos[0]), (list(each.values()) for each in dsos))
    if has_many:
        terminal.print_text(
            f"These are the {len(dsos)} that matter most, of {len(summary['dsos'])}.\n"
        )
    terminal.print_text(f"The results are in {out}")
    if (out / "report.html").is_file():
        terminal.print_text(f"Open {out / 'report.html'} in a browser to see them")


def _delivered(totals: dict[str, Any]) -> str:
    return f"{totals['setpoints_delivered']} of {totals['setpoints']}"


def _warnings(totals: dict[str, Any], fallbacks: str, out: Path) -> list[str]:
    troubles = {
        "fallbacks": f"times a DSO got no set point ({fallbacks})",
        "failed_dispatches": "dispatches failed, and their intervals are in no cost",
        "deadline_misses": "regions were cut short or late",
    }
    return [
        f"{totals[key]} {text}: see {out / 'events.csv'}"
        for key, text in troubles.items()
        if totals[key]
    ]
