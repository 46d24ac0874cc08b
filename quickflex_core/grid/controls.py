"""Putting stepped devices to use, and the grid as it is at their positions."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations

import numpy as np

from quickflex_core.devices.control import Control, Positions, Stepped
from quickflex_core.errors import InputError
from quickflex_core.grid.model import Grid


def with_controls(grid: Grid, devices: Iterable[Stepped]) -> Grid:
    """The grid with these devices in use. Parallel tap changers move together, and so do gangs."""
    devices = list(devices)
    ties = [
        {device.id, terminals(grid, device), device.gang} - {frozenset(), ""} for device in devices
    ]
    group = np.arange(len(devices))
    for one, other in combinations(range(len(devices)), 2):
        if ties[one] & ties[other]:
            group[group == group[other]] = group[one]
    controls = []
    for label in dict.fromkeys(group.tolist()):
        members = [devices[k] for k in np.flatnonzero(group == label)]
        # Parallel transformers may count in opposite directions. A gang's others count alike.
        leads: dict[frozenset[int], Stepped] = {}
        senses = [
            _trend(grid, each) * _trend(grid, leads.setdefault(terminals(grid, each), each))
            for each in members
        ]
        controls.append(Control(tuple(members), tuple(senses)))
    return replace(grid, network_controls=tuple(controls))


def balanced_equivalent(grid: Grid) -> Grid:
    """The grid without its phases. The regulators of one bank then move together."""
    if grid.three_phase is None:
        return grid
    if fault := grid.three_phase.equivalent_fault:
        raise InputError(f"{grid.name}: {fault}")
    devices = [member for control in grid.network_controls for member in control.members]
    return with_controls(replace(grid, three_phase=None), devices)


def terminals(grid: Grid, device: Stepped) -> frozenset[int]:
    """The buses, or the conductors, that a tap changer's transformer joins; none for a shunt."""
    data, network = grid.branches, grid.three_phase
    if network is not None and device.id in network.regulators:
        return frozenset(network.parts[network.regulators[device.id].part].nodes.tolist())
    if not (moved := [effect.row for effect in device.effects if effect.table == "branches"]):
        return frozenset()
    # A three-winding transformer is three branches around a star point.
    rows = [k for k, name in enumerate(data.ids) if f"{name}:".startswith(f"{device.id}:")]
    rows = rows or moved[:1]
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
