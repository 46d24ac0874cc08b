"""Several series as one forecast, and where each goes."""

import numpy as np
import pandapower.networks
import pandas as pd
import pytest
from support.circuits import plain_engine, write_circuit
from support.inputs import FEEDER, read, read_series, stamps

from quickflex_core.errors import InputError
from quickflex_core.forecast.reading import read_forecast
from quickflex_core.io.prepare import prepare_grid

START = {"start": "2026-06-15T00:00Z", "step_minutes": 15}
SERIES = """
[[series]]
file = "data/load.csv"
to = ["load:0.p_mw", "load:7.p_mw"]
timezone = "Asia/Kolkata"

[[series]]
file = "data/pv.csv"
to = "sgen:*.scale"
normalise = "peak"
start = 2026-06-15T00:00:00Z
step_minutes = 20
"""


def frame(start, minutes, **columns):
    table = pd.DataFrame(columns).rename(columns=lambda name: name.replace("_", ":", 1) + ".p_mw")
    return table.set_index(pd.date_range(start, periods=len(table), freq=f"{minutes}min", tz="UTC"))


def test_files_with_their_own_steps_and_zones_meet_in_one_forecast(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/load.csv").write_text(
        "time,kWh\n2026-06-15 05:00,600\n2026-06-15 06:00,300\n"
    )
    (tmp_path / "data/pv.csv").write_text("1\n2\n4\n")
    (tmp_path / "day.toml").write_text(SERIES)
    forecast = read_forecast(tmp_path / "day.toml", FEEDER)
    assert (stamps(forecast)[0], forecast.step_minutes) == ("2026-06-15 00:00", 10)
    load_mw, sun = [0.6] * 3 + [0.3] * 3, np.repeat([0.25, 0.5, 1], 2)
    assert pytest.approx(np.array([load_mw, load_mw, sun])) == forecast.values.T
    assert forecast.conditions(2).max_p_mw[3] == 1.5
    assert "00:00:00Z to 2026-06-15T01:00:00Z in common" in forecast.notices[-1]

    (tmp_path / "data/pv.csv").write_text("1\nx\n4\n")
    with pytest.raises(InputError, match=r"day.toml, series 2: .*pv.csv, row 2.*not a number"):
        read_forecast(tmp_path / "day.toml", FEEDER)


def test_files_for_one_column_join_end_to_end():
    first, second = (
        frame("2026-01-31 22:00", 60, load_0=[1, 2]),
        frame("2026-02-01", 30, load_0=[3, 4]),
    )
    assert read_forecast([second, first], FEEDER).values[:, 0].tolist() == [1, 1, 2, 2, 3, 4]
    with pytest.raises(InputError, match=r"both set load:0.p_mw, and overlap"):
        read_forecast([first, first], FEEDER)
    with pytest.raises(InputError, match="leave a gap"):
        read_forecast([first, second.shift(1, "h")], FEEDER)


def test_series_of_different_years_are_told_how_to_meet():
    load, sun = frame("2026-06-15", 60, load_0=[1, 2]), frame("2019-06-15", 60, sgen_0=[3, 4])
    with pytest.raises(InputError, match=r"no time in common.*'year'"):
        read_forecast([load, sun], FEEDER)
    with pytest.raises(InputError, match="year = 2026"):
        read_forecast(sun, FEEDER).resampled("2026-06-15", 60, 1)
    assert read_forecast([load, sun], FEEDER, options={"year": 2026}).values.tolist() == [
        [1, 3],
        [2, 4],
    ]


@pytest.mark.parametrize("index", [True, False])
def test_a_table_with_a_column_for_each_element(tmp_path, index):
    table = pd.DataFrame({7: [1, 2], 0: [3, 4]})
    for file in (table, tmp_path / "loads.csv"):
        table.to_csv(tmp_path / "loads.csv", index=index)
        forecast = read_forecast({"file": file, "to": "load:{column}.p_mw"} | START, FEEDER)
        assert [forecast.conditions(row).p_mw[:2].tolist() for row in (0, 1)] == [[3, 1], [4, 2]]


def test_elements_by_the_names_in_their_file(tmp_path):
    net = pandapower.networks.simple_four_bus_system()
    net.load.name, net.sgen.name = ["Mill St. 3", "0"], "PV"
    grid = prepare_grid(net)
    table = frame("2026-06-15", 60, a=[10, 20], b=[30, 40]).set_axis(
        ["mill st. 3 [kW]", "0"], axis=1
    )
    wide = {"file": table, "to": "load:{column}.p_mw", "unit": "kW"}
    with pytest.raises(InputError, match="both set load:0"):
        read_forecast(wide, grid)
    assert 'write load:"0"' in read_forecast(wide | {"column": "0"}, grid).notices[0]
    forecast = read_forecast(wide | {"to": 'load:"{column}".p_mw'}, grid)
    assert forecast.columns.names == ("load:0.p_mw", "load:1.p_mw")
    assert forecast.conditions(1).p_mw[grid.elements.row_of["load:1"]] == 0.04
    one = {"file": table, "column": "0", "to": "sgen:PV.scale", "normalise": 80}
    with pytest.raises(InputError, match="sgen:0, sgen:1 are all named"):
        read_forecast(one, grid)
    halved = read_forecast(one | {"to": "sgen:PV*.scale"}, grid).conditions(1)
    assert halved.p_mw[grid.elements.row_of["sgen:1"]] == net.sgen.p_mw[1] / 2


