"""Which of a grid's tap changers and switched shunts the DSO may move."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from quickflex_core.base.names import NameIndex, is_pattern, listing
from quickflex_core.devices.control import Stepped
from quickflex_core.devices.elements import Resource
from quickflex_core.errors import InputError
from quickflex_core.grid.control_rows import ControlRows
from quickflex_core.grid.controls import terminals, with_controls
from quickflex_core.grid.model import Grid
from quickflex_core.io.opendss import controls as opendss

UNUSED = "These controls stay as the file has them"


def file_devices(grid: Grid) -> list[Stepped]:
    """The stepped devices that the grid's own file describes."""
    if grid.three_phase is not None:
        return opendss.read_stepped(grid)
    if grid.source_net is None:
        return []
    from quickflex_core.io.pandapower.controls import read_stepped

    return read_stepped(grid)


def unused_ids(grid: Grid) -> list[str]:
    """The ids of those that are not in use. This is quick."""
    used = {member.id for control in grid.network_controls for member in control.members}
    if grid.three_phase is not None:
        return [name for name in opendss.stepped_ids(grid) if name not in used]
    return [row.id for row in _net_rows(grid) if row.id not in used]


def how_to_use(ids: Sequence[str]) -> str:
    """The flag and the key that put these devices to use."""
    patterns = list(dict.fromkeys(f"{name.partition(':')[0]}:*" for name in ids))
    flags = " ".join(f"--control '{pattern}'" for pattern in patterns)
    return f"{flags}, or in a scenario controls = {str(patterns).replace(chr(39), chr(34))}"


def use_controls(
    grid: Grid, patterns: Sequence[str], rows: Sequence[tuple[str, Resource]] = ()
) -> Grid:
    """The grid with the devices in use that a pattern matches, or that a table's row describes."""
    patterns = patterns if grid.three_phase is None else opendss.with_own_ids(grid, patterns)
    before = [member for control in grid.network_controls for member in control.members]
    table = ControlRows(grid, [*file_devices(grid), *before])
    for source, row in rows:
        table.apply(row, source)
    grid, ids = table.grid, list(table.devices)
    index, used = NameIndex(ids), {member.id for member in before}
    idle = [pattern for pattern in patterns if not index.rows(pattern)]
    # One list of patterns may serve many grids, of which some have no shunt.
    if wrong := [each for each in idle if not is_pattern(each) or len(idle) == len(patterns)]:
        remedy = "a resource table" if grid.three_phase is None else "a RegControl or a Capacitor"
        hint = index.hint(wrong[0]) if ids else f" Its file gives no steps: {remedy} can."
        raise InputError(
            f"{grid.name}: no tap changer or switched shunt in service matches {wrong[0]!r}.{hint}"
        )
    notices = [f"No control matches {listing([repr(each) for each in idle])}."] if idle else []
    used |= {ids[k] for pattern in patterns for k in index.rows(pattern)}
    used = {name for name in ids if table.used.get(name, name in used)}
    joined = {terminals(grid, table.devices[name]) for name in used} - {frozenset()}
    used |= {name for name in ids if terminals(grid, table.devices[name]) in joined}
    grid = with_controls(grid, (table.devices[name] for name in ids if name in used))
    notices += [
        f"These are parallel, so they move together: {listing([m.id for m in control.members])}."
        for control in grid.network_controls
        if len(control.members) > 1 and not any(member.gang for member in control.members)
    ]
    if without_effect := [name for name in ids if name in used and not table.devices[name].effects]:
        notices.append(
            f"The positions of {listing(without_effect)} change nothing in a power flow. "
            "Check the size of a step; a tap at a star point also needs a tap_step_degree."
        )
    if untyped := [row.id for row in _net_rows(grid) if row.id in used and not row.is_typed]:
        notices.append(
            f"No tap_changer_type is given for {listing(untyped)}, so 'Ratio' stands in, and each "
            "starts from its neutral position. Set the same type to replay positions in pandapower."
        )
    return replace(grid, notices=tuple(dict.fromkeys((*grid.notices, *notices))))


def _net_rows(grid: Grid) -> list[Any]:
    if grid.source_net is None:
        return []
    from quickflex_core.io.pandapower.controls import stepped_rows

    return stepped_rows(grid)
