"""The source of a user's formulation or scheme, for a machine that does not have it."""

from __future__ import annotations

import ast
import contextlib
import inspect
import marshal
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.machinery import PathFinder
from pathlib import Path

from quickflex_core.base.own_code import find_own

_INSTALLED = {"site-packages", "dist-packages"}


@dataclass(frozen=True)
class Sources:
    """`files` are to be sent, by their paths below an import root. `text` tells a change."""

    files: dict[str, bytes]
    text: bytes = b""


def sources_of(own: str) -> Sources:
    """A `module:name`'s module or package, and those beside it that it imports."""
    found, name = find_own("name", own, (), "function or class"), own.partition(":")[0]
    if name == "__main__":
        try:
            return Sources({}, inspect.getsource(found).encode())
        except (OSError, TypeError):
            parts = vars(found).values() if isinstance(found, type) else [found]
            plain = (int, float, str)  # a class's constants count too
            kept = [x if isinstance(x, plain) else getattr(x, "__code__", None) for x in parts]
            return Sources({}, marshal.dumps(kept if isinstance(found, type) else kept[0]))
    if not (file := getattr(sys.modules[name], "__file__", None)):
        return Sources({})
    path = Path(file).absolute()
    if _INSTALLED & set(path.parts) or name.startswith("quickflex_"):
        return Sources({}, path.read_bytes())
    root = path.parents[name.count(".") + (path.stem == "__init__")]
    files: dict[str, bytes] = {}
    _collect(name.partition(".")[0], root, files)
    return Sources(files, b"\0".join(files[each] for each in sorted(files)))


def _collect(name: str, root: Path, files: dict[str, bytes]) -> None:
    spec = PathFinder.find_spec(name, [str(root)])
    if spec is None or name.startswith("quickflex_") or name in sys.stdlib_module_names:
        return
    is_package = spec.submodule_search_locations is not None
    for path in sorted((root / name).rglob("*.py")) if is_package else root.glob(f"{name}.py"):
        if (key := path.relative_to(root).as_posix()) not in files:
            files[key] = path.read_bytes()
            for imported in _imports(files[key]):
                _collect(imported, root, files)


def _imports(source: bytes) -> Iterator[str]:
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]
