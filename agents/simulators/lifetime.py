"""A process that we start does not outlive the one that started it, however that one ends."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import psutil

LOOK_SECONDS = 0.5


def end_with(parent_id: int, clean_up: Callable[[], object] = bool) -> None:
    """End this process once its parent has gone, even in the middle of a solve.

    A thread looks and sleeps: on Windows, one that waits on a pipe can block NumPy's import.
    """

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(LOOK_SECONDS)
        clean_up()
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
