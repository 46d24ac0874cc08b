"""How a deadline, a value of `time.monotonic()`, ends a solve that is under way."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from quickflex_core.base.arrays import Bools

# A solve gets this long even past a deadline, so that a late region still has its first
# vertices, its firm polygon and its price. Only the largest grids need more than a little of it.
GRACE_SECONDS = 1.0
_SET_UP_SECONDS_A_CONSTRAINT = 5e-4


def seconds_left(deadline: float | None) -> float:
    """The time until a deadline, which is negative past it."""
    return np.inf if deadline is None else deadline - time.monotonic()


def seconds_allowed(deadline: float | None) -> float:
    """How long a solve that begins now may take."""
    return max(seconds_left(deadline), GRACE_SECONDS)


def has_time_to_set_up(constraints: int, deadline: float | None) -> bool:
    """Nothing can interrupt the differentiation of a model, so it is begun only if it fits."""
    return _SET_UP_SECONDS_A_CONSTRAINT * constraints <= seconds_allowed(deadline)


@contextmanager
def alarm(deadline: float | None) -> Iterator[Bools]:
    """A flag that a kernel can watch. It is raised when the time is up."""
    flag = np.zeros(1, dtype=bool)
    if (seconds := seconds_allowed(deadline)) > threading.TIMEOUT_MAX:
        yield flag
        return
    timer = threading.Timer(seconds, flag.fill, [True])
    timer.daemon = True
    timer.start()
    try:
        yield flag
    finally:
        timer.cancel()
