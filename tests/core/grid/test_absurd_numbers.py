"""Numbers that no solve or table can hold are refused by name, wherever they come in."""

import pandas as pd
import pytest
from support.inputs import FEEDER, read, read_series, table

from quickflex_core.errors import InputError
from quickflex_core.forecast.reading import apply_values, read_forecast
from quickflex_core.io.prepare import prepare_grid

STORE = {"id": "storage:s", "bus": 3, "max_p_mw": 1, "max_energy_mwh": 2}


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("cost_per_mwh", 1e300, "too large"),
        ("cost_curtailment_per_mwh", -1e300, "too large"),
        ("cost_shift_per_mwh", 1e13, "too large"),
        ("cost_per_step", 1e300, "too large"),
        ("max_q_mvar", 1e300, "too large"),
        ("drain_mw", -0.1, "greater than or equal to 0"),
    ],
)
def test_a_resource_s_number_is_refused_inline_and_in_a_table(tmp_path, key, value, cause):
    row = STORE | {key: value}
    pd.DataFrame([row]).to_csv(tmp_path / "r.csv", index=False)
    for entry, place in ((row, "resources"), (str(tmp_path / "r.csv"), "r.csv, row 2")):
        with pytest.raises(InputError, match=f"{place}.*{key}.*{cause}"):
            prepare_grid(FEEDER, {"resources": [entry]})


def test_a_price_in_a_small_currency_and_a_limit_that_is_none_are_taken():
    row = STORE | {"cost_per_mwh": -4e9, "max_q_mvar": 1e20, "rating_mva": 1e300}
    elements = prepare_grid(FEEDER, {"resources": [row]}).elements
    assert (elements.cost[-1].per_mwh, elements.max_q_mvar[-1]) == (-4e9, 1e20)


def test_a_forecast_s_drain_is_not_negative():
    grid = prepare_grid(FEEDER, {"resources": [STORE]})
    frame = pd.DataFrame({"storage:s.drain_mw": [0, -1]}, pd.date_range("2026-06-15", periods=2))
    with pytest.raises(InputError, match=r"row 2: storage:s\.drain_mw is -1, which is below 0"):
        read_forecast(frame, grid)
    with pytest.raises(InputError, match="below 0"):
        apply_values(grid, {"storage:s.drain_mw": -1})


def test_a_vehicle_s_energy_is_one_that_a_charger_could_give():
    stay = {"bus": 3, "arrival": "2026-06-15 08:00", "departure": "2026-06-15 09:00"}
    stays = pd.DataFrame([stay | {"power_kw": 11, "energy_kwh": 1e300}])
    with pytest.raises(InputError, match=r"energy_kwh.*no vehicle takes that much"):
        prepare_grid(FEEDER, {"vehicles": stays})


def test_a_forecast_stays_within_the_years_that_a_table_holds(tmp_path):
    forecast = read(tmp_path, table(["2026-06-15 00:00"]))
    for arguments in (("0001-01-01T00:00+02:00", 15), ("2026-06-15", 500_000, 100_000)):
        with pytest.raises(InputError, match="the years 1678 to 2261"):
            forecast.resampled(*arguments)
    with pytest.raises(InputError, match="the years 1678 to 2261"):
        read_series(tmp_path, "0.5\n" * 9000, start="2026-06-15", step_minutes=500_000)
