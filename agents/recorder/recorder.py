"""The recorder: each interval's rows, the checkpoint and the summary."""

from __future__ import annotations

import json
import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from quickflex_agents.recorder.cells import csv_bytes
from quickflex_agents.recorder.folder import Folder
from quickflex_agents.recorder.rows import COLUMNS, LINE_FILES, Feeders, IntervalRecord, rows_of
from quickflex_agents.recorder.totals import Totals

RESULT_FORMAT = 1
SUMMARY = "summary.json"
_PACKAGES = ("quickflex", "casadi", "mosaik", "numba", "numpy", "pandapower", "pyomo", "pyzmq")


def result_folder(path: Path, *, overwrite: bool, resume: bool) -> Folder:
    """A run's folder, checked but not yet changed."""
    growing, others = (*COLUMNS, *LINE_FILES), (SUMMARY, "report.html")
    return Folder(path, growing, others, overwrite=overwrite, resume=resume)


class Recorder:
    """`about` goes into the summary. `identity` is saved, to tell the scenario on a resume."""

    def __init__(
        self,
        folder: Folder,
        feeders: Mapping[str, Feeders],
        step_minutes: float,
        *,
        about: Mapping[str, Any],
        identity: Mapping[str, Any],
    ) -> None:
        self._folder, self._feeders, self._about = folder, feeders, about
        saved = folder.saved or {"intervals": 0, "totals": None, "agents": None}
        self._totals = Totals(feeders, step_minutes, saved["totals"])
        self._state: dict[str, Any] = saved | {"identity": identity}
        self.is_open = False

    @property
    def intervals(self) -> int:
        """How many are finished."""
        return self._state["intervals"]

    def open(self) -> None:
        """Start writing."""
        self._folder.open(self._state, {name: csv_bytes([row]) for name, row in COLUMNS.items()})
        self.is_open = True
        self.summarise("running")

    def record(self, record: IntervalRecord) -> None:
        """Add an interval, with the agents' states at its end."""
        rows = rows_of(record, self._feeders)
        additions = {
            name: csv_bytes(map(row.get, columns) for row in rows[name])
            for name, columns in COLUMNS.items()
        }
        additions |= {name: "".join(f"{x}\n" for x in rows[name]).encode() for name in LINE_FILES}
        state: dict[str, Any] = self._state | {
            "intervals": self.intervals + 1,
            "totals": self._totals.after(rows["system.csv"][0], rows["intervals.csv"]),
            "agents": {
                "tso": record.settlement["state"],
                "dsos": {name: each["state"] for name, each in record.dsos["state"].items()},
                "feeders": {n: each["state"] for n, each in record.dsos["measurement"].items()},
            },
        }
        self._folder.commit(additions, state)
        self._state, self._totals.sums = state, state["totals"]

    def summarise(self, status: str, message: str = "") -> dict[str, Any]:
        """Write summary.json, and return what it holds."""
        versions = {name: metadata.version(name) for name in _PACKAGES}
        summary = {
            "format": RESULT_FORMAT,
            "kind": "run",
            "status": status,
            "message": message,
            "intervals": self.intervals,
            **self._totals.summary(self.intervals),
            **self._about,
            "versions": {"python": platform.python_version()} | versions,
        }
        self._folder.replace(SUMMARY, json.dumps(summary, indent=1) + "\n")
        return summary
