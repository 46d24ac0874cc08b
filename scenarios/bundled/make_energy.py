"""Write the tables of the scenario `energy`. Needs the simbench extra.

python -m quickflex_scenarios.bundled.make_energy [FOLDER]
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from quickflex_scenarios.bundled.make_profiles import simbench_year

START, HOURS = pd.Timestamp("2016-01-19T11:00Z"), 48
_AS_CSV = {"date_format": "%Y-%m-%dT%H:%MZ", "lineterminator": "\n"}


def town(loads: pd.Series) -> pd.DataFrame:
    """A depot whose buses leave at 05:00 UTC, and heat pumps on days of -4 to 4 °C."""
    hour = loads.index.hour.to_numpy()
    outdoor_c = 4 * np.cos(2 * np.pi * (hour - 13) / 24)
    columns = {
        "load:*.scale": loads,
        "heat_pump:*.scale": (16 - outdoor_c) / 20,
        "heat_pump:*.cop": 3 + 0.08 * outdoor_c,
        "storage:depot.max_p_mw": np.where((hour >= 18) | (hour < 5), 0.4, 0.0),
        "storage:depot.min_energy_mwh": np.where(hour == 4, 2.0, 0.0),
        "storage:depot.drain_mw": np.where(hour == 5, 2.0, 0.0),
    }
    return pd.DataFrame(columns, index=loads.index)


def vehicles(at_home: int = 160, at_work: int = 40) -> pd.DataFrame:
    """Made-up stays during the first 24 hours: overnight at home, and an afternoon at work."""
    random = np.random.default_rng(1)
    home = random.normal([6.5, 19.0], [1.5, 1.0], (at_home, 2)).clip([2, 16], [11, 23])
    work = random.normal([0.7, 5.5], [0.4, 0.7], (at_work, 2)).clip([0, 3], [2, 8])
    hours = np.r_[home, work]
    power_kw = np.r_[random.choice([3.7, 7.4, 11.0], at_home), np.full(at_work, 11.0)]
    energy_kwh = np.minimum(random.gamma(4, 4, len(hours)), 0.8 * power_kw * np.ptp(hours, axis=1))
    arrival, departure = (START + pd.to_timedelta(x, "h").round("min") for x in hours.T)
    table = {
        "id": [f"car{number + 1}" for number in range(len(hours))],
        "bus": np.r_[random.integers(1, 33, at_home), random.choice([23, 24], at_work)],
        "arrival": arrival,
        "departure": departure,
        "energy_kwh": energy_kwh.round(1),
        "power_kw": power_kw,
    }
    return pd.DataFrame(table)


def write_tables(folder: Path) -> None:
    """Write the two forecasts and the vehicles."""
    hours = simbench_year().loc[START:].resample("1h").mean().iloc[:HOURS]
    transmission = hours[["hv_mixed1_pload"]].set_axis(["load:*.scale"], axis=1)
    transmission.round(4).to_csv(folder / "winter_transmission.csv", **_AS_CSV)
    town(hours["mv_semiurb_pload"]).round(4).to_csv(folder / "winter_town.csv", **_AS_CSV)
    vehicles().to_csv(folder / "vehicles.csv", index=False, **_AS_CSV)


if __name__ == "__main__":
    write_tables(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent / "profiles")
