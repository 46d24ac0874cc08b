"""What each column does to each element. The feeder's are load:0, load:7, sgen:0 and sgen:2."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from support.inputs import FEEDER, read, table

from quickflex_core.errors import InputError
from quickflex_core.forecast.reading import apply_values
from quickflex_core.io.prepare import prepare_grid


def test_scale_moves_a_loads_reactive_limits_and_not_a_generators():
    scaled = apply_values(FEEDER, {"load:*.scale": 0.5, "sgen:*.scale": 0.0})
    assert scaled.p_mw.tolist() == [0.5, 1.0, 0, 0]
    assert scaled.q_mvar.tolist() == [0.1, 0.2, 0, 0]
    assert scaled.min_p_mw[[1, 3]].tolist() == [0.5, 0]
    assert scaled.max_p_mw[[1, 3]].tolist() == [1.25, 0]
    assert scaled.min_q_mvar[[1, 3]].tolist() == [0.1, -1]
    assert scaled.max_q_mvar[[1, 3]].tolist() == [0.25, 1]
    assert not np.isnan(scaled.max_p_mw).any()


def test_a_named_element_overrides_the_wildcard_in_any_order():
    values = {"load:*.scale": 0.5, "load:0.p_mw": 9, "load:7.scale": 2, "load:*.q_mvar": 0.3}
    for columns in permutations(values.items()):
        conditions = apply_values(FEEDER, dict(columns))
        assert conditions.p_mw.tolist() == [9, 4, 0.5, 3]
        assert conditions.q_mvar.tolist() == [0.3, 0.8, 0, 0.1]


def test_an_update_scales_the_files_values_and_keeps_the_rest_of_its_base():
    base = apply_values(FEEDER, {"*.scale": 0.5, "pcc.vm_pu": 1.02})
    updated = apply_values(FEEDER, {"load:0.scale": 0.8}, base)
    assert updated.p_mw.tolist() == [0.8, 1, 0.25, 1.5]
    assert updated.vm_pcc_pu == 1.02


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"laod:*.scale": 1}, r"Did you mean 'load:\*.scale'"),
        ({"load:77.p_mw": 1}, "Did you mean 'load:7.p_mw'"),
        ({"sgen:2.max_p": 1}, "Did you mean 'sgen:2.max_p_mw'"),
        ({"gen:*.scale": 1}, r"Did you mean 'sgen:\*.scale'"),
        ({"temperature": 1}, "ELEMENT.FIELD"),
        ({"load:7.scale": 1, "LOAD:7.scale": 2}, "both set load:7"),
        ({"sgen:*.scale": -1}, "sgen:2 has min_p_mw"),
        ({"pcc.vm_pu": 20}, "not between 0.5 and 1.5"),
        *(({"load:*.scale": bad}, "not a finite") for bad in (np.nan, "1", True, None, 10**400)),
    ],
)
def test_bad_values_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        apply_values(FEEDER, values)


def test_a_minimum_above_its_maximum_is_refused_with_the_row(tmp_path):
    text = "time,load:*.scale,load:7.max_p_mw\n2026-06-15,1,2\n2026-06-16,2,1.5\n2026-06-17,3,4\n"
    message = r"row 3: load:7 has min_p_mw 2 \(from load:\*.scale\) above max_p_mw 1.5"
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_forecast_cannot_make_a_power_factor_limit_non_convex():
    grid = prepare_grid(FEEDER, {"resources": [{"id": "sgen:2", "min_power_factor": 0.9}]})
    with pytest.raises(InputError, match="must not span zero"):
        apply_values(grid, {"sgen:2.min_p_mw": -1})


def test_scale_zero_switches_off_a_generator_with_no_limit():
    grid = replace(FEEDER, elements=replace(FEEDER.elements, max_p_mw=np.inf))
    assert apply_values(grid, {"sgen:2.scale": 0}).max_p_mw[3] == 0


@pytest.mark.parametrize(
    ("column", "notice"),
    [
        ("storage:*.scale", "no such element"),
        ("sgen:0.max_p_mw", "only a flexible element has limits"),
        ("sgen:2.p_mw", "range stays as it is"),
    ],
)
def test_a_column_that_will_surprise_gets_a_notice(tmp_path, column, notice):
    forecast = read(tmp_path, table(["2026-06-15 00:00Z"]).replace("load:*.scale", column))
    [text] = forecast.notices
    assert column in text
    assert notice in text


def test_columns_can_be_ignored(tmp_path):
    text = "time,Price (EUR),load:*.scale\n2026-06-15,high,0.5\n"
    assert read(tmp_path, text, ignore_columns="price*").values.tolist() == [[0.5]]
