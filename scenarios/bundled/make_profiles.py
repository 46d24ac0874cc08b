"""Write the bundled scenarios' forecasts from SimBench's profiles. Needs the simbench extra.

python -m quickflex_scenarios.bundled.make_profiles [FOLDER [FIRST_DAY DAYS]]
"""

from __future__ import annotations

import sys
from importlib.resources import files
from pathlib import Path

import pandas as pd

# For each table, the SimBench profile behind each of its columns.
TABLES = {
    "transmission": {"load:*.scale": "hv_mixed1_pload"},
    "city": {"load:*.scale": "mv_comm_pload"},
    "suburb": {"load:*.scale": "mv_semiurb_pload", "sgen:*.scale": "PV5"},
    "country": {
        "load:*.scale": "mv_rural_pload",
        "sgen:pv*.scale": "PV3",
        "sgen:wind*.scale": "WP7",
    },
}
# SimBench's rows are evenly spaced, and start at midnight in Germany.
FIRST_ROW = "2015-12-31T23:00:00Z"


def simbench_year() -> pd.DataFrame:
    """2016 in quarter-hours: loads as shares of the year's peak, sun and wind of their capacity."""
    folder = Path(str(files("simbench"))) / "networks" / "1-complete_data-mixed-all-0-sw"
    wanted = {profile for table in TABLES.values() for profile in table.values()}
    loads, renewables = (
        pd.read_csv(folder / name, sep=";", usecols=lambda column: column in wanted)
        for name in ("LoadProfile.csv", "RESProfile.csv")
    )
    # A wind turbine at rest draws a trace of power.
    year = pd.concat([loads / loads.max(), renewables.clip(lower=0)], axis=1)
    return year.set_axis(pd.date_range(FIRST_ROW, periods=len(year), freq="15min", name="time"))


def write_tables(folder: Path, first_day: str = "2016-06-06", days: str = "7") -> None:
    """Write each table for some days of 2016."""
    rows = simbench_year().loc[first_day:].iloc[: 96 * int(days)]
    folder.mkdir(parents=True, exist_ok=True)
    for name, columns in TABLES.items():
        table = rows[list(columns.values())].set_axis(list(columns), axis=1).round(4).abs()
        table.to_csv(folder / f"{name}.csv", date_format="%Y-%m-%dT%H:%MZ", lineterminator="\n")


if __name__ == "__main__":
    target, *period = sys.argv[1:] or [str(Path(__file__).parent / "profiles")]
    write_tables(Path(target), *period)
