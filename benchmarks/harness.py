"""Running one measurement in a process of its own, and printing a table."""

from __future__ import annotations

import multiprocessing
import resource
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits


def peak_memory_mb() -> float:
    """This process's largest resident size so far."""
    # On Linux, a new process inherits its parent's ru_maxrss.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def _on_one_thread(measure: Callable[..., Any], *arguments: Any) -> Any:
    import quickflex_core.region.tracker  # noqa: F401 - loads the libraries to be limited

    with threadpool_limits(1):
        return measure(*arguments)


def apart(measure: Callable[..., Any], *arguments: Any) -> Any:
    """The result of a measurement in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_on_one_thread, measure, *arguments).result()


def print_table(title: str, rows: Iterable[dict[str, Any]]) -> Sequence[dict[str, Any]]:
    """Print rows as Markdown as they come, and return them."""
    print(f"\n{title}\n")
    printed: list[dict[str, Any]] = []
    for row in rows:
        if not printed:
            print("| " + " | ".join(row) + " |\n|" + " --- |" * len(row))
        print("| " + " | ".join(map(str, row.values())) + " |", flush=True)
        printed.append(row)
    return printed
