"""A heat pump with a thermal store. Its power is electric, and its energy and demand are heat."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from quickflex_core.base.arrays import Floats
from quickflex_core.base.settings import NotNegative, Settings
from quickflex_core.base.tables import column
from quickflex_core.devices.cost import Cost
from quickflex_core.devices.element import ElementColumns, Row
from quickflex_core.devices.storage import TIE_BREAK_PER_MWH, Storage
from quickflex_core.errors import InputError

MOST_COP = 20.0


@dataclass(frozen=True, eq=False, kw_only=True)
class HeatPumpColumns(ElementColumns):
    cop: Floats = column(1.0)
    heat_demand_mw: Floats = column(0.0)


class HeatPumpKeys(Settings):
    cop: Annotated[float, Field(gt=0, le=MOST_COP)] | None = None
    heat_demand_mw: NotNegative | None = None


class HeatPump(Storage):
    name = table = "heat_pump"
    words = ("heat_pump", "heat pump", "heatpump")
    own_keys = (
        *("energy_mwh", "min_energy_mwh", "max_energy_mwh", "loss_per_h"),
        *HeatPumpKeys.model_fields,
    )
    is_two_way = False

    def default_cost(self, element_id: str) -> Cost:
        return Cost(per_mwh=TIE_BREAK_PER_MWH)

    def amend(self, row: Row, given: Row, *, is_new: bool) -> None:
        if is_new:
            row["cop"] = math.nan
        super().amend(row, given, is_new=is_new)

    def complete(self, row: Row, where: str) -> Iterator[str]:
        if math.isnan(row["cop"]):
            raise InputError(f"{where} needs 'cop', the heat that it makes of a unit of power")
        if math.isinf(row["max_energy_mwh"]):
            raise InputError(f"{where} needs 'max_energy_mwh', the heat at the top of its band")
        if row["min_p_mw"] < 0 or not row["flexible"]:
            raise InputError(f"{where}: a heat pump is flexible, and its min_p_mw is not below 0")
        yield from super().complete(row, where)
