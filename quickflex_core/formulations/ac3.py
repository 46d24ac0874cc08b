"""The exact AC model of an unbalanced feeder, in rectangular voltages and currents."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo

from quickflex_core.formulations.phases import Leg, PhaseModel, Phasor
from quickflex_core.formulations.traits import traits
from quickflex_core.grid.model import Grid
from quickflex_core.grid.three_phase import Terms


@traits(exact=True, three_phase=True)
def ac3(model: pyo.Block, grid: Grid) -> None:
    """Kirchhoff's and Ohm's laws for every conductor, and the current conj(S / V) for each leg.

    See Geth, Claeys and Deconinck, "Current-voltage formulation of the unbalanced optimal power
    flow problem", 8th Workshop on Modeling and Simulation of Cyber-Physical Energy Systems, 2020.
    """
    network = PhaseModel(model, grid)
    legs, flexible = list(network.legs()), grid.elements.flexible
    _fixed_legs(model, network, [leg for leg in legs if not flexible[leg.row]])
    _flexible_legs(model, network, [leg for leg in legs if flexible[leg.row]])
    for port, voltage, admittance in network.capacitors():
        network.set_input(port, voltage.times(admittance.re, admittance.im))
    for ratio, *ports in network.taps():
        for port, probe in ports:
            network.set_input(port, probe.times(ratio - 1))
    network.constraint_exchange(network.pcc())
    network.constraint_voltage_limit({name: v.squared for name, v in network.voltages().items()})
    currents, sequences = network.currents(), network.sequences()
    model.conductor_limit = pyo.Constraint(
        list(currents), rule=lambda _, *key: currents[key].squared <= 1
    )
    model.unbalance_limit = pyo.Constraint(
        list(sequences),
        rule=lambda _, bus: sequences[bus][0].squared / sequences[bus][1].squared <= 1,
    )


def _fixed_legs(model: pyo.Block, network: PhaseModel, legs: list[Leg]) -> None:
    """Each leg is an admittance conj(S) / |V|^2, which varies with its voltage."""
    each = range(len(legs))
    w = model.w_leg = pyo.Expression(each, rule=lambda _, k: legs[k].voltage.squared)
    model.g_leg = pyo.Expression(
        each, rule=lambda _, k: legs[k].p * _factor(legs[k], legs[k].p_terms, w[k], -2)
    )
    model.b_leg = pyo.Expression(
        each, rule=lambda _, k: -legs[k].q * _factor(legs[k], legs[k].q_terms, w[k], -2)
    )
    for k, leg in enumerate(legs):
        network.set_input(leg.port, leg.voltage.times(model.g_leg[k], model.b_leg[k]))


def _flexible_legs(model: pyo.Block, network: PhaseModel, legs: list[Leg]) -> None:
    """Each leg's current is a variable, so that no set point is multiplied by a voltage.

    The solver eliminates set points first, and such a product would drown its pivots in rounding.
    """
    each = range(len(legs))
    model.i_leg = pyo.Var(each, ("re", "im"), initialize=0.0)
    model.leg_power = pyo.ConstraintList()
    for k, leg in enumerate(legs):
        current = Phasor(model.i_leg[k, "re"], model.i_leg[k, "im"])
        network.set_input(leg.port, current)
        power, w = leg.voltage.times(current.re, -current.im), leg.voltage.squared
        model.leg_power.add(power.re / _factor(leg, leg.p_terms, w) - leg.p == 0)
        model.leg_power.add(power.im / _factor(leg, leg.q_terms, w) - leg.q == 0)


def _factor(leg: Leg, terms: Terms, w: Any, more: float = 0) -> Any:
    """The factor on a leg's rated power at the squared voltage w, times |V| to `more`."""
    return sum(share * leg.rated_pu**-power * _vm_to(power + more, w) for share, power in terms)


def _vm_to(power: float, w: Any) -> Any:
    """|V| to a power, from its square. The solver's general power is slow."""
    if power in (-2, 0, 2):
        return w if power > 0 else 1 / w if power else 1.0
    if power in (-1, 1):
        return pyo.sqrt(w) if power > 0 else 1 / pyo.sqrt(w)
    return pyo.exp(power / 2 * pyo.log(w))
