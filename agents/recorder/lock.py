"""One writer for a folder. The system lifts the lock when its holder dies."""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from quickflex_core.errors import InputError
from quickflex_core.io.files.writing import patiently


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder, or refuse if another run does."""
    if sys.platform == "win32":
        import msvcrt

        # Windows locks only a file's bytes.
        path = folder / ".lock"
        handle = patiently(lambda: os.open(path, os.O_RDWR | os.O_CREAT))
        try:
            with _refusing(folder):
                msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
            try:
                yield
            finally:
                with suppress(OSError):  # closing lifts it too, but Windows may take its time
                    msvcrt.locking(handle, msvcrt.LK_UNLCK, 1)
        finally:
            os.close(handle)
    else:
        import fcntl

        handle = os.open(folder, os.O_RDONLY)
        try:
            with _refusing(folder):
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            yield
        finally:
            os.close(handle)


@contextmanager
def _refusing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # Any other error is from a network file system without locks.
        if error.errno == (errno.EACCES if sys.platform == "win32" else errno.EWOULDBLOCK):
            raise InputError(f"{folder}: another run is writing to it") from None
