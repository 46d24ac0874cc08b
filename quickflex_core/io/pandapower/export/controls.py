"""A grid's controls as the tap changers and shunts of a net, which pandapower can then move."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandapower as pp

from quickflex_core.devices.control import Positions, Stepped
from quickflex_core.devices.tap_changer import POWERS_OF_RATIO
from quickflex_core.errors import InputError
from quickflex_core.grid.model import Grid
from quickflex_core.io.pandapower.controls import set_tap, stepped_rows
from quickflex_core.io.pandapower.export.rows import indices, set_columns
from quickflex_core.io.pandapower.tables import Net, numbers

_POSITION_COLUMNS = {"trafo": "tap_pos", "trafo3w": "tap_pos", "shunt": "step"}
_FIXED_RATIO = ("side", "neutral", "pos", "step_percent", "changer_type")


def write_controls(net: Net, grid: Grid, *, is_source: bool) -> None:
    """Each device's row gets its id in the column `quickflex_control`."""
    own = {row.id: row for row in stepped_rows(grid)} if is_source else {}
    for device in (member for control in grid.network_controls for member in control.members):
        if (row := own.get(device.id)) is None:
            table = "shunt" if device.kind == "shunt" else "trafo"
            label = (_new_shunt if table == "shunt" else _new_tap)(net, grid, device, is_source)
        else:
            table, label = row.table, row.label
            if table != "shunt":
                set_tap(net, row, device.position)
        columns: dict[str, Any] = {"tap_min": float(device.low), "tap_max": float(device.high)}
        columns = {"max_step": device.high} if table == "shunt" else columns
        columns[_POSITION_COLUMNS[table]] = float(device.position)
        set_columns(net[table], [label], quickflex_control=[device.id], **columns)


def set_positions(net: Net, positions: Positions) -> bool:
    """Move the devices of a net that `to_pandapower` made. Returns whether any moved."""
    has_moved = False
    for table, column in _POSITION_COLUMNS.items():
        if "quickflex_control" in net[table]:
            old = net[table][column].to_numpy(float)
            pairs = zip(net[table].quickflex_control, old, strict=True)
            new = np.array([positions.get(name, at) for name, at in pairs], dtype=float)
            has_moved |= not np.array_equal(old, new, equal_nan=True)
            net[table][column] = new
    return has_moved


def _per_step(grid: Grid, device: Stepped, values: np.ndarray) -> float:
    steps = np.diff(values)
    if len(steps) and np.ptp(steps) > 1e-9:
        raise InputError(
            f"{grid.name}: {device.id} has unequal steps, which only its own pandapower net can "
            "hold, and the grid's options have changed that net too much"
        )
    return float(steps[0]) if len(steps) else 0.0


def _new_shunt(net: Net, grid: Grid, device: Stepped, _: bool) -> int:
    node = device.effects[0].row if device.effects else grid.pcc
    bus = net.bus.index[net.bus.quickflex_node == node][0]
    step, rest = {"p_mw": 0.0, "q_mvar": 0.0}, {"p_mw": 0.0, "q_mvar": 0.0}
    for effect in device.effects:
        step[effect.column] = _per_step(grid, device, effect.values)
        rest[effect.column] = effect.values[0] - device.low * step[effect.column]
    (label,) = indices([device.id], "shunt", net.shunt.index)
    free = None if label in net.shunt.index else label
    label = pp.create_shunt(net, bus, **step, name=device.id, index=free)
    if max(map(abs, rest.values())) > 1e-12:  # the bus's shunt already holds some steps
        pp.create_shunt(net, bus, **rest)
    return int(label)


def _new_tap(net: Net, grid: Grid, device: Stepped, is_source: bool) -> int:
    changes = {effect.column: effect.values for effect in device.effects}
    name = grid.branches.ids[device.effects[0].row] if device.effects else device.id
    label = int(name.split(":")[1]) if is_source else net.trafo.index[net.trafo.name == name][0]
    # Whatever ratio the row has now stays, in its second tap changer.
    kept = {f"tap2_{key}": [net.trafo.at[label, f"tap_{key}"]] for key in _FIXED_RATIO}
    if isinstance(kept["tap2_changer_type"][0], str):
        if np.isfinite(numbers(net.trafo.loc[[label]], "tap2_pos"))[0]:
            raise InputError(
                f"{grid.name}: pandapower has no room for a third tap changer on {name}"
            )
        set_columns(net.trafo, [label], **kept)
    at_lv = "x_pu" in changes
    ratio = changes.get("tap", np.ones(device.high - device.low + 1)) ** (-1 if at_lv else 1)
    powers = {key: power for key, power in POWERS_OF_RATIO.items() if at_lv and key in changes}
    if set(changes) - {"tap", *powers} or not all(
        np.allclose(changes[key], ratio**power) for key, power in powers.items()
    ):
        raise InputError(
            f"{grid.name}: {device.id} changes more than a ratio, which only its own pandapower "
            "net can hold, and the grid's options have changed that net too much"
        )
    step = _per_step(grid, device, ratio)
    set_columns(
        net.trafo,
        [label],
        tap_side=["lv" if at_lv else "hv"],
        tap_changer_type=["Ratio"],
        tap_step_percent=100 * step,
        tap_step_degree=0.0,
        tap_neutral=device.low + (1 - ratio[0]) / step if step else float(device.low),
    )
    return int(label)
