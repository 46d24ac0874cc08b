"""Generators: engines, sun and wind. One that is not flexible may hold its bus's voltage."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Bools, Floats
from quickflex_core.base.tables import column
from quickflex_core.devices.cost import DEFAULT_REACTIVE_PER_MVARH, Cost
from quickflex_core.devices.element import (
    P_LIMITS,
    ElementColumns,
    Kind,
    Row,
    fill_limits,
)

# The tables that hold sun and wind: running them is free, and curtailing them is not.
_RENEWABLE_TABLES = ("sgen", "pvsystem")


@dataclass(frozen=True, eq=False, kw_only=True)
class GeneratorColumns(ElementColumns):
    # The voltage that it holds in a power flow, or NaN. One that is not flexible holds it in a
    # region too, within its reactive limits.
    vm_pu: Floats = column(np.nan)
    # An sgen that is no sun or wind, but a machine that holds no voltage. It costs as a gen does.
    is_machine: Bools = column(False, bool)


class Generator(Kind):
    name = "generator"
    words = ("generator", "sgen", "gen", "pvsystem", "pv", "wind")
    table = "sgen"
    injection_sign = 1.0

    def default_cost(self, element_id: str) -> Cost:
        if element_id.partition(":")[0].lower() in _RENEWABLE_TABLES:
            return Cost(curtailment_per_mwh=30.0, reactive_per_mvarh=DEFAULT_REACTIVE_PER_MVARH)
        return Cost(per_mwh=60.0, reactive_per_mvarh=DEFAULT_REACTIVE_PER_MVARH)

    def usual_p_limits(self, row: Row, load_share: float) -> Iterator[str]:
        rating = row["rating_mva"] if math.isfinite(row["rating_mva"]) else 0.0
        if fill_limits(row, P_LIMITS, min(row["p_mw"], 0.0), max(row["p_mw"] or rating, 0.0)):
            yield "no P limits given, so P may move from 0 to p_mw (to its rating, if p_mw is 0)"

    def add_constraints(
        self, model: Any, elements: GeneratorColumns, pcc: int, base_mva: float
    ) -> None:
        """`q_holding`: the reactive power with which a fixed generator keeps `held_voltage`."""
        from quickflex_core.base.modelling import pyo

        holding = ~elements.flexible & np.isfinite(elements.vm_pu) & (elements.bus != pcc)
        rows = np.flatnonzero(holding).tolist()
        limits = np.column_stack([elements.min_q_mvar, elements.max_q_mvar]) / base_mva
        model.q_holding = pyo.Var(rows, bounds=lambda _, row: tuple(limits[row].tolist()))
        held = {int(elements.bus[row]): float(elements.vm_pu[row]) ** 2 for row in rows}
        model.held_voltage = pyo.Constraint(
            list(held), rule=lambda _, bus: model.w[bus] == held[bus]
        )
        for bus, w_held in held.items():
            # A limit at the held value would leave no interior.
            if model.w[bus].lb <= w_held <= (model.w[bus].ub or np.inf):
                model.w[bus].bounds = (None, None)
