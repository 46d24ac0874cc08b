"""The end of a run's page: its events, its settings and its notices."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import PureWindowsPath
from typing import Any

import pandas as pd

from quickflex_agents.recorder.slack import reworded
from quickflex_scenarios.output.paths import without_folders
from quickflex_scenarios.output.report.markup import Html, folded, table, tag
from quickflex_scenarios.output.result_files import ResultFiles, Summary

MOST_EVENTS = 50  # of each kind
MOST_NOTICES = 200


def events(files: ResultFiles, missed: pd.DataFrame) -> Html | None:
    """The first of each kind. `missed` are the missed charges, which get a kind of their own."""
    stores = {key: list(each) for key, each in missed.groupby(["time", "dso"])["storage"]}
    counts: Counter[str] = Counter()
    rows: list[list[str]] = []
    for chunk in files.chunks("events.csv", ["time", "dso", "kind", "detail"]):
        if stores:
            chunk["kind"] = [_kind(event, stores) for event in chunk.itertuples()]
        for event in chunk.groupby("kind").head(MOST_EVENTS).itertuples():
            if sum(row[2] == event.kind for row in rows) < MOST_EVENTS:
                where = event.dso if pd.notna(event.dso) else "(transmission)"
                detail = (reworded if event.kind == "slack" else without_folders)(event.detail)
                rows.append([f"{event.time:%Y-%m-%d %H:%M:%S}", where, event.kind, detail])
        counts.update(chunk["kind"])
    if not rows:
        return None
    text = ", ".join(f"{kind}: {count:,}" for kind, count in counts.most_common()) + "."
    if counts.total() > len(rows):
        text += f" Here are the first {MOST_EVENTS} of each kind; events.csv has them all."
    listed = table("Events", ["time (UTC)", "DSO", "kind", "what happened"], rows, id="events")
    return tag("section", tag("h2", "Events"), tag("p", text, class_="note"), listed)


def _kind(event: Any, stores: Mapping[Any, list[str]]) -> str:
    names = stores.get((event.time, event.dso), ()) if event.kind == "violation" else ()
    # A store that breaks a limit on its power as well has a second event, which says "runs at".
    starts = tuple(f"{name} {verb} " for name in names for verb in ("holds", "leaves", "is late"))
    return "missed charge" if event.detail.startswith(starts) else event.kind


def setup(summary: Summary) -> Html:
    """The settings and the notices, folded away."""
    notices = summary["notices"]
    settings = table("Settings", ["key", "value"], _settings(summary["scenario"]))
    return tag(
        "footer",
        folded("The scenario's settings", settings),
        folded(
            f"Defaults that stood in for missing data ({len(notices)})",
            tag("ul", *(tag("li", without_folders(notice)) for notice in notices[:MOST_NOTICES])),
            tag("p", "summary.json has the others.") if len(notices) > MOST_NOTICES else None,
        )
        if notices
        else None,
        colophon(summary),
    )


def colophon(summary: Summary) -> Html:
    """The conventions, and the versions that made the results."""
    versions = ", ".join(f"{name} {version}" for name, version in summary["versions"].items())
    text = "Positive P and Q flow into the distribution grid. Costs are in the input's currency."
    return tag("p", f"{text} Computed with {versions}.", class_="note")


def _settings(value: Any, key: str = "") -> Iterator[list[str]]:
    """A row for each setting. Of a file only the name is given, as a report travels."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _settings(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list):
        for place, item in enumerate(value[:100]):
            label = (item.get("name") or item.get("id")) if isinstance(item, dict) else None
            yield from _settings(item, f"{key}[{label or place}]")
        if len(value) > 100:
            yield [key, f"and {len(value) - 100:,} more, in summary.json"]
    elif value is not None:
        path = PureWindowsPath(str(value))
        yield [key, path.name if path.root else without_folders(str(value))]
