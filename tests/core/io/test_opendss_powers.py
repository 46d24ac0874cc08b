"""What growth, shapes and inverters make of an element's power, judged by the engine's own runs."""

import numpy as np
import pytest
from support.circuits import plain_engine

import quickflex_core as qf

pytest.importorskip("opendssdirect")

HEAD = """new circuit.town basekv=11 mvasc3=1e7 mvasc1=1e7
new loadshape.day npts=5 interval=1 mult=[0.25 0.1 0.5 0.18 1]
new loadshape.metered npts=5 interval=1 mult=[90 200 400 50 70] useactual=yes
new growthshape.boom npts=2 year=[1 3] mult=[1.1 1.02]
new xycurve.losses npts=3 xarray=[0.1 0.5 1] yarray=[0.8 0.95 0.9]
"""
LOAD, PV = "load.x kw=400 kvar=200", "pvsystem.x kva=500 pmpp=700 daily=day"


def write(folder, element, more=""):
    (folder / "town.dss").write_text(f"{HEAD}new {element} bus1=sourcebus kv=11\n{more}\n")
    return folder / "town.dss"


@pytest.mark.parametrize(
    ("element", "more"),
    [
        (f"{LOAD} daily=day", "set %growth=5 year=5"),
        (f"{LOAD} daily=day growth=boom", "set year=4 loadmult=0.8"),
        (f"{LOAD} daily=metered", "set %growth=5 year=3"),
        (f"{LOAD} daily=day model=6", "set %growth=5 year=3"),
        ("generator.x kw=400 kvar=200 daily=day model=4", ""),
        (PV, ""),
        (f"{PV} kvar=100", ""),
        (f"{PV} pf=0.9 %cutin=30 %cutout=20", ""),
        (f"{PV} irradiance=0.8 effcurve=losses %pmpp=60", ""),
        (f"{PV} irradiance=0.001 daily=metered", ""),
    ],
)
def test_the_snapshot_and_each_hour_are_the_engine_s(tmp_path, element, more):
    grid = qf.prepare_grid(master := write(tmp_path, element, more))
    forecast, engine = qf.read_forecast("opendss", grid), plain_engine(master, "solve")
    for hour, ours in enumerate([grid.elements, *map(forecast.conditions, range(5))]):
        if hour == 1:
            engine.Text.Command("set mode=daily stepsize=1h number=1")
        engine.Solution.Solve()
        engine.Circuit.SetActiveElement(element.split()[0])
        drawn = np.reshape(engine.CktElement.Powers(), (-1, 2)).sum(axis=0)
        kilo = -1e3 * grid.elements.injection_sign[0] * np.r_[ours.p_mw, ours.q_mvar]
        assert kilo == pytest.approx(drawn, abs=0.05), hour


def test_a_grown_load_is_in_every_power_flow(tmp_path):
    line = "new line.l bus1=sourcebus bus2=end r1=0.1 x1=0.2 c1=0 c0=0\nload.x.bus1=end"
    grid = qf.prepare_grid(write(tmp_path, LOAD, f"{line}\nset %growth=5 year=5"))
    for balanced in (True, False):
        assert qf.power_flow(grid, balanced=balanced).p_mw == pytest.approx(0.4864, abs=1e-4)


def test_a_resource_s_limits_follow_the_same_powers(tmp_path):
    def at_second_hour(element):
        grid = qf.prepare_grid(write(tmp_path, element), {"flexible": ["*"]})
        return qf.read_forecast("opendss", grid).conditions(2)

    assert at_second_hour(PV).max_p_mw == pytest.approx(0.35, abs=1e-4)
    load = at_second_hour(f"{LOAD} daily=day model=6")
    assert np.r_[load.p_mw, load.min_q_mvar, load.max_q_mvar] == pytest.approx(0.2)


def test_a_long_shape_is_near_the_inverter_s_curve_and_a_temperature_is_named(tmp_path):
    factors = np.random.default_rng(1).uniform(0, 1, 600).round(4)
    shapes = f"new loadshape.long npts=600 interval=1 mult={factors.tolist()}\n"
    shapes += "new tshape.heat npts=1 interval=1 temp=[30]\nedit pvsystem.x daily=long tdaily=heat"
    forecast = qf.read_forecast("opendss", qf.prepare_grid(write(tmp_path, PV, shapes)))
    p_mw = [forecast.conditions(row).p_mw[0] for row in range(600)]
    panel_mw = 0.7 * factors
    assert p_mw == pytest.approx(np.minimum(panel_mw, 0.5) * (panel_mw >= 0.1), abs=7e-4)
    assert any("the temperature of pvsystem:x" in text for text in forecast.notices)


def test_two_elements_of_one_name_are_refused(tmp_path):
    twin = "set allowduplicates=yes\nnew load.x bus1=sourcebus kv=11 kw=50"
    with pytest.raises(qf.InputError, match=r"load:x: .*repeats an id"):
        qf.prepare_grid(write(tmp_path, LOAD, twin))
