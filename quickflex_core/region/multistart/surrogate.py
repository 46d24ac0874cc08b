"""A rough model of a grid in its resources' injections alone: linear flows, quadratic losses.

With every voltage near the PCC's V, an injection p + jq is the current (p - jq) / V. The impedance
matrix Z, seen from the PCC, turns currents into voltage changes and branch currents, both linear.
The losses are then (p'Zp + q'Zq) / V^2, summed over all buses. Their second derivative in the
resources' injections is `curvature`, and the other injections only add to the slope.

It only ever proposes starts for real solves, so its errors never make a vertex wrong. Values are
per unit, and complex where they pair P with Q. The coordinates are the resources' injections: all
P, then all Q.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from quickflex_core.base.arrays import Complexes, Floats, Ints
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid

# The curvature is dense, so an ascent's time grows with the square of this.
_MOST_RESOURCES = 256
_LEAST_IMPEDANCE_PU = 1e-7  # a closed switch has none, and its admittance must be finite
_GROUND_PU = 1e9  # an admittance that holds the PCC's voltage, being far above a switch's
# A disc needs a finite width, so a voltage band is cut to the first two, and widened to the third.
_LOWEST_VM_PU, _HIGHEST_VM_PU, _NARROWEST_BAND_PU = 0.5, 1.5, 1e-3


class Linearised(NamedTuple):
    """The surrogate as seen from several feasible points, a row each.

    The limits are discs: |centre + move @ disc_slopes| <= 1 for a move of the coordinates.
    """

    slopes: Complexes  # of the exchange at the PCC, by coordinate
    centres: Complexes
    disc_slopes: Complexes  # a row for each coordinate


class Surrogate:
    """Covers the largest resources: `covered` among the resources, `rows` among the elements."""

    def __init__(self, grid: Grid) -> None:
        self._grid, elements = grid, grid.elements
        size = elements.max_p_mw - elements.min_p_mw + elements.max_q_mvar - elements.min_q_mvar
        largest_first = np.argsort(-size[elements.resources], kind="stable")
        self.covered: Ints = np.sort(largest_first[:_MOST_RESOURCES])
        self.rows: Ints = elements.resources[self.covered]
        self._respond()
        values, vectors = np.linalg.eigh(self.curvature.real + self.curvature.imag)
        self._root = vectors * np.sqrt(np.abs(values))
        # Buses and branches that the resources move alike form a group; its tightest stands for it.
        likeness = np.abs(self._impedance) / np.sqrt(np.abs(self.curvature.diagonal()))
        self._bus_group = likeness.argmax(axis=1)
        self._bus_pull = np.abs(self._impedance).max(axis=1) + 1e-12
        # Unequal weights give branches the same sum only if they carry the same resources.
        signature = np.round(np.abs(self._shares) @ np.sqrt(np.arange(2.0, len(self.rows) + 2)), 3)
        self._branch_group = np.unique(signature, return_inverse=True)[1]

    def _respond(self) -> None:
        """Work out how the voltages, the currents and the losses follow the resources."""
        grid, branches, elements = self._grid, self._grid.branches, self._grid.elements
        buses, count = len(grid.buses), len(branches)
        ends = np.r_[branches.from_bus, branches.to_bus], np.tile(np.arange(count), 2)
        incidence = sparse.csr_array((np.repeat([1.0, -1.0], count), ends), shape=(buses, count))
        impedance = np.abs(branches.r_pu) + 1j * branches.x_pu + _LEAST_IMPEDANCE_PU
        self._to_current = sparse.diags_array(1 / impedance) @ incidence.T
        ground = sparse.diags_array(_GROUND_PU * np.isin(np.arange(buses), grid.infeed_buses))
        self._laplacian = splu((incidence @ self._to_current + ground).tocsc())

        self._bus = elements.bus[self.rows]
        # The part of each resource's power that the exchange sees: other infeeds take the rest.
        self._seen: Complexes | float = 1.0
        if grid.exchange_buses != grid.infeed_buses:
            counted = _GROUND_PU * np.isin(np.arange(buses), grid.exchange_buses) + 0j
            self._seen = self._laplacian.solve(counted)[self._bus].conj()
        units = np.zeros((buses, len(self.rows)), dtype=complex)
        units[self._bus, np.arange(len(self.rows))] = 1.0
        self._impedance = self._laplacian.solve(units)  # from each resource to each bus
        self._shares = self._to_current @ self._impedance  # of its current, in each branch
        # The exchange's second derivative, in the resources' P and in their Q alike.
        self.curvature: Complexes = 2 * self._impedance[self._bus] / grid.vm_pcc_pu**2
        self._shunt = grid.buses.g_shunt_pu - 1j * grid.buses.b_shunt_pu
        np.add.at(self._shunt, branches.from_bus, branches.g_from_pu - 1j * branches.b_from_pu)
        np.add.at(self._shunt, branches.to_bus, branches.g_to_pu - 1j * branches.b_to_pu)
        self._vm_limits_pu = grid.buses.vm_min_pu, grid.buses.vm_max_pu
        self._limit_pu = np.minimum(branches.limit_from_pu, branches.limit_to_pu)

    def _from_fixed(self, power: Complexes) -> tuple[Complexes, Complexes, Complexes]:
        """The slopes in P and in Q, and the currents, that the other elements' injections give."""
        elements = self._grid.elements
        fixed, per_volt = -self._shunt, 2 * self._shunt
        np.add.at(fixed, elements.bus, power)
        p_exponent, q_exponent = self._exponents()
        np.add.at(per_volt, elements.bus, -p_exponent * power.real - 1j * q_exponent * power.imag)
        # The impedance matrix is symmetric, so its rows come from solves too.
        sources = [fixed.real, fixed.imag, per_volt.real, per_volt.imag]
        responses = self._laplacian.solve(np.array(sources, dtype=complex).T)
        by_p, by_q, real, imag = responses[self._bus].T
        scale = 2 / self._grid.vm_pcc_pu**2
        p_slope = -self._seen + scale * by_p + real.real + 1j * imag.real
        q_slope = -1j * self._seen + scale * by_q + real.imag + 1j * imag.imag
        return p_slope, q_slope, self._to_current @ (responses[:, 0] - 1j * responses[:, 1])

    def _exponents(self) -> tuple[Floats, Floats]:
        """The power of the voltage that each element's P follows near 1 pu, and its Q."""
        elements = self._grid.elements
        return (
            elements.const_i_p_share + 2 * elements.const_z_p_share,
            elements.const_i_q_share + 2 * elements.const_z_q_share,
        )

    def _sending_pu(self, vm_pu: Floats, currents: Ints) -> Floats:
        """The voltages at which these currents flow."""
        return vm_pu[:, self._grid.branches.from_bus[currents]]

    def loss_coordinates(self, coordinates: Floats) -> Floats:
        """Rows whose distances from each other tell how differently the grid is loaded."""
        halves = coordinates.reshape(-1, len(self.rows))
        return (halves @ self._root).reshape(coordinates.shape)

    def linearise(self, conditions: Conditions, coordinates: Floats, vm_pu: Floats) -> Linearised:
        """The surrogate at feasible points, given the true voltages there."""
        elements = self._grid.elements
        power = conditions.p_mw + 1j * conditions.q_mvar
        power *= elements.injection_sign / self._grid.base_mva
        power[self.rows] = 0.0
        p_slope, q_slope, fixed_current = self._from_fixed(power)
        p, q = np.hsplit(coordinates, 2)
        p_slope, q_slope = p_slope + p @ self.curvature, q_slope + q @ self.curvature
        centres, slopes = zip(
            self._voltage_discs(vm_pu),
            self._current_discs(fixed_current, p - 1j * q, vm_pu),
            self._rating_discs(p - 1j * q),
            strict=True,
        )
        per_current = np.hstack(slopes)
        disc_slopes = np.vstack([per_current, -1j * per_current])
        disc_slopes[:, : centres[0].shape[1]].imag = 0.0  # a voltage limit has one axis
        return Linearised(np.hstack([p_slope, q_slope]), np.hstack(centres), disc_slopes)

    def _voltage_discs(self, vm_pu: Floats) -> tuple[Floats, Complexes]:
        low = np.maximum(self._vm_limits_pu[0], _LOWEST_VM_PU)
        high = np.minimum(self._vm_limits_pu[1], _HIGHEST_VM_PU)
        buses = np.union1d(
            _tightest(self._bus_group, (vm_pu.min(axis=0) - low) / self._bus_pull),
            _tightest(self._bus_group, (high - vm_pu.max(axis=0)) / self._bus_pull),
        )
        half_band = np.maximum(high - low, _NARROWEST_BAND_PU)[buses] / 2
        centres = (vm_pu[:, buses] - low[buses]) / half_band - 1
        return centres, self._impedance[buses].T / half_band

    def _current_discs(
        self, fixed: Complexes, currents: Complexes, vm_pu: Floats
    ) -> tuple[Complexes, Complexes]:
        limit = self._limit_pu
        branches = _tightest(self._branch_group, limit - np.abs(fixed))
        branches = branches[np.isfinite(limit[branches])]
        shares = self._shares[branches].T
        flows = fixed[branches] + currents @ shares
        centres = flows / (limit[branches] * self._sending_pu(vm_pu, branches))
        # The points are feasible, whatever the surrogate makes of them.
        return centres / np.maximum(np.abs(centres), 1.0), shares / limit[branches]

    def _rating_discs(self, currents: Complexes) -> tuple[Complexes, Floats]:
        rating = self._grid.elements.rating_mva[self.rows] / self._grid.base_mva + 1e-9
        rated = np.flatnonzero(np.isfinite(rating))
        slopes = (np.arange(len(rating))[:, None] == rated) / rating[rated]
        return currents[:, rated] / rating[rated], slopes


def _tightest(group: Ints, room: Floats) -> Ints:
    """The member of each group that has the least room."""
    order = np.lexsort((room, group))
    return order[np.diff(group[order], prepend=-1) > 0]
