"""A grid's infeeds: the voltages that they hold in an interval, and the buses that they are at."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.base.names import listing
from quickflex_core.errors import InputError
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid


def infeed_voltages(grid: Grid, conditions: Conditions) -> Floats:
    """A row [vm_pu, va_degree] for each of `grid.infeed_buses`.

    Of the infeeds that the conditions do not name, those in the exchange move in proportion to
    `vm_pcc_pu`, and the others stay as in the file.
    """
    if not grid.has_several_infeeds:
        return np.array([[conditions.vm_pcc_pu, 0.0]])
    ratio = conditions.vm_pcc_pu / grid.infeeds[0].vm_pu
    return np.array(
        [
            conditions.infeed_voltages.get(x.id)
            or (x.vm_pu * ratio if x.in_exchange else x.vm_pu, x.va_degree)
            for x in grid.infeeds
        ],
        dtype=float,
    )


def held_voltages(grid: Grid, conditions: Conditions) -> tuple[Floats, Floats]:
    """The same as the magnitudes, and the angles from the first's in radians."""
    vm_pu, va_degree = infeed_voltages(grid, conditions).T
    return vm_pu, np.radians(va_degree - va_degree[0])


def with_pcc_voltage(grid: Grid, vm_pu: float) -> Grid:
    """The grid with this magnitude at every infeed of its exchange."""
    levelled = split_ids(grid)
    infeeds = tuple(x._replace(vm_pu=vm_pu) if x.id in levelled else x for x in grid.infeeds)
    return replace(grid, vm_pcc_pu=vm_pu, infeeds=infeeds)


def at_pcc_voltage(grid: Grid, conditions: Conditions, vm_pu: float) -> Conditions:
    """The same for one interval."""
    levelled = split_ids(grid)
    voltages = {x.id: (vm_pu, x.va_degree) for x in grid.infeeds if x.id in levelled}
    return replace(conditions, vm_pcc_pu=vm_pu, infeed_voltages=voltages)


def at_bus_voltages(
    grid: Grid, conditions: Conditions, vm_pu: float, each: Mapping[str, Sequence[float]]
) -> Conditions:
    """The infeeds at their transmission buses' voltages: `each` its own, or else all at one bus."""
    voltages = {name: each.get(name, (vm_pu, 0.0)) for name in split_ids(grid)}
    vm_pcc_pu = voltages[grid.infeeds[0].id][0] if voltages else vm_pu
    return replace(conditions, vm_pcc_pu=vm_pcc_pu, infeed_voltages=voltages)


def check_connections(grid: Grid, buses: object) -> None:
    """Refuse a table of transmission buses that has not one for each infeed of the exchange."""
    if not isinstance(buses, Mapping):
        return
    ids = [each.id for each in grid.infeeds if each.in_exchange]
    if len(ids) > 1 and not split_ids(grid):
        raise InputError(f"{grid.name}: an OpenDSS feeder's sources must all be at one `bus`")
    for each in grid.infeeds:
        for name in set(each.beside) & set(buses):
            raise InputError(
                f"{grid.name}: leave {name} out of `bus`: {each.id} at its node stands for it"
            )
    causes = [f"{name} is no infeed of the exchange" for name in buses if name not in ids]
    causes += [f"{name} has no bus" for name in ids if name not in buses]
    if causes:
        hint = " Without `pcc`, every infeed is." * (len(ids) < len(grid.infeeds))
        wanted = f"`bus` needs an entry for each of {listing(ids, 30)}"
        raise InputError(f"{grid.name}: {wanted}, but {causes[0]}.{hint}")


def split_ids(grid: Grid) -> list[str]:
    """The infeeds of a sum that each have a voltage and a power of their own.

    OpenDSS's sources have not: they lie behind impedances, and can only be scaled together.
    """
    return [x.id for x in grid.summed_infeeds] if grid.three_phase is None else []
