"""A net's tap changers and switched shunts. pandapower itself says what each position does."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from quickflex_core.devices.control import MOST_POSITIONS, Effect, Stepped
from quickflex_core.devices.switched_shunt import switched_shunt
from quickflex_core.devices.tap_changer import POWERS_OF_RATIO, branch_effects
from quickflex_core.errors import InputError
from quickflex_core.grid.model import Branches, Grid
from quickflex_core.io.pandapower.network import read_network
from quickflex_core.io.pandapower.tables import (
    WINDINGS,
    Net,
    as_input_error,
    flags,
    numbers,
    quietly,
)
from quickflex_core.io.pandapower.taps import has_tap_type


class Steps(NamedTuple):
    """A row of the net that has positions."""

    table: str
    label: int
    positions: range
    position: float  # as pandapower's power flow takes it
    is_typed: bool = True  # pandapower ignores the steps of a tap changer that has no type

    @property
    def id(self) -> str:
        return f"{self.table}:{self.label}"


def stepped_rows(grid: Grid) -> list[Steps]:
    """The rows of the grid's net that are supplied and can move. This is quick."""
    return [*_tap_rows(grid, "trafo"), *_tap_rows(grid, "trafo3w"), *_shunt_rows(grid)]


def _tap_rows(grid: Grid, table: str) -> Iterator[Steps]:
    rows, data = grid.source_net[table], grid.branches
    if not len(rows) or "tap_side" not in rows:
        return
    neutral, tabled = numbers(rows, "tap_neutral"), flags(rows, "tap_dependency_table")
    sized = (numbers(rows, "tap_step_percent", 0.0) != 0) | (
        numbers(rows, "tap_step_degree", 0.0) != 0
    )
    low, high = np.sort([numbers(rows, "tap_min"), numbers(rows, "tap_max")], axis=0)
    moves = rows.tap_side.isin(WINDINGS[table]).to_numpy() & (np.ceil(low) < np.floor(high))
    moves &= (tabled | (sized & np.isfinite(neutral))) & np.isfinite(high - low)
    typed = tabled | has_tap_type(rows)
    position = np.where(typed, numbers(rows, "tap_pos"), neutral)
    position = np.nan_to_num(np.where(np.isnan(position), neutral, position))
    for k in np.flatnonzero(moves):
        name = f"{table}:{rows.index[k]}"
        branch = data.row_of.get(name if table == "trafo" else f"{name}:{rows.tap_side.iloc[k]}")
        if branch is None:
            continue
        inner = grid.buses.auxiliary[[data.from_bus[branch], data.to_bus[branch]]]
        if inner.sum() == (table == "trafo3w"):  # any more, and a switch has opened it
            steps = range(int(np.ceil(low[k])), int(np.floor(high[k])) + 1)
            yield Steps(table, int(rows.index[k]), steps, float(position[k]), bool(typed[k]))


def _shunt_rows(grid: Grid) -> Iterator[Steps]:
    rows = grid.source_net.shunt
    most, step = numbers(rows, "max_step", 0.0), numbers(rows, "step", 0.0)
    moves = flags(rows, "in_service") & (most >= 1) & np.isfinite(most)
    for k in np.flatnonzero(moves & np.isnan(numbers(rows, "part_of_trafo"))):
        if str(rows.bus.iloc[k]) in grid.node_of_bus:
            yield Steps("shunt", int(rows.index[k]), range(int(most[k]) + 1), float(step[k]))


def read_stepped(grid: Grid) -> list[Stepped]:
    """A device for each of `stepped_rows`. The net is converted once for each tap position."""
    rows = stepped_rows(grid)
    for row in rows:
        if len(row.positions) > MOST_POSITIONS:
            raise InputError(f"{grid.name}: {row.id} has more than {MOST_POSITIONS} positions")
    with as_input_error(grid.name, "pandapower cannot model its steps"), quietly():
        taps = [row for row in rows if row.table != "shunt"]
        shunts = [_shunt(grid, row) for row in rows if row.table == "shunt"]
        return [*_tap_changers(grid, taps), *shunts]


def _start(row: Steps) -> int:
    return min(max(round(row.position), row.positions[0]), row.positions[-1])


def _tap_changers(grid: Grid, rows: list[Steps]) -> Iterator[Stepped]:
    if not rows:
        return
    net = copy.deepcopy(grid.source_net)
    as_read = read_network(net).branches
    converted: list[Branches] = []
    for step in range(max(len(row.positions) for row in rows)):
        for row in rows:
            set_tap(net, row, row.positions[min(step, len(row.positions) - 1)])
        converted.append(read_network(net).branches)
    for row in rows:
        _check_table(grid, row)
        names = [row.id] if row.table == "trafo" else [f"{row.id}:{x}" for x in WINDINGS[row.table]]
        effects: list[Effect] = []
        for name in filter(grid.branches.row_of.__contains__, names):
            changes, k = {}, as_read.row_of[name]
            for column in (*POWERS_OF_RATIO, "shift_rad"):
                values = np.array([getattr(each, column)[k] for each in converted])
                values, own = values[: len(row.positions)], getattr(as_read, column)[k]
                if column == "shift_rad":
                    changes[column] = values - own
                elif own:
                    changes[column] = values / own
            effects += branch_effects(grid.branches.row_of[name], changes)
        if not all(np.isfinite(effect.values).all() for effect in effects):
            raise InputError(f"{grid.name}: {row.id}: some tap position gives no ratio")
        yield Stepped.over(row.id, "tap_changer", row.positions, _start(row), effects)


def set_tap(net: Net, row: Steps, position: int) -> None:
    """Move a tap changer of the net, so that pandapower's power flow heeds it."""
    table = net[row.table]
    table["tap_pos"] = table.tap_pos.astype(float)
    table.loc[row.label, "tap_pos"] = float(position)
    if not row.is_typed:
        table["tap_changer_type"] = table.get("tap_changer_type", None)
        table["tap_changer_type"] = table.tap_changer_type.astype(object)
        table.loc[row.label, "tap_changer_type"] = "Ratio"


def _check_table(grid: Grid, row: Steps) -> pd.DataFrame | None:
    """The row's characteristic by step, if it has one. pandapower makes up a step that it lacks."""
    net, kind = grid.source_net, "shunt" if row.table == "shunt" else "trafo"
    own = net[row.table].loc[[row.label]]
    if not flags(own, "step_dependency_table" if kind == "shunt" else "tap_dependency_table")[0]:
        return None
    table = net[f"{kind}_characteristic_table"]
    table = table[table.id_characteristic == own.id_characteristic_table.iloc[0]].set_index("step")
    if missing := [n for n in row.positions if n not in table.index and (n or kind != "shunt")]:
        raise InputError(f"{grid.name}: {row.id}: its characteristic lacks position {missing[0]}")
    return table


def _shunt(grid: Grid, row: Steps) -> Stepped:
    net = grid.source_net
    own = net.shunt.loc[row.label]
    bus_kv = net.bus.vn_kv[own.bus]
    at_1_pu = (bus_kv / own.vn_kv) ** 2 if own.vn_kv > 0 else 1.0
    steps = np.array([*row.positions, row.position])
    if (table := _check_table(grid, row)) is None:
        drawn_mva = complex(own.p_mw, own.q_mvar) * steps
    else:
        drawn_mva = (table.p_mw + 1j * table.q_mvar).reindex(steps).fillna(0).to_numpy()
    on_top_mva = at_1_pu * (drawn_mva[:-1] - drawn_mva[-1])
    bus = grid.node_of_bus[str(own.bus)]
    return switched_shunt(row.id, bus, row.positions, _start(row), on_top_mva)
