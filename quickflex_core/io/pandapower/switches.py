"""The rated current of a net's switches, as a limit on the branch that each one sits on."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quickflex_core.base.names import listing
from quickflex_core.grid.model import Branches
from quickflex_core.io.pandapower.tables import SWITCH_KIND, WINDINGS, Net, flags, numbers

_TRANSFORMERS = {SWITCH_KIND[table]: table for table in WINDINGS}


class RatedSwitch(NamedTuple):
    """A closed switch with an `in_ka`. It carries the current of one row of a table."""

    label: int
    limit_ka: float
    bus: int
    table: str
    row: int
    side: str  # a transformer's winding; as in pandapower, a line counts by its larger current

    @property
    def branch(self) -> str:
        return f"{self.table}:{self.row}" + (f":{self.side}" if self.table == "trafo3w" else "")


def rated_switches(net: Net) -> Iterator[RatedSwitch]:
    """Those between two buses too, though only one with an impedance is a branch."""
    limit_ka = numbers(net.switch, "in_ka") * numbers(net.switch, "max_loading_percent", 100) / 100
    rated = flags(net.switch, "closed") & (limit_ka > 0) & np.isfinite(limit_ka)
    rows = net.switch.loc[rated, ["bus", "element", "et"]].itertuples()
    for (label, bus, element, kind), limit in zip(rows, limit_ka[rated].tolist(), strict=True):
        if table := _TRANSFORMERS.get(kind):
            for side in WINDINGS[table]:
                if net[table].at[element, f"{side}_bus"] == bus:
                    yield RatedSwitch(label, limit, bus, table, int(element), side)
        else:
            table, row = ("line", int(element)) if kind == "l" else ("switch", label)
            yield RatedSwitch(label, limit, bus, table, row, "")


def with_switch_limits(net: Net, branches: Branches, notices: list[str]) -> Branches:
    """The branches, each with the lower of its own limit and its switches'."""
    limits = np.array([branches.limit_from_pu, branches.limit_to_pu])
    binding, fused = [], []
    for switch in rated_switches(net):
        row = branches.row_of.get(switch.branch)
        if row is None:
            fused += [f"switch:{switch.label}"] * (switch.table == "switch")
            continue
        limit_pu = np.sqrt(3) * switch.limit_ka * net.bus.vn_kv.at[switch.bus] / net.sn_mva
        ends = {"": [0, 1], "hv": [0]}.get(switch.side, [1])
        if switch.table != "switch" and (limit_pu < limits[ends, row] * (1 - 1e-9)).any():
            binding.append(f"switch:{switch.label} on {switch.branch}")
        limits[ends, row] = np.fmin(limits[ends, row], limit_pu)
    if binding:
        notices.append(f"A switch's in_ka is its branch's limit: {listing(binding)}.")
    if fused:
        notices.append(
            f"The in_ka of {listing(fused)} is not applied: a switch without impedance makes one "
            "node of its buses. Give it a small z_ohm for its current to be limited."
        )
    return replace(branches, limit_from_pu=limits[0], limit_to_pu=limits[1])
