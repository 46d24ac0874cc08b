"""What a method hands back: operating points, of which the region is the hull."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.contract.setpoint import Setpoints
from quickflex_core.devices.control import Positions
from quickflex_core.region.interval import Interval, Solved


class Found(NamedTuple):
    points: Floats
    setpoints: Sequence[Setpoints]
    binding: Sequence[Sequence[str]]
    positions: Sequence[Positions]
    solves: int
    area_bound: float = np.inf


def found_by(interval: Interval, batches: list[Solved], area_bound: float) -> Found:
    """The points of the solves that succeeded."""
    points = np.concatenate([solved.points[solved.ok] for solved in batches])
    states = np.concatenate([solved.states[solved.ok] for solved in batches])
    problem, solves = interval.problem, sum(map(len, batches))
    return Found(
        points,
        problem.setpoints(states),
        problem.binding(states),
        problem.positions(states),
        solves,
        area_bound,
    )
