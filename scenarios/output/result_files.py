"""Reads a result folder's files, also while a run writes them or after it was killed."""

from __future__ import annotations

import io
import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from quickflex_agents.recorder.folder import CHECKPOINT
from quickflex_agents.recorder.recorder import RESULT_FORMAT, SUMMARY
from quickflex_agents.recorder.tables import NEWER_FILES, TABLES
from quickflex_agents.recorder.totals import Totals
from quickflex_core.base.arrays import Floats
from quickflex_core.errors import InputError

Summary = Mapping[str, Any]

CASE_RECORD = "case.json"
CHUNK_ROWS = 20_000
# A DSO may be called 007 or NA.
_TEXT_COLUMNS = (
    *("dso", "generator", "storage", "control", "status", "fallback", "kind", "detail", "message"),
    *("case", "mode", "formulation", "region", "central_case", "uncoordinated_case"),
    *("tariff_case", "infeed", "role", "loses_to"),
)


class ResultFiles:
    """The folder as it stood when this was made. A service's has an empty `summary`."""

    def __init__(self, path: Path) -> None:
        if path.is_file():
            raise InputError(f"{path}: is a file; give the folder that holds the results")
        if not any((path / name).is_file() for name in (SUMMARY, "intervals.csv")):
            cause = f"holds no results (no {SUMMARY})" if path.is_dir() else "no such folder"
            raise InputError(f"{path}: {cause}")
        self.path = path
        self.summary: dict[str, Any] = self._json(SUMMARY)
        self.is_study = self.summary.get("kind") == "study"
        self._sizes: dict[str, int] = {}
        if not self.is_study and self.summary.get("status", "running") == "running":
            self._follow_checkpoint()

    @property
    def case_name(self) -> str | None:
        """What a study calls this run, if it is a study's case."""
        return self.path.resolve().name if (self.path / CASE_RECORD).is_file() else None

    def case(self, name: str) -> ResultFiles:
        """The folder of one of a study's cases."""
        return ResultFiles(self.path / "cases" / name)

    def table(self, name: str) -> pd.DataFrame:
        """A whole CSV file."""
        with self._open(name) as file:
            table = _read_csv(file, low_memory=False)
            return _typed(_with_empty(table, _newer_columns(name, list(table.columns))))

    def chunks(self, name: str, columns: Collection[str]) -> Iterator[pd.DataFrame]:
        """Some columns of a CSV file, a few rows at a time."""
        with self._open(name) as file:
            header = file.readline().decode().rstrip().split(",")
        newer = [column for column in _newer_columns(name, header) if column in columns]
        stored = [column for column in columns if column not in newer]
        with self._open(name) as file:
            for chunk in _read_csv(file, usecols=stored, chunksize=CHUNK_ROWS):
                yield _typed(_with_empty(chunk, newer))

    def lines(self, name: str, numbers: Collection[int] | None = None) -> Iterator[tuple[int, Any]]:
        """The JSON lines with these numbers, counted from 0, or all of them."""
        with self._open(name) as file:
            for number, line in enumerate(file):
                if numbers is None or number in numbers:
                    yield number, json.loads(line)

    def lines_table(
        self, name: str, columns: Sequence[str], rows: Callable[[Any], Iterable[list[Any]]]
    ) -> pd.DataFrame:
        """The rows that a file's JSON lines give."""
        with self.reading(name):
            found = [row for _, line in self.lines(name) for row in rows(line)]
            return _timed(pd.DataFrame(found, columns=columns))

    @contextmanager
    def reading(self, name: str) -> Iterator[None]:
        """Blames this file for a value that is missing or of the wrong kind."""
        try:
            yield
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"{self.path / name}: cannot be read: {error.strerror}") from None
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:300]
            raise InputError(f"{self.path / name}: is not as QuickFlex wrote it: {cause}") from None

    def _json(self, name: str) -> dict[str, Any]:
        if not (self.path / name).exists():
            return {}
        with self.reading(name):
            values = json.loads((self.path / name).read_bytes())
            if values["format"] > RESULT_FORMAT:
                raise InputError(
                    f"{self.path / name}: is from a newer QuickFlex; upgrade to read it"
                )
            return values

    def _follow_checkpoint(self) -> None:
        """Until a run ends, only the checkpoint knows how far it has come."""
        if not (checkpoint := self._json(CHECKPOINT)):
            return
        with self.reading(CHECKPOINT):
            self._sizes, state = checkpoint["sizes"], checkpoint["state"]
            if self.summary:
                step_minutes = self.summary["scenario"]["time"]["step_minutes"]
                totals = Totals(self.summary["dsos"], step_minutes, state["totals"])
                self.summary |= {"intervals": state["intervals"]}
                self.summary |= totals.summary(state["intervals"])

    @contextmanager
    def _open(self, name: str) -> Iterator[io.BufferedIOBase]:
        if name in NEWER_FILES and not (self.path / name).exists():
            yield io.BytesIO(",".join(TABLES[name].columns).encode() + b"\n")
            return
        with self.reading(name), io.FileIO(self.path / name) as file:
            yield io.BufferedReader(_Start(file, self._sizes.get(name)), 1 << 20)


class _Start(io.RawIOBase):
    """A file's first bytes: the rest may be half an interval."""

    def __init__(self, file: io.FileIO, size: int | None) -> None:
        self._file, self._size = file, size

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        left = None if self._size is None else self._size - self._file.tell()
        return self._file.readinto(memoryview(buffer)[:left])


def _read_csv(file: io.BufferedIOBase, **options: Any) -> Any:
    text = dict.fromkeys(_TEXT_COLUMNS, object)
    return pd.read_csv(file, dtype=text, keep_default_na=False, na_values=[""], **options)


def _newer_columns(name: str, header: list[str]) -> list[str]:
    """The columns that were added to a table, always at its end, after this file was begun."""
    today = TABLES[name].columns if name in TABLES else []
    return today[len(header) :] if today[: len(header)] == header else []


def _with_empty(table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    return table.reindex(columns=[*table.columns, *columns]) if columns else table


def _typed(table: pd.DataFrame) -> pd.DataFrame:
    if len(table.columns) < 2:
        raise ValueError("its columns are not separated by commas")
    for column in table.columns:
        if not pd.api.types.is_numeric_dtype(table[column]):
            # The quote that keeps a spreadsheet from running a name.
            texts = (text for text in table[column].unique() if isinstance(text, str))
            if quoted := {text: text[1:] for text in texts if text.startswith("'")}:
                table[column] = table[column].replace(quoted)
    return _timed(table)


def _timed(table: pd.DataFrame) -> pd.DataFrame:
    if "time" in table:
        table["time"] = pd.to_datetime(table["time"], utc=True, format="ISO8601")
    return table


def offered_pieces(region: Mapping[str, Any]) -> list[Floats]:
    """What a line of regions.jsonl offered. An older one has a single polygon, and no pieces."""
    pieces = region.get("pieces") or [region.get("firm", region["vertices"])]
    return [np.reshape(piece, (-1, 2)) for piece in pieces if piece]
