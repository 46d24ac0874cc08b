"""The table of vehicles, and what `track` offers of stores with deadlines."""

import numpy as np
import pandas as pd
import pytest
from support.energy import START, stays_table

import quickflex_core as qf
from quickflex_agents.dso import DsoAgent
from quickflex_core.grid.conditions import Conditions
from quickflex_core.offer.options import OfferOptions

HEADER = "id,bus,arrival,departure,energy_kwh,power_kw\n"
STAY = "van,2,2026-06-15T18:00Z,2026-06-15T22:00Z,30,11\n"


def with_table(folder, text, **options):
    (folder / "cars.csv").write_text(text, encoding="utf-8")
    return qf.prepare_grid(
        "five_bus", {"vehicles": folder / "cars.csv", "vehicle_options": options}
    )


def test_a_table_from_a_german_spreadsheet(tmp_path):
    text = "Name;Bus;Arrival;Departure;Energy (kWh);Power (kW)\n"
    text += "van;2;15.06.2026 20:00;16.06.2026 06:30;30,5;3,7\n"
    elements = with_table(tmp_path, text, timezone="Europe/Berlin").elements
    row = elements.row_of["vehicle:van"]
    assert elements.arrival_s[row] == pd.Timestamp("2026-06-15T18:00Z").timestamp()
    assert elements.departure_s[row] - elements.arrival_s[row] == 10.5 * 3600
    assert [elements.max_energy_mwh[row], elements.max_p_mw[row]] == pytest.approx([0.0305, 0.0037])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + STAY.replace("T22", "T17"), "leaves before it arrives"),
        (HEADER + STAY.replace("van,2", "van,99"), "99"),
        (HEADER + STAY.replace(",30,", ",,"), "energy_kwh"),
        (HEADER.replace("power_kw", "power_mw") + STAY, "check the unit"),
        (HEADER.replace("energy_kwh", "energy") + STAY, "needs its unit"),
        (HEADER.replace("id", "soc") + STAY, "unknown column 'soc'"),
    ],
)
def test_a_bad_table_is_refused_with_its_file_and_cause(tmp_path, text, cause):
    with pytest.raises(qf.InputError, match=f"cars.csv.*{cause}"):
        with_table(tmp_path, text)


def test_an_agent_without_a_clock_refuses_vehicles(tmp_path):
    grid = with_table(tmp_path, HEADER + STAY)
    with pytest.raises(qf.InputError, match=r"vehicle:van: .* scenario file"):
        DsoAgent("north", grid, OfferOptions()).offer([Conditions.of(grid)])


def test_track_offers_only_what_leaves_time_for_the_rest():
    # 500 kWh at 200 kW in three hours: no hour can do with less than 100 kW.
    grid = qf.prepare_grid("case33bw", {"vehicles": stays_table([[1, 4]], [500], [200], [1])})
    loads = pd.DataFrame({"load:*.scale": 0.0}, pd.date_range(START, periods=5, freq="h"))
    ranges_mw = qf.track(grid, loads)[["p_min_mw", "p_max_mw"]].to_numpy()
    assert ranges_mw == pytest.approx(np.array([[0, 0], *[[0.1, 0.2]] * 3, [0, 0]]), abs=1e-3)
