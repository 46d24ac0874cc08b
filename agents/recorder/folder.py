"""A folder of growing files that a kill leaves whole: a checkpoint says how much of each counts."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from io import FileIO
from pathlib import Path
from typing import Any

from quickflex_agents.errors import RunError
from quickflex_agents.recorder.lock import locked
from quickflex_core.errors import InputError
from quickflex_core.io.files.writing import patiently, replace_file

CHECKPOINT = "checkpoint.json"
CHECKPOINT_FORMAT = 1
# How a run is simulated. One that is resumed keeps the rules that it began under.
BALANCED_RULES = 1  # an OpenDSS feeder is its balanced equivalent
FROZEN_SLACK_RULES = 2  # up to these, a slack beside the PCC keeps its power of the base case
RULES = 3


class Folder:
    """Making one only looks at the folder; `open` is the first change.

    `growing` are the files that are appended to; `others` are ours too. No other file is touched.
    """

    def __init__(
        self,
        path: Path,
        growing: Sequence[str],
        others: Sequence[str] = (),
        *,
        overwrite: bool = False,
        resume: bool = False,
    ) -> None:
        if overwrite and resume:
            raise InputError("choose --overwrite or --resume, not both")
        self.path, self._overwrite, self._resume = path, overwrite, resume
        self.growing, self.names = tuple(growing), (*growing, *others, CHECKPOINT)
        self._sizes = dict.fromkeys(growing, 0)
        self._files: dict[str, FileIO] = {}
        self._lock = contextlib.ExitStack()
        self._checkpoint = self._look()

    @property
    def saved(self) -> dict[str, Any] | None:
        """The state that was committed last, if a run is being resumed."""
        return self._checkpoint and self._checkpoint["state"]

    @property
    def rules(self) -> int:
        """Those of the run that is being resumed, or else today's."""
        return self._checkpoint.get("rules", BALANCED_RULES) if self._checkpoint else RULES

    def first_line(self, name: str) -> str | None:
        """How a growing file begins, if a run is being resumed and has written to it."""
        if not (self._checkpoint and self._checkpoint["sizes"].get(name)):
            return None
        try:
            with open(self.path / name, "rb") as file:
                return file.readline().decode(errors="replace").rstrip("\r\n")
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}; cannot resume") from None

    def open(self, state: Mapping[str, Any], headers: Mapping[str, bytes]) -> None:
        """Clear out an overwritten run, or cut a resumed one back to its checkpoint."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.path}: cannot make the folder: {error.strerror}") from None
        with self._writing(self.path):
            self._lock.enter_context(locked(self.path))
            if self._look() != self._checkpoint:
                raise InputError(f"{self.path}: another run has written to it meanwhile")
            if self._checkpoint:
                # A file that is newer than the run starts here. The checkpoint claims it first.
                self._sizes |= self._checkpoint["sizes"]
                self._write_checkpoint(self._sizes, self._checkpoint["state"])
            else:
                self._write_checkpoint(self._sizes, state)
                for name in self.names[:-1]:
                    with self._writing(self.path / name):
                        patiently(partial((self.path / name).unlink, missing_ok=True))
            for name, size in self._sizes.items():
                with self._writing(self.path / name):
                    self._files[name] = patiently(partial(FileIO, self.path / name, "a"))
                    self._files[name].truncate(size)
        self.commit({name: text for name, text in headers.items() if not self._sizes[name]}, state)

    def commit(self, additions: Mapping[str, bytes], state: Mapping[str, Any]) -> None:
        """Append to the files and save the state: all of it, or as good as none."""
        sizes = {name: size + len(additions.get(name, b"")) for name, size in self._sizes.items()}
        try:
            for name, text in additions.items():
                with self._writing(self.path / name):
                    while text:
                        text = text[self._files[name].write(text) :]
            self._write_checkpoint(sizes, state)
        except RunError:
            for name, size in self._sizes.items():
                with contextlib.suppress(OSError):
                    self._files[name].truncate(size)
            raise
        self._sizes = sizes

    def size(self, name: str) -> int:
        """How many bytes of a growing file count."""
        return self._sizes[name]

    def cut(self, name: str, size: int, state: Mapping[str, Any]) -> None:
        """Drop a growing file's end. The state, which must be able to restore it, goes first."""
        self._write_checkpoint(self._sizes | {name: size}, state)
        self._sizes[name] = size
        with self._writing(self.path / name):
            self._files[name].truncate(size)

    def replace(self, name: str, text: str) -> None:
        """Write a whole file, so that a reader sees the old one or the new."""
        with self._writing(self.path / name):
            replace_file(self.path / name, text.encode())

    def close(self) -> None:
        """Close the files, and let another run have the folder."""
        while self._files:
            self._files.popitem()[1].close()
        self._lock.close()

    def _write_checkpoint(self, sizes: Mapping[str, int], state: Mapping[str, Any]) -> None:
        checkpoint = {"format": CHECKPOINT_FORMAT, "rules": self.rules, "sizes": sizes}
        self.replace(CHECKPOINT, json.dumps(checkpoint | {"state": state}))

    def _look(self) -> dict[str, Any] | None:
        if os.path.exists(self.path) and not self.path.is_dir():
            raise InputError(f"{self.path}: is a file; the results need a folder")
        present = [name for name in self.names if os.path.lexists(self.path / name)]
        if not present or self._overwrite:
            return None
        if not self._resume:
            raise InputError(
                f"{self.path}: already holds results ({present[0]}). Choose another folder, "
                "or give --resume to go on with that run, or --overwrite to replace it."
            )
        return self._read_checkpoint()

    def _read_checkpoint(self) -> dict[str, Any]:
        path = self.path / CHECKPOINT
        try:
            checkpoint = json.loads(path.read_bytes())
            if checkpoint["format"] > CHECKPOINT_FORMAT or checkpoint.get("rules", RULES) > RULES:
                raise InputError(f"{path}: was written by a newer QuickFlex; upgrade to resume it")
            for name in self._sizes:
                size = checkpoint["sizes"].get(name)
                if size is None and os.path.lexists(self.path / name):
                    raise InputError(
                        f"{self.path / name}: is not from this run, which now needs that name; "
                        "move it away to resume"
                    )
                if size and (self.path / name).stat().st_size < size:
                    raise InputError(f"{self.path / name}: has lost rows, so the run cannot resume")
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}; cannot resume") from None
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{path}: is damaged, so the run cannot resume") from None
        return checkpoint

    @contextlib.contextmanager
    def _writing(self, path: Path) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(f"cannot write {path}: {error.strerror}") from None
