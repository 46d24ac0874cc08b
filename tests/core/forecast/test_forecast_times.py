"""Dates, zones, daylight saving, gaps and resolution."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.inputs import FEEDER, read, stamps, table

from quickflex_core.errors import InputError
from quickflex_core.forecast.reading import read_forecast

QUARTERS = [f"2026-06-15 00:{minute:02}" for minute in (0, 15, 30, 45)]


@pytest.mark.parametrize(
    "written",
    [
        "2026-06-15T13:30:00.000Z",
        "2026-06-15 15:30:00+02:00",
        "2026-06-15T09:30-0400",
        "2026-06-15 19:00 +05:30",
        "2026-06-15T15:30+02",
        "2026-06-15T15:30:00+02:00[Europe/Berlin]",
        "2026-06-15 15:30 CEST",
        "2026-06-15 15:30 UTC+2",
        "2026-06-15 13:30 (UTC)",
        "2026/6/15 13:30",
        "2026-06-15_13-30-00",
        "20260615T133000Z",
        "20260615T153000+02:00",
        "202606151330",
        "15.06.2026 13:30",
        "15.6.26 13.30",
        "15. Juni 2026, 13:30 Uhr",
        "15 juin 2026 13h30",
        "15/06/2026 13:30",
        "15-06-2026 13:30",
        "6/15/26 1:30 PM",
        "6/15/2026, 1:30:00\u202fp.m.",
        "15-Jun-26 13:30",
        "June 15th, 2026 at 1:30pm",
        "Mon, 15 Jun 2026 13:30:00 GMT",
        "Mon Jun 15 13:30:00 2026",
        "Mon Jun 15 15:30:00 CEST 2026",
        "13:30 15.06.2026",
        "2026年6月15日 13:30",
        "15.06.2026 13:30 - 15.06.2026 13:45",
        "46188.5625",
        "1781530200",
        "1781530200000",
    ],
)
def test_ways_to_write_one_moment(tmp_path, written):
    assert stamps(read(tmp_path, table([written]))) == ["2026-06-15 13:30"]


@pytest.mark.parametrize(
    ("written", "options", "first"),
    [
        (["01/02/2026 00:00"], {"date_order": "dmy"}, "2026-02-01 00:00"),
        (["01/02/2026 00:00"], {"date_order": "mdy"}, "2026-01-02 00:00"),
        (["12/06/2026", "13/06/2026"], {}, "2026-06-12 00:00"),
        (["06/12/2026", "06/13/2026"], {}, "2026-06-12 00:00"),
        (["01.02.2026", "01.02.2026 00:15"], {}, "2026-02-01 00:00"),
        (["6/15/2026 12:00 AM", "6/15/2026 12 PM"], {}, "2026-06-15 00:00"),
        (["2026-06-15 23:45", "2026-06-15 24:00"], {"time_label": "end"}, "2026-06-15 23:30"),
        (["2026-06-15 00:00-01:00", "2026-06-15 01:00-02:00"], {}, "2026-06-15 00:00"),
        (["2026-06-15 00:00"], {"timezone": "america/new_york"}, "2026-06-15 04:00"),
        (["2026-06-15 00:00"], {"timezone": "UTC+1"}, "2026-06-14 23:00"),
        (["2026-06-15 00:00Z"], {"timezone": "Asia/Tokyo"}, "2026-06-15 00:00"),
    ],
)
def test_what_the_other_rows_or_an_option_settle(tmp_path, written, options, first):
    assert stamps(read(tmp_path, table(written), **options))[0] == first


def test_a_zone_in_the_heading_counts(tmp_path):
    text = table(QUARTERS[:1])
    assert stamps(read(tmp_path, text.replace("time", "Time (UTC+2)"))) == ["2026-06-14 22:00"]
    with pytest.raises(InputError, match="timezone"):
        read(tmp_path, text.replace("time", "time (local)"))
    assert "taken as UTC" in read(tmp_path, text).notices[0]


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (["01/02/2026 00:00"], "row 2.*ambiguous.*'dmy' for 2026-02-01 or 'mdy' for 2026-01-02"),
        (["26-06-15 00:00"], "row 2.*ambiguous"),
        (["13/06/2026", "06/14/2026"], "row 3.*another order"),
        (["2026-02-30 00:00"], "row 2.*not a date"),
        (["2026-06-15 25:00"], "row 2.*not a time"),
        (["2026-06-15 12:00 IST"], "row 2.*ambiguous zone"),
        (["00:15"], "row 2.*not a date"),
        (["1", "2"], "row 2.*not a date"),
        (["2026-06-15 00:00+02:00", "2026-06-15 00:15"], "row 3.*no offset"),
        ([QUARTERS[0], ""], "row 3.*time is missing"),
        ([*QUARTERS[:2], QUARTERS[3]], "row 4: a gap.*30 minutes"),
        ([*QUARTERS[:3], "2026-06-15 00:35"], "row 5: an uneven step"),
        ([*QUARTERS[:2], QUARTERS[0]], "row 4: duplicate time 2026-06-15T00:00:00Z, which row 2"),
    ],
)
def test_faulty_times_are_refused_with_the_row(tmp_path, written, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, table(written))


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Australia/Lord_Howe"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_year_on_the_local_clock_passes_both_changes(tmp_path, zone, order):
    utc = pd.date_range("2026-01-01", "2027-01-01", freq="30min", tz="UTC")
    local = utc.tz_convert(zone).tz_localize(None).astype(str).tolist()
    text = table(local[::order], list(range(len(utc)))[::order])
    forecast = read(tmp_path, text, timezone=zone)
    assert (forecast.times == utc).all()
    assert np.array_equal(forecast.values[:, 0], np.arange(len(utc)))


def test_clock_changes_that_the_file_gets_wrong(tmp_path):
    spring, autumn = (
        [f"2026-{day} 0{hour}:00" for hour in (1, 2, 3)] for day in ("03-29", "10-25")
    )
    with pytest.raises(InputError, match="row 3: 2026-03-29 02:00 does not exist"):
        read(tmp_path, table(spring), timezone="Europe/Berlin")
    with pytest.raises(InputError, match="row 4: a gap"):
        read(tmp_path, table(autumn), timezone="Europe/Berlin")
    with pytest.raises(InputError, match=r"duplicate.*timezone"):
        read(tmp_path, table(sorted([*autumn, autumn[1]])))


def test_local_days_need_not_be_equally_long(tmp_path):
    days = [f"2026-03-{day}" for day in (27, 28, 29, 30)]
    hourly = read(tmp_path, table(days), timezone="Europe/Berlin").resampled("2026-03-26T23:00", 60)
    assert np.bincount(hourly.values[:, 0].astype(int)).tolist() == [0, 24, 24, 23, 24]


@pytest.mark.parametrize(
    ("fill", "meant"), [("hold", [1, 1, 1, 7]), ("linear", [1, 3, 5, 7]), ("zero", [1, 0, 0, 7])]
)
def test_fill_rules_cover_gaps_and_empty_cells(tmp_path, fill, meant):
    forecast = read(tmp_path, table([*QUARTERS[:2], QUARTERS[3]], [1, "n/a", 7]), fill=fill)
    assert stamps(forecast) == QUARTERS
    assert forecast.values[:, 0].tolist() == meant
    assert "2 missing values" in forecast.notices[-1]


@pytest.mark.parametrize(("rule", "meant"), [("first", 1), ("last", 3), ("mean", 2)])
def test_rules_for_duplicates(tmp_path, rule, meant):
    forecast = read(tmp_path, table([*QUARTERS[:2], QUARTERS[0]]), duplicates=rule)
    assert forecast.values[:, 0].tolist() == [meant, 2]


@given(
    values=st.lists(st.floats(0, 5), min_size=2, max_size=12),
    own_step=st.sampled_from([5, 15, 60]),
    step=st.sampled_from([1, 7, 10, 15, 60]),
    shift=st.integers(0, 4),
)
def test_resampling_is_the_mean_over_each_minute(values, own_step, step, shift):
    times = pd.date_range("2026-06-15", periods=len(values), freq=f"{own_step}min", tz="UTC")
    forecast = read_forecast(pd.DataFrame({"load:*.scale": values}, index=times), FEEDER)
    minutes, start = np.repeat(values, own_step)[shift:], times[0] + pd.Timedelta(minutes=shift)
    intervals = len(minutes) // step
    if intervals:
        expected = minutes[: intervals * step].reshape(intervals, step).mean(axis=1)
        assert forecast.resampled(start, step, intervals).values[:, 0] == pytest.approx(expected)
    with pytest.raises(InputError, match="covers 2026-06-15T00:00:00Z to"):
        forecast.resampled(start, step, intervals + 1)
