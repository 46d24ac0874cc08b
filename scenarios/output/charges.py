"""Missed charges: the times that a store held less energy than was due."""

from __future__ import annotations

import pandas as pd

from quickflex_scenarios.output.result_files import ResultFiles

# The feeder puts an energy that is within 1e-6 MWh of a bound on it, so this is only for rounding.
_ROUNDING_MWH = 5e-7
_KEYS = ["time", "dso", "storage"]


def is_missed(rows: pd.DataFrame) -> pd.Series:
    """For each row of storage.csv."""
    return rows["min_energy_mwh"] - rows["energy_mwh"] > _ROUNDING_MWH


def missed_charges(files: ResultFiles) -> pd.DataFrame:
    """The time, DSO and store of each. The run's counts of feeder violations include them.

    They are read from storage.csv, since a folder of an earlier release has no count of them.
    """
    found = []
    if files.summary["totals"]["feeder_violations"]:
        with files.reading("storage.csv"):
            chunks = files.chunks("storage.csv", [*_KEYS, "energy_mwh", "min_energy_mwh"])
            found = [rows.loc[is_missed(rows), _KEYS] for rows in chunks]
    return pd.concat(found) if found else pd.DataFrame(columns=_KEYS)
