"""Bounds on stored energy hold at the end of a row's interval, at any resolution."""

import numpy as np
import pandas as pd
import pytest

from quickflex_core import prepare_grid, read_forecast

DEPOT = {"id": "storage:depot", "bus": 3, "min_p_mw": 0, "max_p_mw": 1, "max_energy_mwh": 4}
START = "2026-01-15T04:00Z"


def resampled(field, values, minutes, to_minutes):
    grid = prepare_grid("five_bus", {"resources": [DEPOT]})
    times = pd.date_range(START, periods=len(values), freq=f"{minutes}min")
    forecast = read_forecast(pd.DataFrame({f"storage:depot.{field}": values}, times), grid)
    forecast = forecast.resampled(START, to_minutes)
    return [getattr(forecast.conditions(row), field)[-1] for row in range(len(forecast))]


@pytest.mark.parametrize(
    ("field", "values", "minutes", "to_minutes", "expected"),
    [
        ("min_energy_mwh", [0.5, 2, 0.5], 60, 30, [np.nan, 0.5, 0.5, 2, 0.5, 0.5]),
        ("max_energy_mwh", [3, 1, 3], 60, 30, [np.nan, 3, 3, 1, 3, 3]),
        ("min_energy_mwh", [0, 0, 0, 2, 0, 0], 30, 60, [0, 2, 0]),
        ("min_energy_mwh", [0, 0, 0, 0, 2, 0], 30, 60, [0, 2, 0]),
        ("min_energy_mwh", [0, 0, 0, 0, 2, 2], 30, 60, [0, 2, 2]),
        ("min_energy_mwh", [0.5, 1, 1.5, 2, 2.5, 3], 30, 60, [1, 2, 3]),
    ],
)
def test_a_deadline_is_never_averaged_or_late(field, values, minutes, to_minutes, expected):
    np.testing.assert_allclose(resampled(field, values, minutes, to_minutes), expected)
