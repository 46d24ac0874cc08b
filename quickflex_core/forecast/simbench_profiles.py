"""A SimBench grid's own year of profiles, as a forecast."""

from __future__ import annotations

from typing import Any

import pandas as pd

from quickflex_core.errors import InputError
from quickflex_core.grid.model import Grid

_PROFILE_TABLES = {
    "load": ("load",),
    "sgen": ("renewables", "powerplants"),
    "gen": ("powerplants", "renewables"),
    "storage": ("storage",),
}


def simbench_forecast(grid: Grid) -> pd.DataFrame:
    """A `time` column in UTC, and a column for each power that has a profile."""
    profiles = {} if grid.source_net is None else grid.source_net.get("profiles") or {}
    tables = {name: table for name, table in profiles.items() if len(table) and "time" in table}
    if not tables:
        raise InputError(f"{grid.name} carries no SimBench profiles: give a forecast file")
    stamps = next(iter(tables.values())).time
    # The stamps follow Germany's clock, but the rows are evenly spaced through its changes.
    first, second = pd.to_datetime(stamps.iloc[:2], dayfirst=True)
    start = first.tz_localize("Europe/Berlin").tz_convert("UTC")
    columns: dict[str, Any] = {
        "time": pd.date_range(start, periods=len(stamps), freq=second - first)
    }
    for table, kinds in _PROFILE_TABLES.items():
        known = {name: tables[kind][name] for kind in kinds[::-1] for name in tables.get(kind, ())}
        for index, profile in grid.source_net[table].get("profile", {}).items():
            name = f"{table}:{index}"
            if (row := grid.elements.row_of.get(name)) is None or not isinstance(profile, str):
                continue
            wanted = [f"{profile}_pload", f"{profile}_qload"] if table == "load" else [profile]
            if not all(column in known for column in wanted):
                raise InputError(
                    f"{grid.name}: {name} follows {profile!r}, which it does not carry"
                )
            factors = [known[column].to_numpy(float) for column in wanted]
            if table == "storage":  # the profile is a schedule, and leaves the unit's size alone
                columns[f"{name}.p_mw"] = grid.elements.p_mw[row] * factors[0]
            else:  # an idle plant may draw a little, which a scale cannot say
                columns[f"{name}.scale"] = factors[0].clip(min=0)
                if factors[0].min() < 0:
                    columns[f"{name}.p_mw"] = grid.elements.p_mw[row] * factors[0]
            if table == "load":
                columns[f"{name}.q_mvar"] = grid.elements.q_mvar[row] * factors[1]
    return pd.DataFrame(columns)
