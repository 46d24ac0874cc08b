"""What a download states about its zone, its stamps and its units is used, wherever it stands."""

import re

import openpyxl
import pytest
from support.inputs import FEEDER, read, read_series, stamps

from quickflex_core.errors import InputError
from quickflex_core.forecast.options import ForecastOptions
from quickflex_core.forecast.reading import read_forecast
from quickflex_core.forecast.unmapped import starter_series

# In July, Berlin is two hours ahead of UTC.
ROWS = "2026-07-01 12:00,400\n2026-07-01 13:00,500\n"
TABLE = f"time,P\n{ROWS}"
STARTS = ["2026-07-01 10:00", "2026-07-01 11:00"]


def spans(zone, form="01.07.2026 {}:00 - 01.07.2026 {}:00 {}"):
    return "MTU,P\n" + "".join(f"{form.format(at, at + 1, zone)},1\n" for at in (12, 13))


def satellite(zone=2, minute=30):
    """A row of names over a row of values, then a column for each part of the time."""
    return (
        f"Site,Local Time Zone,Height,Time Zone,P Units\nroof,9,30,{zone},kW\n"
        f"Year,Month,Day,Hour,Minute,P\n2026,7,1,12,{minute},400\n2026,7,1,13,{minute},500\n"
    )


IN_BERLIN = {
    "after a span": spans("(CET/CEST)"),
    "CET for the whole year": spans("(CET)"),
    "summer time after a span": spans("CEST"),
    "an offset after a span": spans("(UTC+02:00)"),
    "after a span without spaces": spans("(CET/CEST)", "01.07.2026 {}:00-{}:00 {}"),
    "a name in each cell": TABLE.replace(":00,", ":00 Europe/Berlin,"),
    "under a heading that only says local": spans("(CET/CEST)").replace("MTU", "MTU (local)"),
    "a column of names": "time,tz,P\n" + ROWS.replace(",", ",Europe/Berlin,"),
    "a comment": f"# Time zone: Europe/Berlin (UTC+1)\n{TABLE}",
    "a comment under the header": f"time,P\n# timezone = CET/CEST\n{ROWS}",
    "a title in two cells": f"Zeitzone;MESZ\n{TABLE.replace(',', ';')}",
    "a sentence": f"Meter 7. All times are given in UTC+2.\n{TABLE}",
    "a footer": f"{TABLE}\nTimestamps in local time (Europe/Berlin)\n",
    "the row of units": f"time,P\nCEST,kW\n{ROWS}",
    "seconds": f"latitude,utc_offset_seconds\n52.5,7200\n\n{TABLE}",
    "hours under their name": satellite(),
}


@pytest.mark.parametrize("form", IN_BERLIN)
def test_a_stated_zone_is_used_and_no_option_may_contradict_it(tmp_path, form):
    forecast = read_series(tmp_path, IN_BERLIN[form])
    assert stamps(forecast) == STARTS
    assert not any("no zone" in notice for notice in forecast.notices)
    assert stamps(read_series(tmp_path, IN_BERLIN[form], timezone="Europe/Paris")) == STARTS
    with pytest.raises(InputError, match=r"download\.csv.*the zone is.*Europe/London by the op"):
        read_series(tmp_path, IN_BERLIN[form], timezone="Europe/London")


def test_a_zone_in_the_cells_passes_the_clock_change(tmp_path):
    rows = (f"25.10.2026 0{at}:00 - 25.10.2026 0{at + 1}:00 (CET/CEST),1\n" for at in (1, 2, 2, 3))
    starts = stamps(read_series(tmp_path, "MTU,P\n" + "".join(rows)))
    assert [start[8:13] for start in starts] == ["24 23", "25 00", "25 01", "25 02"]


@pytest.mark.parametrize(
    ("heading", "zone", "first"),
    [("time (EST)", "America/New_York", "16:00"), ("time (CET)", "+01:00", "11:00")],
)
def test_the_option_says_which_clock_a_bare_abbreviation_means(tmp_path, heading, zone, first):
    assert stamps(read_series(tmp_path, f"{heading},P\n{ROWS}", timezone=zone))[0][11:] == first
    with pytest.raises(InputError, match="by the heading"):
        read_series(tmp_path, f"{heading},P\n{ROWS}", timezone="Asia/Tokyo")


