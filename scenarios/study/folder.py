"""A study's folder. A case's own folder appears whole, or not at all."""

from __future__ import annotations

import json
import os
import re
import shutil
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from quickflex_agents.errors import RunError
from quickflex_agents.recorder.folder import CHECKPOINT, Folder
from quickflex_agents.recorder.recorder import RESULT_FORMAT, SUMMARY
from quickflex_core.base.names import listing
from quickflex_core.errors import InputError
from quickflex_core.io.files.writing import patiently
from quickflex_scenarios.output.report import REPORT
from quickflex_scenarios.output.result_files import CASE_RECORD
from quickflex_scenarios.run.identity import resolved
from quickflex_scenarios.study.cases import VERSION_KEY, Case
from quickflex_scenarios.study.job import Outcome

TABLE = "study.csv"
_MARK = {"kind": "study"}

Record = dict[str, Any]


class StudyFolder:
    """Making one only looks at the folder; `open` is the first change."""

    def __init__(self, path: Path, *, overwrite: bool) -> None:
        self.path, self._cases, self._overwrite = path, path / "cases", overwrite
        self._folder = Folder(path, (), (SUMMARY, TABLE, REPORT), overwrite=True)
        self._check_is_ours()
        # What is known of each case that has run, by its name.
        self.records = {} if overwrite else self._read_records()

    def is_finished(self, case: Case) -> bool:
        """Whether a case is there, with all its files."""
        record, folder = self.records.get(case.name), self._cases / case.name
        if record is None or record["status"] != "finished":
            return False
        return all((folder / name).is_file() for name in record["files"])

    def changes(self, cases: Sequence[Case]) -> list[str]:
        """Notices of the saved cases that the study no longer has."""
        names = {case.name for case in cases}
        others = [record for name, record in self.records.items() if name not in names]
        if not others:
            return []
        saved = {_slot(record["mode"], record["choices"]): record for record in others}
        changed: dict[str, None] = {}
        for case in cases:
            record = saved.get(_slot(case.scenario.mode, case.labels))
            if record and case.name not in self.records:
                old, new = record["identity"], case.identity
                keys = [key for key in old | new if old.get(key) != new.get(key)]
                # Another version has other settings and digests, though the user changed nothing.
                changed |= dict.fromkeys([VERSION_KEY] if VERSION_KEY in keys else keys)
        notices = [f"changed since the last run: {listing(list(changed))}"] if changed else []
        kept = f"{len(others)} saved cases are not of this study as it is now. They stay in "
        return [*notices, f"{kept}{self._cases}, but not in the table; --overwrite removes them"]

    def open(self) -> None:
        """Take the folder, so that no other study writes to it."""
        self._folder.open(_MARK, {})
        for folder in self._cases.glob("*"):
            if re.fullmatch(r"\.?[a-z0-9-]*-[0-9a-f]{12}(\.part)?", folder.name) and (
                self._overwrite or folder.suffix
            ):
                shutil.rmtree(folder, ignore_errors=True)

    def save(self, case: Case, outcome: Outcome) -> None:
        """Keep a case's files and its record."""
        files = {Path(name).name: data for name, data in outcome.files.items()}
        documents = {}
        if outcome.summary:
            # The run knew its inputs only as copies.
            documents[SUMMARY] = outcome.summary | {"scenario": resolved(case.scenario)}
        documents[CASE_RECORD] = record = {
            "format": RESULT_FORMAT,
            "status": "failed" if outcome.message else "finished",
            "message": outcome.message,
            "mode": case.scenario.mode,
            "choices": case.labels,
            "figures": {} if outcome.message else outcome.summary["totals"] | outcome.audit,
            "files": [*files, *documents],
            "identity": case.identity,
        }
        draft, folder = self._cases / f".{case.name}.part", self._cases / case.name
        try:
            draft.mkdir(parents=True, exist_ok=True)
            for name, data in files.items():
                (draft / name).write_bytes(zlib.decompress(data))
            for name, values in documents.items():
                (draft / name).write_text(json.dumps(values, indent=1) + "\n", encoding="utf-8")
            if folder.exists():
                patiently(lambda: shutil.rmtree(folder))
            patiently(lambda: draft.rename(folder))
        except OSError as error:
            shutil.rmtree(draft, ignore_errors=True)
            raise RunError(f"cannot write {folder}: {error.strerror}") from None
        self.records[case.name] = record

    def write(self, table: bytes, summary: Mapping[str, Any]) -> None:
        """Replace the table and the summary."""
        self._folder.replace(TABLE, table.decode())
        self._folder.replace(SUMMARY, json.dumps(summary, indent=1) + "\n")

    def close(self) -> None:
        """Let another study have the folder."""
        self._folder.close()

    def _check_is_ours(self) -> None:
        summary, checkpoint = (self._read(self.path / name) for name in (SUMMARY, CHECKPOINT))
        present = [name for name in self._folder.names if os.path.lexists(self.path / name)]
        if present and summary.get("kind") != "study" and checkpoint.get("state") != _MARK:
            raise InputError(
                f"{self.path}: holds a {present[0]} that is not a study's; choose another folder"
            )

    def _read_records(self) -> dict[str, Record]:
        keys = {"status", "message", "mode", "choices", "figures", "files", "identity"}
        paths = self._cases.glob(f"[!.]*/{CASE_RECORD}")
        found = {path.parent.name: self._read(path) for path in paths}
        return {name: record for name, record in sorted(found.items()) if keys <= record.keys()}

    @staticmethod
    def _read(path: Path) -> dict[str, Any]:
        """A damaged file counts as none, so that its case runs again."""
        try:
            values = json.loads(path.read_bytes())
            is_newer = values["format"] > RESULT_FORMAT
        except (OSError, ValueError, LookupError, TypeError):
            return {}
        if is_newer:
            raise InputError(f"{path}: was written by a newer QuickFlex; upgrade to go on with it")
        return values


def _slot(mode: str, labels: Mapping[str, Any]) -> str:
    return json.dumps([mode, labels], sort_keys=True)
