"""The rows of a resource table that describe a tap changer, a capacitor or a reactor."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import count

import numpy as np

from quickflex_core.base.names import NameIndex, fold, is_pattern
from quickflex_core.devices.control import ControlKeys, Stepped, check_range
from quickflex_core.devices.elements import KINDS, Resource
from quickflex_core.devices.switched_shunt import DRAWS, SwitchedShuntKeys, switched_shunt
from quickflex_core.devices.tap_changer import TapChangerKeys, tap_changer
from quickflex_core.errors import InputError
from quickflex_core.grid.model import Grid
from quickflex_core.grid.placement import find_bus

_TAP_KEYS, _SHUNT_KEYS = tuple(TapChangerKeys.model_fields), tuple(SwitchedShuntKeys.model_fields)
_SHARED_KEYS = tuple(ControlKeys.model_fields)
_RANGE_KEYS = ("min_position", "max_position")
_TABLES = ("trafo", "trafo3w", "shunt", "branch", "transformer", "capacitor", "reactor")


def is_control_row(row: Resource) -> bool:
    """Whether a row is about a tap changer or a switched shunt, and not about an element."""
    if row.kind is not None:
        return row.kind not in KINDS
    if any(getattr(row, key) is not None for key in ("step_percent", *_RANGE_KEYS)):
        return True
    return fold(row.id or "").partition(":")[0].rstrip("*") in _TABLES


class ControlRows:
    """Applies such rows in order. `devices` are all that there are, and `used` the ids to move."""

    def __init__(self, grid: Grid, devices: Iterable[Stepped]) -> None:
        self.grid = grid
        self.devices = {device.id: device for device in devices}
        self.used: dict[str, bool] = {}

    def apply(self, row: Resource, source: str) -> None:
        """Add the row's device, or amend those that its id matches."""
        own = _SHUNT_KEYS if row.kind in DRAWS else _TAP_KEYS
        given = row.model_dump(exclude_none=True, exclude={"id", "kind", "bus", "flexible"})
        if wrong := [key for key in given if key not in (*own, *_SHARED_KEYS)]:
            raise InputError(f"{source}: {wrong[0]} does not apply to {row.id or row.kind}")
        ids = list(self.devices)
        found = [ids[k] for k in NameIndex(ids).rows(row.id or "")]
        if found and (fixed := [key for key in (*own, "bus") if getattr(row, key) is not None]):
            raise InputError(f"{source}: {found[0]} has its steps already: leave out {fixed[0]}")
        try:
            if not found and self.grid.three_phase is not None:
                raise InputError(
                    f"{self.grid.name} has no control {row.id or row.bus!r}."
                    f"{NameIndex(ids).hint(row.id or '')} An OpenDSS feeder's controls come from "
                    "its script: add a Capacitor there, or give the transformer a RegControl."
                )
            if not found:
                new = [self._new_shunt(row)] if row.kind in DRAWS else self._new_taps(row)
                self.devices |= {device.id: device for device in new}
                found = [device.id for device in new]
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        for name in found:
            self.devices[name] = _amended(self.devices[name], row, source)
            self.used[name] = row.flexible

    def _new_taps(self, row: Resource) -> list[Stepped]:
        grid, index = self.grid, NameIndex(self.grid.branches.ids)
        if not (rows := index.rows(row.id or "")) or row.bus:
            known = NameIndex([*grid.branches.ids, *self.devices])
            raise InputError(
                f"{grid.name} has no branch or control {row.id or row.bus!r}."
                f"{known.hint(row.id or '')} A tap changer needs its branch's 'id' and no 'bus'; "
                "a new capacitor or reactor needs its 'kind' and its 'bus'."
            )
        if row.step_percent is None or row.min_position is None or row.max_position is None:
            raise InputError(
                f"{grid.name} gives {grid.branches.ids[rows[0]]} no steps, so it needs "
                "'step_percent', 'min_position' and 'max_position'"
            )
        position, steps = row.position or 0, range(row.min_position, row.max_position + 1)
        new = []
        for k in rows:
            name, data, vn_kv = grid.branches.ids[k], grid.branches, grid.buses.vn_kv
            check_range(name, row.min_position, row.max_position, position, grid.name)
            from_is_high = not vn_kv[data.from_bus[k]] < vn_kv[data.to_bus[k]]
            sides = {"from": True, "to": False, "hv": from_is_high, "lv": not from_is_high}
            at_from_end = sides[row.side or "hv"]
            new.append(
                tap_changer(name, k, steps, position, row.step_percent, at_from_end=at_from_end)
            )
            if not (grid.source_net is not None and name.startswith("trafo")):
                self.grid = _with_charging_at_buses(self.grid, k)
        return new

    def _new_shunt(self, row: Resource) -> Stepped:
        grid = self.grid
        if not row.bus or row.step_mvar is None or is_pattern(row.id or ""):
            raise InputError(f"a new {row.kind} needs a 'bus' and a 'step_mvar', and no pattern")
        bus, position = find_bus(grid, row.bus), row.position or 0
        in_file = [] if grid.source_net is None else grid.source_net.shunt.index
        taken = {*self.devices, *(f"shunt:{index}" for index in in_file)}
        name = row.id or next(f"shunt:{k}" for k in count() if f"shunt:{k}" not in taken)
        name = name if ":" in name else f"shunt:{name}"
        if name in taken or name in grid.elements.row_of or name in grid.branches.row_of:
            raise InputError(f"{grid.name} already uses the id {name!r}")
        low, high = row.min_position or 0, 1 if row.max_position is None else row.max_position
        check_range(name, max(low, 0), high, position, grid.name)
        step_mvar = DRAWS[row.kind or ""] * row.step_mvar
        if row.in_file:
            b_shunt_pu = grid.buses.b_shunt_pu.copy()
            if abs(b_shunt_pu[bus] * grid.base_mva) < 0.99 * position * row.step_mvar:
                raise InputError(
                    f"{grid.name} has {b_shunt_pu[bus] * grid.base_mva:.4g} Mvar of shunts at "
                    f"{grid.buses.ids[bus]}, which cannot hold {position} steps of {name}"
                )
            b_shunt_pu[bus] += position * step_mvar / grid.base_mva
            self.grid = replace(grid, buses=replace(grid.buses, b_shunt_pu=b_shunt_pu))
        steps = range(max(low, 0), high + 1)
        return switched_shunt(name, bus, steps, position, 1j * step_mvar * np.array(steps))


