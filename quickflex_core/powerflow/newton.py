"""Newton's method on the AC bus equations, for branches of any impedance down to zero.

A branch whose admittance would drown the others in rounding keeps its current as an unknown. The
state is x = [bus voltages, those currents], and `matrix @ x` = [bus currents, their drops].
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csc_array, diags_array
from scipy.sparse.linalg import splu, spsolve

from quickflex_core.base.arrays import Bools, Complexes, Floats
from quickflex_core.grid.model import Grid
from quickflex_core.grid.topology import no_load_voltages

_STIFF_PU = 1e-6
_LEAST_PU = 1e-13  # settles how parallel branches of zero impedance share their current
_MAX_ITERATIONS = 40
_MAX_STEP_RAD, _MAX_STEP_PU = 1.0, 0.3
_CONVERGED_STEP = 1e-9
_COLLAPSED_PU = 0.05


@dataclass(frozen=True)
class Injections:
    """Each bus's complex injection in pu: constant + linear * |V| + quadratic * |V|^2."""

    constant: Complexes
    linear: Complexes
    quadratic: Complexes

    def at(self, vm_pu: Floats) -> Complexes:
        return self.constant + vm_pu * (self.linear + vm_pu * self.quadratic)


class Circuit:
    """A grid's branches and shunts as matrices."""

    def __init__(self, grid: Grid) -> None:
        data, buses = grid.branches, len(grid.buses)
        forward = data.r_pu + 1j * data.x_pu
        backward = forward + data.r_asymmetry_pu + 1j * data.x_asymmetry_pu
        forward, backward = (np.where(z == 0, _LEAST_PU, z) for z in (forward, backward))
        stiff = abs(forward) < _STIFF_PU
        self.buses, self.size = buses, buses + int(stiff.sum())

        def picks(columns: NDArray, values: NDArray | float = 1.0) -> csc_array:
            entries = (np.broadcast_to(values, len(data)), (np.arange(len(data)), columns))
            return csc_array(entries, shape=(len(data), self.size))

        ratio = data.tap * np.exp(1j * data.shift_rad)
        drop = picks(data.from_bus, 1 / ratio) - picks(data.to_bus)
        own = picks(np.where(stiff, buses + np.cumsum(stiff) - 1, 0), stiff.astype(float))
        series = diags_array(np.where(stiff, 0, 1 / forward)) @ drop + own
        charging_from = picks(data.from_bus, (data.g_from_pu + 1j * data.b_from_pu) / data.tap**2)
        charging_to = picks(data.to_bus, data.g_to_pu + 1j * data.b_to_pu)
        # The current into each branch at either end, from the state.
        self.from_current = (diags_array(1 / ratio.conj()) @ series + charging_from).tocsr()
        self.to_current = (charging_to - diags_array(forward / backward) @ series).tocsr()
        shunts = self.padded(grid.buses.g_shunt_pu + 1j * grid.buses.b_shunt_pu)
        self.matrix = (
            picks(data.from_bus).T @ self.from_current
            + picks(data.to_bus).T @ self.to_current
            + own.T @ (drop - diags_array(forward) @ own)
            + diags_array(shunts)
        ).tocsr()

    def padded(self, by_bus: NDArray, fill: complex = 0) -> NDArray:
        return np.concatenate([by_bus, np.full(self.size - self.buses, fill, by_bus.dtype)])


