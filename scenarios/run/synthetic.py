"""[synthetic]: a table that stands for as many [[dso]] tables as the user asks for."""

from __future__ import annotations

import random
from bisect import bisect_left
from itertools import accumulate
from typing import Any

from pydantic import Field

from quickflex_core.base.settings import Settings, validated
from quickflex_core.errors import InputError
from quickflex_scenarios.run.schema import DsoTable, TsoTable

MOST_FEEDERS = 100_000
_DRAWN = ("name", "grid", "bus")


class Synthetic(Settings):
    """Feeders that are generated from a seed."""

    feeders: int = Field(ge=1, le=MOST_FEEDERS)
    seed: int = Field(default=0, ge=0, lt=10**18)
    dso: dict[str, Any] = Field(default_factory=dict)  # the other keys of each one's [[dso]] table


def synthetic_tables(values: Any, tso: TsoTable, label: str) -> list[dict[str, Any]]:
    """A bus gets feeders in proportion to its load. More feeders leave the first as they are."""
    from quickflex_core.io.builtin.synthetic import synthetic_name
    from quickflex_core.io.prepare import prepare_grid

    wanted = validated(values, Synthetic, f"{label}: [synthetic]")
    for key in wanted.dso.keys() & _DRAWN:
        raise InputError(f"{label}: [synthetic.dso] takes no {key!r}: each feeder gets its own")
    validated(wanted.dso | dict.fromkeys(_DRAWN, "-"), DsoTable, f"{label}: [synthetic.dso]")
    grid = prepare_grid(tso.grid, tso, role="transmission")
    elements, names = grid.elements, {node: name for name, node in grid.node_of_bus.items()}
    is_load = (elements.kind == "load") & (elements.p_mw > 0)
    loads = zip(elements.bus[is_load].tolist(), elements.p_mw[is_load].tolist(), strict=True)
    loads_mw = [(names[node], p_mw) for node, p_mw in loads if node in names]
    if not loads_mw:
        raise InputError(
            f"{label}: [synthetic] puts feeders where there is load, and {grid.name} has none"
        )
    up_to_mw, draw = (
        list(accumulate(p_mw for _, p_mw in loads_mw)),
        random.Random(wanted.seed).random,
    )
    return [
        {
            **wanted.dso,
            "name": f"feeder{number}",
            "grid": synthetic_name(wanted.seed, number),
            "bus": loads_mw[bisect_left(up_to_mw, draw() * up_to_mw[-1])][0],
        }
        for number in range(1, wanted.feeders + 1)
    ]
