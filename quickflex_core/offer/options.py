"""A DSO's choices about what it offers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from quickflex_core.base.combinations import Where, given_keys, judge
from quickflex_core.base.settings import Names, Settings


class Band(Settings):
    """How far the real powers may lie from the forecast, as shares of it: 0.05 is 5% either way."""

    load: float = Field(default=0.0, ge=0, lt=1)
    generation: float = Field(default=0.0, ge=0, lt=1)
    # Of the heat pumps, and of the PCC. With None, a run has the identity that it had without them.
    cop: float | None = Field(default=None, ge=0, lt=1)
    voltage: float | None = Field(default=None, ge=0, le=0.2)
    # Ids or patterns of the elements whose forecast is never wrong, such as a diesel set.
    certain: Names = ()

    @property
    def has_width(self) -> bool:
        """Whether anything may be wrong."""
        return any((self.load, self.generation, self.cop, self.voltage))


def band_or_share(given: Any) -> Any:
    """Lets a band be given as one share, for both the loads and the generators."""
    if given is None or isinstance(given, Mapping | Band):
        return given
    if not (isinstance(given, int | float) and 0 <= given < 1):
        raise ValueError(
            "write a share from 0 to below 1, such as 0.05 for 5%, or a table such as "
            f"{{ load = 0.05, generation = 0.1 }}, not {repr(given)[:80]}"
        )
    return {"load": given, "generation": given}


class OfferOptions(Settings):
    """The keys of a scenario's [[dso]] table that shape the DSO's offer."""

    formulation: str | None = None
    # By default "firm" with an exact formulation, else "hull".
    region: Literal["firm", "hull"] | None = None
    tol: float = Field(default=1e-3, gt=0, lt=1)
    priced: bool = True
    # The DSO stands for this many identical feeders.
    copies: int = Field(default=1, ge=1, le=1_000_000)
    margin: Annotated[Band | None, BeforeValidator(band_or_share)] = None

    @model_validator(mode="after")
    def _margin_needs_a_firm_region(self) -> Self:
        if self.region == "hull":
            judge(given_keys(self), Where.HULL)
        return self