def _amended(device: Stepped, row: Resource, source: str) -> Stepped:
    low = device.low if row.min_position is None else row.min_position
    high = device.high if row.max_position is None else row.max_position
    position = device.position if row.position is None else row.position
    if low < device.low or high > device.high:
        raise InputError(
            f"{source}: {device.id} has only the positions {device.low} to {device.high}"
        )
    check_range(device.id, low, high, position, source)
    kept = slice(low - device.low, high - device.low + 1)
    cost, steps = row.cost_per_step, row.max_steps_per_interval
    return replace(
        device,
        low=low,
        high=high,
        position=position,
        effects=tuple(effect._replace(values=effect.values[kept]) for effect in device.effects),
        cost_per_step=device.cost_per_step if cost is None else cost,
        max_steps=device.max_steps if steps is None else steps,
        gang=device.gang if row.gang is None else fold(row.gang),
    )


def _with_charging_at_buses(grid: Grid, k: int) -> Grid:
    """pandapower has no transformer with a line's charging behind its tap changer."""
    data, at_buses, inside = grid.branches, {}, {}
    for part in "gb":
        shunt_pu = at_buses[f"{part}_shunt_pu"] = getattr(grid.buses, f"{part}_shunt_pu").copy()
        for end, gain in (("from", data.tap[k] ** -2), ("to", 1.0)):
            values = inside[f"{part}_{end}_pu"] = getattr(data, f"{part}_{end}_pu").copy()
            shunt_pu[getattr(data, f"{end}_bus")[k]] += gain * values[k]
            values[k] = 0.0
    return replace(grid, buses=replace(grid.buses, **at_buses), branches=replace(data, **inside))
