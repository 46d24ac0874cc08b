import pytest

from quickflex_agents.recorder.slack import reworded
from quickflex_scenarios.output.paths import without_folders


@pytest.mark.parametrize(
    ("text", "short"),
    [
        ("town: /home/me/cars.csv: 200 stays", "town: cars.csv: 200 stays"),
        ("/home/J. Doe/My data (2), v1.2 new/a b.csv: row 3", "a b.csv: row 3"),
        ("/a/b.csv and /c/d.csv give P/Q", "b.csv and d.csv give P/Q"),
        ("/a/b.csv has 1/2 of the rows", "b.csv has 1/2 of the rows"),
        (r"C:\Users\O'Brien\OneDrive - Grid AG\load.xlsx, sheet 1", "load.xlsx, sheet 1"),
        (r"\\server\share\grid.json", "grid.json"),
        (r"No such file: 'C:\\Users\\me\\x.m'", "No such file: 'x.m'"),
        ('["/home/me/a.csv", "../private/b.csv"]', '["a.csv", "b.csv"]'),
        ("ipc:///home/me/regions", "ipc://regions"),
    ],
)
def test_a_path_is_cut_to_its_name(text, short):
    assert without_folders(text) == short


@pytest.mark.parametrize(
    "text",
    [
        "vehicle:taxi/2 and vehicle:taxi/3",
        "110/20/10 kV, P / Q / S, on 15/06/2026",
        "tcp://127.0.0.1:5555/a/b",
        "</script></title>",
    ],
)
def test_other_slashes_stay(text):
    assert without_folders(text) == text


@pytest.mark.parametrize(
    ("signed", "words"),
    [
        ("2 MW and 0 Mvar", "lacks 2 MW and 0 Mvar"),
        ("0 MW and -0.78 Mvar", "has a surplus of 0 MW and 0.78 Mvar"),
        ("2 MW and -1e-05 Mvar", "lacks 2 MW and has a surplus of 1e-05 Mvar"),
        ("-2 MW and 3 Mvar", "has a surplus of 2 MW and lacks 3 Mvar"),
    ],
)
def test_a_surplus_is_no_negative_lack(signed, words):
    assert reworded(f"real: bus:4 lacks {signed}") == f"real: bus:4 {words}"
    assert reworded(f"real: bus:4 {words}") == f"real: bus:4 {words}"
