"""The unbalanced power flow of a three-phase grid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from quickflex_core.base.arrays import Complexes, Floats
from quickflex_core.contract.setpoint import Setpoints
from quickflex_core.devices.control import Positions, check_positions
from quickflex_core.errors import InputError, SolveError
from quickflex_core.grid.conditions import Conditions, conditions_for
from quickflex_core.grid.model import Grid
from quickflex_core.powerflow.balanced import PowerFlow, Violation, beyond
from quickflex_core.unbalanced.equations import Equations
from quickflex_core.unbalanced.gauges import Gauges
from quickflex_core.unbalanced.wiring import network_of

_TOLERANCE_PU = 1e-10
_MOST_ITERATIONS = 30


@dataclass(frozen=True, eq=False, kw_only=True)
class PhaseFlow(PowerFlow):
    """A three-phase operating point.

    `vm_pu` is the mean of each bus's phases, and `loading` that of each branch's worst conductor.
    The other arrays follow the rows of `gauges.phases`, `.conductors` and `.triples`.
    """

    gauges: Gauges
    phase_vm_pu: Floats
    conductor_loading: Floats
    unbalance_percent: Floats

    @classmethod
    def measure(
        cls,
        grid: Grid,
        gauges: Gauges,
        voltage_pu: Complexes,
        conductor_loading: Floats,
        exchange_mva: complex,
        losses_mw: float,
    ) -> PhaseFlow:
        """The result for these voltages of the network's nodes."""
        phases, buses = gauges.phases, len(grid.buses)
        across_pu = gauges.across @ voltage_pu
        counts = np.bincount(phases.bus, minlength=buses)
        total_pu = np.bincount(phases.bus, abs(across_pu), buses)
        va_rad, loading = np.zeros(buses), np.zeros(len(grid.branches))
        va_rad[phases.bus[::-1]] = np.angle(across_pu)[::-1]  # of each bus's first phase
        np.maximum.at(loading, gauges.conductors.branch, conductor_loading)
        unbalance = abs(gauges.negative @ voltage_pu) / abs(gauges.positive @ voltage_pu)
        return cls(
            p_mw=float(exchange_mva.real),
            q_mvar=float(exchange_mva.imag),
            losses_mw=losses_mw,
            vm_pu=np.where(counts, total_pu / np.maximum(counts, 1), np.nan),
            va_rad=va_rad,
            loading=loading,
            gauges=gauges,
            phase_vm_pu=abs(across_pu),
            conductor_loading=conductor_loading,
            unbalance_percent=100 * unbalance,
        )

    def voltage_range_pu(self, grid: Grid) -> tuple[float, float]:
        """The lowest and the highest voltage of any phase."""
        return float(self.phase_vm_pu.min()), float(self.phase_vm_pu.max())

    def by_phase_pu(self) -> dict[str, tuple[float, float]]:
        """The same for each phase, by its number. A voltage between two counts for the first."""
        numbers = self.gauges.phases.number
        each = {str(k): self.phase_vm_pu[numbers == k] for k in np.unique(numbers)}
        return {name: (float(vm.min()), float(vm.max())) for name, vm in each.items()}

    def violations(self, grid: Grid, tolerance: float = 1e-6) -> list[Violation]:
        """The broken limits on voltages, on currents and on the unbalance, each worst first."""
        gauges = self.gauges
        phases, conductors, triples = gauges.phases, gauges.conductors, gauges.triples
        limits_pu, unbalance = (phases.vm_min_pu, phases.vm_max_pu), self.unbalance_percent
        most_percent = triples.max_percent
        return [
            *beyond(phases.ids, "vm_pu", self.phase_vm_pu, *limits_pu, tolerance),
            *beyond(conductors.ids, "loading", self.conductor_loading, 0, 1, tolerance),
            *beyond(triples.ids, "unbalance_percent", unbalance, 0, most_percent, 100 * tolerance),
        ]


class Operation(NamedTuple):
    """All that a power flow is given."""

    p_mw: Floats  # of each element
    q_mvar: Floats
    vm_pcc_pu: float
    positions: dict[str, int]  # of every regulator and capacitor

    @classmethod
    def of(
        cls,
        grid: Grid,
        conditions: Conditions | None = None,
        setpoints: Setpoints | None = None,
        positions: Positions | None = None,
    ) -> Operation:
        """From the arguments of `power_flow`."""
        network, conditions = network_of(grid), conditions_for(grid, conditions)
        check_positions(grid.controls, positions or {}, grid.name)
        given = {**conditions.positions, **(positions or {})}
        standing = network.positions
        for control in grid.network_controls:
            together = control.named(control.present(given))
            standing |= {name: int(given.get(name, at)) for name, at in together.items()}
        p_mw, q_mvar = np.array(conditions.p_mw, float), np.array(conditions.q_mvar, float)
        off = [row for row in grid.elements.switched if given.get(grid.elements.ids[row]) == 0]
        p_mw[off] = q_mvar[off] = 0.0
        for name, setpoint in (setpoints or {}).items():
            if (row := grid.elements.row_of.get(name)) is None:
                raise InputError(f"{grid.name} has no element {name!r} to take a set point")
            p_mw[row], q_mvar[row] = setpoint
        return cls(p_mw, q_mvar, conditions.vm_pcc_pu, standing)


