"""Putting stepped devices to use, and the grid as it is at their positions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from quickflex_core.devices.control import Control, Positions, Stepped
from quickflex_core.grid.model import Grid


def with_controls(grid: Grid, devices: Iterable[Stepped]) -> Grid:
    """The grid with these devices in use. Tap changers between the same buses move together."""
    groups: dict[object, list[Stepped]] = defaultdict(list)
    for device in devices:
        groups[terminals(grid, device) or device.id].append(device)
    controls = []
    for members in groups.values():
        trends = [_trend(grid, member) for member in members]
        controls.append(Control(tuple(members), tuple(each * trends[0] for each in trends)))
    return replace(grid, network_controls=tuple(controls))


def terminals(grid: Grid, device: Stepped) -> frozenset[int]:
    """The buses that a tap changer's transformer joins; none for any other device."""
    data = grid.branches
    if not any(effect.table == "branches" for effect in device.effects):
        return frozenset()
    # A three-winding transformer is three branches around a star point.
    rows = [k for k, name in enumerate(data.ids) if f"{name}:".startswith(f"{device.id}:")]
    buses = np.r_[data.from_bus[rows], data.to_bus[rows]]
    return frozenset((buses if len(rows) == 1 else buses[~grid.buses.auxiliary[buses]]).tolist())


def _trend(grid: Grid, device: Stepped) -> int:
    """+1 or -1, alike for parallel transformers that a higher position moves the same way."""
    data = grid.branches
    for column in ("tap", "shift_rad"):
        for effect in device.effects:
            if effect.column == column:
                ends = np.array([data.from_bus[effect.row], data.to_bus[effect.row]])
                is_turned = ends[0] > ends[1] and not grid.buses.auxiliary[ends].any()
                return 1 if (effect.values[-1] > effect.values[0]) != is_turned else -1
    return 1


def at_positions(grid: Grid, positions: Positions) -> Grid:
    """The grid with its tap changers and shunts fixed: at `positions`, or else where they start."""
    changed: dict[str, np.ndarray] = {}
    shunt_pu = grid.buses.g_shunt_pu - 1j * grid.buses.b_shunt_pu
    for control in grid.network_controls:
        together = control.named(control.present(positions))
        for member in control.members:
            step = int(positions.get(member.id, together[member.id])) - member.low
            for table, row, column, values in member.effects:
                if table == "buses":
                    shunt_pu[row] += values[step] * (1 if column == "p_mw" else 1j) / grid.base_mva
                elif table == "branches":
                    data = changed.setdefault(column, getattr(grid.branches, column).copy())
                    is_added = column == "shift_rad"
                    data[row] = data[row] + values[step] if is_added else data[row] * values[step]
    return replace(
        grid,
        branches=replace(grid.branches, **changed),  # type: ignore[arg-type]
        buses=replace(grid.buses, g_shunt_pu=shunt_pu.real, b_shunt_pu=-shunt_pu.imag),
        network_controls=(),
    )
