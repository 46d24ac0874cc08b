"""Loading the OpenDSS engine so that it survives a change to the process's environment.

The engine's Pascal runtime keeps the address that the list of environment variables had when it
was loaded, and reads the list again whenever a new thread calls it. The C library frees that list
when a variable is added, and the process then crashes. So we load it with a list that stays.
"""

from __future__ import annotations

import ctypes
import importlib
import sys
from itertools import count, takewhile
from types import ModuleType


def import_engine() -> ModuleType:
    """The module `opendssdirect`. Raises `ImportError` if it is not installed."""
    if sys.platform == "linux" and "dss_python_backend" not in sys.modules:
        _keep_environment_list()
    return importlib.import_module("opendssdirect")


def _keep_environment_list() -> None:
    """Point `environ` at a copy. The C library frees only the lists that it has made itself."""
    libc, pointers = ctypes.CDLL(None), ctypes.POINTER(ctypes.c_void_p)
    environ = pointers.in_dll(libc, "environ")
    entries = list(takewhile(bool, (environ[k] for k in count()))) if environ else []
    libc.calloc.restype = pointers
    copy = libc.calloc(len(entries) + 1, ctypes.sizeof(ctypes.c_void_p))
    for k, entry in enumerate(entries):
        copy[k] = entry
    environ.contents = copy.contents
