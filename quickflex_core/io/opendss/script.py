"""Hand a script to the OpenDSS engine line by line.

That lets us find files as Windows would, skip the commands that only show or write something, and
name the line of an error.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from quickflex_core.errors import InputError
from quickflex_core.io.files.text import read_text
from quickflex_core.io.size_limits import MAX_NESTING, MAX_SCRIPT_MB, check_size

Engine = Any  # an OpenDSSDirect context

_SKIPPED = re.compile(
    "show|plot|export.*|save|dump|visualize|fileedit|formedit|doscmd|help|about|panel|summary"
    "|buscoords|latlongcoords|giscoords|interpolate|rotate|setbusxy|addbusmarker|clearbusmarkers"
    "|di_plot|comparecases|yearlycurves|closedi|top|alignfile|cvrtloadshapes|distribute|rephase"
    "|uuids|guids|vdiff|estimate|connect|disconnect|finishtimestep|comhelp"
)
_VALUE = r"""(?:"([^"]*)"|'([^']*)'|\(([^)]*)\)|\[([^]]*)\]|\{([^}]*)\}|([^\s,)\]}"']+))"""
_DATA_FILE = re.compile(rf"\b((?:pq)?(?:csv|sng|dbl)?file)\s*=\s*{_VALUE}", re.IGNORECASE)
_PLACE_OPTION = re.compile(rf"\b(dat\w*|editor)\s*=\s*{_VALUE}", re.IGNORECASE)
_SWITCHES = ("AllowChangeDir", "AllowEditor", "AllowDOScmd", "AllowForms")
_MAX_FILES = 20_000


@contextmanager
def solved_circuit(path: Path) -> Iterator[Engine]:
    """An engine of its own, with the script's circuit solved as a snapshot."""
    try:
        import opendssdirect
    except ImportError as error:
        raise InputError(
            f"{path.name}: OpenDSS files need an extra: pip install 'quickflex[opendss]'"
        ) from error
    # These switches hold for every engine in the process, the caller's own included.
    before = {name: getattr(opendssdirect.Basic, name)() for name in _SWITCHES}
    for name in _SWITCHES:
        getattr(opendssdirect.Basic, name)(False)
    engine = opendssdirect.NewContext()
    try:
        with TemporaryDirectory() as outputs:
            engine.Basic.DataPath(outputs)
            _Runner(engine, path).run(path.absolute())
            _solve(engine, path.name)
            yield engine
    except opendssdirect.DSSException as error:
        raise InputError(f"{path.name}: OpenDSS says: {_message(error)}") from error
    finally:
        engine.Basic.ClearAll()
        for name, value in before.items():
            if value:
                getattr(opendssdirect.Basic, name)(value)


def _solve(engine: Engine, name: str) -> None:
    if not engine.Basic.NumCircuits():
        raise InputError(f"{name}: the script defines no circuit. Give the feeder's master file")
    if engine.Solution.Mode():
        engine.Text.Command("set mode=snapshot")
    engine.Solution.MaxIterations(max(engine.Solution.MaxIterations(), 100))
    engine.Solution.MaxControlIterations(max(engine.Solution.MaxControlIterations(), 100))
    engine.Solution.Solve()
    if not engine.Solution.Converged():
        raise InputError(f"{name}: OpenDSS's own power flow does not converge")


def _message(error: Exception) -> str:
    return " ".join(str(error.args[-1]).split())[:400]


def _value(match: re.Match[str]) -> str:
    return (match[match.lastindex or 0] or "").strip()


