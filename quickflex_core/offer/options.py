"""A DSO's choices about what it offers."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, model_validator

from quickflex_core.base.settings import Names, Settings


class Band(Settings):
    """How far the real powers may lie from the forecast, as shares of it: 0.05 is 5% either way."""

    load: float = Field(default=0.0, ge=0, lt=1)
    generation: float = Field(default=0.0, ge=0, lt=1)
    # Ids or patterns of the elements whose forecast is never wrong, such as a diesel set.
    certain: Names = ()


class OfferOptions(Settings):
    """The keys of a scenario's [[dso]] table that shape the DSO's offer."""

    formulation: str | None = None
    # By default "firm" with an exact formulation, else "hull".
    region: Literal["firm", "hull"] | None = None
    tol: float = Field(default=1e-3, gt=0, lt=1)
    priced: bool = True
    # The DSO stands for this many identical feeders.
    copies: int = Field(default=1, ge=1, le=1_000_000)
    margin: Band | None = None

    @model_validator(mode="after")
    def _margin_needs_a_firm_region(self) -> Self:
        if self.margin is not None and self.region == "hull":
            raise ValueError('a margin shrinks the firm region: remove it, or region = "hull"')
        return self
