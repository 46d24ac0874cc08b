"""What moves in whole steps. A kind of control says only what each position does to the grid.

In a model, a position is a variable with bounds, and each effect is a smooth curve through its
values at the whole positions. A solve may hold the variable at a whole number, or leave it free to
learn which whole numbers are worth trying.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from quickflex_core.base.arrays import Floats
from quickflex_core.base.names import listing
from quickflex_core.base.settings import NotNegative, Settings
from quickflex_core.errors import InputError

Positions = Mapping[str, int]  # a device's id: its whole position
StepKind = Literal["tap_changer", "shunt", "on_off"]

# About the wear of one operation. It keeps a control from moving for a trifle.
DEFAULT_COST_PER_STEP = 1.0
MOST_POSITIONS = 200
_EXACT = 1e-10


class Effect(NamedTuple):
    """What a device does to one row of a grid's table: a value for each position, lowest first.

    On a branch it is a factor on the column, but for `shift_rad`, to which it adds. At a bus it is
    the `p_mw` or `q_mvar` that is drawn at 1 pu, on top of the bus's shunt.
    """

    table: str
    row: int
    column: str
    values: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Stepped:
    """One device, with the whole positions from `low` to `high`."""

    id: str
    kind: StepKind
    low: int
    high: int
    position: int  # where it stands before the first interval
    effects: tuple[Effect, ...] = ()
    cost_per_step: float = DEFAULT_COST_PER_STEP
    max_steps: float = math.inf  # in one interval
    gang: str = ""  # devices of the same gang move together

    @classmethod
    def over(
        cls, name: str, kind: StepKind, steps: range, position: int, effects: Iterable[Effect] = ()
    ) -> Stepped:
        """A device with these positions."""
        low, high = steps[0], steps[-1]
        return cls(id=name, kind=kind, low=low, high=high, position=position, effects=(*effects,))


class ControlKeys(Settings):
    """The keys of a resource table for every kind of control."""

    position: int | None = None
    min_position: int | None = None
    max_position: int | None = None
    cost_per_step: NotNegative | None = None
    max_steps_per_interval: Annotated[int, Field(ge=0)] | None = None
    gang: str | None = None


@dataclass(frozen=True, eq=False)
class Control:
    """Devices that move together. Its position is that of the first."""

    members: tuple[Stepped, ...]
    senses: tuple[int, ...] = (1,)  # -1 for a member that counts the other way

    @property
    def id(self) -> str:
        return self.members[0].id

    @property
    def cost_per_step(self) -> float:
        return sum(member.cost_per_step for member in self.members)

    @property
    def whole_positions(self) -> range:
        """Those that every member can follow."""
        ends = [
            sorted(sense * (end - member.position) for end in (member.low, member.high))
            for member, sense in zip(self.members, self.senses, strict=True)
        ]
        start = self.members[0].position
        return range(start + max(end[0] for end in ends), start + min(end[1] for end in ends) + 1)

    def named(self, position: int) -> dict[str, int]:
        """Each member's own position."""
        steps = position - self.members[0].position
        pairs = zip(self.members, self.senses, strict=True)
        return {member.id: member.position + sense * steps for member, sense in pairs}

    def present(self, positions: Positions) -> int:
        """Where it stands: as `positions` has any of its members, or else as the file does."""
        for member, sense in zip(self.members, self.senses, strict=True):
            if member.id in positions:
                steps = sense * (int(positions[member.id]) - member.position)
                return self.members[0].position + steps
        return self.members[0].position

    def reach(self, present: int) -> tuple[int, int]:
        """The lowest and the highest position that one interval can bring it to."""
        whole, steps = self.whole_positions, min(member.max_steps for member in self.members)
        low, high = np.clip([present - steps, present + steps], whole[0], whole[-1])
        return int(low), int(high)

    @property
    def effects(self) -> list[Effect]:
        """The members' effects, with a value for each of `whole_positions`."""
        named = [self.named(position) for position in self.whole_positions]
        return [
            effect._replace(values=effect.values[[each[member.id] - member.low for each in named]])
            for member in self.members
            for effect in member.effects
        ]


