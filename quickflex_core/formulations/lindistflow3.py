"""LinDistFlow for an unbalanced feeder: no losses, and phases at their angles of no load."""

from __future__ import annotations

from typing import Any

from quickflex_core.base.modelling import pyo
from quickflex_core.formulations.phases import Leg, PhaseModel, Phasor
from quickflex_core.formulations.traits import traits
from quickflex_core.grid.model import Grid
from quickflex_core.grid.three_phase import Terms


@traits(convex=True, relaxed=False, three_phase=True)
def lindistflow3(model: pyo.Block, grid: Grid) -> None:
    """Each leg's current is conj(S / V0), at its voltage V0 of no load, and |V|^2 is linear in V.

    On lines, that is the model of Gan and Low, "Convex relaxations and linear approximation for
    optimal power flow in multiphase radial networks", Power Systems Computation Conference, 2014.
    Written in currents, it also covers transformers of any connection, and loops.
    """
    network = PhaseModel(model, grid, banks_as_loads=True)
    level = model.vm_source / grid.vm_pcc_pu  # the idle voltages are those of the grid's own source

    def idle(voltage: Phasor) -> Phasor:
        return Phasor(voltage.idle.real, voltage.idle.imag).times(level)

    def squared(voltage: Phasor) -> Any:
        at_rest = idle(voltage)
        return 2 * (at_rest.re * voltage.re + at_rest.im * voltage.im) - at_rest.squared

    def draw(port: int, voltage: Phasor, p: Any, q: Any) -> None:
        network.set_input(port, idle(voltage).times(p, -q).times(1 / idle(voltage).squared))

    for leg in network.legs():
        draw(leg.port, leg.voltage, *_powers(grid, leg, squared(leg.voltage)))
    for port, voltage, admittance in network.capacitors():
        draw(port, voltage, admittance.re * squared(voltage), -admittance.im * squared(voltage))
    for ratio, (port, voltage), (beside, _) in network.taps():
        # This multiplies the squared voltage by the squared ratio, and leaves the power as it is.
        network.set_input(beside, Phasor(0.0, 0.0))
        half = idle(voltage).times(0.5)
        network.set_input(
            port, Phasor(voltage.re - half.re, voltage.im - half.im).times(ratio**2 - 1)
        )
    network.constraint_exchange([(idle(voltage), current) for voltage, current in network.pcc()])
    network.constraint_voltage_limit({name: squared(v) for name, v in network.voltages().items()})
    _constraint_thermal_box(model, network, level)
    sequences = network.sequences()
    model.unbalance_limit = pyo.Constraint(
        list(sequences),
        rule=lambda _, bus: sequences[bus][0].squared / idle(sequences[bus][1]).squared <= 1,
    )


def _powers(grid: Grid, leg: Leg, w: Any) -> tuple[Any, Any]:
    """A leg's P and Q, with its voltage dependence as a line in w through the rated voltage."""

    def varying(power: Any, terms: Terms) -> Any:
        slope = sum(share * exponent for share, exponent in terms) / 2
        at_rated = sum(share for share, _ in terms)
        if not slope:
            return at_rated * power
        # The product of a set point and w would not be linear.
        size = pyo.value(power) if grid.elements.flexible[leg.row] else power
        return at_rated * power + size * slope * (w * leg.rated_pu**-2 - 1)

    return varying(leg.p, leg.p_terms), varying(leg.q, leg.q_terms)


def _constraint_thermal_box(model: pyo.Block, network: PhaseModel, level: Any) -> None:
    """|P| and |Q| each stay under the conductor's rating at 1 pu, as in `lindistflow`."""
    shares: dict[tuple[str, int, str], Any] = {}
    for key, current in network.currents().items():
        voltage = network.idle_voltage(key[1])
        voltage = voltage if abs(voltage) > 0.1 else 1 + 0j  # a neutral carries no power
        power = current.times(level * voltage.real, -level * voltage.imag)
        shares |= {(*key, "p"): power.re, (*key, "q"): power.im}
    model.conductor_limit = pyo.Constraint(list(shares), rule=lambda _, *key: (-1, shares[key], 1))