class _Runner:
    def __init__(self, engine: Engine, master: Path) -> None:
        self._engine, self._master = engine, master
        count = engine.Executive.NumCommands()
        self._commands = [engine.Executive.Command(n).lower() for n in range(1, count + 1)]
        self._folder = master.parent
        self._open: list[Path] = []
        self._bytes = self._files = 0

    def run(self, path: Path) -> None:
        self._bytes, self._files = self._bytes + path.stat().st_size, self._files + 1
        check_size(f"{self._master.name} with the files it reads", self._bytes, MAX_SCRIPT_MB)
        self._open.append(path.resolve())
        self._folder, commented = path.parent, False
        for number, line in enumerate(read_text(path).split("\n"), start=1):
            if commented or line.lstrip().startswith("/*"):
                commented = "*/" not in line
            elif line := line.strip():
                self._run_line(line, f"{path.name}, line {number}")
        self._open.pop()

    def _run_line(self, line: str, where: str) -> None:
        from opendssdirect import DSSException

        # A comment starts at ! or // outside quotes.
        line = re.sub(r"""("[^"]*"|'[^']*')|(?:!|//).*""", lambda m: m[1] or "", line).strip()
        start = re.match(r"""["'(\[{]?(\w+)["')\]}]?(?:[\s,]++(?!=)|$)""", line)
        command, rest = (self._command(start[1]), line[start.end() :]) if start else ("", "")
        if not line or _SKIPPED.fullmatch(command):
            return
        if command in ("redirect", "compile", "cd"):
            given = re.match(rf"(?:\w+\s*=\s*)?{_VALUE}", rest)
            self._follow(command, _value(given) if given else "", where)
            return
        if command in ("set", "solve"):
            for option in _PLACE_OPTION.finditer(line):
                if option[1].lower() != "editor":
                    self._follow("cd", _value(option), where)
            line = _PLACE_OPTION.sub("", line)
        line = _DATA_FILE.sub(lambda match: self._data_file(match, where), line)
        try:
            self._engine.Text.Command(line)
        except DSSException as error:
            if error.args[0] != 485:  # too few control iterations: our own solve allows more
                raise InputError(f"{where}: OpenDSS says: {_message(error)}") from error

    def _command(self, word: str) -> str:
        """As in the engine, any beginning of a command's name stands for it."""
        word = word.lower()
        if word in self._commands:
            return word
        return next((name for name in self._commands if name.startswith(word)), word)

    def _follow(self, command: str, name: str, where: str) -> None:
        path = self._find(name)
        if command == "cd":
            # A folder of the author's own machine is no reason to give up on the files beside it.
            self._folder = path if path and path.is_dir() else self._folder
            return
        path = path if path and path.is_file() else self._find(f"{name}.dss")
        if path is None or not path.is_file():
            raise InputError(f"{where}: there is no file {name!r} in {self._folder}")
        if path.resolve() in self._open:
            raise InputError(f"{where}: {path.name} redirects to itself")
        if len(self._open) > MAX_NESTING or self._files > _MAX_FILES:
            raise InputError(
                f"{where}: past the limit of {_MAX_FILES:,} files, {MAX_NESTING} inside each other"
            )
        folder = self._folder
        self.run(path)
        if command == "redirect":
            self._folder = folder

    def _data_file(self, match: re.Match[str], where: str) -> str:
        path = self._find(_value(match))
        if path is None or not path.is_file():
            raise InputError(f"{where}: there is no file {_value(match)!r} in {self._folder}")
        # The brackets of `mult=(file=...)` may be quotes, so ours must be of the other kind.
        quote = "'" if match.string.count('"', 0, match.start()) % 2 else '"'
        return f"{match[1]}={quote}{path}{quote}"

    def _find(self, name: str) -> Path | None:
        """A path in any letter case. A Windows drive's is looked for by its last parts."""
        name = name.replace("\\", "/")
        parts = Path(name).parts
        starts = range(len(parts)) if re.match("[A-Za-z]:", name) else [0]
        for start in starts:
            path: Path | None = self._folder
            for part in parts[start:]:
                path = _child(path, part) if path else None
            if path:
                return path
        return None


def _child(folder: Path, name: str) -> Path | None:
    if os.path.exists(folder / name):
        return folder / name
    others = sorted(folder.glob("*"))
    return next((other for other in others if other.name.lower() == name.lower()), None)
