"""The shape of a grid: its spanning tree, its parallel branches and its loops."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.infeeds import held_voltages
from quickflex_core.grid.model import Branches, Grid


def corridors(grid: Grid) -> dict[tuple[int, int], list[int]]:
    """The branches between each pair of joined buses. Several in one corridor are parallel."""
    found = defaultdict(list)
    ends = zip(grid.branches.from_bus.tolist(), grid.branches.to_bus.tolist(), strict=True)
    for branch, (one, other) in enumerate(ends):
        found[min(one, other), max(one, other)].append(branch)
    return dict(found)


def spanning_tree(grid: Grid) -> tuple[Ints, Ints]:
    """The buses in breadth-first order from the infeeds, and each one's parent, or -1 for those."""
    infeeds, outside = grid.infeed_buses, len(grid.buses)
    starts = np.r_[grid.branches.from_bus, [outside] * len(infeeds)]
    ends = np.r_[grid.branches.to_bus, infeeds]
    graph = coo_array((np.ones(len(ends)), (starts, ends)), shape=(outside + 1,) * 2)
    order, parent = breadth_first_order(graph.tocsr(), outside, directed=False)
    parent[infeeds] = -1
    return order[1:], parent[:-1]


def islands(buses: int, branches: Branches) -> Ints:
    """For each bus, the number of its connected part."""
    ends = (branches.from_bus, branches.to_bus)
    graph = coo_array((np.ones(len(branches)), ends), shape=(buses, buses))
    return connected_components(graph, directed=False)[1]


def joined_infeeds(grid: Grid) -> list[str]:
    """The infeeds that share an island with another."""
    if not grid.has_several_infeeds:
        return []
    island = islands(len(grid.buses), grid.branches)[grid.infeed_buses].tolist()
    return [x.id for x, at in zip(grid.infeeds, island, strict=True) if island.count(at) > 1]


def find_loop(grid: Grid) -> list[str]:
    """The branches around one loop, or from one infeed to another; none if the grid is radial.

    Parallel branches are no loop.
    """
    _, parent = spanning_tree(grid)
    between = corridors(grid)
    for one, other in between:
        if parent[one] == other or parent[other] == one:
            continue
        paths = [[one], [other]]
        for path in paths:
            while path[-1] >= 0:
                path.append(int(parent[path[-1]]))
        shared = len(set(paths[0]) & set(paths[1]))
        ring = paths[0][: len(paths[0]) - shared + 1] + paths[1][:-shared][::-1]
        steps = (step for step in zip(ring, ring[1:] + ring[:1], strict=True) if min(step) >= 0)
        return [grid.branches.ids[between[min(step), max(step)][0]] for step in steps]
    return []


def is_radial(grid: Grid) -> bool:
    """Whether each bus has one way to one infeed, counting parallel branches as one."""
    return len(corridors(grid)) == len(grid.buses) - len(grid.infeed_buses)


def no_load_voltages(grid: Grid) -> tuple[Floats, Floats]:
    """Each bus's voltage magnitude and angle with no current flowing: a start for any solver."""
    order, parent = spanning_tree(grid)
    between, branches, infeeds = corridors(grid), grid.branches, grid.infeed_buses
    vm_pu, va_rad = np.full(len(grid.buses), grid.vm_pcc_pu), np.zeros(len(grid.buses))
    vm_pu[infeeds], va_rad[infeeds] = held_voltages(grid, Conditions.of(grid))
    for bus in order[len(infeeds) :].tolist():
        above = int(parent[bus])
        branch = between[min(bus, above), max(bus, above)][0]
        sense = 1 if branches.from_bus[branch] == above else -1
        vm_pu[bus] = vm_pu[above] / branches.tap[branch] ** sense
        va_rad[bus] = va_rad[above] - sense * branches.shift_rad[branch]
    return vm_pu, va_rad


def bus_count(grid: Grid) -> int:
    """The supplied buses as the file counts them, before switches join any."""
    return int(grid.buses.members[~grid.buses.auxiliary].sum())