class Newton:
    """The iteration for one choice of the buses that hold their voltage."""

    def __init__(self, circuit: Circuit, slacks: list[int], holds_voltage: Bools) -> None:
        self._circuit, self._entries = circuit, circuit.matrix.tocoo()
        size, diagonal = circuit.size, np.arange(circuit.size)
        # Equations are [real parts, imaginary parts]; unknowns are [angles, magnitudes], which for
        # a current are its real and imaginary part.
        self._free = np.concatenate([np.ones(size, bool), ~circuit.padded(holds_voltage)])
        self._free[np.r_[slacks, np.add(slacks, size)]] = False
        row, column = np.r_[self._entries.row, diagonal], np.r_[self._entries.col, diagonal]
        rows = np.concatenate([row, row, row + size, row + size])
        columns = np.concatenate([column, column + size, column, column + size])
        self._used = self._free[rows] & self._free[columns]
        position, count = np.cumsum(self._free) - 1, int(self._free.sum())
        cells = position[columns[self._used]] * count + position[rows[self._used]]
        cells, self._slot = np.unique(cells, return_inverse=True)
        starts = np.searchsorted(cells, np.arange(count + 1) * count)
        self._pattern = ((cells % max(count, 1)).astype(np.int32), starts.astype(np.int32))

    def solve(self, injections: Injections, vm_pu: Floats, va_rad: Floats) -> Complexes | None:
        """The state, or None if the iteration finds none from this start."""
        circuit = self._circuit
        unknowns = np.stack([circuit.padded(va_rad), circuit.padded(vm_pu)])
        for _ in range(_MAX_ITERATIONS):
            if not self._free.any():
                return self._state(unknowns)
            residual, jacobian = self._linearised(injections, unknowns)
            step = np.zeros(unknowns.size)
            try:
                step[self._free] = splu(jacobian, permc_spec="MMD_AT_PLUS_A").solve(-residual)
            except RuntimeError:
                return None
            by_kind = step.reshape(2, -1)
            angle, magnitude = abs(by_kind[:, : circuit.buses]).max(axis=1)
            unknowns += by_kind / max(1, angle / _MAX_STEP_RAD, magnitude / _MAX_STEP_PU)
            if not unknowns[1, : circuit.buses].min() > _COLLAPSED_PU:
                return None
            current = abs(by_kind[:, circuit.buses :]).max(initial=0)
            if max(angle, magnitude) < _CONVERGED_STEP and current < 1e-3:
                return self._state(unknowns)
        return None

    def _state(self, unknowns: Floats) -> Complexes:
        first, second = unknowns
        state, buses = first + 1j * second, self._circuit.buses
        state[:buses] = second[:buses] * np.exp(1j * first[:buses])
        return state

    def _linearised(self, injections: Injections, unknowns: Floats) -> tuple[Floats, csc_array]:
        circuit, entries, state = self._circuit, self._entries, self._state(unknowns)
        voltage, vm_pu = state[: circuit.buses], unknowns[1, : circuit.buses]
        currents = (circuit.matrix @ state).conj()
        factor = circuit.padded(voltage, 1)
        mismatch = factor * currents - circuit.padded(injections.at(vm_pu))
        load_slope = circuit.padded(injections.linear + 2 * vm_pu * injections.quadratic)
        by_angle, by_magnitude = (
            np.concatenate(
                [
                    factor[entries.row] * (entries.data * moved[entries.col]).conj(),
                    currents * circuit.padded(moved[: circuit.buses]) - slope,
                ]
            )
            for moved, slope in (
                (circuit.padded(1j * voltage, 1), 0),
                (circuit.padded(voltage / vm_pu, 1j), load_slope),
            )
        )
        parts = [by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag]
        values = np.bincount(self._slot, np.concatenate(parts)[self._used])
        residual = np.concatenate([mismatch.real, mismatch.imag])[self._free]
        return residual, csc_array((values, *self._pattern), shape=(len(residual),) * 2)


def starts(grid: Grid, p_injection_pu: Floats) -> list[tuple[Floats, Floats]]:
    """Voltages to start from, the likeliest first: magnitudes over the PCC's, and angles."""
    no_load_pu, va_rad = no_load_voltages(grid)
    data, others = grid.branches, ~np.isin(np.arange(len(grid.buses)), grid.infeed_buses)
    if not others.any():
        return [(np.ones(len(va_rad)), va_rad)]
    rows, ends = np.tile(np.arange(len(data)), 2), np.r_[data.from_bus, data.to_bus]
    entries = (np.repeat([1.0, -1.0], len(data)), (rows, ends))
    incidence = coo_array(entries, shape=(len(data), len(others))).tocsc()[:, others]
    weight = 1 / np.maximum(np.hypot(data.r_pu, data.x_pu), _STIFF_PU)
    laplacian = (incidence.T @ diags_array(weight) @ incidence).tocsc()
    # The tree leaves a loop's whole mismatch of ratio and shift on one branch. Spread it.
    twist = np.angle(np.exp(1j * (va_rad[data.from_bus] - va_rad[data.to_bus] - data.shift_rad)))
    stretch = np.log(no_load_pu[data.from_bus] / no_load_pu[data.to_bus] / data.tap)
    pulls = [-incidence.T @ (weight * twist), -incidence.T @ (weight * stretch)]
    solved = np.zeros((len(grid.buses), 3))
    solved[others] = spsolve(laplacian, np.column_stack([*pulls, p_injection_pu[others]]))
    unloaded, loaded = va_rad + solved[:, 0], va_rad + solved[:, 0] + solved[:, 2]
    ratios, flat = no_load_pu * np.exp(solved[:, 1]) / grid.vm_pcc_pu, np.ones(len(grid.buses))
    if np.isfinite(grid.elements.vm_pu).any():
        return [(flat, loaded), (flat, unloaded), (ratios, loaded), (ratios, unloaded)]
    return [(ratios, unloaded), (flat, loaded)]
