"""What a user is told while Numba compiles our kernels, which would otherwise look like a hang."""

from __future__ import annotations

import logging
from functools import cache

_COMPILING = "Compiling the solver for this machine, which takes about twenty seconds."
_REMEDY = "so every run compiles it again. Set NUMBA_CACHE_DIR to a folder that you can write to."
NOTICE = f"{_COMPILING} The result is kept, so later runs start at once."
NO_CACHE = f"{_COMPILING} There is no folder in which to keep the result, {_REMEDY}"
NOT_KEPT = f"The compiled solver could not be saved, {_REMEDY}"


@cache
def say_once(notice: str) -> None:
    """Log a warning, unless this process has done so before."""
    logging.getLogger(__name__).warning(notice)
