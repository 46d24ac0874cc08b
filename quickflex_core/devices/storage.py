"""Storage, and the energy that it carries through time. Its power is positive while it charges."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.base.settings import NotNegative, Settings
from quickflex_core.base.tables import column
from quickflex_core.devices.cost import DEFAULT_REACTIVE_PER_MVARH, Cost
from quickflex_core.devices.element import (
    P_LIMITS,
    ElementColumns,
    Kind,
    Row,
    check_order,
    fill_limits,
)

DEFAULT_WEAR_PER_MWH = 2.0
# Too small to matter in a dispatch, and large enough to decide what a DSO does by itself.
TIE_BREAK_PER_MWH = 0.01


@dataclass(frozen=True, eq=False, kw_only=True)
class StorageColumns(ElementColumns):
    # A unit whose `max_energy_mwh` is infinite is limited by power alone.
    energy_mwh: Floats = column(0.0)
    min_energy_mwh: Floats = column(0.0)
    max_energy_mwh: Floats = column(np.inf)
    efficiency: Floats = column(1.0)  # one way
    loss_per_h: Floats = column(0.0)  # the share of its energy that it loses in an hour
    drain_mw: Floats = column(0.0)  # what is taken out of it, past the grid


class StorageKeys(Settings):
    energy_mwh: NotNegative | None = None
    min_energy_mwh: NotNegative | None = None
    max_energy_mwh: Annotated[float, Field(gt=0)] | None = None
    efficiency: Annotated[float, Field(gt=0, le=1)] | None = None
    loss_per_h: Annotated[float, Field(ge=0, le=0.5)] | None = None
    drain_mw: NotNegative | None = None


class Storage(Kind):
    name = "storage"
    words: tuple[str, ...] = ("storage", "battery")
    table = "storage"
    injection_sign = -1.0
    own_keys: tuple[str, ...] = tuple(StorageKeys.model_fields)
    is_store = True
    is_two_way = True

    def default_cost(self, element_id: str) -> Cost:
        return Cost(
            shift_per_mwh=DEFAULT_WEAR_PER_MWH, reactive_per_mvarh=DEFAULT_REACTIVE_PER_MVARH
        )

    def usual_p_limits(self, row: Row, load_share: float) -> Iterator[str]:
        rating = row["rating_mva"] if math.isfinite(row["rating_mva"]) else 0.0
        size_mw = rating or abs(row["p_mw"])
        if fill_limits(row, P_LIMITS, -size_mw, size_mw):
            yield "no P limits given, so P may move within ± its rating, or else ± p_mw"

    def amend(self, row: Row, given: Row, *, is_new: bool) -> None:
        gains_limit = "max_energy_mwh" in given and math.isinf(row["max_energy_mwh"])
        if is_new or (gains_limit and not row["energy_mwh"]):
            row["energy_mwh"] = math.nan  # not given, until `complete`
        row.update(given)

    def complete(self, row: Row, where: str) -> Iterator[str]:
        if math.isnan(row["energy_mwh"]):
            if math.isfinite(row["max_energy_mwh"]):
                row["energy_mwh"] = (row["min_energy_mwh"] + row["max_energy_mwh"]) / 2
                yield "no energy_mwh given, so it starts half full"
            else:
                row["energy_mwh"] = row["min_energy_mwh"]
                yield "no max_energy_mwh given, so only its power is limited"
        check_order(row, where, ("min_energy_mwh", "energy_mwh"), ("energy_mwh", "max_energy_mwh"))


def variable_total_power(model: Any, rows: Ints) -> Any | None:
    """Add `p_storage`, what all units draw together; None if there is no unit.

    It is a variable of its own, since squaring the sum would tie every pair of units.
    """
    from quickflex_core.base.modelling import pyo

    powers = [model.p_delivered[row] for row in rows.tolist()]
    if not powers:
        return None
    model.p_storage = pyo.Var(initialize=0.0)
    model.storage_sum = pyo.Constraint(expr=model.p_storage - sum(powers) == 0)
    return model.p_storage
