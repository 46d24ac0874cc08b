"""The shape of a grid: its spanning tree, its parallel branches and its loops."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from quickflex_core.arrays import Floats, Ints
from quickflex_core.grid.model import Grid


def corridors(grid: Grid) -> dict[tuple[int, int], list[int]]:
    """The branches between each pair of joined buses. Several in one corridor are parallel."""
    found = defaultdict(list)
    ends = zip(grid.branches.from_bus.tolist(), grid.branches.to_bus.tolist(), strict=True)
    for branch, (one, other) in enumerate(ends):
        found[min(one, other), max(one, other)].append(branch)
    return dict(found)


def spanning_tree(grid: Grid) -> tuple[Ints, Ints]:
    """The buses in breadth-first order from the PCC, and each bus's parent."""
    ends = (grid.branches.from_bus, grid.branches.to_bus)
    graph = coo_array((np.ones(len(grid.branches)), ends), shape=(len(grid.buses),) * 2)
    order, parent = breadth_first_order(graph.tocsr(), grid.pcc, directed=False)
    return order, parent


def find_loop(grid: Grid) -> list[str]:
    """The branches around one loop; none if the grid is radial. Parallel branches are no loop."""
    _, parent = spanning_tree(grid)
    between = corridors(grid)
    for one, other in between:
        if parent[one] == other or parent[other] == one:
            continue
        paths = [[one], [other]]
        for path in paths:
            while path[-1] != grid.pcc:
                path.append(int(parent[path[-1]]))
        shared = len(set(paths[0]) & set(paths[1]))
        ring = paths[0][: len(paths[0]) - shared + 1] + paths[1][:-shared][::-1]
        steps = zip(ring, ring[1:] + ring[:1], strict=True)
        return [grid.branches.ids[between[min(step), max(step)][0]] for step in steps]
    return []


def is_radial(grid: Grid) -> bool:
    """Whether the grid is a tree, counting parallel branches as one."""
    return len(corridors(grid)) == len(grid.buses) - 1


def no_load_voltages(grid: Grid) -> tuple[Floats, Floats]:
    """Each bus's voltage magnitude and angle with no current flowing: a start for any solver."""
    order, parent = spanning_tree(grid)
    between, branches = corridors(grid), grid.branches
    vm_pu, va_rad = np.full(len(grid.buses), grid.vm_pcc_pu), np.zeros(len(grid.buses))
    for bus in order[1:].tolist():
        above = int(parent[bus])
        branch = between[min(bus, above), max(bus, above)][0]
        sense = 1 if branches.from_bus[branch] == above else -1
        vm_pu[bus] = vm_pu[above] / branches.tap[branch] ** sense
        va_rad[bus] = va_rad[above] - sense * branches.shift_rad[branch]
    return vm_pu, va_rad


def bus_count(grid: Grid) -> int:
    """The supplied buses as the file counts them, before switches join any."""
    return int(grid.buses.members[~grid.buses.auxiliary].sum())
