"""The grids and the day that the benchmarks run on."""

from __future__ import annotations

import os
import sys
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from quickflex_core.forecast.reading import apply_values
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid
from quickflex_core.io.load import load_grid

# The reference grids are the tests' own.
sys.path.append(str(Path(__file__).parents[1] / "tests"))

BUILT_IN = ("ieee13", "ieee37", "ieee123")
REFERENCE = ("baran33", "cigre_mv", "oberrhein_a", "simbench_mv_rural")
# Only the IEEE 8500-node feeder needs it.
DATA = Path(os.environ["QUICKFLEX_TEST_DATA"]) if os.environ.get("QUICKFLEX_TEST_DATA") else None


def open_grid(name: str) -> Grid:
    """One of the reference grids, or anything that `load_grid` opens."""
    if name not in REFERENCE:
        return load_grid(name)
    from support.reference import reference_net

    return load_grid(reference_net(name))


def day_of(grid: Grid) -> list[Conditions]:
    """The reference day: 96 quarter-hours of SimBench's load and generation."""
    from support.reference import reference_day

    return [apply_values(grid, row) for row in reference_day().to_dict("records")]


def repeated(grid: Grid, copies: int) -> Grid:
    """Several copies of a feeder on one PCC, each with its own load and generation."""
    buses = len(grid.buses)
    random = np.random.default_rng(0)

    def stack(table: Any, bus_columns: tuple[str, ...]) -> Any:
        names = [column.name for column in fields(table) if column.name != "ids"]
        values = {name: np.tile(getattr(table, name), copies) for name in names}
        offset = np.repeat(np.arange(copies) * buses, len(table))
        for name in bus_columns:
            values[name] = values[name] + offset
        ids = [f"{name}_{copy}" for copy in range(copies) for name in table.ids]
        return replace(table, ids=ids, **values)

    branches = stack(grid.branches, ("from_bus", "to_bus"))
    elements = stack(grid.elements, ("bus",))
    # Each further copy hangs on the first one's PCC by a closed switch.
    links = {
        column.name: np.r_[getattr(branches, column.name), [column.default] * (copies - 1)]
        for column in fields(branches)
        if isinstance(column.default, float | bool)
    }
    others = grid.pcc + buses * np.arange(1, copies)
    branches = replace(
        branches,
        ids=[*branches.ids, *(f"switch:{copy}" for copy in range(1, copies))],
        from_bus=np.r_[branches.from_bus, [grid.pcc] * (copies - 1)],
        to_bus=np.r_[branches.to_bus, others],
        r_pu=np.r_[branches.r_pu, np.zeros(copies - 1)],
        x_pu=np.r_[branches.x_pu, np.zeros(copies - 1)],
        **links,
    )
    factor = random.uniform(0.9, 1.0, len(elements))
    powers = ("p_mw", "q_mvar", "max_p_mw", "min_q_mvar", "max_q_mvar")
    elements = replace(elements, **{name: getattr(elements, name) * factor for name in powers})
    return replace(grid, buses=stack(grid.buses, ()), branches=branches, elements=elements)
