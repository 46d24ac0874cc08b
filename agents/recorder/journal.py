"""The one writer of result rows, for runs and services alike."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from quickflex_agents.recorder.cells import csv_bytes
from quickflex_agents.recorder.folder import Folder
from quickflex_agents.recorder.record import IntervalRecord
from quickflex_agents.recorder.tables import TABLES, Rows, rows_of
from quickflex_core.errors import InputError


class Journal:
    """Rows and state are saved together or not at all. `identity` is kept with the state.

    A table that is resumed keeps the columns that it began with, whichever release began it, so
    that no stored byte changes and every row fits its header.
    """

    def __init__(self, folder: Folder, identity: Mapping[str, Any]) -> None:
        self.folder, self.saved, self._identity = folder, folder.saved, identity
        self._columns = {name: self._columns_of(name) for name in folder.growing if name in TABLES}

    def open(self, state: Mapping[str, Any]) -> None:
        """Start writing."""
        headers = {name: csv_bytes([columns]) for name, columns in self._columns.items()}
        self.folder.open({**state, "identity": self._identity}, headers)

    def rows(self, record: IntervalRecord) -> Rows:
        """What an interval has for this folder's files."""
        return rows_of(record, self.folder.growing)

    def commit(self, state: Mapping[str, Any], rows: Rows | None = None) -> None:
        """Add the rows, and save the state."""
        additions = {name: self.encode(name, added) for name, added in (rows or {}).items()}
        self.folder.commit(additions, {**state, "identity": self._identity})

    def cut(self, name: str, size: int, state: Mapping[str, Any]) -> None:
        """Save the state, and drop what a file holds past this size."""
        self.folder.cut(name, size, {**state, "identity": self._identity})

    def encode(self, name: str, rows: Sequence[Any]) -> bytes:
        """The rows as they stand in a file."""
        if columns := self._columns.get(name):
            return csv_bytes(map(row.get, columns) for row in rows)
        return "".join(f"{line}\n" for line in rows).encode()

    def _columns_of(self, name: str) -> list[str]:
        if (header := self.folder.first_line(name)) is None:
            return TABLES[name].columns
        columns = header.split(",")
        if columns[0] != "time" or not all(map(str.isidentifier, columns)):
            raise InputError(
                f"{self.folder.path / name}: its header is not as QuickFlex wrote it, "
                "so the run cannot resume"
            )
        return columns
