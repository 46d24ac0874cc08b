"""What a comparison returns. Shares and ratios are fractions, not per cent."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, get_args

from quickflex_core.base.arrays import Floats
from quickflex_core.errors import InputError
from quickflex_core.region.result import Region

if TYPE_CHECKING:
    import pandas as pd

Table = Literal["formulations", "methods", "vertices"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Entry:
    """One region, measured against the exact one. A share of no area is None."""

    method: str
    region: Region
    last_gain: float | None  # of the last solve that added area, as a share of the area
    area_ratio: float | None  # to the exact region's
    outside_share: float | None  # of this region, that lies outside the exact one
    missed_share: float | None  # of the exact region, that this one leaves out

    def to_dict(self) -> dict[str, Any]:
        """The entry as a row of a table."""
        region = self.region
        row: dict[str, Any] = {"formulation": region.formulation, "method": self.method}
        row |= {name: getattr(region, name) for name in ("status", "solves", "seconds", "area")}
        row["area_bound"] = region.area_bound if region.area_bound < 1e300 else None
        shares = ("last_gain", "area_ratio", "outside_share", "missed_share")
        return row | {name: getattr(self, name) for name in shares}


@dataclass(frozen=True, kw_only=True)
class Vertex:
    """A formulation's vertex, and what the grid really does at its set points."""

    formulation: str
    p_mw: float
    q_mvar: float
    outside_mva: float  # how far it lies from the exact region
    binding: tuple[str, ...]  # the limits that bind in the formulation
    # Where the model has a current: the branch whose cone makes up the most losses, its slack
    # w l - p^2 - q^2, and the losses that all the cones make up.
    cone_branch: str | None = None
    cone_slack_mva2: float | None = None
    false_losses_mw: float | None = None
    false_losses_mvar: float | None = None
    # The AC power flow at the same set points. These are None if it has no solution.
    ac_p_mw: float | None = None
    ac_q_mvar: float | None = None
    ac_error_mva: float | None = None  # how far that is from the vertex
    ac_vm_min_pu: float | None = None
    ac_vm_max_pu: float | None = None
    ac_max_loading_percent: float | None = None
    ac_violations: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The vertex as a row of a table."""
        return dict(vars(self))


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """The first entry of `formulations`, and of `methods`, is QuickFlex on the exact model."""

    grid: str
    tol: float
    stopping: str
    seed: int
    formulations: tuple[Entry, ...]
    methods: tuple[Entry, ...]
    vertices: tuple[Vertex, ...] = field(repr=False)
    notices: tuple[str, ...] = ()
    # The exact model's firm pieces. The entries compare hulls, which may bridge gaps between them.
    pieces: Sequence[Floats] = field(default=(), repr=False)

    def rows(self, table: Table) -> list[dict[str, Any]]:
        """The rows of "formulations", "methods" or "vertices"."""
        if table not in get_args(Table):
            raise InputError(f"unknown table {table!r}: choose {', '.join(get_args(Table))}")
        return [row.to_dict() for row in getattr(self, table)]

    def to_frame(self, table: Table = "formulations") -> pd.DataFrame:
        """One of the tables as a DataFrame."""
        import pandas as pd

        return pd.DataFrame(self.rows(table))

    def to_dict(self) -> dict[str, Any]:
        """The tables, with each entry's polygon, as JSON values."""
        values = {name: getattr(self, name) for name in ("grid", "tol", "stopping", "seed")}
        for table in ("formulations", "methods"):
            values[table] = [
                entry.to_dict() | {"vertices": entry.region.vertices.tolist()}
                for entry in getattr(self, table)
            ]
        return {"version": 1} | values | {"vertices": self.rows("vertices")}
