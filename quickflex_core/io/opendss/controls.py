"""An OpenDSS feeder's regulators and capacitors, as stepped devices.

A three-phase model finds each device in the network by its id. The effects here are those on the
balanced equivalent. A regulator's position is OpenDSS's tap number.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from quickflex_core.base.names import NameIndex
from quickflex_core.devices.control import MOST_POSITIONS, Control, Effect, Stepped
from quickflex_core.devices.switched_shunt import switched_shunt
from quickflex_core.devices.tap_changer import (
    ratio_effects,
    tap_changer,
)
from quickflex_core.grid.controls import balanced_equivalent, with_controls
from quickflex_core.grid.model import Grid
from quickflex_core.grid.three_phase import GROUND, Bank, Regulator
from quickflex_core.unbalanced.wiring import network_of


def stepped_ids(grid: Grid) -> list[str]:
    """The ids of the regulators and capacitors that have a supply."""
    network = network_of(grid)
    devices: dict[str, Regulator | Bank] = {**network.regulators, **network.banks}
    too_fine = {
        k for k, each in network.regulators.items() if each.high - each.low >= MOST_POSITIONS
    }
    return [
        name
        for name, each in devices.items()
        if name not in too_fine
        and all(network.bus[node] in grid.node_of_bus for node in network.parts[each.part].nodes)
    ]


def read_stepped(grid: Grid) -> list[Stepped]:
    """The devices of `stepped_ids`."""
    network = network_of(grid)
    return [
        _capacitor(grid, name, network.banks[name])
        if name in network.banks
        else _regulator(grid, name, network.regulators[name])
        for name in stepped_ids(grid)
    ]


def with_own_ids(grid: Grid, patterns: Sequence[str]) -> list[str]:
    """Patterns may use pandapower's words, as one list serves many grids, or name a RegControl."""
    network, ids, others = network_of(grid), stepped_ids(grid), {}
    for name in ids:
        own = name.partition(":")[2]
        if name in network.banks:
            others[f"shunt:{own}"] = name
        else:
            others[f"trafo:{own}"] = others[network.regulators[name].control] = name
    index, own_index, meant = NameIndex(list(others)), NameIndex(ids), list(others.values())
    found = []
    for pattern in patterns:
        rows = [] if own_index.rows(pattern) else index.rows(pattern)
        found += [meant[row] for row in rows] or [pattern]
    return found


def exported(grid: Grid) -> Grid:
    """The balanced equivalent, with each bank of regulators as one tap changer of equal steps."""
    grid, devices = balanced_equivalent(grid), []
    for control in grid.network_controls:
        devices += [member for member in control.members if member.kind == "shunt"]
        taps = [member for member in control.members if member.kind != "shunt" and member.effects]
        for row in dict.fromkeys(member.effects[0].row for member in taps):
            devices.append(_as_one(tuple(each for each in taps if each.effects[0].row == row)))
    return with_controls(grid, devices)


def _as_one(members: tuple[Stepped, ...]) -> Stepped:
    bank, first = Control(members, (1,) * len(members)), members[0]
    steps, at_from_end = bank.whole_positions, len(first.effects) == 1
    taps = np.prod([each.values for each in bank.effects if each.column == "tap"], axis=0)
    ratio = taps if at_from_end else 1 / taps
    slope = (ratio[-1] - ratio[0]) / max(len(steps) - 1, 1)
    percent, row = 100 * slope / (1 - slope * first.position), first.effects[0].row
    return tap_changer(first.id, row, steps, first.position, percent, at_from_end=at_from_end)


def _regulator(grid: Grid, name: str, regulator: Regulator) -> Stepped:
    network, data = network_of(grid), grid.branches
    bus = network.bus[network.parts[regulator.part].nodes[regulator.places[0]]]
    # With three windings, the equivalent has a branch to each bus.
    row = data.row_of.get(f"{regulator.link}:{bus}", data.row_of.get(regulator.link))
    steps = range(regulator.low, regulator.high + 1)
    ratio = (regulator.tap_at(np.array(steps)) / regulator.tap) ** (1 / regulator.bank_size)
    effects: tuple[Effect, ...] = ()
    if row is not None:
        effects = ratio_effects(row, ratio, at_from_end=data.from_bus[row] == grid.node_of_bus[bus])
    return Stepped.over(name, "tap_changer", steps, regulator.position, effects)


def _capacitor(grid: Grid, name: str, bank: Bank) -> Stepped:
    network = network_of(grid)
    ends = np.array(bank.legs)
    phasors_v = np.where(ends == GROUND, 0, network.snapshot_v[ends])
    at_nominal_v = network.base_v[ends] * np.exp(1j * np.angle(phasors_v)) * network.is_phase[ends]
    across_v = np.diff(np.where(ends == GROUND, 0, at_nominal_v))[:, 0]
    full_mva = np.sum(abs(across_v) ** 2 * bank.admittance_s.conj()) / 1e6
    bus, more = network.bus[ends[0, 0]], bank.shares - bank.shares[bank.position]
    steps = range(len(bank.shares))
    return switched_shunt(name, grid.node_of_bus[bus], steps, bank.position, full_mva * more)
