"""The exact AC model of an unbalanced feeder, in rectangular voltages and currents."""

from __future__ import annotations

from typing import Any

from quickflex_core.base.modelling import pyo
from quickflex_core.formulations.phases import Leg, PhaseModel, Phasor
from quickflex_core.formulations.traits import traits
from quickflex_core.grid.model import Grid
from quickflex_core.grid.three_phase import Terms

# Of the short-circuit current at a resource's leg to its own. Below 2 a grid is called very weak.
_LEAST_SHORT_CIRCUIT_RATIO = 2.0


@traits(exact=True, three_phase=True)
def ac3(model: pyo.Block, grid: Grid) -> None:
    """Kirchhoff's and Ohm's laws for every conductor, and the current conj(S / V) for each leg.

    See Geth, Claeys and Deconinck, "Current-voltage formulation of the unbalanced optimal power
    flow problem", 8th Workshop on Modeling and Simulation of Cyber-Physical Energy Systems, 2020.
    """
    network = PhaseModel(model, grid)
    legs, flexible = list(network.legs()), grid.elements.flexible
    _fixed_legs(model, network, [leg for leg in legs if not flexible[leg.row]])
    movable = [leg for leg in legs if flexible[leg.row]]
    _flexible_legs(model, network, movable)
    _constraint_stability(model, network, movable)
    network.constraint_exchange(network.pcc())
    network.constraint_limits()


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


def _constraint_stability(model: pyo.Block, network: PhaseModel, legs: list[Leg]) -> None:
    """Keep to the solution that a real feeder settles at.

    Behind an unrated service, a large resource can pass the nose of the voltage curve within the
    voltage limits. The equations hold there too, but the same set points give another power flow.
    So each leg keeps a short-circuit ratio, and its voltage stays within 45 degrees of no load.
    """
    impedances, keys = network.impedances_pu(legs), [(leg.row, k) for k, leg in enumerate(legs)]

    def weak_grid(_: pyo.Block, row: int, k: int) -> Any:
        most_pu = abs(legs[k].voltage.idle) / (
            _LEAST_SHORT_CIRCUIT_RATIO * max(impedances[k], 1e-3)
        )
        return Phasor(model.i_leg[k, "re"], model.i_leg[k, "im"]).squared * most_pu**-2 <= 1

    def angle(_: pyo.Block, row: int, k: int, side: int) -> Any:
        idle = legs[k].voltage.idle
        turned = legs[k].voltage.times(idle.real, -idle.imag)
        return side * turned.im - turned.re <= 0

    model.short_circuit_ratio = pyo.Constraint(keys, rule=weak_grid)
    model.voltage_angle = pyo.Constraint(keys, (-1, 1), rule=angle)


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
