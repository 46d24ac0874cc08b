"""The AC power flow of our own grid model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Bools, Complexes, Floats
from quickflex_core.contract.setpoint import Setpoints
from quickflex_core.devices.control import Positions, check_positions
from quickflex_core.errors import InputError, SolveError
from quickflex_core.grid.conditions import Conditions, conditions_for
from quickflex_core.grid.controls import at_positions
from quickflex_core.grid.infeeds import held_voltages
from quickflex_core.grid.model import Grid, require_grid
from quickflex_core.powerflow.newton import Circuit, Injections, Newton, starts


@dataclass(frozen=True)
class Violation:
    """A limit that a power flow breaks."""

    id: str  # of the bus or the branch
    quantity: str  # "vm_pu", or "loading" as a share of the branch's limit
    value: float
    limit: float

    @property
    def excess(self) -> float:
        return abs(self.value - self.limit)

    def __str__(self) -> str:
        if self.quantity == "loading":
            return f"{self.id} carries {self.value:.1%} of its limit"
        if self.quantity == "unbalance_percent":
            return f"{self.id} has an unbalance of {self.value:.3f}%, above {self.limit:g}%"
        side = "above" if self.value > self.limit else "below"
        return f"{self.id} is at {self.value:.4f} pu, {self.excess:.4f} {side} {self.limit:g}"


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerFlow:
    """A solved operating point, with a value for each of the grid's nodes or branches."""

    p_mw: float  # into the grid at the PCC, on top of what the elements there inject
    q_mvar: float
    losses_mw: float  # in the branches
    vm_pu: Floats
    va_rad: Floats
    loading: Floats  # as a share of the limit, at the end that is nearer to it
    # Of a balanced grid with several infeeds: (p_mw, q_mvar) into the grid at each, by id.
    infeeds: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def voltage_range_pu(self, grid: Grid) -> tuple[float, float]:
        """The lowest and the highest voltage at the file's buses."""
        vm_pu = self.vm_pu[~grid.buses.auxiliary]
        return float(vm_pu.min()), float(vm_pu.max())

    def violations(self, grid: Grid, tolerance: float = 1e-6) -> list[Violation]:
        """The voltage limits that are broken and then the thermal ones, each worst first."""
        buses, ids = grid.buses, grid.branches.ids
        return [
            *beyond(buses.ids, "vm_pu", self.vm_pu, buses.vm_min_pu, buses.vm_max_pu, tolerance),
            *beyond(ids, "loading", self.loading, 0, 1, tolerance),
        ]


def beyond(
    ids: Sequence[str], quantity: str, values: Floats, low: Any, high: Any, tolerance: float
) -> Iterable[Violation]:
    """The values that break their limits, the worst first. Rows that share an id count once."""
    limits = np.clip(values, low, high)
    excess, worst = abs(values - limits), dict[str, Violation]()
    for row in sorted(np.flatnonzero(excess > tolerance).tolist(), key=lambda row: -excess[row]):
        found = Violation(ids[row], quantity, float(values[row]), float(limits[row]))
        worst.setdefault(found.id, found)
    return worst.values()


def figures_of(flow: PowerFlow, grid: Grid) -> dict[str, Any]:
    """What a power flow comes to, under the names that results use."""
    vm_min_pu, vm_max_pu = flow.voltage_range_pu(grid)
    return {
        "p_mw": flow.p_mw,
        "q_mvar": flow.q_mvar,
        "losses_mw": float(flow.losses_mw),
        "vm_min_pu": vm_min_pu,
        "vm_max_pu": vm_max_pu,
        "max_loading_percent": 100 * float(flow.loading.max(initial=0.0)),
    }


