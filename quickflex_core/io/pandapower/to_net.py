"""A grid as a pandapower net."""

from __future__ import annotations

from typing import Any

from quickflex_core.grid.model import Grid, require_grid


def to_pandapower(grid: Grid, *, dispatched: bool = False) -> Any:
    """A new net with the grid's present elements and limits.

    A grid that came from pandapower gives a copy of its own net, brought up to date. Element rows
    carry our id in the column `quickflex_id`, and buses our node (or -1) in `quickflex_node`.
    With `dispatched`, a flexible generator is an sgen even if it can hold a voltage, so that a
    reactive set point applies to it. An OpenDSS feeder gives its balanced equivalent.
    """
    from quickflex_core.io.opendss.controls import exported
    from quickflex_core.io.pandapower.export.controls import write_controls
    from quickflex_core.io.pandapower.export.elements import write_elements
    from quickflex_core.io.pandapower.export.network import built_net, ease_start
    from quickflex_core.io.pandapower.export.source import updated_source
    from quickflex_core.io.pandapower.tables import quietly

    require_grid(grid)
    if grid.three_phase is not None:
        grid = exported(grid)
    with quietly():
        source = updated_source(grid)
        net = source or built_net(grid)
        write_elements(net, grid, dispatched=dispatched)
        write_controls(net, grid, is_source=source is not None)
        if source is None:
            ease_start(net, grid)
    return net
