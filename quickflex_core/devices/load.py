"""Loads, whose power may vary with the voltage."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from quickflex_core.base.arrays import Floats
from quickflex_core.base.settings import Settings
from quickflex_core.base.tables import column
from quickflex_core.devices.cost import Cost
from quickflex_core.devices.element import (
    P_LIMITS,
    Q_LIMITS,
    ElementColumns,
    Kind,
    Row,
    fill_limits,
)
from quickflex_core.devices.storage import DEFAULT_WEAR_PER_MWH
from quickflex_core.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class LoadColumns(ElementColumns):
    # The shares of P and Q that vary with |V| (constant current) and |V|^2 (constant impedance).
    const_i_p_share: Floats = column(0.0)
    const_z_p_share: Floats = column(0.0)
    const_i_q_share: Floats = column(0.0)
    const_z_q_share: Floats = column(0.0)
    # If above 0, a flexible load makes up within this time whatever it does not draw.
    max_delay_hours: Floats = column(0.0)

    def at_voltage(self, row: int, axis: str, power: Any, w: Any, vm: Any) -> Any:
        """An element's "p" or "q", given its `power` at 1 pu, at the voltage `vm` = sqrt(`w`)."""
        const_i, const_z = (float(getattr(self, f"const_{x}_{axis}_share")[row]) for x in "iz")
        if not const_i and not const_z:
            return power
        factor = 1 - const_i - const_z + const_z * w
        return power * (factor + const_i * vm if const_i else factor)


class LoadKeys(Settings):
    max_delay_hours: Annotated[float, Field(gt=0, le=168)] | None = None


class Load(Kind):
    name = "load"
    words = ("load", "flexible load")
    table = "load"
    injection_sign = -1.0
    own_keys = tuple(LoadKeys.model_fields)
    scales_reactive_limits = True

    def default_cost(self, element_id: str) -> Cost:
        return Cost(shift_per_mwh=100.0)

    def usual_p_limits(self, row: Row, load_share: float) -> Iterator[str]:
        swing_mw = load_share * abs(row["p_mw"])
        if fill_limits(row, P_LIMITS, row["p_mw"] - swing_mw, row["p_mw"] + swing_mw):
            yield f"no P limits given, so P may move by ±{load_share:.0%}"

    def usual_q_limits(self, row: Row, power_factor: float) -> Iterator[str]:
        if fill_limits(row, Q_LIMITS, row["q_mvar"], row["q_mvar"]):
            yield "no Q limits given, so Q stays at q_mvar"

    def complete(self, row: Row, where: str) -> Iterator[str]:
        if not row["max_delay_hours"]:
            return
        if row["min_p_mw"] < 0 or row["on_off"] or not row["flexible"]:
            raise InputError(
                f"{where}: a load with max_delay_hours is flexible, is not on_off, "
                "and has no min_p_mw below 0"
            )
        if row["max_p_mw"] <= row["p_mw"]:
            yield "max_p_mw is not above p_mw, which leaves no room to make up for a delay"
        if not isinstance(row["cost"], Cost):
            row["cost"] = Cost(shift_per_mwh=DEFAULT_WEAR_PER_MWH)
            yield f"no cost given, so a delay costs {DEFAULT_WEAR_PER_MWH:g} per MWh each way"
