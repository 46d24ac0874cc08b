"""Scenario files as people type and save them."""

import pytest

from quickflex_core.errors import InputError
from quickflex_core.io.files.text import decode, resolve_path
from quickflex_core.io.files.toml import read_toml
from quickflex_scenarios.run.schema import Scenario

SCENARIO = """\
[time]
start = "2026-06-15T00:00:00Z"
intervals = 4
[tso]
grid = "case14"
formulation = "dc"
[[dso]]
name = "Süd"
grid = "five_bus"
bus = 4
"""


def read(folder, content):
    path = folder / "s.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_toml(path, Scenario)


@pytest.mark.parametrize(
    "content",
    [
        *(SCENARIO.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        SCENARIO.replace("\n", "\r\n"),
        SCENARIO.replace("\n", "\n\xa0\xa0"),
        SCENARIO.replace('"dc"', '"DC"'),
    ],
)
def test_every_form_gives_the_same_scenario(tmp_path, content):
    assert read(tmp_path, content) == read(tmp_path, SCENARIO)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("intervals", "interval", "unknown key 'interval' in time. Did you mean 'intervals'"),
        ("[tso]", "[TSO]", "unknown key 'TSO'. Did you mean 'tso'"),
        ("bus = 4", "bus = 4\nforcast = 'f'", r"in dso\[1\]. Did you mean 'forecast'"),
        ("bus = 4", "bus = 4\nforecast_options = {fil = 'hold'}", "Did you mean 'fill'"),
        ("bus = 4", "bus = 4\nforecast_options = {timezone = 'Berlin'}", "'Europe/Berlin'"),
        ("bus = 4", "", r"'bus' is missing in dso\[1\]"),
        ("bus = 4", "bus = 4\nvm_min_pu = 0,9", "line 11.*decimal point"),
        ('"five_bus"', r'"C:\grids\a.json"', "line 9.*single quotes"),
        ('"five_bus"', "\u201cfive_bus\u201d", "straight quotes"),
        ('"five_bus"', "five_bus", "needs quotes"),
        ("= 4", "= " + "[" * 2000, "nested"),
    ],
)
def test_a_fault_is_explained(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"(?s)s.toml: .*{message}"):
        read(tmp_path, SCENARIO.replace(old, new))


def test_one_stray_byte_does_not_spoil_utf8(caplog):
    assert decode("Süd, Köln ".encode() + b"\xb0C", "f") == "Süd, Köln °C"
    assert "Windows-1252" in caplog.text


def test_windows_paths_work_everywhere(tmp_path):
    assert resolve_path(r"data\north.csv", tmp_path) == tmp_path / "data" / "north.csv"
