"""A smaller grid that behaves exactly as the whole, without its empty dead ends and joints.

A node with no element on it is a linear part of the network. A dead end becomes a shunt at its
junction, and two lines in a row become one pi branch, by the star-delta transformation. Each
voltage and current that is no longer in the grid is then `a V + b I`, of the voltage at a node and
the series current of a branch from it. Its limits stay, as limits on that sum.

G. Kron, Tensor Analysis of Networks, Wiley, 1939.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from quickflex_core.base.arrays import Bools, Complexes, Ints
from quickflex_core.base.tables import take
from quickflex_core.devices.control import Stepped
from quickflex_core.grid.model import Grid

# Two impedances that cancel this far, as a series capacitor's may, are not joined.
_LEAST_SHARE_LEFT = 0.1
_LINE_COLUMNS = (
    *("from_bus", "to_bus", "r_pu", "x_pu", "g_from_pu", "b_from_pu", "g_to_pu", "b_to_pu"),
    *("limit_from_pu", "limit_to_pu"),
)
_Place = tuple[str, int]  # "bus" or "branch", and its row


class Gauge(NamedTuple):
    """Limits on |a V + b I|, for a bus or a branch of the file that has this `id`."""

    id: str
    is_voltage: bool
    low: float
    high: float
    a: complex
    b: complex = 0j


class Reduction(NamedTuple):
    """The gauges are by the row of a bus, or of a branch, of the smaller `grid`."""

    grid: Grid
    at_buses: dict[int, list[Gauge]]
    at_branches: dict[int, list[Gauge]]
    nearest_bus: Ints  # for each of the whole grid's buses

    @classmethod
    def none(cls, grid: Grid) -> Reduction:
        """The grid as it is."""
        return cls(grid, {}, {}, np.arange(len(grid.buses)))


def reduced(grid: Grid) -> Reduction:
    """The grid without the nodes that it can do without."""
    network = _Network(grid)
    waiting = np.flatnonzero(network.is_empty).tolist()
    while waiting:
        waiting += network.remove(waiting.pop())
    return network.result() if network.moved_to else Reduction.none(grid)


@dataclass
class _Line:
    ends: list[int]
    z: complex
    y: list[complex]


class _Network:
    def __init__(self, grid: Grid) -> None:
        self._grid, data = grid, grid.branches
        self.is_empty: Bools = np.bincount(grid.elements.bus, minlength=len(grid.buses)) == 0
        self.is_empty[grid.infeed_buses] = False
        is_line = (data.tap == 1) & (data.shift_rad == 0) & (data.r_asymmetry_pu == 0)
        is_line &= (
            (data.x_asymmetry_pu == 0) & np.isinf(data.angle_min_rad) & np.isinf(data.angle_max_rad)
        )
        is_line &= data.limits_current | (np.isinf(data.limit_from_pu) & np.isinf(data.limit_to_pu))
        for effect in (effect for control in grid.network_controls for effect in control.effects):
            (is_line if effect.table == "branches" else self.is_empty)[effect.row] = False
        self.is_empty[data.from_bus[~is_line]] = self.is_empty[data.to_bus[~is_line]] = False
        self._shunt: Complexes = grid.buses.g_shunt_pu + 1j * grid.buses.b_shunt_pu
        self._at: list[list[int]] = [[] for _ in self._shunt]
        for k, ends in enumerate(zip(data.from_bus.tolist(), data.to_bus.tolist(), strict=True)):
            for bus in ends:
                self._at[bus].append(k)
        self._changed: dict[int, _Line] = {}
        self._gone: list[int] = []
        self._gauges: defaultdict[_Place, list[Gauge]] = defaultdict(list)
        self.moved_to: dict[int, int] = {}

    def remove(self, bus: int) -> list[int]:
        """Take out a bus if it can go. Returns the bus that this may have freed."""
        if not self.is_empty[bus] or bus in self.moved_to:
            return []
        if len(self._at[bus]) == 1:
            return [self._cut_off(bus, *self._at[bus])]
        if len(self._at[bus]) == 2:
            self._join(bus, *self._at[bus])
        return []

    def _cut_off(self, bus: int, k: int) -> int:
        line = self._toward(k, bus)
        junction, beyond = line.ends[0], self._shunt[bus] + line.y[1]
        ratio = 1 / (1 + line.z * beyond)
        self._shunt[junction] += line.y[0] + beyond * ratio
        self._move(("branch", k), ("bus", junction), (1, 0), (beyond * ratio, 0))
        self._retire(bus, k, junction, ("bus", junction), (ratio, 0))
        self._at[junction].remove(k)
        return junction

    def _join(self, bus: int, k: int, other: int) -> None:
        near, far = self._line(k), self._line(other)
        between = self._shunt[bus] + sum(x.y[x.ends.index(bus)] for x in (near, far))
        z = near.z + far.z + near.z * far.z * between
        if set(near.ends) == set(far.ends) or abs(z) < _LEAST_SHARE_LEFT * (
            abs(near.z) + abs(far.z)
        ):
            return
        near, far = self._toward(k, bus), self._toward(other, sum(far.ends) - bus)
        at_start, at_end = (far.z * between / z, near.z * between / z) if z else (between, 0j)
        # In the start's voltage and the new branch's current.
        voltage = np.array([1 - near.z * at_start, -near.z])
        current = np.array([at_start, 1]) - between * voltage
        self._move(("branch", k), ("branch", k), (1, 0), (at_start, 1))
        self._move(("branch", other), ("branch", k), tuple(voltage), tuple(current))
        self._retire(bus, other, near.ends[0], ("branch", k), tuple(voltage))
        start, end = near.ends[0], far.ends[1]
        self._changed[k] = _Line([start, end], z, [near.y[0] + at_start, far.y[1] + at_end])
        self._at[end][self._at[end].index(other)] = k

    def _line(self, k: int) -> _Line:
        data = self._grid.branches
        return self._changed.get(k) or _Line(
            [int(data.from_bus[k]), int(data.to_bus[k])],
            complex(data.r_pu[k], data.x_pu[k]),
            [
                complex(data.g_from_pu[k], data.b_from_pu[k]),
                complex(data.g_to_pu[k], data.b_to_pu[k]),
            ],
        )

    def _toward(self, k: int, bus: int) -> _Line:
        """A branch that is about to change, turned so that it ends at this bus."""
        data, line = self._grid.branches, self._line(k)
        if k not in self._changed:
            at_from = Gauge(data.ids[k], False, 0.0, data.limit_from_pu[k], line.y[0], 1)
            at_to = Gauge(
                data.ids[k], False, 0.0, data.limit_to_pu[k], line.y[1], -1 - line.y[1] * line.z
            )
            self._gauges["branch", k] += [at_from, at_to]
        if line.ends[1] != bus:
            self._move(("branch", k), ("branch", k), (1, -line.z), (0, -1))
            line = _Line(line.ends[::-1], line.z, line.y[::-1])
        self._changed[k] = line
        return line

    def _retire(
        self, bus: int, k: int, nearest: int, to: _Place, voltage: tuple[complex, ...]
    ) -> None:
        buses = self._grid.buses
        limits = buses.vm_min_pu[bus], buses.vm_max_pu[bus]
        self._gauges["bus", bus].append(Gauge(buses.ids[bus], True, *limits, 1))
        self._move(("bus", bus), to, voltage, (0, 0))
        self.moved_to[bus] = nearest
        self._gone.append(k)

    def _move(
        self, old: _Place, new: _Place, voltage: tuple[complex, ...], current: tuple[complex, ...]
    ) -> None:
        """Write gauges in a new V and I, given the old ones in terms of these."""
        moved = [
            x._replace(a=x.a * voltage[0] + x.b * current[0], b=x.a * voltage[1] + x.b * current[1])
            for x in self._gauges.pop(old, [])
        ]
        self._gauges[new] += moved

    def result(self) -> Reduction:
        grid, data = self._grid, self._grid.branches
        has_bus, has_branch = np.ones(len(grid.buses), bool), np.ones(len(data), bool)
        has_bus[list(self.moved_to)] = has_branch[self._gone] = False
        row = {"buses": has_bus.cumsum() - 1, "branches": has_branch.cumsum() - 1}
        for bus, nearest in reversed(self.moved_to.items()):
            row["buses"][bus] = row["buses"][nearest]
        bus_row = row["buses"]

        columns = {name: getattr(data, name).copy() for name in _LINE_COLUMNS}
        for k, line in self._changed.items():
            parts = (part for value in (line.z, *line.y) for part in (value.real, value.imag))
            values = (*line.ends, *parts, np.inf, np.inf)
            for name, value in zip(_LINE_COLUMNS, values, strict=True):
                columns[name][k] = value
        columns |= {end: bus_row[columns[end]] for end in ("from_bus", "to_bus")}
        controls = tuple(
            replace(control, members=tuple(_renumbered(x, row) for x in control.members))
            for control in grid.network_controls
        )
        smaller = replace(
            grid,
            buses=take(
                grid.buses, has_bus, g_shunt_pu=self._shunt.real, b_shunt_pu=self._shunt.imag
            ),
            branches=take(data, has_branch, **columns),
            elements=replace(grid.elements, bus=bus_row[grid.elements.bus]),
            pcc=int(bus_row[grid.pcc]),
            infeeds=tuple(x._replace(bus=int(bus_row[x.bus])) for x in grid.infeeds),
            network_controls=controls,
            node_of_bus={},
        )
        at_buses, at_branches = (
            {int(row[table][at]): x for (its, at), x in self._gauges.items() if its == kind}
            for kind, table in (("bus", "buses"), ("branch", "branches"))
        )
        return Reduction(smaller, at_buses, at_branches, bus_row)


def _renumbered(device: Stepped, row: dict[str, Ints]) -> Stepped:
    effects = (x._replace(row=int(row[x.table][x.row])) for x in device.effects)
    return replace(device, effects=tuple(effects))
