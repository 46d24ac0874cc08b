"""A co-simulation's recorder: each interval's rows, the checkpoint and the summary."""

from __future__ import annotations

import json
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from quickflex_agents.recorder.folder import Folder
from quickflex_agents.recorder.journal import Journal
from quickflex_agents.recorder.record import IntervalRecord
from quickflex_agents.recorder.tables import LINES, TABLES
from quickflex_agents.recorder.totals import Totals
from quickflex_core.grid.model import Grid

RESULT_FORMAT = 1
SUMMARY = "summary.json"
_PACKAGES = (
    "quickflex",
    "casadi",
    "mosaik",
    "numba",
    "numpy",
    "pandapower",
    "power-grid-model",
    "pyomo",
    "pyzmq",
)


@dataclass(frozen=True)
class Feeders:
    """A DSO's grid, and how many of it there are."""

    grid: Grid
    copies: int


def result_folder(path: Path, *, overwrite: bool, resume: bool) -> Folder:
    """A run's folder, checked but not yet changed."""
    growing, others = (*TABLES, *LINES), (SUMMARY, "report.html")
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
        self._journal, self.feeders, self._about = Journal(folder, identity), feeders, about
        saved = folder.saved or {"intervals": 0, "totals": None, "agents": None}
        self._totals = Totals(feeders, step_minutes, saved["totals"])
        self._state: dict[str, Any] = saved
        self.is_open = False

    @property
    def intervals(self) -> int:
        """How many are finished."""
        return self._state["intervals"]

    def open(self) -> None:
        """Start writing."""
        self._journal.open(self._state)
        self.is_open = True
        self.summarise("running")

    def record(self, record: IntervalRecord, agents: Mapping[str, Any]) -> None:
        """Add an interval, with the agents' states at its end."""
        rows = self._journal.rows(record)
        state: dict[str, Any] = self._state | {
            "intervals": self.intervals + 1,
            "totals": self._totals.after(rows["system.csv"][0], rows["intervals.csv"]),
            "agents": agents,
        }
        self._journal.commit(state, rows)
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
        self._journal.folder.replace(SUMMARY, json.dumps(summary, indent=1) + "\n")
        return summary