def named_positions(controls: Sequence[Control], positions: Iterable[float]) -> dict[str, int]:
    """Every device's position by its id, from a whole number for each control."""
    pairs = zip(controls, positions, strict=True)
    return {key: at for control, each in pairs for key, at in control.named(round(each)).items()}


def check_positions(controls: Sequence[Control], positions: Positions, where: str) -> None:
    """Refuse a position that is not whole, is out of range, or belongs to no control."""
    members = {member.id: member for control in controls for member in control.members}
    for name, position in positions.items():
        if (member := members.get(name)) is None:
            known = listing(list(members)) or "none"
            raise InputError(f"{where}: {name!r} is no control in use. Those are: {known}")
        if position not in range(member.low, member.high + 1):
            raise InputError(
                f"{where}: the position of {name} must be a whole number from {member.low} to "
                f"{member.high}, not {position!r}"
            )


def check_range(name: str, low: int, high: int, position: int, where: str) -> None:
    """Refuse steps that no device could have."""
    if not low <= position <= high:
        raise InputError(f"{where}: {name} stands at {position}, outside {low} to {high}")
    if high - low >= MOST_POSITIONS:
        raise InputError(f"{where}: {name} has more than {MOST_POSITIONS} positions")


def through_steps(position: Any, whole: range, values: Floats) -> Any:
    """A smooth Pyomo expression in `position` that has these values at the whole positions.

    It is the line through the two ends, and for whatever that misses, a sum of multiquadrics.
    """
    from quickflex_core.base.modelling import pyo

    if np.ptp(values) <= _EXACT * np.abs(values).max():
        return float(values[0])
    knots = np.array(whole, dtype=float)
    slope = float(values[-1] - values[0]) / (len(whole) - 1)
    line = float(values[0]) + slope * (position - whole[0])
    missed = values - values[0] - slope * (knots - knots[0])
    if np.abs(missed).max() <= _EXACT * np.abs(values).max():
        return line
    weights = np.linalg.solve(np.hypot(knots[:, None] - knots, 1.0), missed).tolist()
    bumps = zip(weights, whole, strict=True)
    return line + sum(weight * pyo.sqrt((position - knot) ** 2 + 1) for weight, knot in bumps)


def control_parameters(
    controls: Sequence[Control], positions: Positions, step_minutes: float
) -> dict[str, Floats]:
    """The values of the parameters that `variable_position` reads, for each control."""
    present = [control.present(positions) for control in controls]
    reach = [control.reach(at) for control, at in zip(controls, present, strict=True)]
    low, high = np.array(reach, dtype=float).reshape(-1, 2).T
    costs = np.array([control.cost_per_step for control in controls], dtype=float)
    return {
        "position_now": np.array(present, dtype=float),
        "position_min": low,
        "position_max": high,
        "position_cost_per_h": costs * 60 / step_minutes,
    }


def variable_position(model: Any, controls: Sequence[Control]) -> None:
    """`position`, which lies within each control's reach."""
    from quickflex_core.base.modelling import pyo

    model.position = pyo.Var(
        range(len(controls)),
        bounds=lambda _, c: (model.position_min[c], model.position_max[c]),
        initialize=lambda _, c: (model.position_min[c].value + model.position_max[c].value) / 2,
    )


def step_cost_per_h(model: Any, controls: Sequence[Control], block: Any | None) -> Any:
    """What leaving the present positions costs, spread over the interval.

    With a `block`, the number of steps is a variable on it, as for the kinks of any other cost.
    """
    from quickflex_core.base.modelling import pyo

    moves = {
        c: model.position[c] - model.position_now[c]
        for c, control in enumerate(controls)
        if control.cost_per_step
    }
    if block is None:
        return sum(model.position_cost_per_h[c] * abs(move) for c, move in moves.items())
    block.steps = pyo.Var(
        list(moves), bounds=lambda _, c: (None, len(controls[c].whole_positions)), initialize=0.0
    )
    block.steps_holds = pyo.Constraint(
        list(moves), (-1, 1), rule=lambda _, c, side: side * moves[c] - block.steps[c] <= 0
    )
    return sum(model.position_cost_per_h[c] * block.steps[c] for c in moves)
