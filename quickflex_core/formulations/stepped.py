"""How tap changers reach a formulation: as Pyomo expressions in its grid's columns.

A branch whose tap changer sits at its to end is turned around first. Then `tap` is the only column
that moves, unless the steps also shift the phase or change the impedance.
"""

from __future__ import annotations

import copy
from dataclasses import fields, replace
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.base.modelling import pyo
from quickflex_core.devices.control import through_steps
from quickflex_core.devices.tap_changer import POWERS_OF_RATIO
from quickflex_core.grid.model import Branches, Grid

_SWAPPED = ("{}_bus", "limit_{}_pu", "g_{}_pu", "b_{}_pu")


def value_of(entry: Any) -> Any:
    """An entry of a grid's column: a plain float, or the expression of a tap changer."""
    return float(entry) if isinstance(entry, float | int | np.number) else entry


def at_rest(entry: Any) -> float:
    """The same entry as a number: with each tap changer at the middle of its reach."""
    return float(pyo.value(entry))


def with_moving_taps(model: pyo.Block, grid: Grid) -> Grid:
    """The grid for a formulation. Only the columns that a tap changer moves hold expressions."""
    data = grid.branches
    columns = {each.name: getattr(data, each.name) for each in fields(data) if each.name != "ids"}
    moved: dict[str, dict[int, Any]] = {}
    for c, control in enumerate(grid.network_controls):
        effects = [effect for effect in control.effects if effect.table == "branches"]
        for k in dict.fromkeys(effect.row for effect in effects):
            steps = {
                name: np.full(len(control.whole_positions), x[k]) for name, x in columns.items()
            }
            for _, row, name, values in effects:
                if row == k:
                    steps[name] = (
                        steps[name] + values if name == "shift_rad" else steps[name] * values
                    )
            if not (data.r_asymmetry_pu[k] or data.x_asymmetry_pu[k]):
                steps = min(steps, _turned(steps), key=_moving_columns)
            for name, values in steps.items():
                is_smooth = name in (*POWERS_OF_RATIO, "shift_rad")
                entry = values[0]
                if is_smooth:
                    entry = through_steps(model.position[c], control.whole_positions, values)
                moved.setdefault(name, {})[k] = entry
    return _with_entries(grid, moved) if moved else grid


def _turned(steps: dict[str, Floats]) -> dict[str, Floats]:
    """The same branch from its other end."""
    turned, tap = dict(steps), steps["tap"]
    for name in _SWAPPED:
        one, other = name.format("from"), name.format("to")
        turned[one], turned[other] = steps[other], steps[one]
    for name, power in POWERS_OF_RATIO.items():
        turned[name] = 1 / tap if name == "tap" else turned[name] * tap**power
    turned["shift_rad"] = -steps["shift_rad"]
    turned["angle_min_rad"] = -steps["angle_max_rad"]
    turned["angle_max_rad"] = -steps["angle_min_rad"]
    return turned


def _moving_columns(steps: dict[str, Floats]) -> int:
    return sum(not np.allclose(steps[x], steps[x][0], rtol=1e-10, atol=0) for x in POWERS_OF_RATIO)


def _with_entries(grid: Grid, entries: dict[str, dict[int, Any]]) -> Grid:
    # Copied, not built anew: a table would turn each column into floats.
    branches: Branches = copy.copy(grid.branches)
    for name, by_row in entries.items():
        is_plain = all(isinstance(each, float | np.generic) for each in by_row.values())
        column = getattr(branches, name)
        column = column.copy() if is_plain else column.astype(object)
        for row, entry in by_row.items():
            column[row] = entry
        object.__setattr__(branches, name, column)
    moving = copy.copy(grid)
    object.__setattr__(moving, "branches", branches)
    return moving


def resting(grid: Grid) -> Grid:
    """A formulation's grid in plain numbers, for its starts and its scaling."""
    data = grid.branches
    names = [
        name for name in (*POWERS_OF_RATIO, "shift_rad") if getattr(data, name).dtype == object
    ]
    plain = {name: [at_rest(entry) for entry in getattr(data, name)] for name in names}
    return replace(grid, branches=replace(data, **plain)) if plain else grid  # type: ignore[arg-type]
