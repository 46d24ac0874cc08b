"""The page of a study."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from quickflex_core.errors import InputError
from quickflex_scenarios.output.figures import counted
from quickflex_scenarios.output.foremost import MOST_SHOWN, foremost
from quickflex_scenarios.output.paths import without_folders
from quickflex_scenarios.output.report.markup import Html, folded, page, table, tag
from quickflex_scenarios.output.report.run import system_series
from quickflex_scenarios.output.report.run_appendix import colophon
from quickflex_scenarios.output.report.storage import StoreReport
from quickflex_scenarios.output.report.study_findings import COSTS, DELIVERY, Link, findings
from quickflex_scenarios.output.report.timeline import FEWEST_SLOTS, MOST_FRAMES, Timeline
from quickflex_scenarios.output.report.tracks import Limits, read_tracks
from quickflex_scenarios.output.result_files import ResultFiles
from quickflex_scenarios.output.study_cases import study_cases, without_yardsticks

MOST_ROWS = 500

_COLUMNS = {
    "variant": "what",
    "conditions": "conditions",
    **COSTS,
    "operating_benefit_percent": "benefit (%)",
    "tariff_operating_benefit_percent": "benefit over a tariff (%)",
    "loses_to": "loses to",
    **DELIVERY,
}


def study_page(files: ResultFiles, reports: Mapping[str, str]) -> str:
    """The findings, the cases, and those that share their conditions overlaid.

    `reports` has the address of each case's own report, from this page.
    """

    def link(case: str, text: str) -> str:
        return tag("a", text, href=reports[case]) if case in reports else text

    summary = files.summary
    with files.reading("study.csv"):
        rows = study_cases(files)
        finished = rows[rows["status"] == "finished"]
        limits = Limits()
        groups, notes = _groups(files, without_yardsticks(finished), limits)
        body = [
            _header(summary, rows),
            findings(rows, link),
            _failures(rows, link),
            _all_cases(rows, link),
            tag("h2", "The regions, overlaid") if groups else None,
            *(tag("p", note, class_="note") for note in notes),
            tag("div", id="explorer"),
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
                "tracks": _tracks(folder, timeline, limits, names),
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


def _tracks(
    folder: ResultFiles, timeline: Timeline, limits: Limits, names: list[str]
) -> list[dict[str, Any]]:
    stores = StoreReport(folder, timeline, names)
    tracks = read_tracks(folder, timeline, limits, names, worst=False)
    return [track | {"stores": stores.series(track["name"])} for track in tracks]


def _failures(rows: pd.DataFrame, link: Link) -> Html | None:
    noted = rows[rows["message"].notna()].head(MOST_ROWS)
    if noted.empty:
        return None
    columns = ["case", "status", "message"]
    cells = [
        [link(case, case), status, without_folders(message)]
        for case, status, message in _cells(noted[columns])
    ]
    listed = table("Failures and caveats", columns, cells)
    return tag("section", tag("h2", "Failures and caveats"), listed)


def _all_cases(rows: pd.DataFrame, link: Link) -> Html:
    links = [link(case, case) for case in rows["case"]]
    shown = rows.head(MOST_ROWS)[list(_COLUMNS)].round(2)
    shown = shown.mask(shown == "").dropna(axis="columns", how="all")
    cells = ([case, *row] for case, row in zip(links, _cells(shown), strict=False))
    note = (
        "A case's name opens its own report, as long as this page stays in the study's folder. "
        "The benefit is the share that a case wins of the operating cost that a central OPF saves."
    )
    others = [tag("li", each) for each in links[MOST_ROWS:]]
    return tag(
        "section",
        tag("h2", "All cases"),
        tag("p", note, class_="note"),
        table("All cases", ["case", *map(_COLUMNS.__getitem__, shown.columns)], cells, id="cases"),
        folded(f"{counted(len(others), 'more case')}", tag("ul", *others)) if others else None,
    )


def _cells(rows: pd.DataFrame) -> list[list[Any]]:
    return rows.astype(object).where(rows.notna(), None).to_numpy().tolist()


def _notices(summary: dict[str, Any]) -> Html | None:
    items = [tag("li", without_folders(notice)) for notice in summary.get("notices", ())]
    return folded(f"Notices ({len(items)})", tag("ul", *items)) if items else None