@pytest.mark.parametrize(
    "text",
    [
        f"Time zone: Pacific Time\n{TABLE}",
        f"Time zone: (UTC+01:00) Amsterdam\n{TABLE}",
        f"# times are local\n{TABLE}",
        spans("(IST)"),
    ],
)
def test_a_zone_that_we_cannot_name_needs_the_option(tmp_path, text):
    with pytest.raises(InputError, match=r"no zone's name.*'timezone'"):
        read_series(tmp_path, text)
    assert stamps(read_series(tmp_path, text, timezone="Europe/Berlin")) == STARTS


@pytest.mark.parametrize(
    "remark",
    [
        "Time: 09:15 CET",
        "Export time zone: Asia/Tokyo",
        "Start time (CET),2026-07-01 12:00",
        "Zone: WEST",
        "Time zone: n/a",
        "Period ending 31 July 2026",
        "Time: end of July",
        "Power (kW),4",
        "Plant,Park 5 kW",
        "Prices in EUR/MWh",
    ],
)
def test_a_remark_about_something_else_changes_nothing(tmp_path, remark):
    forecast = read_series(tmp_path, f"{remark}\n\n{TABLE}2026-07-01 14:00,600\n")
    assert (stamps(forecast)[0], forecast.values[0, 0]) == ("2026-07-01 12:00", 400)


@pytest.mark.parametrize(
    ("text", "first"),
    [
        (f"# Timestamps mark the end of each 60-minute interval\n{TABLE}", "11:00"),
        (f"Time convention: hour ending\n{TABLE}", "11:00"),
        (f"# Zeitstempel: Ende des Intervalls\n{TABLE}", "11:00"),
        (f"# time = interval centre\n{TABLE}", "11:30"),
        (f"Time (midpoint),P\n{ROWS}", "11:30"),
        ("Times are hour ending\nDate,Hour,P\n2026-07-01,12,1\n2026-07-01,13,1\n", "11:00"),
    ],
)
def test_where_a_stamp_lies_is_used_and_no_option_may_contradict_it(tmp_path, text, first):
    assert stamps(read_series(tmp_path, text))[0][11:] == first
    # A summary's scenario lists the default, which nobody chose.
    assert stamps(read_series(tmp_path, text, **ForecastOptions().model_dump()))[0][11:] == first
    with pytest.raises(InputError, match="and the start by the option 'time_label'"):
        read_series(tmp_path, text, time_label="start")


def test_hours_whose_minute_is_30_are_stamped_in_their_middle(tmp_path):
    forecast = read_series(tmp_path, satellite(zone=-7))
    assert stamps(forecast) == ["2026-07-01 19:00", "2026-07-01 20:00"]
    assert forecast.values[:, 0] == pytest.approx([0.4, 0.5])
    assert "middle" in forecast.notices[0]
    assert stamps(read_series(tmp_path, satellite(), time_label="start"))[0][11:] == "10:30"
    assert stamps(read_series(tmp_path, satellite(zone=5.5, minute=0)))[0][11:] == "06:30"
    # A whole time may well start at half past, as India's hours do in UTC.
    half_past = TABLE.replace(":00,", ":30,")
    assert stamps(read_series(tmp_path, half_past))[0][11:] == "12:30"
    assert stamps(read_series(tmp_path, half_past, time_label="middle"))[0][11:] == "12:00"


@pytest.mark.parametrize(
    "remark",
    [
        "# All values are in kW",
        "# Leistung in kW, Energie in kWh; P in kW",
        "# P [kW]",
        "# Site: roof, unit: kW",
        "P Units,kW",
        "hh:mm,kW",
    ],
)
def test_a_stated_unit_is_used_and_no_option_may_contradict_it(tmp_path, remark):
    assert read_series(tmp_path, f"{remark}\n{TABLE}").values[:, 0] == pytest.approx([0.4, 0.5])
    with pytest.raises(InputError, match="says kW, but 'unit' says MW"):
        read_series(tmp_path, f"{remark}\n{TABLE}", unit="MW")


