"""A service's result folder: its rows, and the state that it resumes from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from quickflex_agents.recorder.cells import csv_bytes
from quickflex_agents.recorder.folder import Folder

Row = Mapping[str, Any]
Files = Mapping[str, Sequence[str] | None]  # a file's name: its columns, or None for JSON lines

_EXCHANGE = (
    *("time", "dso", "status", "area", "p_set_mw", "q_set_mvar"),
    *("p_mw", "q_mvar", "shortfall_mva", "fallback"),
)
DSO_FILES: Files = {
    "intervals.csv": (
        *(*_EXCHANGE, "late", "real_cost_per_h", "energy_mwh", "vm_min_pu", "vm_max_pu"),
        *("max_loading_percent", "losses_mw", "violations", "region_seconds", "message"),
    ),
    "regions.jsonl": None,
    "details.jsonl": None,
}
TSO_FILES: Files = {
    "intervals.csv": (*_EXCHANGE, "promised_cost_per_h", "price_per_mwh", "message"),
    "system.csv": (
        *("time", "status", "scheduled_cost_per_h", "redispatch_mw", "redispatch_cost_per_h"),
        *("slack_mw", "slack_mvar", "violations", "dispatch_seconds", "message"),
    ),
    "generators.csv": ("time", "generator", "p_set_mw", "q_set_mvar", "p_mw", "q_mvar"),
}


class Journal:
    """Rows and state are saved together or not at all. `identity` is kept with the state."""

    def __init__(
        self,
        path: Path,
        files: Files,
        identity: Mapping[str, Any],
        *,
        overwrite: bool = False,
        resume: bool = False,
    ) -> None:
        self._files, self._identity = files, identity
        self.folder = Folder(path, list(files), overwrite=overwrite, resume=resume)
        self.saved = self.folder.saved

    def open(self, state: Row) -> None:
        """Start writing."""
        headers = {name: csv_bytes([columns]) for name, columns in self._files.items() if columns}
        self.folder.open({"identity": self._identity, **state}, headers)

    def commit(self, state: Row, rows: Mapping[str, Sequence[Any]] | None = None) -> None:
        """Add rows, which are mappings for a table and text for JSON lines, and save the state."""
        additions = {}
        for name, added in (rows or {}).items():
            if columns := self._files[name]:
                additions[name] = csv_bytes(map(row.get, columns) for row in added)
            else:
                additions[name] = "".join(f"{line}\n" for line in added).encode()
        self.folder.commit(additions, {"identity": self._identity, **state})
