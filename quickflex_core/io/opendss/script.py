"""Hand a script to the OpenDSS engine line by line.

That lets us find files as Windows would, skip the commands that only show or write something, and
name the line of an error.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from quickflex_core.errors import InputError
from quickflex_core.io.files.text import MAX_FILE_BYTES, decode, read_bytes
from quickflex_core.io.opendss.library import import_engine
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
# A trace makes the engine write a file, and then read standard input to its end.
_TRACE = re.compile(rf"\b(deb\w*)\s*=\s*{_VALUE}", re.IGNORECASE)
# The engine does not tell a stated 400 A from its default, so we state a hair more.
_STATED_400_A = re.compile(r"""\b(norm\w*\s*=\s*)(["']?)400(?:\.0*)?\2(?![\w.])""", re.IGNORECASE)
_MASTER_COMMAND = re.compile(
    r"""^[ \t]*(new\s+(object\s*=\s*)?["']?circuit\.|redirect\s|compile\s)""",
    re.IGNORECASE | re.MULTILINE,
)
_SWITCHES = ("AllowChangeDir", "AllowEditor", "AllowDOScmd", "AllowForms")
_MAX_FILES = 20_000


def is_script(path: Path) -> bool:
    """Whether a file, whatever its name, has the commands of a master file."""
    try:
        return bool(_MASTER_COMMAND.search(_script_text(path, MAX_SCRIPT_MB * 10**6)))
    except InputError:
        return False


@contextmanager
def solved_circuit(path: Path, commands: list[str] | None = None) -> Iterator[Engine]:
    """An engine of its own, with the script's circuit solved as a snapshot.

    `commands` is filled with what `rebuilt_circuit` needs to make the same circuit again.
    """
    commands = [] if commands is None else commands
    with _new_engine(path.name) as engine:
        try:
            _Runner(engine, path, commands).run(path.absolute())
            if engine.Basic.NumCircuits() and (hertz := _late_frequency(engine)):
                commands.insert(0, f"set defaultbasefrequency={hertz}")
                engine.Text.Command("clear")
                _run_again(engine, commands)
            _solve(engine, path.name)
            yield engine
        finally:
            engine.Basic.ClearAll()


def rebuilt_circuit(name: str, commands: Iterable[str]) -> Engine:
    """An engine to keep, with the circuit and the snapshot that `solved_circuit` had."""
    with _new_engine(name) as engine:
        _run_again(engine, commands)
        _solve(engine, name)
    return engine


@contextmanager
def borrowed_circuit(name: str, commands: Iterable[str]) -> Iterator[Engine]:
    """The same, cleared after use."""
    engine = rebuilt_circuit(name, commands)
    try:
        yield engine
    finally:
        engine.Basic.ClearAll()


@contextmanager
def _new_engine(name: str) -> Iterator[Engine]:
    """Inside the context, the engine starts no program and writes only to a temporary folder."""
    try:
        opendssdirect = import_engine()
    except ImportError as error:
        raise InputError(
            f"{name}: OpenDSS files need an extra: pip install 'quickflex[opendss]'"
        ) from error
    # These switches hold for every engine in the process, the caller's own included.
    before = {switch: getattr(opendssdirect.Basic, switch)() for switch in _SWITCHES}
    for switch in _SWITCHES:
        getattr(opendssdirect.Basic, switch)(False)
    engine = opendssdirect.NewContext()
    try:
        with TemporaryDirectory(ignore_cleanup_errors=True) as outputs:
            engine.Basic.DataPath(outputs)
            yield engine
    except opendssdirect.DSSException as error:
        raise InputError(f"{name}: OpenDSS says: {_message(error)}") from error
    finally:
        for switch, value in before.items():
            if value:
                getattr(opendssdirect.Basic, switch)(value)


def _late_frequency(engine: Engine) -> float | None:
    """The base frequency, if it was set after the circuit: its source then gives no voltage.

    Such a script works for its author, whose engine remembers the frequency from an earlier run.
    """
    engine.Vsources.Idx(1)
    hertz = engine.Solution.Frequency()
    return hertz if hertz != engine.Vsources.Frequency() else None


def _run_again(engine: Engine, commands: Iterable[str]) -> None:
    for command in commands:
        _send(engine, command)


def _send(engine: Engine, command: str) -> None:
    from opendssdirect import DSSException

    try:
        engine.Text.Command(command)
    except DSSException as error:
        if error.args[0] != 485:  # too few control iterations: our own solve allows more
            raise


def _script_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """The engine passes over stray NUL bytes, which some editors leave."""
    data = read_bytes(path, max_bytes=max_bytes)
    try:
        return decode(data, str(path))
    except InputError:
        if re.search(rb"[\x01-\x08]", data):
            raise
        return decode(data.replace(b"\0", b" "), str(path))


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
    def __init__(self, engine: Engine, master: Path, sent: list[str]) -> None:
        self._engine, self._master, self._sent = engine, master, sent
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
        for number, line in enumerate(_script_text(path).split("\n"), start=1):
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
        line = _STATED_400_A.sub(r"\g<1>400.0000001", _TRACE.sub(r"\1=no", line))
        self._sent.append(line)
        try:
            _send(self._engine, line)
        except DSSException as error:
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
