"""What a page holds of the bounds on stored energy, which change as vehicles come and go."""

from __future__ import annotations

from typing import Any

import numpy as np

from quickflex_scenarios.output.report.timeline import Timeline, rounded
from quickflex_scenarios.output.result_files import ResultFiles

_FILE = "storage.csv"
_COLUMNS = ["min_energy_mwh", "max_energy_mwh"]


def storage_ranges(files: ResultFiles, timeline: Timeline) -> dict[str, dict[str, Any]]:
    """For each DSO whose stores all have bounds, the mean of their sums in each slot."""
    sums_mwh: dict[str, Any] = {}
    with files.reading(_FILE):
        for chunk in files.chunks(_FILE, ["time", "dso", *_COLUMNS]):
            for dso, rows in chunk.groupby("dso", sort=False):
                own = sums_mwh.setdefault(str(dso), np.zeros((timeline.slots, 2)))
                slots = timeline.interval_of(rows["time"]) // timeline.size
                np.add.at(own, slots, rows[_COLUMNS].to_numpy(float))
    intervals = np.bincount(np.arange(timeline.intervals) // timeline.size)
    return {
        dso: {name: rounded(own[:, k] / intervals) for k, name in enumerate(_COLUMNS)}
        for dso, own in sums_mwh.items()
        if np.isfinite(own).all()
    }
