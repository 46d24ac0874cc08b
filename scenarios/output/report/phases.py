"""What a page holds of the voltages of an unbalanced feeder's phases."""

from __future__ import annotations

from typing import Any

from quickflex_scenarios.output.report.timeline import Series, Timeline
from quickflex_scenarios.output.result_files import ResultFiles

_FILE = "phases.csv"


def phase_series(files: ResultFiles, timeline: Timeline) -> dict[str, list[dict[str, Any]]]:
    """For each DSO, its phases with their lowest and highest voltage in each slot."""
    found: dict[tuple[str, int], Series] = {}
    with files.reading(_FILE):
        for chunk in files.chunks(_FILE, ["time", "dso", "phase", "vm_min_pu", "vm_max_pu"]):
            for key, rows in chunk.groupby(["dso", chunk["phase"].astype(int)]):
                new = Series({"vm_min_pu": "min", "vm_max_pu": "max"}, 1, timeline.slots)
                slots = timeline.interval_of(rows["time"]) // timeline.size
                found.setdefault(key, new).add(slots, rows)
    phases: dict[str, list[dict[str, Any]]] = {}
    for dso, number in sorted(found):
        phases.setdefault(dso, []).append({"number": int(number)} | found[dso, number].of(0))
    return phases
