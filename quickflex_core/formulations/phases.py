"""What the three-phase formulations share: the linear network, and the limits on it.

The network's voltages and currents are phasors, per unit. They are tied by linear equations that
are exact. A formulation says only what is not linear: the current that each leg of an element
draws, the power at the PCC, and what is held within each limit.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from quickflex_core.base.modelling import pyo
from quickflex_core.devices.control import through_steps
from quickflex_core.formulations.network import VM_FLOOR_PU
from quickflex_core.grid.model import Grid
from quickflex_core.grid.three_phase import Terms
from quickflex_core.unbalanced.equations import equations_of
from quickflex_core.unbalanced.implied import needed_limits
from quickflex_core.unbalanced.reduction import Reduction

_PARTS = ("re", "im")
# Differentiating a model takes a pass for each term of its longest sum.
_MOST_TERMS = 40


class Phasor(NamedTuple):
    """A complex expression of the model, and its value while the feeder has no load."""

    re: Any
    im: Any
    idle: complex = 0j

    @property
    def squared(self) -> Any:
        """The square of its magnitude."""
        return self.re**2 + self.im**2

    def times(self, re: Any, im: Any = 0) -> Phasor:
        """Its product with a complex number or expression."""
        if isinstance(im, int | float) and not im:
            return Phasor(re * self.re, re * self.im)
        return Phasor(re * self.re - im * self.im, re * self.im + im * self.re)


class Leg(NamedTuple):
    """One leg of a load, generator or storage unit, between two conductors."""

    port: int
    row: int  # among the grid's elements
    voltage: Phasor
    rated_pu: float
    # What it draws at `rated_pu`. At another voltage, the terms of their ratio multiply each.
    p: Any
    q: Any
    p_terms: Terms
    q_terms: Terms


class PhaseModel:
    """Adds a grid's phasors and their equations to a model. Capacitors and taps have their exact
    laws until they are given others, and the legs draw nothing.

    With `banks_as_loads`, every capacitor has ports, and the idle values are without them.
    """

    def __init__(self, model: pyo.Block, grid: Grid, *, banks_as_loads: bool = False) -> None:
        self.model, self.grid = model, grid
        model.controls_last = True
        self._equations = equations = equations_of(grid, banks_as_loads)
        self._reduction = reduction = Reduction(equations)
        self._needed = needed_limits(equations, reduction)
        self._idle = equations.idle_state(grid.vm_pcc_pu)
        unknowns, starts = range(len(reduction.kept)), self._idle[reduction.kept].tolist()
        model.phasor = pyo.Var(
            unknowns, _PARTS, initialize=lambda _, k, part: _part(starts[k], part)
        )
        model.port = pyo.Expression(range(equations.ports), _PARTS, initialize=0.0)
        model.subtotal, model.subtotal_law = pyo.VarList(), pyo.ConstraintList()
        entries = [*model.phasor.values(), *model.port.values()]
        self._re, self._im = entries[::2], entries[1::2]
        inputs = equations.source_inputs(model.vm_source)
        for port, pair in enumerate(inputs, equations.sources.start):
            self.set_input(port, Phasor(*pair))
        rows = [self._sum(reduction.matrix, k) for k in unknowns]
        model.network_law = pyo.Constraint(
            unknowns, _PARTS, rule=lambda _, k, part: rows[k][part == "im"] == 0
        )
        for port, voltage, admittance in self.capacitors():
            self.set_input(port, voltage.times(admittance.re, admittance.im))
        for ratio, *ports in self.taps():
            for port, probe in ports:
                self.set_input(port, probe.times(ratio - 1))

    def set_input(self, port: int, value: Phasor) -> None:
        """Give a leg the current that it draws, or a tap's port its input."""
        self.model.port[port, "re"].set_value(value.re)
        self.model.port[port, "im"].set_value(value.im)

    def legs(self) -> Iterator[Leg]:
        """The legs of every element, with the forecast's power or the resource's."""
        model, equations, elements = self.model, self._equations, self.grid.elements
        voltages = self._phasors(equations.probes[equations.loads])
        for port, row in enumerate(equations.leg_row.tolist()):
            each = equations.connections[row]
            share = -float(elements.injection_sign[row]) * each.leg_share
            p, q = (model.p_delivered, model.q_delivered)
            if not elements.flexible[row]:
                p, q = model.p_forecast, model.q_forecast
            rated_pu = each.rated_v / float(equations.network.base_v[max(equations.legs[port])])
            powers = share * each.at_rated[0] * p[row], share * each.at_rated[1] * q[row]
            yield Leg(port, row, voltages[port], rated_pu, *powers, each.p_terms, each.q_terms)

    def impedances_pu(self, legs: list[Leg]) -> list[float]:
        """The size of the short-circuit impedance behind each of these legs."""
        return self._equations.impedances_pu([leg.port for leg in legs]).tolist()

    def capacitors(self) -> Iterator[tuple[int, Phasor, Phasor]]:
        """For each leg of a capacitor that has ports: the port, its voltage and its admittance."""
        equations = self._equations
        voltages = self._phasors(equations.probes[equations.banks])
        for k, name in enumerate(equations.bank_of):
            share = self._at_position(name, equations.network.banks[name].shares.__getitem__)
            full = complex(equations.bank_pu[k])
            yield equations.banks.start + k, voltages[k], Phasor(full.real, full.imag).times(share)

    def taps(self) -> Iterator[tuple[Any, tuple[int, Phasor], tuple[int, Phasor]]]:
        """For each conductor of a tapped winding: the ratio by which the winding sees its voltage,
        the port in series with that voltage, and the port beside the winding's current.
        """
        equations = self._equations
        voltages, currents = (
            enumerate(self._phasors(equations.probes[ports]), ports.start)
            for ports in (equations.boosts, equations.draws)
        )
        for name, voltage, current in zip(equations.tap_of, voltages, currents, strict=True):
            regulator = equations.network.regulators[name]
            yield regulator.tap / self._at_position(name, regulator.tap_at), voltage, current

    def pcc(self) -> list[tuple[Phasor, Phasor]]:
        """The voltage at each terminal of the source, and the current out of it."""
        voltages = self._phasors(self._equations.pcc_voltage)
        return list(zip(voltages, self._phasors(self._equations.pcc_current), strict=True))

    def constraint_exchange(self, terminals: list[tuple[Phasor, Phasor]]) -> None:
        """`p_pcc` and `q_pcc` are the power of these voltages and currents."""
        model = self.model
        powers = [voltage.times(current.re, -current.im) for voltage, current in terminals]
        model.p_exchange = pyo.Constraint(expr=model.p_pcc - sum(s.re for s in powers) == 0)
        model.q_exchange = pyo.Constraint(expr=model.q_pcc - sum(s.im for s in powers) == 0)

    def constraint_limits(self) -> None:
        """The exact limits on each phase's voltage, each conductor's current and the unbalance."""
        self.constraint_voltage_limit({name: v.squared for name, v in self.voltages().items()})
        currents = {key: share.squared for key, share in self.currents().items()}
        self.model.conductor_limit = pyo.Constraint(
            list(currents), rule=lambda _, *key: currents[key] <= 1
        )
        ratios = {bus: low.squared / high.squared for bus, (low, high) in self.sequences().items()}
        self.model.unbalance_limit = pyo.Constraint(
            list(ratios), rule=lambda _, bus: ratios[bus] <= 1
        )

    def voltages(self) -> dict[str, Phasor]:
        """The phases' voltages, by name, but for those whose limits follow from the others'."""
        gauges, rows = self._equations.gauges, self._needed.phases
        found = self._phasors(self._equations.of_nodes(gauges.across[rows]))
        return {gauges.phases.ids[row]: each for row, each in zip(rows, found, strict=True)}

    def constraint_voltage_limit(self, squared: dict[str, Any]) -> None:
        """`phase_limit`: each phase's squared voltage, `w_phase`, stays within its limits."""
        w = self.model.w_phase = pyo.Expression(list(squared), initialize=squared)
        phases = self._equations.gauges.phases

        def within(_: pyo.Block, name: str) -> Any:
            row = phases.row_of[name]
            low, high = max(float(phases.vm_min_pu[row]), VM_FLOOR_PU), float(phases.vm_max_pu[row])
            return low**2, w[name], high**2

        self.model.phase_limit = pyo.Constraint(list(squared), rule=within)

    def currents(self) -> dict[tuple[str, int], Phasor]:
        """The conductors' currents that need a limit, each as a share of it, by name and row."""
        equations, rows = self._equations, self._needed.conductors.tolist()
        conductors, found = equations.gauges.conductors, self._phasors(equations.loading[rows])
        return {(conductors.ids[row], row): each for row, each in zip(rows, found, strict=True)}

    def idle_voltage(self, conductor: int) -> complex:
        """That of the node at which a row of `currents` is measured."""
        equations = self._equations
        return complex(
            self._idle[equations.tree.node[equations.gauges.conductors.terminal[conductor]]]
        )

    def sequences(self) -> dict[str, tuple[Phasor, Phasor]]:
        """For the buses whose unbalance needs a limit: the negative sequence voltage divided by
        that limit, and the positive sequence voltage.
        """
        equations, rows = self._equations, self._needed.triples
        gauges = equations.gauges
        scale = sparse.diags_array(100 / gauges.triples.max_percent[rows])
        negative = self._phasors(equations.of_nodes(scale @ gauges.negative[rows]))
        positive = self._phasors(equations.of_nodes(gauges.positive[rows]))
        names = [gauges.triples.ids[row] for row in rows]
        return dict(zip(names, zip(negative, positive, strict=True), strict=True))

    def _at_position(self, name: str, value_at: Any) -> Any:
        """A smooth expression for a device's `value_at(position)`; a number if it cannot move."""
        for c, control in enumerate(self.grid.network_controls):
            if name in control.named(control.whole_positions[0]):
                values = [value_at(control.named(at)[name]) for at in control.whole_positions]
                return through_steps(
                    self.model.position[c], control.whole_positions, np.array(values)
                )
        return float(value_at(self._equations.network.positions[name]))

    def _phasors(self, forms: sparse.csr_array) -> list[Phasor]:
        reduced, idle = self._reduction.of(forms), (forms @ self._idle).tolist()
        return [Phasor(*self._sum(reduced, k), complex(value)) for k, value in enumerate(idle)]

    def _sum(self, forms: sparse.csr_array, row: int) -> tuple[Any, Any]:
        entries = slice(*forms.indptr[row : row + 2])
        re, im = [], []
        for k, factor in zip(
            forms.indices[entries].tolist(), forms.data[entries].tolist(), strict=True
        ):
            if factor.real:
                re.append(factor.real * self._re[k])
                im.append(factor.real * self._im[k])
            if factor.imag:
                re.append(-factor.imag * self._im[k])
                im.append(factor.imag * self._re[k])
        return self._total(re), self._total(im)

    def _total(self, terms: list[Any]) -> Any:
        """Their sum. A long one, as at a bus with a hundred services, has subtotals."""
        if len(terms) <= _MOST_TERMS:
            return sum(terms)
        subtotals = []
        for first in range(0, len(terms), _MOST_TERMS):
            subtotals.append(subtotal := self.model.subtotal.add())
            part = sum(terms[first : first + _MOST_TERMS])
            subtotal.set_value(pyo.value(part))
            self.model.subtotal_law.add(subtotal - part == 0)
        return self._total(subtotals)


def _part(value: complex, part: str) -> float:
    return float(value.real if part == "re" else value.imag)
