"""The forms in which people and programs save one and the same forecast."""

import zipfile
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.inputs import FEEDER, read, stamps, table

from quickflex_core.errors import InputError
from quickflex_core.forecast.reading import read_forecast
from quickflex_core.io.files import cells
from quickflex_core.io.files.text import MAX_FILE_BYTES

PLAIN = (
    "time,load:*.scale,load:0.p_mw\n2026-06-15T00:00:00Z,0.41,1.125\n2026-06-15T00:15:00Z,1,-2\n"
)
VALUES = [[0.41, 1.125], [1, -2]]
TIMES = ["2026-06-15 00:00", "2026-06-15 00:15"]
GERMAN = PLAIN.replace(",", ";").replace("0.41", "0,41").replace("1.125", "1,125")
HEADER, FIRST, SECOND = PLAIN.splitlines(keepends=True)

FORMS = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "Excel's Unicode text": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": PLAIN.encode("utf-16-be"),
    "UTF-32": PLAIN.encode("utf-32"),
    "Windows-1252 title": ("Prognose Süd, März\n\n" + GERMAN).encode("cp1252"),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "declared separator": "sep=;\n" + GERMAN,
    "quoted decimal commas": PLAIN.replace("0.41", '"0,41"').replace("1.125", '"1,125"'),
    "semicolons and points": PLAIN.replace(",", ";"),
    "bars and padding": PLAIN.replace(",", " \xa0| "),
    "aligned by spaces": PLAIN.replace(",", "   "),
    "NumPy's header": "# " + PLAIN,
    "an old header as a comment": "# time,load:*.scale,load:7.p_mw\n" + PLAIN,
    "another word for time": PLAIN.replace("time", "when"),
    "a row of units": HEADER + ",,MW\n" + FIRST + SECOND,
    "capitals": PLAIN.upper(),
    "units in a heading": PLAIN.replace("p_mw", "p_mw [MW]"),
    "titles that mention time": 'Date,2026-06-14\nThe "north feeder\n,,\n' + PLAIN,
    "empty rows and columns": PLAIN.replace("\n", ",,\n\n,,,,\n"),
    "comments": "# made by, say, me\n" + HEADER + "# morning\n" + FIRST + SECOND + "#end",
    "joined files": HEADER + FIRST + HEADER + SECOND,
    "newest first": HEADER + SECOND + FIRST,
    "pandas' row numbers": f",{HEADER}0,{FIRST}1,{SECOND}",
    "pandas' time index": PLAIN.removeprefix("time"),
    "remarks": f'{HEADER[:-1]},Notes\n{FIRST[:-1]},"two\nlines"\n{SECOND}',
    "per cent and a true minus": PLAIN.replace("0.41", "41 %").replace("-2", "\u22122"),
    "date and time apart": PLAIN.replace("time", "Date,Time").replace("T00", ",00"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_values(tmp_path, form):
    forecast = read(tmp_path, FORMS[form])
    assert stamps(forecast) == TIMES
    assert forecast.values.tolist() == VALUES


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_a_cover_titles_drifting_times_and_text_numbers(tmp_path):
    rows = [
        ["Forecast"],
        [],
        [None, "Time", "load:*.scale", "load:0.p_mw"],
        [None, datetime(2026, 6, 15), "0.41", 1.125],
        [None, datetime(2026, 6, 15, 0, 14, 59, 996000), 1, -2],
    ]
    forecast = read_forecast(save_workbook(tmp_path / "f.xlsx", cover=[["Hi"]], data=rows), FEEDER)
    assert stamps(forecast) == TIMES
    assert forecast.values.tolist() == VALUES


def test_a_workbook_with_two_forecasts_needs_the_sheet(tmp_path):
    def rows(value):
        return [["date", "time", "load:*.scale"], [datetime(2026, 6, 15), time(0, 15), value]]

    path = save_workbook(tmp_path / "f.xlsx", north=rows(1), south=rows(None))
    with pytest.raises(InputError, match="north, south"):
        read_forecast(path, FEEDER)
    assert stamps(read_forecast(path, FEEDER, options={"sheet": "North"})) == TIMES[1:]
    with pytest.raises(InputError, match=r"sheet 'south', row 2, column 'load.*empty"):
        read_forecast(path, FEEDER, options={"sheet": "south"})


@pytest.mark.parametrize(("cell", "message"), [("#REF!", "#REF!"), ("=1+1", "never calculated")])
def test_a_cell_that_went_wrong_is_not_taken_for_an_empty_one(tmp_path, cell, message):
    rows = [["time", "load:*.scale"], [TIMES[0], 1], [TIMES[1], cell]]
    with pytest.raises(InputError, match=f"row 3.*{message}"):
        read_forecast(save_workbook(tmp_path / "f.xlsx", a=rows), FEEDER, options={"fill": "hold"})


def test_a_merged_cell_holds_for_each_of_its_rows(tmp_path):
    rows = [["date", "time", "load:*.scale"], ["15.06.2026", "0:00", 1], [None, "0:15", 2]]
    book = openpyxl.load_workbook(save_workbook(tmp_path / "f.xlsx", a=rows))
    book["a"].merge_cells("A2:A3")
    book.save(tmp_path / "f.xlsx")
    assert stamps(read_forecast(tmp_path / "f.xlsx", FEEDER)) == TIMES


@pytest.mark.parametrize("as_index", [False, True])
@pytest.mark.parametrize("zone", [None, "Asia/Kolkata"])
def test_data_frames_and_parquet(tmp_path, as_index, zone):
    times = pd.DatetimeIndex(TIMES)
    times = times.tz_localize("UTC").tz_convert(zone) if zone else times
    frame = pd.DataFrame(VALUES, columns=["load:*.scale", "load:0.p_mw"])
    frame = frame.set_index(times) if as_index else frame.assign(time=times)
    frame.to_parquet(tmp_path / "f.parquet")
    for source in (frame, tmp_path / "f.parquet"):
        forecast = read_forecast(source, FEEDER)
        assert stamps(forecast) == TIMES
        assert forecast.values.tolist() == VALUES


@pytest.mark.parametrize(
    ("written", "options", "meant"),
    [
        (["1.234,5", "1.234"], {}, [1234.5, 1234]),
        (["1,234.5", "1,234"], {}, [1234.5, 1234]),
        (["1 234,5", "1'234.5"], {}, [1234.5, 1234.5]),
        (["1,234", "0,5"], {}, [1.234, 0.5]),
        (["1,5E-03", ",5"], {}, [0.0015, 0.5]),
        (["1,234", "2"], {"decimal": ","}, [1.234, 2]),
        (["1,234", "2"], {"decimal": "."}, [1234, 2]),
        (["1.234", "2"], {"decimal": ","}, [1234, 2]),
    ],
)
def test_decimal_and_grouping_marks(tmp_path, written, options, meant):
    assert read(tmp_path, table(TIMES, written), **options).values[:, 0].tolist() == meant


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table(TIMES, ["2", "1,234"]), "row 3.*'1,234' is ambiguous"),
        (table(TIMES, ["0,5", "1.234"]), "row 3.*'1.234' is ambiguous"),
        (table(TIMES, ["1", "1,2,3"]), "row 3.*not a number"),
        (table(TIMES, ["1", "5 kW"]), "row 3.*not a number"),
        (table(TIMES, ["1", "1e999"]), "row 3.*inf"),
        (PLAIN.replace("-2", "20%"), "row 3.*not a share"),
        (PLAIN.replace("0.41", "0,41"), "row 2.*under no heading.*decimal comma"),
        (PLAIN.replace("0.41", '"0.41'), "row 2: a quote is not closed"),
        ("title\n\n" + HEADER + "\n" + FIRST + SECOND[:-4], "row 6, column 'load:0.p_mw'.*empty"),
        (PLAIN.replace("p_mw", "p_mw [kW]"), "unknown column.*in MW"),
        ("load:*.scale,load:0.p_mw\n0.41,1\n", "no 'time' column.*'start' and 'step_minutes'"),
        (HEADER, "no rows"),
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"PK\x03\x04 cut short", "not a readable workbook"),
        (b"PAR1 cut short", "not a readable Parquet"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(tmp_path, content, message):
    with pytest.raises(InputError, match=f"forecast.csv.*{message}"):
        read(tmp_path, content)


def test_sizes_past_the_limits_are_refused(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 1000 MB"):
        read_forecast(tmp_path / "huge.csv", FEEDER)
    with zipfile.ZipFile(tmp_path / "wide.xlsx", "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", '<dimension ref="A1:XFD1048576"/>')
    with pytest.raises(InputError, match="cells is past the limit"):
        read_forecast(tmp_path / "wide.xlsx", FEEDER)
    with pytest.raises(InputError, match=r"row 4.*limit"):
        read(tmp_path, table([*TIMES, "2199-01-01 00:00"]), fill="hold")
    monkeypatch.setattr(cells, "MAX_ROWS", 1)
    with pytest.raises(InputError, match="2 rows is past the limit"):
        read(tmp_path, PLAIN)


def test_a_header_longer_than_the_csv_modules_limit_on_a_cell(tmp_path):
    extra = "".join(f",a long name of a column that is not used {n:0400}" for n in range(400))
    text = HEADER[:-1] + extra + "\n" + FIRST + SECOND
    assert read(tmp_path, text, ignore_columns="a long*").values.tolist() == VALUES


def test_a_year_of_minutes_stays_as_small_as_its_table(tmp_path):
    minutes = np.arange("2026-01-01T00:00", "2027-01-01T00:00", dtype="datetime64[m]")
    forecast = read(tmp_path, table(minutes.astype(str).tolist()))
    assert forecast.values.shape == (525_600, 1)
    assert np.array_equal(forecast.starts_s, minutes.astype(int) * 60)
    assert forecast.resampled("2026-12-31T23:00Z", 60, 1).values[0, 0] == pytest.approx(525_570.5)


@given(
    values=st.lists(st.floats(-1e5, 1e5), min_size=1, max_size=6),
    start=st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1)),
    step=st.sampled_from([1, 15, 60, 1440]),
    layout=st.sampled_from(["%Y-%m-%dT%H:%M", "%d.%m.%Y %H:%M", "%b %d, %Y %I:%M %p"]),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\n\n"]),
    title=st.sampled_from(["", "Prévision; été, 2026\n"]),
)
def test_any_mix_of_forms_reads_back(
    tmp_path_factory, values, start, step, layout, separator, decimal, encoding, line_end, title
):
    times = [start + timedelta(minutes=step * row) for row in range(len(values))]
    lines = [f"Time{separator}load:0.p_mw"] + [
        separator.join((f'"{at:{layout}}"', f'"{value:.4f}"'.replace(".", decimal)))
        for at, value in zip(times, values, strict=True)
    ]
    content = (title + line_end.join(lines)).encode(encoding)
    forecast = read(tmp_path_factory.mktemp("form"), content)
    assert stamps(forecast) == [f"{at:%Y-%m-%d %H:%M}" for at in times]
    assert forecast.values[:, 0] == pytest.approx(values, abs=1e-4)


@given(
    st.lists(st.tuples(st.integers(0, 90), st.text('019,;.:-+TZ "\n*é#', max_size=3)), max_size=4)
)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, edits):
    text = PLAIN
    for place, replacement in edits:
        text = text[:place] + replacement + text[place + 1 :]
    try:
        forecast = read(tmp_path_factory.mktemp("damaged"), text)
    except InputError as error:
        assert "forecast.csv" in str(error)
    else:
        assert np.isfinite(forecast.values).all()