@pytest.mark.parametrize(
    ("heading", "field", "meant"),
    [
        ("Q (kvarh)", "q_mvar", 0.02),
        ("P in GW", "max_p_mw", 5000),
        ("KWH/hh (per half hour)", "p_mw", 0.02),
        ("P [kWh/h]", "p_mw", 0.005),
        ("Preis [ct/kWh]", "cost_per_mwh", 50),
        ("price_eur_per_mwh", "cost_per_mwh", 5),
        ("Share [%]", "scale", 0.05),
        ("ZONE_W", "p_mw", 5),
    ],
)
def test_units_in_headings(tmp_path, heading, field, meant):
    text = f"time,{heading}\n2026-06-15 00:00,5\n2026-06-15 00:15,5\n"
    assert read_series(tmp_path, text, to=f"sgen:2.{field}").values[0, 0] == pytest.approx(meant)


@pytest.mark.parametrize(
    ("column", "value", "notice"),
    [("load:0.p_mw", 410, "410 MW on an element of 1 MW"), ("load:*.scale", 10446, "normalise")],
)
def test_an_absurd_value_gets_a_notice_and_a_usual_one_none(tmp_path, column, value, notice):
    [text] = read(tmp_path, f"time,{column}\n2026-06-15T00:00Z,{value}\n").notices
    assert column in text and notice in text
    assert not read(tmp_path, f"time,{column}\n2026-06-15T00:00Z,3\n").notices


def test_a_meters_running_total_gets_a_notice(tmp_path):
    rows = "".join(f"2026-06-15T{hour:02}:00Z,{500 + hour}\n" for hour in range(12))
    assert "running total" in read_series(tmp_path, f"time,kWh\n{rows}").notices[0]


SHAPES = """
new loadshape.even npts=4 minterval=30 mult=(0.2 0.9 0.5 0.7)
new loadshape.own_q npts=3 interval=1 mult=(1 0.4 0.6) qmult=(0.1 0.8 0.3)
new loadshape.actual npts=2 interval=1 mult=(30 70) useactual=yes
new loadshape.uneven npts=3 interval=0 hour=(0.5 2 3) mult=(0.2 0.8 0.3)
new load.a bus1=m kv=12.47 kw=100 kvar=30 daily=even
new load.b bus1=m kv=12.47 kw=200 kvar=90 daily=even yearly=own_q
new load.c bus1=m kv=12.47 kw=10 pf=0.9 yearly=actual
new load.d bus1=m kv=12.47 kw=50 kvar=10 yearly=uneven
new load.fixed bus1=m kv=12.47 kw=40 kvar=10 yearly=even status=fixed
new generator.g bus1=m kv=12.47 kw=80 pf=0.95 yearly=even
load.a2.model=1
set loadmult=0.8
"""


def test_load_shapes_give_the_powers_of_the_engines_own_time_series(tmp_path):
    pytest.importorskip("opendssdirect")
    master = write_circuit(tmp_path, SHAPES)
    grid = prepare_grid(master)
    forecast = read_forecast("opendss", grid, options={"start": "2026-06-15"})
    assert (stamps(forecast)[0], forecast.step_minutes, len(forecast)) == (
        "2026-06-15 00:00",
        30,
        6,
    )
    engine = plain_engine(master, "set tolerance=1e-9")
    engine.Text.Command("set mode=yearly stepsize=1h number=1")
    for row in (1, 3, 5):  # the half-hours that end on the hour
        engine.Solution.Solve()
        conditions = forecast.conditions(row)
        for place, name in enumerate(grid.elements.ids):
            engine.Circuit.SetActiveElement(name.replace(":", "."))
            drawn = np.reshape(engine.CktElement.Powers(), (-1, 2)).sum(axis=0) / 1e3
            ours = -grid.elements.injection_sign[place] * np.array(
                [conditions.p_mw[place], conditions.q_mvar[place]]
            )
            assert ours == pytest.approx(drawn, rel=1e-4), (row, name)
    with pytest.raises(InputError, match="no OpenDSS feeder"):
        read_forecast("opendss", FEEDER)
