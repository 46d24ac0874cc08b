"""A group of a DSO's timed loads as the TSO sees it: one level in each step."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.base.modelling import pyo
from quickflex_core.contract.offer import GroupOffer
from quickflex_core.dispatch.storage_model import cost_parameters, largest_line_per_h

# It stands in the model's spare places, and in the steps after an offer's last.
NO_GROUP = GroupOffer(p_mw=np.zeros(2), halfplanes=np.zeros((0, 3)), cost_lines=np.zeros((1, 2)))
_SPARE_LEVEL = 1e-6  # leaves the solver an interior where a level cannot move


class GroupRoom(NamedTuple):
    """What a group's place in a model has room for."""

    edges: int = 4
    cost_lines: int = 1


def grown_rooms(rooms: Sequence[GroupRoom], groups: Sequence[GroupOffer]) -> tuple[GroupRoom, ...]:
    """These rooms, or as many and as large as the groups need."""
    grown = [*rooms, *[GroupRoom()] * (len(groups) - len(rooms))]
    for k, group in enumerate(groups):
        edges, lines = grown[k]
        grown[k] = GroupRoom(
            max(edges, len(group.halfplanes)),
            lines if len(group.cost_lines) <= lines else len(group.cost_lines) + 2,
        )
    return tuple(grown)


def build_group(
    block: pyo.Block, before: Callable[[pyo.Var], Any], room: GroupRoom, typical_per_mwh: float
) -> None:
    """Add the `level` at the step's end, the `p_mw` that it takes, and its `cost_per_h`."""
    edges, cost_lines = room
    block.size_mw = pyo.Param(initialize=1.0, mutable=True)
    power = block.power = pyo.Param(range(2), initialize=0.0, mutable=True)
    row = block.edges = pyo.Param(range(edges), range(3), initialize=1.0, mutable=True)
    level = block.level = pyo.Var(bounds=(0, 1), initialize=0.5)
    level_before = before(level)
    block.within = pyo.Constraint(
        range(edges),
        rule=lambda _, k: row[k, 0] * level_before + row[k, 1] * level - row[k, 2] <= 0,
    )
    block.p_mw = pyo.Expression(expr=power[0] * level_before + power[1] * level)
    if cost_lines > 1:
        cost_per_h = largest_line_per_h(block, cost_lines, typical_per_mwh)
    else:
        block.line = pyo.Param(range(2), initialize=0.0, mutable=True)
        cost_per_h = block.line[0] * block.p_mw + block.line[1]
    block.cost_per_h = pyo.Expression(expr=cost_per_h)


def group_parameters(
    group: GroupOffer, size_mw: float, room: GroupRoom, typical_per_mwh: float
) -> dict[str, Floats]:
    """The parameters of `build_group`. The spare rows always hold."""
    edges, cost_lines = room
    rows = np.tile([0.0, 0.0, 1.0], (edges, 1))
    rows[: len(group.halfplanes)] = group.halfplanes
    rows /= np.abs(rows).max(axis=1, keepdims=True, initial=1e-12)
    rows[:, 2] += _SPARE_LEVEL
    values = {
        "size_mw": np.array([size_mw]),
        "power": group.p_mw,
        "edges": rows,
    }
    if cost_lines > 1:
        return values | cost_parameters(group.cost_lines, size_mw, cost_lines, typical_per_mwh)
    return values | {"line": group.cost_lines[0]}
