"""A row of a resource table."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import Field, FiniteFloat, field_validator, model_validator

from quickflex_core.settings import Settings

Kind = Literal["generator", "load", "storage"]
NotNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]

KIND_OF_WORD: dict[str, Kind] = {
    **dict.fromkeys(("generator", "sgen", "gen", "pvsystem", "pv", "wind"), "generator"),
    **dict.fromkeys(("load", "flexible load"), "load"),
    **dict.fromkeys(("storage", "battery"), "storage"),
}


class Resource(Settings):
    """A new element at `bus`; or, with no bus, changes to those that `id` names or matches."""

    id: str | None = None
    kind: Kind | None = None
    bus: str | None = None
    flexible: bool = True
    p_mw: FiniteFloat | None = None
    q_mvar: FiniteFloat | None = None
    min_p_mw: FiniteFloat | None = None
    max_p_mw: FiniteFloat | None = None
    min_q_mvar: FiniteFloat | None = None
    max_q_mvar: FiniteFloat | None = None
    rating_mva: Annotated[float, Field(gt=0)] | None = None
    min_power_factor: Annotated[float, Field(ge=0, le=1)] | None = None
    energy_mwh: NotNegative | None = None
    min_energy_mwh: NotNegative | None = None
    max_energy_mwh: Annotated[float, Field(gt=0)] | None = None
    efficiency: Annotated[float, Field(gt=0, le=1)] | None = None
    ramp_mw_per_min: Annotated[float, Field(gt=0)] | None = None
    # The terms of `model.Cost`. Those that a negative value would make concave refuse one.
    cost_fixed_per_h: FiniteFloat | None = None
    cost_per_mwh: FiniteFloat | None = None
    cost_per_mw2h: NotNegative | None = None
    cost_curtailment_per_mwh: FiniteFloat | None = None
    cost_shift_per_mwh: NotNegative | None = None
    cost_reactive_per_mvarh: NotNegative | None = None

    @field_validator("kind", mode="before")
    @classmethod
    def _kind_by_any_name(cls, word: Any) -> Any:
        return KIND_OF_WORD.get(word.strip().casefold(), word) if isinstance(word, str) else word

    @field_validator("id")
    @classmethod
    def _plain_spaces(cls, name: str | None) -> str | None:
        return name and " ".join(name.split())

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if not self.id and not self.bus:
            raise ValueError("give the 'bus' of a new resource, or the 'id' of an existing one")
        return self
