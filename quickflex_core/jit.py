"""`kernel`: Numba's `njit`, with a cache that never holds stale code.

A kernel's machine code contains the kernels that it calls and the constants that it reads, but
Numba's own cache watches only the file that defines it. Ours is keyed on that file and on every
file of ours that it imports, directly or not. A change elsewhere compiles nothing.
"""

from __future__ import annotations

import ast
import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import caching

from quickflex_core.base.first_use import NO_CACHE, NOT_KEPT, NOTICE, say_once


def kernel(function: Callable[..., Any] | None = None, *, nogil: bool = False) -> Any:
    """Compile a function at its first call. As in NumPy, dividing by zero raises no error."""
    if function is None:
        return partial(kernel, nogil=nogil)
    compiled = njit(function, nogil=nogil, error_model="numpy", no_cfunc_wrapper=True)
    try:
        compiled._cache = _Cache(function)
    except (RuntimeError, OSError):  # no folder to write in, or no source to read
        compiled._cache = _NoCache()
    return compiled


def inner(function: Callable[..., Any]) -> Any:
    """A kernel that only other kernels call, and that makes no array.

    It needs no way in from Python, and counts no references, so it compiles and runs sooner.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return njit(function, error_model="numpy", **options)


@inner
def least(values: Any) -> int:
    """`np.argmin`, which takes Numba half a second to compile."""
    found = 0
    for k in range(len(values)):
        found = k if values[k] < values[found] else found
    return found


@cache
def _sources_digest(module: str) -> str:
    """A hash of a module's source, and of all that it imports from its own package or from this."""
    packages = {module.partition(".")[0], __package__}
    sources: dict[str, bytes] = {}
    waiting = [(module, Path(sys.modules[module].__file__ or ""))]
    while waiting:
        name, path = waiting.pop()
        if name not in sources:
            sources[name], imported = _read(name, path)
            ours = (each for each in imported if each.partition(".")[0] in packages)
            waiting += [(each, file) for each in ours if (file := _file_of(each))]
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:16]


@cache
def _read(module: str, path: Path) -> tuple[bytes, list[str]]:
    """A module's source, and the names that it imports. Some of them are not modules."""
    source, names = path.read_bytes(), []
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    statements: list[Any] = [ast.parse(source)]
    for node in statements:  # far sooner done than a walk through every expression
        for block in ("body", "orelse", "finalbody", "handlers", "cases"):
            statements += getattr(node, block, ())
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    return source, names


def _file_of(module: str) -> Path | None:
    top, *parts = module.split(".")
    stems = [Path(folder, *parts) for folder in getattr(sys.modules[top], "__path__", ())]
    files = [file for stem in stems for file in (stem / "__init__.py", Path(f"{stem}.py"))]
    return next(filter(Path.is_file, files), None)


class _FileNames(caching.CompileResultCacheImpl):
    """Puts the digest in the files' names.

    Numba writes an index before the code that it points to. If a new index could point to an old
    file, a process that started between the two writes would run the old code.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.digest = _sources_digest(function.__module__)
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}.{self.digest}"


class _Cache(caching.FunctionCache):
    _impl_class = _FileNames

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            if (loaded := super().load_overload(signature, context)) is not None:
                return loaded
        except (OSError, EOFError, pickle.UnpicklingError):  # as after a power cut
            with suppress(OSError):
                self.flush()
        say_once(NOTICE)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            self._remove_outdated()
            super().save_overload(signature, compiled)
        except (OSError, EOFError, pickle.UnpicklingError):
            say_once(NOT_KEPT)

    def _remove_outdated(self) -> None:
        """Delete what came from other versions of this module, or from modules that are gone."""
        source = Path(self._py_func.__code__.co_filename)
        for entry in Path(self.cache_path).glob("*.nb[ic]"):
            its_source = source.with_stem(entry.name.partition(".")[0])
            is_outdated = its_source == source and self._impl.digest not in entry.name
            if is_outdated or not its_source.exists():
                with suppress(OSError):
                    entry.unlink()


class _NoCache(caching.NullCache):
    def load_overload(self, signature: Any, context: Any) -> None:
        say_once(NO_CACHE)
