"""Time series in the layouts of the field's sources. The right times come from pandas' zones."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support.inputs import FEEDER, read, read_series, stamps

from quickflex_core.errors import InputError
from quickflex_core.forecast.reading import read_forecast

HOUR, QUARTER = pd.Timedelta("1h"), pd.Timedelta("15min")


def naive(at):
    return at.tz_localize(None)


def since_midnight(at, step):
    return (at - at.normalize()) // step + 1


def is_repeat(at):
    return naive(at - HOUR) == naive(at)


def letter(at):
    return "B" if is_repeat(at) else "A" if is_repeat(at + HOUR) else ""


def hour_ending(at):
    return f"{at:%m/%d/%Y} {at.hour + 1:02}:00{' DST' * is_repeat(at)}"


# Each is a zone, a step, the header, a row's times from its start and its end, and options.
LAYOUTS = {
    "a span on the clock": (
        "Europe/Berlin", HOUR, "Time (CET/CEST)",
        lambda a, _: f"{a:%d.%m.%Y %H:%M} - {naive(a) + HOUR:%d.%m.%Y %H:%M}", {},
    ),
    "a span with zones": (
        "Europe/Berlin", QUARTER, "MTU (CET/CEST)",
        lambda a, b: f"{a:%d/%m/%Y %H:%M:%S (%Z)} - {b:%d/%m/%Y %H:%M:%S (%Z)}", {},
    ),
    "from and to": (
        "Europe/Berlin", QUARTER, "Datum von,Datum bis",
        lambda a, b: f"{a:%d.%m.%Y %H:%M},{b:%d.%m.%Y %H:%M}", None,
    ),
    "a date, a start and an end": (
        "Europe/Berlin", QUARTER, "Date,Start,End",
        lambda a, b: f'"{a:%b %d, %Y}",{a:%I:%M %p},{b:%I:%M %p}', None,
    ),
    "a date and a span": (
        "Europe/Berlin", QUARTER, "Datum,Zeit",
        lambda a, _: f"{a:%d.%m.%Y},{a:%H:%M}-{naive(a) + QUARTER:%H:%M}", None,
    ),
    "a column of zones": (
        "America/New_York", QUARTER, "Time Stamp,Time Zone,Name",
        lambda a, _: f"{a:%Y-%m-%d %H:%M:%S,%Z},WEST", {},
    ),
    "A and B hours": (
        "Europe/Berlin", QUARTER, "Zeit",
        lambda a, _: f"{a:%d.%m.%Y} {a.hour}{letter(a)}:{a:%M}", None,
    ),
    "an abbreviation with several meanings": (
        "Europe/London", HOUR, "when", lambda a, _: f"{a:%Y-%m-%d %H:%M %Z}", None,
    ),
    "hour ending": (
        "America/Chicago", HOUR, "Hour Ending", lambda a, _: hour_ending(a),
        {"timezone": "America/Chicago", "date_order": "mdy"},
    ),
    "hour ending beside its date": (
        "America/Chicago", HOUR, "OperDay,HourEnding,DSTFlag",
        lambda a, _: f"{a:%Y-%m-%d},{a.hour + 1:02}:00,{'NY'[is_repeat(a)]}", None,
    ),
    "hours on the clock": (
        "America/New_York", HOUR, "Date,Hr_End",
        lambda a, _: f"{a:%Y-%m-%d} 12:00:00 AM,{a.hour + 1:02}{'X' * is_repeat(a)}", None,
    ),
    "hour 25 in its place": (
        "America/Los_Angeles", HOUR, "OPR_DT,OPR_HR",
        lambda a, _: f"{a:%Y-%m-%d},{25 if is_repeat(a) else a.hour + 1}", None,
    ),
    "hours that are counted": (
        "Europe/Rome", HOUR, "Data,Ora", lambda a, _: f"{a:%Y%m%d},{since_midnight(a, HOUR)}", None,
    ),
    "quarters of an hour ending": (
        "America/Chicago", QUARTER, "DeliveryDate,DeliveryHour,DeliveryInterval",
        lambda a, _: f"{a:%Y-%m-%d},{a.hour + 1},{a.minute // 15 + 1}", None,
    ),
    "ends as they happen": (
        "Europe/Dublin", 2 * QUARTER, "Read Date and End Time",
        lambda _, b: f"{b:%d-%m-%Y %H:%M}", None,
    ),
    "settlement periods": (
        "Europe/London", 2 * QUARTER, "SETTLEMENT_DATE,SETTLEMENT_PERIOD",
        lambda a, _: f"{a:%d-%b-%Y},{since_midnight(a, 2 * QUARTER)}".upper(), None,
    ),
    "periods of a quarter": (
        "Europe/Amsterdam", QUARTER, "Date,PTU",
        lambda a, _: f"{a:%Y-%m-%d}T00:00:00Z,{since_midnight(a, QUARTER)}", None,
    ),
    "month, day and hour": (
        "America/Denver", HOUR, "Month,Day,Hour", lambda a, _: f"{a.month},{a.day},{a.hour}",
        {"timezone": "America/Denver", "year": 2026},
    ),
    "five columns": (
        "Europe/Berlin", QUARTER, "Year,Month,Day,Hour,Minute",
        lambda a, _: f"{a:%Y,%b,%d,%H,%M}", None,
    ),
    "local time, and UTC without a mark": (
        "Europe/Copenhagen", HOUR, "HourDK,HourUTC,Published",
        lambda a, _: f"{a:%Y-%m-%d %H:%M},{a.tz_convert('UTC'):%Y-%m-%d %H:%M},2026-01-01T09:00Z",
        None,
    ),
    "UTC at the end of the hour": (
        "America/Chicago", HOUR, "Data Date,Hour Number,UTC Time at End of Hour",
        lambda a, b: f"{a:%Y-%m-%d},{a.hour + 1},{b.tz_convert('UTC'):%Y-%m-%d %H:%M}", {},
    ),
}  # fmt: skip


@pytest.mark.parametrize("season", [0, 1])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_passes_both_clock_changes(tmp_path, layout, season):
    zone, step, header, written, options = LAYOUTS[layout]
    eve = (("03-07", "10-31") if "America" in zone else ("03-28", "10-24"))[season]
    first = pd.Timestamp(f"2026-{eve}")
    edges = pd.date_range(first.tz_localize(zone), (first + 72 * HOUR).tz_localize(zone), freq=step)
    assert len(edges) - 1 == (71, 73)[season] * HOUR // step
    rows = [f"{written(*edges[row : row + 2])},{row / 64}" for row in range(len(edges) - 1)]
    options = {"timezone": zone} if options is None else options
    forecast = read_series(tmp_path, "\n".join([f"{header},Load [MW]", *rows]), **options)
    assert forecast.times.equals(edges[:-1].tz_convert("UTC").as_unit("s"))
    assert np.array_equal(forecast.values[:, 0] * 64, np.arange(len(rows)))


TIMES = ["2026-06-15 00:00", "2026-06-15 00:15"]
START = {"start": "2026-06-15T00:00Z", "step_minutes": 15}
FORMS = {
    "energy in the heading": ("t;Last [kWh]\n15.06.2026 00:00;100,0\n15.06.2026 00:15;125", {}),
    "a unit as a suffix": (f"time,load_kw\n{TIMES[0]},400\n{TIMES[1]},500", {}),
    "a row of units": (f"time,P\nUTC,kW\n{TIMES[0]},400\n{TIMES[1]},500", {}),
    "a unit in a title": (f"Einheit:;kWh\nDatum;Wert\n{TIMES[0]};100\n{TIMES[1]};125", {}),
    "a legend": (f"time,P\n{TIMES[0]},4e5\n{TIMES[1]},5e5\n\nP: the plant's power, AC (W)", {}),
    "the user's unit": (f"time,P (MW)\n{TIMES[0]},400\n{TIMES[1]},500", {"unit": "kW"}),
    "a divisor": (f"time,P\n{TIMES[0]},-4\n{TIMES[1]},-5", {"normalise": -10}),
    "totals": (f"time,P\n{TIMES[0]},.4\nSubtotal,.4\n{TIMES[1]},.5\nSum,.9\n1) estimated", {}),
    "titles with times": (
        f"Start date,End date\n01.06.2026,30.06.2026\n\nAika,P\n{TIMES[0]},.4\n{TIMES[1]},.5",
        {"column": "P"},
    ),
    "rows that wait for values": (
        f"time,P\n2026-06-14 23:45,-\n{TIMES[0]},.4\n{TIMES[1]},.5\n2026-06-15 00:30,n/e",
        {},
    ),
    "a long table with its units": (
        "Area,time,Value,Unit\n"
        + "".join(f"Total,{at},{n + 4}00,kW\nB,{at},1,MW\n" for n, at in enumerate(TIMES)),
        {"where": {"area": "total"}},
    ),
    "thousands that another column shows": (
        f"time;P [kWh];Q\n{TIMES[0]};1,000;7.5\n{TIMES[1]};1,250;1,007.5",
        {"column": "P", "normalise": 10},
    ),
    "no times": (".4\n.5", START),
    "no times and decimal commas": ("0,4\n0,5", START),
    "a count of hours": ("hour,mult\n0.25,.4\n0.5,.5", START),
    "no header": (f"{TIMES[0]},9,.4\n{TIMES[1]},9,.5", {"column": 3}),
    "clock times": ("time,P\n00:15,.4\n00:30,.5", {"start": "2026-06-15", "time_label": "end"}),
    "no year": ("Time stamp,P\n06/15 00:00:00,.4\n06/15 00:15:00,.5", {"year": 2026}),
    "another year": ("time,P\n2019-06-15 00:00,.4\n2019-06-15 00:15,.5", {"year": 2026}),
    "a spreadsheet's numbers": ("Date,Time,P\n46188,0,.4\n46188,0.0104166667,.5", {}),
    "the order in the heading": ("Date (MM/DD/YY),Time,P\n6/15/26,0:00,.4\n6/15/26,0:15,.5", {}),
    "a chosen column of times": (
        f"a,b,P\n2026-06-14 08:00,{TIMES[0]},.4\n2026-06-14 09:00,{TIMES[1]},.5",
        {"time_column": "b"},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_power(tmp_path, form):
    text, keys = FORMS[form]
    forecast = read_series(tmp_path, text, **keys)
    assert stamps(forecast) == TIMES
    assert forecast.values[:, 0] == pytest.approx([0.4, 0.5])


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (FORMS["a chosen column of times"][0], {}, "a second time column.*'time_column'"),
        (FORMS["a long table with its units"][0], {}, "different units.*'where'"),
        (FORMS["a long table with its units"][0], {"where": {"Area": "C"}}, "no row.*'Total', 'B'"),
        (f"time,P,Q\n{TIMES[0]},1,2", {}, "say which 'column'.*'P', 'Q'"),
        (f"time,Load\n{TIMES[0]},1", {"column": "Laod"}, "no column 'Laod'. Did you mean 'Load'"),
        (f"time,P [kWh]\n{TIMES[0]},1", {}, "one row.*'step_minutes'"),
        (f"time,G (W/m2)\n{TIMES[0]},1", {}, "W/m2 is no unit of power"),
        (f"time,S [kVA]\n{TIMES[0]},1", {}, "kVA is no unit of power"),
        (f"time,P [MW]\n{TIMES[0]},1", {"to": "load:*.scale"}, "no factor.*'normalise'"),
        (f"time;P\n{TIMES[0]};1,148\n{TIMES[1]};1,075", {}, "ambiguous"),
        (f"time\tP\n{TIMES[0]}\t1.148\n{TIMES[1]}\t987", {}, "ambiguous"),
        (f"time,P\n{TIMES[0]},1\n{TIMES[1]},1\noops,1", {}, "row 4.*not a date"),
        (f"time,P\n{TIMES[0]},0,41\n{TIMES[1]},0,5", {"column": "P"}, "under no heading"),
        (".4\n.5\n\n.6", START, "row 4: a gap"),
        ("Month,Day,Hour,P\n1,1,0,1", {}, "no year.*'year'"),
        ("Date,Period,P\n2026-06-15,1,1\n2026-06-15,2,1", {}, "'step_minutes'"),
        (f"time,P\n{TIMES[0]},0", {"normalise": "peak"}, "no peak"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, keys, message):
    with pytest.raises(InputError, match=f"download.csv.*{message}"):
        read_series(tmp_path, text, **keys)


def hours(day, *clocks):
    return "time,load:0.p_mw\n" + "".join(f"2026-{day} 0{at}:00,0.{at}\n" for at in clocks)


@pytest.mark.parametrize(
    ("text", "advice", "followed", "first"),
    [
        (hours("03-08", 1, 2, 4, 5), "'time_label' to end", {"time_label": "end"}, "03-08 06:00"),
        (hours("11-01", 1, 2, 2, 3), "'time_label' to end", {"time_label": "end"}, "11-01 05:00"),
        (hours("03-08", 1, 2, 3, 4), "'-06:00'", {"timezone": "-06:00"}, "03-08 07:00"),
        (hours("11-01", 0, 1, 2, 3), "'-06:00'", {"timezone": "-06:00"}, "11-01 06:00"),
    ],
)
def test_advice_on_a_clock_change_leads_to_even_hours(tmp_path, text, advice, followed, first):
    with pytest.raises(InputError, match=advice):
        read(tmp_path, text, timezone="America/Chicago")
    forecast = read(tmp_path, text, **{"timezone": "America/Chicago"} | followed)
    assert (stamps(forecast)[0], forecast.step_minutes, len(forecast)) == (f"2026-{first}", 60, 4)


def test_advice_on_a_long_table_names_its_filter(tmp_path):
    rows = "".join(f"{at},0.4,in\n{at},0.1,out\n" for at in TIMES)
    with pytest.raises(InputError, match=r'where = { "Way" = "in" }'):
        read_series(tmp_path, f"time,P,Way\n{rows}")


def test_the_skipped_hour_may_be_listed_with_empty_cells(tmp_path):
    rows = zip(range(4), ("0.1", "0.2", "", "0.3"), strict=True)
    text = "".join(f"29.03.2026 0{at}:00 - 29.03.2026 0{at + 1}:00,{mw}\n" for at, mw in rows)
    forecast = read(tmp_path, f"Time (CET/CEST),load:0.p_mw\n{text}", time_label="end")
    assert stamps(forecast) == ["2026-03-28 23:00", "2026-03-29 00:00", "2026-03-29 01:00"]
    assert forecast.values[:, 0].tolist() == [0.1, 0.2, 0.3]


@pytest.mark.parametrize("midnight", ["24:00", "0:00"])
def test_a_day_that_ends_at_midnight_suggests_end_labels(tmp_path, midnight):
    clocks = enumerate(["6:00", "12:00", "18:00", midnight])
    text = "date,time,load:0.p_mw\n" + "".join(f"15.06.2026,{at},{mw}\n" for mw, at in clocks)
    assert "'time_label' to end" in read(tmp_path, text).notices[-1]
    forecast = read(tmp_path, text, time_label="end", timezone="UTC")
    assert (stamps(forecast)[0], forecast.notices) == ("2026-06-15 00:00", ())
    assert forecast.values[:, 0].tolist() == [0, 1, 2, 3]


def test_hours_and_quarters_in_one_file_keep_their_energy(tmp_path):
    spans = (("00:00", "01:00", 1), ("01:00", "01:15", 0.5), ("01:15", "01:30", 0.25))
    text = "".join(f"15.06.2026 {a} - 15.06.2026 {b},{mwh}\n" for a, b, mwh in spans)
    assert read_series(tmp_path, f"MTU,[MWh]\n{text}").values[:, 0].tolist() == [1, 1, 1, 1, 2, 1]


def test_a_short_days_energy_is_a_higher_power(tmp_path):
    text = "date,MWh\n2026-03-28,24\n2026-03-29,23\n2026-03-30,24\n"
    assert read_series(tmp_path, text, timezone="Europe/Berlin").values[:, 0].tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("written", "year", "meant"),
    [
        (["2020-02-28", "2020-02-29", "2020-03-01"], 2026, {"2026-02-28": 0, "2026-03-01": 2}),
        (["2019-02-28", "2019-03-01"], 2028, {"2028-02-28": 0, "2028-02-29": 0, "2028-03-01": 1}),
        (["2007-01-31", "2015-02-01"], 2026, {"2026-01-31": 0, "2026-02-01": 1}),
        (
            ["2019-12-30", "2019-12-31", "2020-01-01"],
            2026,
            {"2026-12-30": 0, "2026-12-31": 1, "2027-01-01": 2},
        ),
    ],
)
def test_laying_a_series_on_another_year(tmp_path, written, year, meant):
    text = "time,P\n" + "".join(f"{day},{row}\n" for row, day in enumerate(written))
    forecast = read_series(tmp_path, text, year=year)
    days = forecast.times.strftime("%Y-%m-%d")
    assert dict(zip(days, forecast.values[:, 0], strict=True)) == meant


def test_a_workbook_with_a_row_of_units_and_a_sum(tmp_path):
    book = openpyxl.Workbook()
    rows = [["Meter 7"], ["Datum", "von", "bis", "Bezug"], [None, None, None, "kWh"]]
    for start, kwh in zip(pd.to_datetime(TIMES), (100, 125), strict=True):
        rows.append([start.normalize(), start.time(), (start + QUARTER).time(), kwh])
    for row in [*rows, ["Summe", None, None, 225]]:
        book.active.append(row)
    book.save(tmp_path / "meter.xlsx")
    forecast = read_forecast({"file": tmp_path / "meter.xlsx", "to": "load:0.p_mw"}, FEEDER)
    assert stamps(forecast) == TIMES
    assert forecast.values[:, 0] == pytest.approx([0.4, 0.5])


SAID = {
    "entsoe_spring.csv": {},
    "smard.csv": {"timezone": "Europe/Berlin"},
    "opsd.csv": {},
    "pvgis.csv": {"unit": "W"},
    "pvwatts.csv": {"year": 2026, "timezone": "-07:00"},
    "neso.csv": {"timezone": "Europe/London"},
    "ercot_spring.csv": {"timezone": "America/Chicago", "date_order": "mdy"},
    "meter_long.csv": {
        "column": "Read Value",
        "where": {"Read Type": "Active Import Interval (kW)"},
        "timezone": "Europe/Dublin",
    },
    "simbench_profile.csv": {"timezone": "Europe/Berlin", "to": "load:7.scale"},
    "dfdata.csv": {"column": "1", **START},
    "opendss_loadshape.csv": {"column": None, "to": "load:7.scale", **START},
    "clock_only.csv": {"start": "2026-06-15", "time_label": "end", "unit": "kW"},
}


@pytest.mark.parametrize("name", SAID)
def test_files_in_the_layouts_of_public_sources(data_dir, name):
    expected = json.loads((data_dir / "downloads/expected.json").read_text(encoding="utf-8"))[name]
    series = {
        "file": data_dir / "downloads" / name,
        "column": expected["column"],
        "to": "load:7.p_mw",
    }
    forecast = read_forecast([series | SAID[name]], FEEDER)
    assert list(forecast.times.strftime("%Y-%m-%dT%H:%M:%SZ")) == expected["starts_utc"]
    powers_mw = [forecast.conditions(row).p_mw[1] for row in range(len(forecast))]
    assert powers_mw == pytest.approx(expected["mw"], rel=1e-12)
