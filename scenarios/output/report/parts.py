"""What a page holds of each of a DSO's several infeeds, and of an unbalanced feeder's phases."""

from __future__ import annotations

from typing import Any

from quickflex_scenarios.output.report.timeline import Series, Statistic, Timeline
from quickflex_scenarios.output.result_files import ResultFiles

MOST_CHARTS = 12  # for each DSO

_POWERS: dict[str, Statistic] = dict.fromkeys(("p_set_mw", "q_set_mvar", "p_mw", "q_mvar"), "mean")


def infeed_series(files: ResultFiles, timeline: Timeline) -> dict[str, list[dict[str, Any]]]:
    """For each DSO, its first infeeds with their planned and delivered power in each slot."""
    found = _by_part(files, timeline, "infeed", str, _POWERS)
    return {dso: [{"name": x} | own[x].of(0) for x in own] for dso, own in found.items()}


def phase_series(files: ResultFiles, timeline: Timeline) -> dict[str, list[dict[str, Any]]]:
    """For each DSO, its phases with their lowest and highest voltage in each slot."""
    found = _by_part(files, timeline, "phase", int, {"vm_min_pu": "min", "vm_max_pu": "max"})
    return {dso: [{"number": k} | own[k].of(0) for k in sorted(own)] for dso, own in found.items()}


def _by_part(
    files: ResultFiles, timeline: Timeline, part: str, kind: type, columns: dict[str, Statistic]
) -> dict[str, dict[Any, Series]]:
    found: dict[str, dict[Any, Series]] = {}
    with files.reading(file := f"{part}s.csv"):
        for chunk in files.chunks(file, ["time", "dso", part, *columns]):
            for (dso, name), rows in chunk.groupby(["dso", part], sort=False):
                own, name = found.setdefault(dso, {}), kind(name)
                if name in own or len(own) < MOST_CHARTS:
                    series = own.setdefault(name, Series(columns, 1, timeline.slots))
                    series.add(timeline.slot_of(rows["time"]), rows)
    return found
