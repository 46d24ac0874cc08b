"""What a page holds of the DSOs that have several infeeds."""

from __future__ import annotations

from typing import Any

from quickflex_scenarios.output.report.timeline import Series, Statistic, Timeline
from quickflex_scenarios.output.result_files import ResultFiles

MOST_CHARTS = 12  # infeeds, for each DSO

_FILE = "infeeds.csv"
_COLUMNS: dict[str, Statistic] = dict.fromkeys(("p_set_mw", "q_set_mvar", "p_mw", "q_mvar"), "mean")


def infeed_series(files: ResultFiles, timeline: Timeline) -> dict[str, list[dict[str, Any]]]:
    """For each DSO, its first infeeds with their planned and delivered power in each slot."""
    found: dict[str, dict[str, Series]] = {}
    with files.reading(_FILE):
        for chunk in files.chunks(_FILE, ["time", "dso", "infeed", *_COLUMNS]):
            for (dso, name), rows in chunk.groupby(["dso", "infeed"], sort=False):
                own = found.setdefault(dso, {})
                if name in own or len(own) < MOST_CHARTS:
                    series = own.setdefault(name, Series(_COLUMNS, 1, timeline.slots))
                    series.add(timeline.interval_of(rows["time"]) // timeline.size, rows)
    return {
        dso: [{"name": name} | series.of(0) for name, series in own.items()]
        for dso, own in found.items()
    }
