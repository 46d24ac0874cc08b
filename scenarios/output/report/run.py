"""The page of a run."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import PureWindowsPath
from typing import Any

import pandas as pd

from quickflex_agents.schemes import BUILT_IN, find_scheme
from quickflex_scenarios.output.causes import find_causes
from quickflex_scenarios.output.charges import missed_charges
from quickflex_scenarios.output.figures import counted, number
from quickflex_scenarios.output.foremost import foremost
from quickflex_scenarios.output.paths import without_folders
from quickflex_scenarios.output.report.markup import Html, page, table, tag
from quickflex_scenarios.output.report.parts import infeed_series, phase_series
from quickflex_scenarios.output.report.positions import (
    control_series,
    control_table,
    control_totals,
)
from quickflex_scenarios.output.report.run_appendix import events, setup
from quickflex_scenarios.output.report.run_findings import findings
from quickflex_scenarios.output.report.storage import StoreReport
from quickflex_scenarios.output.report.timeline import Series, Statistic, Timeline
from quickflex_scenarios.output.report.tracks import Limits, read_tracks, summed_powers
from quickflex_scenarios.output.result_files import ResultFiles, Summary

_SYSTEM: dict[str, Statistic] = {
    **dict.fromkeys(("promised_cost_per_h", "real_cost_per_h", "redispatch_cost_per_h"), "mean"),
    **dict.fromkeys(("slack_mw", "slack_mvar", "penalty_per_h"), "mean"),
    **dict.fromkeys(("dispatch_seconds", "seconds"), "max"),
}
_UNFINISHED = {"running": "is still going, or was killed", "stopped": "was stopped"}


def run_page(files: ResultFiles) -> str:
    """The findings are plain HTML, which a mail program's preview shows too."""
    summary = files.summary
    title = f"{files.case_name or summary['scenario']['name']}: QuickFlex run"
    if not summary["intervals"]:
        return page(title, [_header(files), setup(summary)], "run", {})
    shown = foremost(summary["dsos"])
    timeline, limits = Timeline.of(summary, len(shown)), Limits()
    data: dict[str, Any] = {
        "timeline": timeline.to_dict(),
        "tracks": read_tracks(files, timeline, limits, shown, worst=True),
        "limits": limits.to_list(),
        "system": system_series(files, timeline),
    }
    if has_many := len(shown) < len(summary["dsos"]):
        data["whole"] = summed_powers(files, timeline)
    stores, missed = StoreReport(files, timeline, shown), missed_charges(files)
    controls = control_totals(files)
    parts = {
        "controls": control_series(files, timeline, controls),
        "phases": phase_series(files, timeline),
        "infeeds": infeed_series(files, timeline),
    }
    for track in data["tracks"]:
        track |= {part: by_dso.get(track["name"], []) for part, by_dso in parts.items()}
        track["stores"] = stores.series(track["name"])
    explorer, whole = tag("div", id="explorer"), tag("div", id="whole")
    listed = _dso_table(summary, shown, Counter(missed["dso"]))
    dsos = tag("section", tag("h2", "The DSOs"), _selection(summary, shown), listed)
    body = [
        _header(files),
        findings(summary, find_causes(files), len(missed), stores.verdict()),
        _thinning(timeline),
        *([whole, dsos, explorer] if has_many else [explorer, dsos]),
        stores.section(),
        control_table(controls),
        events(files, missed),
        setup(summary),
    ]
    return page(title, body, "run", data)


def system_series(files: ResultFiles, timeline: Timeline) -> dict[str, Any]:
    """What system.csv holds, for each slot."""
    series = Series(
        _SYSTEM | {"unbalanced": "sum", "unforeseen_cost_per_h": "mean"}, 1, timeline.slots
    )
    with files.reading("system.csv"):
        for rows in files.chunks("system.csv", ["time", "status", "violations", *_SYSTEM]):
            rows["unbalanced"] = (rows["status"] != "ok") | (rows["violations"] > 0)
            rows["unforeseen_cost_per_h"] = rows["real_cost_per_h"] - rows["promised_cost_per_h"]
            series.add(timeline.slot_of(rows["time"]), rows)
    return series.of(0)


def _header(files: ResultFiles) -> Html:
    summary = files.summary
    scenario, done = summary["scenario"], summary["intervals"]
    time, mode = scenario["time"], scenario["mode"]
    facts = [
        counted(len(summary["dsos"]), "DSO"),
        f"{counted(done, 'interval')} of {time['step_minutes']:g} min "
        f"from {pd.Timestamp(time['start']):%Y-%m-%d %H:%M} UTC",
        # An older run has a built-in mode. No module is imported because a result names it.
        summary.get("scheme") or (find_scheme(mode).title if mode in BUILT_IN else mode),
    ]
    if files.case_name:
        facts.insert(0, f"A case of a study of {scenario['name']}")
    warning = None
    if summary["status"] != "finished":
        cause = without_folders(summary["message"])
        ending = _UNFINISHED.get(summary["status"], f"failed ({cause})")
        text = (
            f"This run {ending}. The report covers {done:,} of its {time['intervals']:,} intervals."
        )
        warning = tag("p", text, class_="warning")
    name = files.case_name or scenario["name"]
    return tag("header", tag("h1", name), tag("p", " · ".join(facts)), warning)


def _thinning(timeline: Timeline) -> Html | None:
    if timeline.size == 1:
        return None
    hours = number(timeline.size * timeline.step_minutes / 60)
    text = (
        f"This run is thinned to open quickly: each step below stands for {timeline.size:,} "
        f"intervals ({hours} h). Lines are their means; bands, loading and computing times are "
        "their extremes. The PQ plane shows one of them: the worst, if any had a problem. "
        "The totals and the counts of problems leave nothing out."
    )
    return tag("p", text, class_="note", id="thinning")


def _selection(summary: Summary, shown: Sequence[str]) -> Html | None:
    if len(shown) == len(summary["dsos"]):
        return None
    text = (
        f"Of {len(summary['dsos']):,} DSOs, the table and the charts below show {len(shown)}: "
        "those with the most problems, and then those that offer most. summary.json has them all."
    )
    return tag("p", text, class_="note", id="selection")


def _dso_table(summary: Summary, shown: Sequence[str], missed: Counter[str]) -> Html:
    def columns(settings: Mapping[str, Any]) -> dict[str, Any]:
        totals = summary["dsos"][settings["name"]]
        return {
            "DSO": settings["name"],
            "grid": PureWindowsPath(settings["grid"]).name,  # splits at either kind of slash
            "feeders": settings["copies"],
            "formulation": settings["formulation"] or "exact",
            "mean offered area (MW·Mvar)": totals["mean_offered_area"],
            "set points missed": totals["setpoints"] - totals["setpoints_delivered"],
            "fallbacks": totals["fallbacks"],
            "shortfall (MWh)": round(totals["shortfall_mwh"], 3),
            "limits broken": totals["feeder_violations"] - missed[settings["name"]],
            **({"missed charges": missed[settings["name"]]} if missed else {}),
            "promised cost": round(totals["promised_cost"], 2),
            "own cost": round(totals["real_cost"], 2),
            "time for a region (ms)": 1000 * totals["region_seconds"] / summary["intervals"],
        }

    tables = {settings["name"]: settings for settings in summary["scenario"]["dso"]}
    rows = [columns(tables[name]) for name in shown]
    return table("The DSOs", list(rows[0]), (list(row.values()) for row in rows), id="dsos")
