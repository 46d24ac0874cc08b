"""The kernels' cache, in real processes, on a package of tiny kernels."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import quickflex_core
from quickflex_core.base.first_use import NO_CACHE, NOT_KEPT, NOTICE

HEAD = "from quickflex_core.jit import kernel\n"
SOURCES = {
    "__init__": "",
    "constants": "FACTOR = 2\n",
    "inner": HEAD + "from . import constants\n@kernel\ndef scale(x): return constants.FACTOR * x\n",
    "outer": HEAD + "from tiny.inner import scale\n@kernel\ndef answer(x): return scale(x) + 1\n",
    "unrelated": HEAD + "@kernel\ndef same(x): return x\n",
}


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "tiny"
    folder.mkdir()
    for name, source in SOURCES.items():
        (folder / f"{name}.py").write_text(source)
    return folder


def run(package, before="", **environment):
    """What `answer(10)` gives in a new process, and what that process warned of."""
    code = f"import tiny.unrelated\nfrom tiny.outer import answer\n{before}\nprint(answer(10))"
    inherited = {name: text for name, text in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=package.parent,
        env=inherited | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return int(done.stdout), done.stderr.splitlines()


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_a_change_to_what_a_kernel_uses_compiles_it_again_and_no_other_change_does(package):
    assert run(package) == (21, [NOTICE])
    entries = len(list(package.glob("__pycache__/*")))

    edit(package / "unrelated.py", "return x", "return -x")
    assert run(package) == (21, [])

    edit(package / "constants.py", "2", "3")
    assert run(package) == (31, [NOTICE])

    (package / "__pycache__" / "moved.scale-3.py311.nbi").touch()
    edit(package / "inner.py", "* x", "* x * x")
    assert run(package) == (301, [NOTICE])
    assert len(list(package.glob("__pycache__/*"))) == entries


def test_a_damaged_cache_is_replaced(package):
    run(package)
    for entry in package.glob("__pycache__/*"):
        entry.write_bytes(b"")
    assert run(package) == (21, [NOTICE])
    assert run(package) == (21, [])


def test_with_no_folder_to_write_in_it_compiles_and_says_so(package):
    # Permissions do not stop root, but nobody can make a folder where a file is.
    blocked = package / "__pycache__"
    blocked.touch()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(blocked))
    assert run(package, **homes) == (21, [NO_CACHE])


def test_a_cache_that_fails_later_does_not_stop_the_run(package):
    lose_the_folder = "import os; os.rmdir(f := 'tiny/__pycache__'); open(f, 'w').close()"
    assert run(package, lose_the_folder) == (21, [NOTICE, NOT_KEPT])


def test_every_kernel_of_ours_has_this_cache():
    root = Path(quickflex_core.__file__).parent
    compiles = re.compile(r"\bnjit\b|numba\.jit\b|@jit\b|cache=True")
    users = [file.name for file in root.rglob("*.py") if compiles.search(file.read_text("utf-8"))]
    assert users == ["jit.py"]