class PowerFlowSolver:
    """Solves one grid again and again. A result never depends on the calls before it."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._circuit = Circuit(grid)
        self._newtons: dict[bytes, Newton] = {}
        elements = grid.elements
        base_case = self._injections(elements.p_mw, elements.q_mvar)
        self._starts = starts(grid, base_case.at(np.ones(len(grid.buses))).real)

    def solve(
        self, conditions: Conditions | None = None, setpoints: Setpoints | None = None
    ) -> PowerFlow:
        """See `power_flow`."""
        grid, elements = self.grid, self.grid.elements
        conditions = conditions_for(grid, conditions)
        p_mw, q_mvar = np.array(conditions.p_mw, float), np.array(conditions.q_mvar, float)
        holding = np.isfinite(elements.vm_pu)
        for name, setpoint in (setpoints or {}).items():
            if (row := elements.row_of.get(name)) is None:
                raise InputError(f"{grid.name} has no element {name!r} to take a set point")
            (p_mw[row], q_mvar[row]), holding[row] = setpoint, False
        held_pu = np.full(len(grid.buses), np.nan)
        held_pu[elements.bus[holding]] = elements.vm_pu[holding]
        infeeds = grid.infeed_buses
        held_pu[infeeds], held_rad = held_voltages(grid, conditions)
        held, injections = np.isfinite(held_pu), self._injections(p_mw, q_mvar)
        for ratios, start_rad in self._starts:
            va_rad = start_rad.copy()
            va_rad[infeeds] = held_rad
            vm_pu = np.where(held, held_pu, ratios * conditions.vm_pcc_pu)
            with np.errstate(all="ignore"):
                state = self._newton(held).solve(injections, vm_pu, va_rad)
            if state is not None:
                return self._result(state, injections)
        raise SolveError(
            f"{grid.name}: the power flow does not converge. The grid may be unable to carry its "
            "load: check the units of powers and impedances."
        )

    def _newton(self, held: Bools) -> Newton:
        key = held.tobytes()
        if key not in self._newtons:
            self._newtons[key] = Newton(self._circuit, self.grid.infeed_buses, held)
        return self._newtons[key]

    def _injections(self, p_mw: Floats, q_mvar: Floats) -> Injections:
        elements, buses = self.grid.elements, len(self.grid.buses)
        scale = elements.injection_sign / self.grid.base_mva

        def by_bus(p_share: Floats | float, q_share: Floats | float) -> Complexes:
            active = np.bincount(elements.bus, scale * p_mw * p_share, buses)
            return active + 1j * np.bincount(elements.bus, scale * q_mvar * q_share, buses)

        linear = by_bus(elements.const_i_p_share, elements.const_i_q_share)
        quadratic = by_bus(elements.const_z_p_share, elements.const_z_q_share)
        return Injections(by_bus(1.0, 1.0) - linear - quadratic, linear, quadratic)

    def _result(self, state: Complexes, injections: Injections) -> PowerFlow:
        grid, branches, circuit = self.grid, self.grid.branches, self._circuit
        voltage = state[: len(grid.buses)]
        vm_pu: Floats = np.abs(voltage)
        loading, losses_pu = np.zeros(len(branches)), 0.0
        for bus, current, limit_pu in (
            (branches.from_bus, circuit.from_current @ state, branches.limit_from_pu),
            (branches.to_bus, circuit.to_current @ state, branches.limit_to_pu),
        ):
            power = voltage[bus] * current.conj()
            carried = np.where(branches.limits_current, abs(current), abs(power))
            loading = np.maximum(loading, carried / limit_pu)
            losses_pu += float(power.real.sum())
        drawn = voltage * (circuit.matrix @ state)[: len(voltage)].conj()
        fed_mva = (drawn - injections.at(vm_pu)) * grid.base_mva
        exchange_mva = fed_mva[grid.exchange_buses].sum()
        infeeds = {x.id: complex(fed_mva[x.bus]) for x in grid.infeeds if grid.has_several_infeeds}
        return PowerFlow(
            p_mw=float(exchange_mva.real),
            q_mvar=float(exchange_mva.imag),
            losses_mw=losses_pu * grid.base_mva,
            vm_pu=vm_pu,
            va_rad=np.angle(voltage),
            loading=loading,
            infeeds={name: (power.real, power.imag) for name, power in infeeds.items()},
        )


@lru_cache(maxsize=8)
def _solver_of(grid: Grid, positions: frozenset[tuple[str, int]]) -> PowerFlowSolver:
    return PowerFlowSolver(at_positions(grid, dict(positions)) if grid.network_controls else grid)


def power_flow(
    grid: Grid,
    conditions: Conditions | None = None,
    setpoints: Setpoints | None = None,
    positions: Positions | None = None,
) -> PowerFlow:
    """As `flow.power_flow`, but always on the balanced tables."""
    require_grid(grid)
    conditions = conditions_for(grid, conditions)
    check_positions(grid.controls, positions or {}, grid.name)
    positions = {**conditions.positions, **(positions or {})}
    units = [grid.elements.ids[row] for row in grid.elements.switched]
    off = {name: (0.0, 0.0) for name in units if positions.pop(name, 1) == 0}
    solver = _solver_of(grid, frozenset(positions.items()))
    return solver.solve(replace(conditions, positions={}), {**off, **(setpoints or {})})
