"""Writing files on systems where another program may hold them, or a name may mean a path."""

from __future__ import annotations

import hashlib
import re
import time
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

PATIENCE_SECONDS = 10.0
_MAX_NAME_BYTES = 120  # of the 255 that a file system allows, with room for what stands before it


def patiently(action: Callable[[], T]) -> T:
    """Windows refuses to move or delete a file while a virus scanner or OneDrive has it open."""
    deadline, pause_seconds = time.monotonic() + PATIENCE_SECONDS, 0.005
    while True:
        try:
            return action()
        except PermissionError as error:
            if time.monotonic() > deadline:
                hint = "if another program, such as Excel, has it open, close it there"
                error.strerror = f"{error.strerror} ({hint})"
                raise
        time.sleep(pause_seconds)
        pause_seconds = min(2 * pause_seconds, 0.25)


def replace_file(path: Path, data: bytes, draft: Path | None = None) -> None:
    """Write a whole file by way of a draft, so that a reader sees the old one or the new."""
    draft = draft or path.with_name(f".{path.name}.part")
    try:
        draft.write_bytes(data)
        patiently(lambda: draft.replace(path))
    except BaseException:
        with suppress(OSError):
            draft.unlink()
        raise


def name_ending(name: str, among: Iterable[str] = ()) -> str:
    """A user's name as the end of a file's, on any system, and unlike that of any other name.

    Windows and macOS ignore letter case, so a name must know those that it stands `among`.
    """
    plain = re.sub(r'[<>:"/\\|?*\x00-\x1f\ud800-\udfff]|[. ]\Z', "_", name)
    plain = plain.encode()[:_MAX_NAME_BYTES].decode(errors="ignore")
    if plain == name and not any(_caseless(each) == _caseless(name) for each in {*among} - {name}):
        return name
    return f"{plain}-{hashlib.sha256(name.encode(errors='backslashreplace')).hexdigest()[:8]}"


def _caseless(name: str) -> str:
    return unicodedata.normalize("NFD", name).casefold()