def test_a_remark_against_a_forecast_s_own_heading_gets_a_notice(tmp_path):
    notices = read(tmp_path, f"# Unit: kW\ntime,load:0.p_mw\n{ROWS}").notices
    assert any("read in MW, as its heading says, though a remark says kW" in x for x in notices)


@pytest.mark.parametrize(
    "remark",
    [
        "# Units: time in UTC, local_time in Europe/Berlin, output in kW",
        '"# As a spreadsheet saves it: time in UTC, local_time in Europe/Berlin, output in kW",,',
        '# {"units": {"time": "UTC", "local_time": "Europe/Berlin", "output": "kW"}}',
    ],
)
@pytest.mark.parametrize("keys", [{}, {"time_column": "local_time"}, {"timezone": "CET"}])
def test_a_utc_and_a_local_column_each_have_the_zone_that_a_comment_gives(tmp_path, remark, keys):
    rows = "".join(f"{at},{row}\n" for at, row in zip(STARTS, ROWS.splitlines(), strict=True))
    forecast = read_series(tmp_path, f"# A roof\n{remark}\ntime,local_time,output\n{rows}", **keys)
    assert (stamps(forecast), forecast.notices) == (STARTS, ())
    assert forecast.values[:, 0] == pytest.approx([0.4, 0.5])


def test_a_workbook_s_titles_count_too(tmp_path):
    book = openpyxl.Workbook()
    for line in f"Time zone,Europe/Berlin\nUnit,kW\n{TABLE}".splitlines():
        book.active.append(line.split(","))
    book.save(tmp_path / "meter.xlsx")
    forecast = read_forecast({"file": tmp_path / "meter.xlsx", "to": "load:0.p_mw"}, FEEDER)
    assert (stamps(forecast), forecast.values[0, 0]) == (STARTS, 0.4)


def test_a_list_of_months_and_years_above_a_typical_year_is_no_header(tmp_path):
    months = "".join(f"{month},{2005 + month}\n" for month in range(1, 13))
    rows = "".join(f"20060101:{at:02}00,{at},990{at:02}.0\n" for at in range(9, 13))
    (path := tmp_path / "year.csv").write_text(
        f"Height (m): 12\nmonth,year\n{months}time(UTC),G(h),SP\n{rows}"
    )
    printed = re.sub(r"\n#\s+", " ", starter_series(str(path), FEEDER, ForecastOptions()))
    assert "4 rows from 2006-01-01T09:00:00Z, in steps of 60" in printed
    assert '"SP": numbers' in printed


def test_a_day_of_50_periods_asks_for_the_zone_and_not_for_a_filter(tmp_path):
    days = ((25, 50), (26, 48))
    rows = (f"2026-10-{day},{n + 1},{n},{day}00\n" for day, count in days for n in range(count))
    text = "Settlement Date,Settlement Period,Demand,Capacity\n" + "".join(rows)
    with pytest.raises(InputError, match=r"duplicate time.*'timezone'") as error:
        read_series(tmp_path, text, column="Demand")
    assert "where" not in str(error.value)
    starts = stamps(read_series(tmp_path, text, column="Demand", timezone="Europe/London"))
    assert (starts[0], len(starts)) == ("2026-10-24 23:00", 98)


@pytest.mark.parametrize(
    "keys", [{"column": "1"}, {"column": "7"}, {"to": "load:{column}.p_mw", "column": "7"}]
)
def test_headings_that_are_numbers_do_not_hide_the_header(tmp_path, keys):
    rows = (f"2026,7,{day},{n + 1},{n / 8},{n / 8}\n" for day in (1, 2) for n in range(24))
    forecast = read_series(tmp_path, "Year,Month,Day,Period,1,7\n" + "".join(rows), **keys)
    assert (stamps(forecast)[0], forecast.step_minutes) == ("2026-07-01 00:00", 60)
    assert (forecast.values[:, 0] * 8).tolist() == [*range(24)] * 2
