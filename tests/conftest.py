import gc
import os
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import pytest
from hypothesis import settings

gc.set_threshold(50_000)  # as the command does

# The tests run side by side, and BLAS threads that wait for a core keep it busy.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# Before a test imports it directly, which the next new environment variable could make crash.
with suppress(ImportError):
    import_module("quickflex_core.io.opendss.library").import_engine()

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """Other people's grid files that no package ships, and that are not ours to distribute."""
    if not os.environ.get("QUICKFLEX_TEST_DATA"):
        pytest.skip("QUICKFLEX_TEST_DATA names no folder of other people's grid files")
    return Path(os.environ["QUICKFLEX_TEST_DATA"])


def pytest_collection_modifyitems(items):
    """Mark the tests that `slow.txt` lists. `make test` leaves them to `make test-all`."""
    lines = Path(__file__).with_name("slow.txt").read_text(encoding="utf-8").splitlines()
    slow = {line for line in lines if line and not line.startswith("#")}
    for item in items:
        if {item.name, item.originalname} & slow:
            item.add_marker(pytest.mark.slow)
