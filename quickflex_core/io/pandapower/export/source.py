"""The net that a grid was read from, with the grid's present limits."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import fields

import numpy as np

from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.infeeds import held_voltages
from quickflex_core.grid.model import Branches, Grid
from quickflex_core.io.assemble import assemble
from quickflex_core.io.pandapower.export.rows import NO_VM_MAX_PU, set_columns
from quickflex_core.io.pandapower.net import read_net
from quickflex_core.io.pandapower.switches import rated_switches
from quickflex_core.io.pandapower.tables import Net, flags, numbers

_RATED_TABLES = ("line", "trafo", "trafo3w", "impedance")


def updated_source(grid: Grid) -> Net | None:
    """A copy of the source net, or None if there is none that can stand for the grid."""
    # pandapower's power flow divides by each reactance.
    if grid.source_net is None or not grid.branches.x_pu.all():
        return None
    stepped = [each.id for control in grid.network_controls for each in control.members]
    if any(name in grid.branches.row_of and name.split(":")[0] != "trafo" for name in stepped):
        return None  # a line with a tap changer must become a transformer
    draft = read_net(grid.source_net, grid.name, "distribution")
    if grid.has_several_infeeds and not draft.source_net._options["calculate_voltage_angles"]:
        return None  # it would ignore the infeeds' angles
    has_all = grid.summed_infeeds or (grid.role == "transmission" and grid.infeeds)
    pcc = None if has_all else grid.buses.ids[grid.pcc]
    read = assemble(draft, "distribution", pcc).rebased(grid.base_mva)
    if not _same_network(read, grid) or (factors := _rating_factors(read, grid)) is None:
        return None
    net = read.source_net
    net.controller = net.controller[net.controller["object"].notna()]  # a file's are never decoded
    for table in _RATED_TABLES:
        factor = [factors.get((table, index), 1.0) for index in net[table].index]
        net[table]["max_loading_percent"] = numbers(net[table], "max_loading_percent", 100) * factor
    for switch in rated_switches(net):
        net.switch.loc[switch.label, "in_ka"] *= factors.get((switch.table, switch.row), 1.0)
    node = np.array([grid.node_of_bus.get(str(index), -1) for index in net.bus.index])
    net.bus["quickflex_node"] = node
    set_columns(
        net.bus,
        net.bus.index[node >= 0],
        min_vm_pu=grid.buses.vm_min_pu[node[node >= 0]],
        max_vm_pu=np.minimum(grid.buses.vm_max_pu[node[node >= 0]], NO_VM_MAX_PU),
    )
    net.gen = net.gen.drop(columns=["min_vm_pu", "max_vm_pu"], errors="ignore")
    held_pu = held_voltages(grid, Conditions.of(grid))[0]
    for table, is_slack in (("ext_grid", True), ("gen", flags(net.gen, "slack"))):
        at = net.bus.quickflex_node[net[table].bus].to_numpy()
        net[table].loc[is_slack & (at < 0), "in_service"] = False
        for bus, vm_pu in zip(grid.infeed_buses, held_pu, strict=True):
            net[table].loc[at == bus, "vm_pu"] = vm_pu
    return net


def _same_network(read: Grid, grid: Grid) -> bool:
    if read.buses.ids != grid.buses.ids or read.branches.ids != grid.branches.ids:
        return False
    skipped = ("ids", "limit_from_pu", "limit_to_pu")
    names = [column.name for column in fields(Branches) if column.name not in skipped]
    pairs = [(getattr(read.branches, name), getattr(grid.branches, name)) for name in names]
    pairs.append((read.buses.g_shunt_pu, grid.buses.g_shunt_pu))
    pairs.append((read.buses.b_shunt_pu, grid.buses.b_shunt_pu))
    return all(np.allclose(old, new, rtol=1e-10, atol=0) for old, new in pairs)


def _rating_factors(read: Grid, grid: Grid) -> dict[tuple[str, int], float] | None:
    """How each row's limit has changed, if `max_loading_percent` alone can say so."""
    found = defaultdict(list)
    for end in ("limit_from_pu", "limit_to_pu"):
        limits = getattr(read.branches, end).tolist(), getattr(grid.branches, end).tolist()
        for name, old, new in zip(grid.branches.ids, *limits, strict=True):
            if np.isinf(old) != np.isinf(new):
                return None
            if np.isfinite(old):
                table, index, *_ = name.split(":")
                found[table, int(index)].append(new / old)
    if any(max(ratios) - min(ratios) > 1e-9 for ratios in found.values()):
        return None
    return {row: ratios[0] for row, ratios in found.items()}
