"""Tap changers for a formulation that takes only plain numbers, as one that calls `float` does.

It is built once for each position. A constraint that comes out differently becomes a blend of its
versions, with weights that pick out one version at each whole position.
"""

from __future__ import annotations

import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quickflex_core.base.modelling import pyo
from quickflex_core.devices.control import Positions, through_steps
from quickflex_core.errors import InputError
from quickflex_core.formulations.stepped import with_moving_taps
from quickflex_core.grid.controls import at_positions
from quickflex_core.grid.model import Grid

AddNetwork = Callable[[Any, Grid], None]


class _Version(NamedTuple):
    """What one call of a formulation added, each by its name."""

    residuals: dict[str, Any]  # a constraint's body less its bound
    texts: dict[str, str]
    leaves: dict[str, Any]  # variables and mutable parameters
    frame: dict[str, Any]  # the bounds that no blend can move


def add_with_taps(model: pyo.Block, grid: Grid, add_network: AddNetwork) -> None:
    """Call a formulation with its taps as expressions, or if it cannot take those, by position."""
    moving, before = with_moving_taps(model, grid), set(model.component_map())
    try:
        add_network(model, moving)
    except TypeError:
        if moving is grid:
            raise
        _remove_new(model, before)
        _blend(model, grid, add_network, before)


def _blend(model: pyo.Block, grid: Grid, add_network: AddNetwork, before: set[str]) -> None:
    def version(positions: Positions) -> _Version:
        _remove_new(model, before)
        add_network(model, replace(grid, branches=at_positions(grid, positions).branches))
        return _read(model, before)

    taps = {c: x for c, x in enumerate(grid.network_controls) if x.members[0].kind == "tap_changer"}
    others = {(c, k): version(x.named(k)) for c, x in taps.items() for k in x.whole_positions}
    ends = {
        c: max(x.whole_positions, key=lambda k: abs(k - x.present({}))) for c, x in taps.items()
    }
    all_moved = version({x.id: ends[c] for c, x in taps.items()})
    base = version({})  # the one that stays in the model

    changes: dict[tuple[int, int], dict[str, Any]] = {}
    for key, other in others.items():
        if wrong := sorted(name for name, _ in other.frame.items() ^ base.frame.items()):
            raise _refusal(grid, f"the bounds of {wrong[0]} change with a tap")
        changes[key] = _differences(other, base)
    for name, change in _differences(all_moved, base).items():
        apart = sum(changes[key].get(name, 0.0) for key in ends.items())
        if abs(_sample(change - apart)) > 1e-9 * (1 + abs(_sample(change))):
            raise _refusal(grid, f"{name} mixes two taps in one term")

    terms: Counter[str] = Counter()
    for (c, k), changed in changes.items():
        whole = taps[c].whole_positions
        weight = through_steps(model.position[c], whole, 1.0 * (np.array(whole) == k))
        for name, change in changed.items():
            terms[name] += weight * change
    for name, term in terms.items():
        row = model.find_component(name)
        body = row.body + term
        row.set_value(body == row.upper if row.equality else (row.lower, body, row.upper))


def _read(model: pyo.Block, before: set[str]) -> _Version:
    found = _Version({}, {}, {}, {})
    for each in model.component_data_objects((pyo.Var, pyo.Param, pyo.Constraint), active=True):
        if not hasattr(each, "ctype"):  # a plain number
            continue
        name = each.getname(fully_qualified=True, relative_to=model)
        if name.replace(".", "[").partition("[")[0] in before:
            continue
        if each.ctype is pyo.Constraint:
            bound = each.lower if each.upper is None else each.upper
            found.residuals[name] = each.body - bound
            found.texts[name] = str(found.residuals[name])
            found.frame[name] = None if None in (each.lb, each.ub) else each.ub - each.lb
        else:
            found.leaves[name] = each
            found.frame[name] = each.bounds if each.ctype is pyo.Var else each.value
    return found


def _differences(other: _Version, base: _Version) -> dict[str, Any]:
    """How each constraint differs from the base's, in the base's variables."""
    swap = {id(leaf): base.leaves[name] for name, leaf in other.leaves.items()}
    return {
        name: pyo.expr.replace_expressions(residual, swap) - base.residuals[name]
        for name, residual in other.residuals.items()
        if other.texts[name] != base.texts[name]
    }


def _sample(expression: Any) -> float:
    """The value at an arbitrary point, which is the same on every call."""
    point = {
        id(each): 0.9 + zlib.crc32(each.name.encode()) / 2**34
        for each in pyo.expr.identify_variables(expression)
    }
    return float(pyo.value(pyo.expr.replace_expressions(expression, point)))


def _remove_new(model: pyo.Block, before: set[str]) -> None:
    for name in set(model.component_map()) - before:
        model.del_component(name)


def _refusal(grid: Grid, cause: str) -> InputError:
    return InputError(
        f"{grid.name}: this formulation cannot move tap changers, because {cause}. "
        "Use grid.branches.tap in its constraints as it is, without float()"
    )
