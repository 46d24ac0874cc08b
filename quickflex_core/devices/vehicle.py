"""A vehicle's stay at a charger. Its energy is what it has drawn since it arrived."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from quickflex_core.base.arrays import Floats
from quickflex_core.base.tables import column
from quickflex_core.devices.cost import Cost
from quickflex_core.devices.element import ElementColumns, Row
from quickflex_core.devices.storage import TIE_BREAK_PER_MWH, Storage
from quickflex_core.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class VehicleColumns(ElementColumns):
    # Seconds since 1970. By its departure, a vehicle must have drawn its `max_energy_mwh`.
    arrival_s: Floats = column(0.0)
    departure_s: Floats = column(0.0)


class Vehicle(Storage):
    name = table = "vehicle"
    words = ("vehicle",)
    own_keys = ("max_energy_mwh",)
    is_two_way = False

    def default_cost(self, element_id: str) -> Cost:
        return Cost(per_mwh=-TIE_BREAK_PER_MWH)

    def amend(self, row: Row, given: Row, *, is_new: bool) -> None:
        row.update(given)

    def complete(self, row: Row, where: str) -> Iterator[str]:
        if row["min_p_mw"] != 0 or row["on_off"] or not row["flexible"]:
            raise InputError(f"{where}: a vehicle is flexible, at any power from 0 to max_p_mw")
        return iter(())
