"""The limits of the buses and branches that a reduction took out of the grid."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from quickflex_core.base.modelling import pyo
from quickflex_core.grid.reduction import Gauge, Reduction

_DIGITS = 12  # to which two phasors must agree to be one


def constraint_gauges(model: pyo.Block, reduction: Reduction) -> None:
    """`inner_voltage[id, side]` and `inner_loading[id, number]`, for an exact branch flow model.

    |a V + b I|^2 is linear in the squared voltage, the squared current and the series power.
    """
    voltages: dict[tuple[str, int], Any] = {}
    loadings: dict[tuple[str, int], Any] = {}
    for at_branch, by_row in enumerate((reduction.at_buses, reduction.at_branches)):
        for row, gauges in by_row.items():
            for gauge, side in _tightest(gauges):
                squared = abs(gauge.a) ** 2 * (model.w_sending if at_branch else model.w)[row]
                if gauge.b:
                    mixed = 2 * complex(gauge.a * gauge.b.conjugate())
                    squared += abs(gauge.b) ** 2 * model.current_squared[row]
                    squared += mixed.real * model.p_series[row] - mixed.imag * model.q_series[row]
                if not gauge.is_voltage:
                    loadings[gauge.id, len(loadings)] = squared * float(gauge.high) ** -2 <= 1
                elif side > 0:
                    voltages[gauge.id, side] = squared <= float(gauge.high) ** 2
                else:
                    voltages[gauge.id, side] = squared >= float(gauge.low) ** 2
    model.inner_voltage = pyo.Constraint(list(voltages), rule=lambda _, *key: voltages[key])
    model.inner_loading = pyo.Constraint(list(loadings), rule=lambda _, *key: loadings[key])


def _tightest(gauges: list[Gauge]) -> Iterator[tuple[Gauge, int]]:
    """Of limits on multiples of one phasor, only the tightest on each side can bind."""
    best: dict[tuple[Any, ...], tuple[float, Gauge]] = {}
    for gauge in gauges:
        if not (scale := max(gauge.a, gauge.b, key=abs)):
            continue
        parts = (part for x in (gauge.a / scale, gauge.b / scale) for part in (x.real, x.imag))
        phasor = tuple(round(float(part), _DIGITS) for part in parts)
        for side, limit in ((-1, gauge.low), (1, gauge.high)):
            key, room = (side, gauge.is_voltage, phasor), side * limit / abs(scale)
            if 0 < limit < math.inf and room < best.get(key, (math.inf,))[0]:
                best[key] = room, gauge
    return ((gauge, key[0]) for key, (_, gauge) in best.items())
