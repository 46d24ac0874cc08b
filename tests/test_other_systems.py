"""What Windows and macOS do differently, as their documentation has it, emulated here."""

import errno
import json
import os
import sys
from pathlib import PureWindowsPath
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from quickflex_agents.errors import RunError
from quickflex_agents.recorder.folder import Folder
from quickflex_core.errors import InputError
from quickflex_core.io.files import writing
from quickflex_core.io.files.writing import name_ending


def hold(monkeypatch, operation, times):
    """Refuse an operation of `os`, as Windows does while another program has the file open."""
    real, refusals = getattr(os, operation), iter(range(times))

    def refuse(*paths, **options):
        if next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied", str(paths[-1]))
        return real(*paths, **options)

    monkeypatch.setattr(os, operation, refuse)


def opened(path, **options):
    folder = Folder(path, ["rows.csv"], **options)
    try:
        folder.open({"row": 0}, {"rows.csv": b"row\n"})
    except InputError:
        folder.close()
        raise
    return folder


def test_a_virus_scanner_only_delays_a_run(tmp_path, monkeypatch):
    opened(tmp_path).close()
    hold(monkeypatch, "unlink", 3)
    folder = opened(tmp_path, overwrite=True)
    hold(monkeypatch, "replace", 3)
    folder.commit({"rows.csv": b"1\n"}, {"row": 1})
    folder.close()
    assert Folder(tmp_path, ["rows.csv"], resume=True).saved == {"row": 1}
    assert (tmp_path / "rows.csv").read_bytes() == b"row\n1\n"


def test_a_file_that_stays_held_is_named_and_nothing_is_lost(tmp_path, monkeypatch):
    folder = opened(tmp_path)
    monkeypatch.setattr(writing, "PATIENCE_SECONDS", 0.02)
    hold(monkeypatch, "replace", 10**6)
    with pytest.raises(RunError, match=r"checkpoint\.json: .*another program"):
        folder.commit({"rows.csv": b"1\n"}, {"row": 1})
    folder.close()
    assert Folder(tmp_path, ["rows.csv"], resume=True).saved == {"row": 0}
    assert (tmp_path / "rows.csv").read_bytes() == b"row\n"
    assert not list(tmp_path.glob("*.part"))


def test_a_folder_has_one_writer_on_windows(tmp_path, monkeypatch):
    if sys.platform != "win32":
        import fcntl

        def locking(handle, mode, size):
            try:
                fcntl.flock(handle, mode)
            except BlockingIOError:
                raise PermissionError(errno.EACCES, "Permission denied") from None

        modes = {"LK_NBLCK": fcntl.LOCK_EX | fcntl.LOCK_NB, "LK_UNLCK": fcntl.LOCK_UN}
        monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, **modes))
        monkeypatch.setitem(sys.modules, "fcntl", None)
        monkeypatch.setattr(sys, "platform", "win32")
    first = opened(tmp_path)
    for _ in range(2):  # a refusal does not lift the lock
        with pytest.raises(InputError, match="another run is writing"):
            opened(tmp_path, overwrite=True)
    first.close()
    opened(tmp_path, resume=True).close()


@given(st.lists(st.text('aAéÉe\u0301:\\.*?"<>| _😀', min_size=1, max_size=100), unique=True))
def test_every_name_gets_a_folder_of_its_own(names):
    names = {*names, "North", "north", "a:b", "a_b", "😀" * 100, "😀" * 99}
    folders = [f"demo-dso-{name_ending(name, names)}" for name in names]
    assert len({PureWindowsPath(folder) for folder in folders}) == len(names)
    for folder in folders:
        assert not set(folder) & set('<>:"/\\|?*') and folder[-1] not in ". "
        assert len(folder.encode()) <= 255


def test_an_ordinary_name_stays_as_it_is():
    assert name_ending("Süd 2.b", ["Süd 2.b", "north"]) == "Süd 2.b"


def test_a_pattern_is_not_taken_for_files_on_windows(tmp_path, monkeypatch, capsys):
    import typer.core

    from quickflex_scenarios.cli import main

    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").touch()
    monkeypatch.setattr(typer.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(main.logging.getLogger("quickflex_core"), "handlers", [])
    monkeypatch.setattr(
        sys, "argv", ["quickflex", "inspect", "five_bus", "--flexible", "*", "--json"]
    )
    with pytest.raises(SystemExit) as ending:
        main.main()
    printed = capsys.readouterr()
    assert ending.value.code == 0, printed.err
    assert json.loads(printed.out)
