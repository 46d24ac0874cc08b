"""The load shapes that a feeder's loads and generators follow in the engine's own time series."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.io.opendss.circuit import element_id
from quickflex_core.io.opendss.elements import FIXED_Q_MODELS
from quickflex_core.io.opendss.growth import load_multiplier
from quickflex_core.io.opendss.script import Engine

_FOLLOWERS = ("load", "generator", "pvsystem")
_SHAPE_PROPERTIES = ("yearly", "daily", "duty")
_FIXED_Q_GENERATORS = (4, 5)  # values of `model`


class Shape(NamedTuple):
    """Points that repeat. Each stands for the step that ends at its time."""

    times_s: Floats
    p: Floats
    q: Floats | None
    is_even: bool
    is_actual: bool  # kW and kvar, and not factors

    def at(self, points: Floats, ends_s: Floats) -> Floats:
        """The values of `p` or `q` in the steps that end at some times."""
        within_s = (ends_s - 1e-3) % self.times_s[-1]
        if self.is_even:
            return points[np.searchsorted(self.times_s, within_s)]
        # Between uneven points the engine draws straight lines, from zero at the start.
        from_zero = int(self.times_s[0] > 0)
        times_s, points = (np.r_[[0.0] * from_zero, each] for each in (self.times_s, points))
        return np.interp(within_s + 1e-3, times_s, points)


class Follower(NamedTuple):
    """An element, the name of its shape, and how it follows that."""

    id: str
    shape: str
    kw: float  # in the snapshot
    keeps_q: bool = False


def read_shapes(engine: Engine) -> tuple[dict[str, Shape], list[Follower], list[str]]:
    """A circuit's shapes by name, who follows them, and what else has one that is not followed."""
    followers, others = [], []
    value = engine.Properties.Value
    for element in engine.Circuit.AllElementNames():
        kind, name = element.partition(".")[0].lower(), element_id(element)
        if kind not in (*_FOLLOWERS, "storage", "vsource"):
            continue
        engine.Circuit.SetActiveElement(element)
        if not engine.CktElement.Enabled():
            continue
        if kind == "pvsystem" and _shape_name(engine, "t"):
            others.append(f"the temperature of {name}")
        if (shape := _shape_name(engine)) is None:
            continue
        if kind not in _FOLLOWERS:
            others.append(name)
        elif kind == "pvsystem":
            followers.append(Follower(name, shape, 1.0))
        elif value("status").lower() != "fixed":
            is_load = kind == "load"
            multiplier = load_multiplier(engine, element) if is_load else engine.Solution.GenMult()
            keeps_q = int(value("model")) in (FIXED_Q_MODELS if is_load else _FIXED_Q_GENERATORS)
            followers.append(Follower(name, shape, float(value("kW")) * multiplier, keeps_q))
    shapes = {shape: _shape(engine, shape) for shape in {each.shape for each in followers}}
    return shapes, followers, others


def _shape_name(engine: Engine, prefix: str = "") -> str | None:
    named = (engine.Properties.Value(prefix + key).lower() for key in _SHAPE_PROPERTIES)
    return next((each for each in named if each not in ("", "none")), None)


def _shape(engine: Engine, name: str) -> Shape:
    shape = engine.LoadShape
    shape.Name(name)
    count, step_s = shape.Npts(), shape.SInterval()
    p, q = (np.array(each, dtype=float)[:count] for each in (shape.PMult(), shape.QMult()))
    if not count:  # the engine takes an empty shape for 1
        return Shape(np.array([3600.0]), np.ones(1), None, True, False)
    times_s = step_s * np.arange(1, count + 1) if step_s else 3600 * np.array(shape.TimeArray())
    has_q = len(q) == count and (count > 1 or bool(q.any()))
    return Shape(np.round(times_s, 2), p, q if has_q else None, bool(step_s), shape.UseActual())
