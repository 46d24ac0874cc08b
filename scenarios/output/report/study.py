"""The page of a study."""

from __future__ import annotations

from typing import Any

import pandas as pd

from quickflex_core.errors import InputError
from quickflex_scenarios.output.foremost import MOST_SHOWN, foremost
from quickflex_scenarios.output.report.markup import Html, counted, folded, page, table, tag
from quickflex_scenarios.output.report.run import colophon, system_series
from quickflex_scenarios.output.report.study_findings import findings, labelled
from quickflex_scenarios.output.report.timeline import FEWEST_SLOTS, MOST_FRAMES, Timeline
from quickflex_scenarios.output.report.tracks import Limits, read_tracks
from quickflex_scenarios.output.result_files import ResultFiles

MOST_ROWS = 500


def study_page(files: ResultFiles) -> str:
    """The findings, the cases that share their conditions overlaid, and the table."""
    summary, cases = files.summary, files.table("study.csv")
    with files.reading("study.csv"):
        rows = labelled(cases, summary["choices"])
        finished = rows[rows["status"] == "finished"]
        limits = Limits()
        groups, notes = _groups(files, finished[finished["mode"] == "coordinated"], limits)
        body = [
            _header(summary, rows),
            findings(finished),
            _failures(rows),
            tag("h2", "The regions, overlaid") if groups else None,
            *(tag("p", note, class_="note") for note in notes),
            tag("div", id="explorer"),
            _all_cases(cases),
            tag("footer", _notices(summary), colophon(summary)),
        ]
    data = {"groups": groups, "limits": limits.to_list()}
    return page(f"{summary['name']}: QuickFlex study", body, "study", data)


def _header(summary: dict[str, Any], rows: pd.DataFrame) -> Html:
    facts = f"A study of {counted(len(rows), 'case')}"
    if summary["choices"]:
        facts += f" · it varies {', '.join(summary['choices'])}"
    warning = None
    if lacking := int((rows["status"] != "finished").sum()):
        text = f"The findings leave out {counted(lacking, 'case')} that did not finish."
        warning = tag("p", text, class_="warning")
    return tag("header", tag("h1", summary["name"]), tag("p", facts), warning)


def _groups(
    files: ResultFiles, rows: pd.DataFrame, limits: Limits
) -> tuple[list[dict[str, Any]], list[str]]:
    """The overlays, one for each set of conditions, and notes on what they leave out."""
    variants = list(rows["variant"].unique())
    opened: dict[str, list[tuple[str, ResultFiles]]] = {}
    tracks, notes = 0, []
    for name, group in rows.groupby("conditions", sort=False):
        if tracks * FEWEST_SLOTS >= MOST_FRAMES:
            total = rows["conditions"].nunique()
            notes.append(
                f"To open quickly, this shows {len(opened)} of {total} sets of conditions."
            )
            break
        for case, variant in zip(group["case"], group["variant"], strict=True):
            try:
                folder = files.case(case)
            except InputError:
                notes.append(f"The folder of {case} cannot be read, so it is not drawn.")
                continue
            opened.setdefault(str(name), []).append((variant, folder))
            tracks += min(len(folder.summary["dsos"]), MOST_SHOWN)

    groups: list[dict[str, Any]] = []
    for name, folders in opened.items():
        timeline = Timeline.of(folders[0][1].summary, tracks)
        names = foremost(folders[0][1].summary["dsos"])  # the same ones in each case
        cases = [
            {
                "label": variant,
                "style": variants.index(variant),
                "tracks": read_tracks(folder, timeline, limits, names, worst=False),
                "system": system_series(folder, timeline),
            }
            for variant, folder in folders
            if Timeline.of(folder.summary, tracks) == timeline
        ]
        groups.append({"name": name, "timeline": timeline.to_dict(), "cases": cases})
    if (size := max((group["timeline"]["size"] for group in groups), default=1)) > 1:
        notes.append(
            f"To open quickly, each step below stands for up to {size:,} intervals. The plane "
            "shows one of them; lines are their means, and ranges and times their extremes."
        )
    return groups, notes


def _failures(rows: pd.DataFrame) -> Html | None:
    noted = rows[rows["message"].notna()].head(MOST_ROWS)
    if noted.empty:
        return None
    columns = ["case", "status", "message"]
    listed = table("Failures and caveats", columns, _cells(noted[columns]))
    return tag("section", tag("h2", "Failures and caveats"), listed)


def _all_cases(cases: pd.DataFrame) -> Html:
    shown = cases.head(MOST_ROWS).dropna(axis="columns", how="all")
    note = "As in study.csv. For a case's own report, run: quickflex report DIR/cases/CASE"
    if len(shown) < len(cases):
        note = f"The first {MOST_ROWS} of {len(cases):,}. {note}"
    listed = table("All cases", list(shown.columns), _cells(shown), id="cases")
    return tag("section", tag("h2", "All cases"), tag("p", note, class_="note"), listed)


def _cells(rows: pd.DataFrame) -> list[list[Any]]:
    return rows.astype(object).where(rows.notna(), None).to_numpy().tolist()


def _notices(summary: dict[str, Any]) -> Html | None:
    items = [tag("li", notice) for notice in summary.get("notices", ())]
    return folded(f"Notices ({len(items)})", tag("ul", *items)) if items else None
