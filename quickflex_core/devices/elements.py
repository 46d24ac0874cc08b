"""All the kinds of element together: a grid's table of them, and a row of a resource table."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import field_validator, model_validator

from quickflex_core.base.arrays import Bools, Floats, Ints
from quickflex_core.base.settings import Settings
from quickflex_core.devices import tap_changer
from quickflex_core.devices.capability import CapabilityColumns, CapabilityKeys
from quickflex_core.devices.control import ControlKeys
from quickflex_core.devices.cost import Cost, cost_expression
from quickflex_core.devices.element import ElementKeys, Kind
from quickflex_core.devices.generator import Generator, GeneratorColumns
from quickflex_core.devices.heat_pump import HeatPump, HeatPumpColumns, HeatPumpKeys
from quickflex_core.devices.load import Load, LoadColumns, LoadKeys
from quickflex_core.devices.on_off import OnOffColumns, OnOffKeys
from quickflex_core.devices.storage import Storage, StorageColumns, StorageKeys
from quickflex_core.devices.switched_shunt import SwitchedShuntKeys
from quickflex_core.devices.tap_changer import TapChangerKeys
from quickflex_core.devices.vehicle import Vehicle, VehicleColumns

KINDS: dict[str, Kind] = {
    kind.name: kind for kind in (Generator(), Load(), Storage(), HeatPump(), Vehicle())
}
KIND_OF_WORD = {word: kind.name for kind in KINDS.values() for word in kind.words}


@dataclass(frozen=True, eq=False, kw_only=True)
class Elements(
    OnOffColumns,
    VehicleColumns,
    HeatPumpColumns,
    StorageColumns,
    LoadColumns,
    GeneratorColumns,
    CapabilityColumns,
):
    """In-service generators, loads and storage. The flexible ones are the resources."""

    def of_kind(self, attribute: str) -> NDArray[Any]:
        """For each row, an attribute of its `Kind`."""
        conditions = [self.kind == name for name in KINDS]
        return np.select(conditions, [getattr(kind, attribute) for kind in KINDS.values()], False)

    @cached_property
    def injection_sign(self) -> Floats:
        """+1 where a positive set point injects power, -1 where it consumes."""
        return self.of_kind("injection_sign")

    @cached_property
    def flexible_storage(self) -> Ints:
        """The rows of the stores: the resources whose energy is followed through time."""
        is_store = self.of_kind("is_store") | (self.max_delay_hours > 0)
        return np.flatnonzero(self.flexible & is_store)

    @cached_property
    def is_timed(self) -> Bools:
        """Whether an element needs energy whatever its forecast says, unlike a battery."""
        is_battery = (self.kind == Storage.name) & (self.loss_per_h == 0) & (self.drain_mw == 0)
        return np.isin(np.arange(len(self)), self.flexible_storage) & ~is_battery

    @cached_property
    def resource_costs(self) -> dict[int, Cost]:
        """The cost of each resource, by row: its own, or the default for its kind."""
        return {
            row: self.cost[row]
            if isinstance(self.cost[row], Cost)
            else KINDS[self.kind[row]].default_cost(
                "gen" if self.is_machine[row] else self.ids[row]
            )
            for row in self.resources.tolist()
        }

    @cached_property
    def own_per_mwh(self) -> Floats:
        """The term `per_mwh` of each of those."""
        return np.array([cost.per_mwh for cost in self.resource_costs.values()], dtype=float)

    def costs_with(self, per_mwh: Floats | None) -> dict[int, Cost]:
        """The same with an interval's `cost_per_mwh`, which acts as it does in a resource table."""
        if per_mwh is None:
            return self.resource_costs
        return self.resource_costs | {
            row: self._own_cost(row).with_terms(per_mwh=float(per_mwh[row]))
            for row in self.resources[~np.isnan(per_mwh[self.resources])].tolist()
        }

    def _own_cost(self, row: int) -> Cost:
        return self.cost[row] if isinstance(self.cost[row], Cost) else Cost()

    def reference_p_mw(self, row: int, forecast_p_mw: Any) -> Any:
        """The power from which a resource's shift counts."""
        return 0.0 if KINDS[self.kind[row]].is_two_way else forecast_p_mw

    def cost_per_h(
        self, row: int, p_mw: Any, q_mvar: Any, *, per_mwh: Any, own_share: Any, **given: Any
    ) -> Any:
        """A resource's cost as an expression in which `costs_with` is a change of parameters.

        `own_share` is 0 where `per_mwh` is an interval's, and else 1. See `cost_expression`.
        """
        cost, name = replace(self.resource_costs[row], per_mwh=0.0), f"resource_{row}"
        is_default = not isinstance(self.cost[row], Cost)
        given |= {"name": name, "cost": cost, "p_mw": p_mw, "q_mvar": q_mvar}
        if is_default:
            return per_mwh * p_mw + own_share * cost_expression(**given)
        return per_mwh * p_mw + cost_expression(**given, segments_share=own_share)

    def marginal_costs(self, per_mwh: Floats | None = None) -> Floats:
        """The prices of energy, per MWh, at which some resource would change what it does."""
        prices = []
        for row, cost in self.costs_with(per_mwh).items():
            p_mw = np.linspace(self.min_p_mw[row], self.max_p_mw[row], 5)
            smooth = cost.per_mwh - cost.curtailment_per_mwh + 2 * cost.per_mw2h * p_mw
            for slope, _ in cost.segments or [(0.0, 0.0)]:
                for shift in (-cost.shift_per_mwh, cost.shift_per_mwh):
                    prices += (self.injection_sign[row] * (smooth + slope + shift)).tolist()
        return np.unique(prices)


_ElementKind = Literal["generator", "load", "storage", "heat_pump", "vehicle"]
_ControlKind = Literal["tap_changer", "capacitor", "reactor"]


class _Identity(Settings):
    id: str | None = None
    kind: Literal[_ElementKind, _ControlKind] | None = None
    bus: str | None = None


class Resource(
    SwitchedShuntKeys,
    TapChangerKeys,
    ControlKeys,
    OnOffKeys,
    LoadKeys,
    HeatPumpKeys,
    StorageKeys,
    CapabilityKeys,
    ElementKeys,
    _Identity,
):
    """A new device at `bus`; or, with no bus, changes to those that `id` names or matches."""

    @field_validator("kind", mode="before")
    @classmethod
    def _kind_by_any_name(cls, word: Any) -> Any:
        kinds = KIND_OF_WORD | dict.fromkeys(tap_changer.WORDS, "tap_changer")
        return kinds.get(word.strip().casefold(), word) if isinstance(word, str) else word

    @field_validator("id")
    @classmethod
    def _plain_spaces(cls, name: str | None) -> str | None:
        return name and " ".join(name.split())

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if not self.id and not self.bus:
            raise ValueError("give the 'bus' of a new resource, or the 'id' of an existing one")
        return self
