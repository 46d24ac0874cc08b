"""The page of a run."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PureWindowsPath
from typing import Any

import pandas as pd

from quickflex_scenarios.output.causes import Causes, find_causes
from quickflex_scenarios.output.foremost import foremost
from quickflex_scenarios.output.report.infeeds import infeed_series
from quickflex_scenarios.output.report.markup import (
    Html,
    counted,
    duration,
    folded,
    number,
    page,
    table,
    tag,
    tile,
)
from quickflex_scenarios.output.report.phases import phase_series
from quickflex_scenarios.output.report.positions import (
    control_series,
    control_table,
    control_totals,
)
from quickflex_scenarios.output.report.storage import storage_ranges
from quickflex_scenarios.output.report.timeline import Series, Statistic, Timeline
from quickflex_scenarios.output.report.tracks import Limits, read_tracks, summed_powers
from quickflex_scenarios.output.result_files import ResultFiles

Summary = Mapping[str, Any]

MOST_EVENTS = 50  # of each kind
MOST_NOTICES = 200
_SYSTEM: dict[str, Statistic] = {
    **dict.fromkeys(("promised_cost_per_h", "real_cost_per_h", "redispatch_cost_per_h"), "mean"),
    **dict.fromkeys(("dispatch_seconds", "seconds"), "max"),
}
_MODES = {
    "coordinated": "the TSO dispatches within the DSOs' regions",
    "uncoordinated": "no coordination: each DSO runs at its own least cost",
    "tariff": "no coordination: each DSO answers a tariff for its energy",
    "central": "one central OPF over all the grids",
}
_UNFINISHED = {"running": "is still going, or was killed", "stopped": "was stopped"}


def run_page(files: ResultFiles) -> str:
    """The findings are plain HTML, which a mail program's preview shows too."""
    summary = files.summary
    title = f"{summary['scenario']['name']}: QuickFlex run"
    if not summary["intervals"]:
        return page(title, [_header(summary), _setup(summary)], "run", {})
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
    ranges = storage_ranges(files, timeline)
    controls = control_totals(files)
    parts = {
        "controls": control_series(files, timeline, controls),
        "phases": phase_series(files, timeline),
        "infeeds": infeed_series(files, timeline),
    }
    for track in data["tracks"]:
        track |= {part: by_dso.get(track["name"], []) for part, by_dso in parts.items()}
        track["series"] |= ranges.get(track["name"], {})
    explorer, whole = tag("div", id="explorer"), tag("div", id="whole")
    dsos = tag(
        "section", tag("h2", "The DSOs"), _selection(summary, shown), _dso_table(summary, shown)
    )
    body = [
        _header(summary),
        tag("section", *_lead(summary, find_causes(files)), _tiles(summary), id="findings"),
        _thinning(timeline),
        *([whole, dsos, explorer] if has_many else [explorer, dsos]),
        control_table(controls),
        _events(files),
        _setup(summary),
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
            series.add(timeline.interval_of(rows["time"]) // timeline.size, rows)
    return series.of(0)


def _header(summary: Summary) -> Html:
    scenario, done = summary["scenario"], summary["intervals"]
    time = scenario["time"]
    facts = [
        counted(len(summary["dsos"]), "DSO"),
        f"{counted(done, 'interval')} of {time['step_minutes']:g} min "
        f"from {pd.Timestamp(time['start']):%Y-%m-%d %H:%M} UTC",
        _MODES[scenario["mode"]],
    ]
    warning = None
    if summary["status"] != "finished":
        ending = _UNFINISHED.get(summary["status"], f"failed ({summary['message']})")
        text = (
            f"This run {ending}. The report covers {done:,} of its {time['intervals']:,} intervals."
        )
        warning = tag("p", text, class_="warning")
    return tag("header", tag("h1", scenario["name"]), tag("p", " · ".join(facts)), warning)


def _lead(summary: Summary, causes: Causes) -> list[Html]:
    warnings = [tag("p", causes.fatal, class_="warning")] if causes.fatal else []
    return [*warnings, tag("p", _verdict(summary, causes), class_="lead")]


def _verdict(summary: Summary, causes: Causes) -> str:
    totals = summary["totals"]
    asked, missed = totals["setpoints"], totals["setpoints"] - totals["setpoints_delivered"]
    broken = totals["feeder_violations"] + totals["transmission_violations"]
    if not asked:
        delivery = "The TSO sent no set point"
    elif missed:
        delivery = f"The DSOs missed {missed:,} of {counted(asked, 'set point')}"
    else:
        delivery = "The DSOs delivered every set point"
    limits = f"a limit was broken {_times(broken)}" if broken else "no limit was broken"
    sentences = [f"{delivery}, and {limits}."]
    if count := totals["fallbacks"]:
        sentences.append(f"A DSO went without a set point {_times(count)} ({causes.fallbacks}).")
    if count := totals["failed_dispatches"]:
        sentences.append(f"The costs leave out {counted(count, 'interval')} whose dispatch failed.")
    if totals["slack_mwh"] or totals["slack_mvarh"]:
        left = f"{number(totals['slack_mwh'])} MWh and {number(totals['slack_mvarh'])} Mvarh"
        sentences.append(f"In the transmission grid {left} stayed unbalanced.")
    if count := totals["deadline_misses"]:
        sentences.append(f"{counted(count, 'region')} missed the deadline.")
    return " ".join(sentences)


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"


def _tiles(summary: Summary) -> Html:
    totals = summary["totals"]
    asked, delivered = totals["setpoints"], totals["setpoints_delivered"]
    feeders, transmission = totals["feeder_violations"], totals["transmission_violations"]
    regions = summary["intervals"] * len(summary["dsos"])
    # Rounded down, so that one miss in a year does not read as 100%.
    share = f"{1000 * delivered // asked / 10:g}%" if asked else number(None)
    return tag(
        "dl",
        tile(
            "Set points delivered",
            share,
            f"{delivered:,} of {asked:,}",
            trouble=delivered < asked,
        ),
        tile(
            "Shortfall",
            f"{number(round(totals['shortfall_mwh'], 3))} MWh",
            f"and {number(round(totals['shortfall_mvarh'], 3))} Mvarh",
        ),
        tile(
            "Real cost",
            number(totals["real_cost"]),
            f"against {number(totals['promised_cost'])} promised",
        ),
        tile(
            "Limits broken",
            f"{feeders + transmission:,}",
            f"{feeders:,} DSO, {transmission:,} TSO",
            trouble=feeders + transmission > 0,
        ),
        tile(
            "Mean time for a region",
            duration(totals["region_seconds"] / regions),
            f"{duration(totals['seconds'])} for the whole run",
        ),
        class_="tiles",
    )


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


def _dso_table(summary: Summary, shown: Sequence[str]) -> Html:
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
            "limits broken": totals["feeder_violations"],
            "promised cost": round(totals["promised_cost"], 2),
            "real cost": round(totals["real_cost"], 2),
            "time for a region (ms)": 1000 * totals["region_seconds"] / summary["intervals"],
        }

    tables = {settings["name"]: settings for settings in summary["scenario"]["dso"]}
    rows = [columns(tables[name]) for name in shown]
    return table("The DSOs", list(rows[0]), (list(row.values()) for row in rows), id="dsos")


def _events(files: ResultFiles) -> Html | None:
    counts: Counter[str] = Counter()
    rows: list[list[str]] = []
    for chunk in files.chunks("events.csv", ["time", "dso", "kind", "detail"]):
        for event in chunk.groupby("kind").head(MOST_EVENTS).itertuples():
            if sum(row[2] == event.kind for row in rows) < MOST_EVENTS:
                where = event.dso if pd.notna(event.dso) else "(transmission)"
                rows.append([f"{event.time:%Y-%m-%d %H:%M:%S}", where, event.kind, event.detail])
        counts.update(chunk["kind"])
    if not rows:
        return None
    text = ", ".join(f"{kind}: {count:,}" for kind, count in counts.most_common()) + "."
    if counts.total() > len(rows):
        text += f" Here are the first {MOST_EVENTS} of each kind; events.csv has them all."
    listed = table("Events", ["time (UTC)", "DSO", "kind", "what happened"], rows, id="events")
    return tag("section", tag("h2", "Events"), tag("p", text, class_="note"), listed)


def _setup(summary: Summary) -> Html:
    notices = summary["notices"]
    settings = table("Settings", ["key", "value"], _settings(summary["scenario"]))
    return tag(
        "footer",
        folded("The scenario's settings", settings),
        folded(
            f"Defaults that stood in for missing data ({len(notices)})",
            tag("ul", *(tag("li", notice) for notice in notices[:MOST_NOTICES])),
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
        yield [key, path.name if path.root else str(value)]
