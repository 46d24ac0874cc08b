"""What a page holds of the tap changers, switched shunts and on/off units."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd

from quickflex_scenarios.output.figures import counted
from quickflex_scenarios.output.report.markup import Html, table, tag
from quickflex_scenarios.output.report.parts import MOST_CHARTS
from quickflex_scenarios.output.report.timeline import Series, Timeline
from quickflex_scenarios.output.result_files import ResultFiles

MOST_ROWS = 500

_FILE, _KEYS = "positions.csv", ["dso", "control"]
_TOTALS = {"low": "min", "high": "max", "steps": "sum", "moves": "sum"}


def control_totals(files: ResultFiles) -> pd.DataFrame:
    """A row for each DSO and control, with those that took the most steps first."""
    with files.reading(_FILE):
        parts = [rows.groupby(_KEYS, sort=False).agg(_TOTALS) for rows in _chunks(files)]
        if not parts:
            return pd.DataFrame()
        totals = pd.concat(parts).groupby(_KEYS, sort=False).agg(_TOTALS)
        return totals.sort_values("steps", ascending=False, kind="stable")


def control_series(
    files: ResultFiles, timeline: Timeline, totals: pd.DataFrame
) -> dict[str, list[dict[str, Any]]]:
    """For each DSO, its busiest controls with their lowest and highest position in each slot."""
    if totals.empty:
        return {}
    shown = totals.groupby("dso").head(MOST_CHARTS)
    series = Series({"low": "min", "high": "max"}, len(shown), timeline.slots)
    with files.reading(_FILE):
        for rows in _chunks(files):
            track = shown.index.get_indexer(pd.MultiIndex.from_frame(rows[_KEYS]))
            cells = track * timeline.slots + timeline.slot_of(rows["time"])
            series.add(cells[track >= 0], rows[track >= 0])
    controls: dict[str, list[dict[str, Any]]] = {}
    for at, ((dso, name), steps) in enumerate(zip(shown.index, shown["steps"], strict=True)):
        controls.setdefault(dso, []).append({"name": name, "steps": int(steps)} | series.of(at))
    return controls


def control_table(totals: pd.DataFrame) -> Html | None:
    """The section that lists the steps taken."""
    if totals.empty:
        return None
    text = f"{counted(len(totals), 'control')} took {counted(int(totals['steps'].sum()), 'step')}."
    if totals.groupby("dso").size().max() > MOST_CHARTS:
        text += f" The charts show the {MOST_CHARTS} of each DSO that took the most."
    if len(totals) > MOST_ROWS:
        text += f" Here are the {MOST_ROWS} that took the most; {_FILE} has them all."
    headers = ["DSO", "control", "lowest position", "highest position", "steps taken"]
    rows = totals.head(MOST_ROWS).reset_index().to_numpy(object).tolist()
    listed = table("Controls", [*headers, "intervals with a step"], rows, id="controls")
    return tag("section", tag("h2", "Controls"), tag("p", text, class_="note"), listed)


def _chunks(files: ResultFiles) -> Iterator[pd.DataFrame]:
    for rows in files.chunks(_FILE, ["time", *_KEYS, "position", "steps"]):
        if len(rows):
            position, steps = rows["position"].astype(int), rows["steps"].astype(int)
            yield rows.assign(low=position, high=position, steps=steps, moves=steps > 0)
