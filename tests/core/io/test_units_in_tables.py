"""Per cent signs, rows of units and stated zones in tables of resources and vehicles."""

from datetime import UTC, datetime

import pytest
from support.inputs import FEEDER

from quickflex_core.errors import InputError
from quickflex_core.io.prepare import prepare_grid
from quickflex_core.io.resource_files import read_resources

HEADER = "id,bus,max_p_mw,efficiency,cost_per_mwh,step_percent\n"


def resources(folder, text):
    (folder / "r.csv").write_text(text, encoding="utf-8")
    return [row for _, row in read_resources(folder / "r.csv")]


@pytest.mark.parametrize(
    "text",
    [
        f"{HEADER}storage:s,3,2,95%,40,\nline:0,,,,,1.25%\n",
        f"{HEADER},-,MW,%,€/MWh,%\nstorage:s,3,2,95,40,\nline:0,,,,,1.25\n",
        f"{HEADER}text,,[MW],(%),EUR / MWh,percent\nstorage:s,3,2,95%,40,\nline:0,,,,,1.25 %\n",
        HEADER.replace("_percent", " (%)") + "storage:s,3,2,0.95,40,\nline:0,,,,,1.25\n",
    ],
)
def test_a_percentage_and_a_row_of_units_give_the_plain_numbers(tmp_path, text):
    store, tap = resources(tmp_path, text)
    assert (store.max_p_mw, store.efficiency, store.cost_per_mwh) == (2, 0.95, 40)
    assert tap.step_percent == 1.25


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (",,kW,,,", "row 2, column 'max_p_mw': 'kW' is neither a number nor the unit"),
        (",,MW,,ct/kWh,", "'ct/kWh' is neither"),
        ("storage:t,3,MW,,,", "'MW' is not a number"),
        ("storage:t,3,5%,,,", "not a share"),
    ],
)
def test_a_unit_that_is_not_the_column_s_is_refused(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        resources(tmp_path, f"{HEADER}{row}\nstorage:s,3,2,,,\n")


@pytest.mark.parametrize(
    ("above", "below"), [("# Time zone: Europe/Berlin\n", ""), ("", ",CET/CEST,CET/CEST,kWh,kW\n")]
)
def test_a_table_of_vehicles_may_state_its_zone(tmp_path, above, below):
    header = "bus,arrival,departure,energy_kwh,power_kw\n"
    stay = "3,2026-07-01 12:00,2026-07-01 18:00,20,11\n"
    (tmp_path / "v.csv").write_text(above + header + below + stay)
    options = {"vehicles": tmp_path / "v.csv"}
    arrival_s = prepare_grid(FEEDER, options).elements.arrival_s[-1]
    assert arrival_s == datetime(2026, 7, 1, 10, tzinfo=UTC).timestamp()
    with pytest.raises(InputError, match="UTC by the option 'timezone'"):
        prepare_grid(FEEDER, options | {"vehicle_options": {"timezone": "UTC"}})


def test_a_first_row_whose_only_number_is_infinite_is_no_row_of_units(tmp_path):
    rows = resources(tmp_path, "id,rating_mva\nsgen:*,inf\nsgen:2,5\n")
    assert [row.rating_mva for row in rows] == [float("inf"), 5]
