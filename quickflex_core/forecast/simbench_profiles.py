"""A SimBench grid's own year of profiles, as a forecast."""

from __future__ import annotations

import numpy as np
import pandas as pd

from quickflex_core.base.arrays import Floats
from quickflex_core.errors import InputError
from quickflex_core.forecast.part import Part
from quickflex_core.forecast.steps import Rows
from quickflex_core.forecast.years import laid_on
from quickflex_core.grid.model import Grid

_PROFILE_TABLES = {
    "load": ("load",),
    "sgen": ("renewables", "powerplants"),
    "gen": ("powerplants", "renewables"),
    "storage": ("storage",),
}
_WINTER_OFFSET_S = 3600


def simbench_part(grid: Grid, year: int | None) -> Part:
    """A column for each power that has a profile, in the profiles' own year or in another."""
    profiles = {} if grid.source_net is None else grid.source_net.get("profiles") or {}
    tables = {name: table for name, table in profiles.items() if len(table) and "time" in table}
    if not tables:
        raise InputError(f"{grid.name} carries no SimBench profiles: give a forecast file")
    stamps = next(iter(tables.values())).time
    # The stamps follow Germany's clock, but the rows are evenly spaced through its changes.
    first, second = pd.to_datetime(stamps.iloc[:2], dayfirst=True)
    step_s = round((second - first).total_seconds())
    utc_s = round(first.tz_localize("Europe/Berlin").timestamp()) + step_s * np.arange(len(stamps))
    columns: dict[str, Floats] = {}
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
    if not columns:
        raise InputError(f"nothing in {grid.name} follows a SimBench profile: give a forecast file")
    source, notices = f"the SimBench profiles of {grid.name}", []
    rows = Rows(utc_s, utc_s + _WINTER_OFFSET_S, np.column_stack(list(columns.values())), utc_s)
    if year:
        rows, done = laid_on(rows, year, marks_ends=False)
        rows = rows.take(np.argsort(rows.utc_s))
        notices = [f"{source}: {', and '.join(done)}."] * bool(done)
    return Part(source, list(columns), rows.utc_s, step_s, rows.values, notices)