class PhaseFlowSolver:
    """Newton's method on a grid's `Equations`, from the voltages at no load."""

    def __init__(self, grid: Grid) -> None:
        self.grid, network = grid, network_of(grid)
        self.equations = equations = Equations(grid)
        legs = [equations.connections[row] for row in equations.leg_row.tolist()]
        base_v = network.base_v[[max(leg) for leg in equations.legs]]
        self._rated_pu = np.array([each.rated_v for each in legs]) / base_v
        # By axis, leg and term: the coefficient, with the leg's share in it, and the exponent.
        self._terms = np.zeros((2, 2, len(legs), 3))
        for leg, each in enumerate(legs):
            for axis, terms in enumerate((each.p_terms, each.q_terms)):
                for k, (coefficient, exponent) in enumerate(terms):
                    share = coefficient * each.leg_share * each.at_rated[axis]
                    self._terms[:, axis, leg, k] = share, exponent

    def solve(
        self,
        conditions: Conditions | None = None,
        setpoints: Setpoints | None = None,
        positions: Positions | None = None,
    ) -> PhaseFlow:
        """See `power_flow`."""
        grid, equations = self.grid, self.equations
        z = self.state(Operation.of(grid, conditions, setpoints, positions))
        exchange_pu = np.vdot(equations.pcc_current @ z, equations.pcc_voltage @ z)
        entering_pu = z[equations.tree.node] * (equations.current @ z).conj()
        return PhaseFlow.measure(
            grid,
            equations.gauges,
            z[: equations.nodes],
            abs(equations.loading @ z),
            complex(exchange_pu) * grid.base_mva,
            float(entering_pu.real[equations.in_branch].sum()) * grid.base_mva,
        )

    def state(self, operation: Operation) -> Complexes:
        """The vector z that solves the equations."""
        grid, equations = self.grid, self.equations
        powers = np.array([operation.p_mw, operation.q_mvar])
        drawn_pu = (-grid.elements.injection_sign * powers / grid.base_mva)[:, equations.leg_row]
        linear, constant = equations.linear_part(operation.vm_pcc_pu, operation.positions)
        z = splu(linear.tocsc()).solve(constant)
        legs = equations.probes[equations.loads]
        place = sparse.eye_array(equations.width, legs.shape[0], k=-equations.unknowns)
        for _ in range(_MOST_ITERATIONS):
            with np.errstate(all="ignore"):
                current, by_v, by_conjugate = self._currents(legs @ z, drawn_pu)
            mismatch = linear @ z - constant - place @ current
            if not np.isfinite(mismatch).all():
                break
            if abs(mismatch).max() < _TOLERANCE_PU * max(abs(z).max(), 1):
                return z
            a = linear - place @ sparse.diags_array(by_v) @ legs
            b = -place @ sparse.diags_array(by_conjugate) @ legs
            blocks = [[(a + b).real, (b - a).imag], [(a + b).imag, (a - b).real]]
            try:
                factors = splu(sparse.block_array(blocks, format="csc"))
            except RuntimeError:
                break
            step = factors.solve(np.r_[mismatch.real, mismatch.imag])
            z = z - step[: len(z)] - 1j * step[len(z) :]
        raise SolveError(
            f"{grid.name}: the three-phase power flow does not converge. The grid may be unable "
            "to carry its load: check the units of powers and impedances."
        )

    def _currents(self, v: Complexes, drawn_pu: Floats) -> tuple[Complexes, Complexes, Complexes]:
        """Each leg's current, and its derivatives by v and by the conjugate of v."""
        coefficients, exponents = self._terms
        terms = coefficients * (abs(v) / self._rated_pu)[:, None] ** exponents
        conjugate = np.array([1, -1j])
        power = conjugate @ (drawn_pu * terms.sum(axis=2))
        slope = conjugate @ (drawn_pu * (terms * exponents).sum(axis=2)) / 2
        return power / v.conj(), slope / abs(v) ** 2, (slope - power) / v.conj() ** 2
