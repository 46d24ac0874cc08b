"""Which engine a physical feeder runs in."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Literal

import numpy as np

from quickflex_agents.backends.interface import TOLERANCE, Backend, Readings
from quickflex_agents.backends.power_grid_model import PowerGridModelBackend, can_model
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Grid

Engine = Literal["power-grid-model", "pandapower", "opendss"]

_SAME = 1e-6  # as a share of the grid's load, or of a voltage


def engine_for(grid: Grid, verdicts: dict[Hashable, bool] | None = None) -> Engine:
    """power-grid-model, unless it lacks a device or disagrees with pandapower on the user's net.

    It is given our own tables, so only pandapower can tell whether those say what the net does.
    `verdicts` keeps its answers, for other grids from the same net, while that net is in use.
    """
    if grid.three_phase is not None:
        return "opendss"
    if not can_model(grid):
        return "pandapower"
    verdicts = {} if verdicts is None else verdicts
    key = id(grid.source_net), *((x.id, x.whole_positions) for x in grid.network_controls)
    if key not in verdicts:
        verdicts[key] = grid.source_net is None or _engines_agree(grid)
    return "power-grid-model" if verdicts[key] else "pandapower"


def open_backend(grid: Grid, engine: Engine) -> Backend:
    """The grid in that engine."""
    if engine == "opendss":
        from quickflex_agents.backends.opendss import OpenDssBackend  # it needs the extra

        return OpenDssBackend(grid)
    if engine == "pandapower":
        from quickflex_agents.backends.pandapower import PandapowerBackend  # slow to import

        return PandapowerBackend(grid)
    return PowerGridModelBackend(grid)


def _engines_agree(grid: Grid) -> bool:
    """At the file's own powers, with the controls as they are and at both of their ends."""
    trials = [base := Conditions.of(grid)]
    for end in (0, -1) if grid.network_controls else ():
        named = (control.named(control.whole_positions[end]) for control in grid.network_controls)
        trials.append(replace(base, positions={k: v for each in named for k, v in each.items()}))
    backends = open_backend(grid, "pandapower"), open_backend(grid, "power-grid-model")
    size_mva = float(np.hypot(base.p_mw, base.q_mvar).sum()) or 1.0
    for trial in trials:
        theirs, ours = (_figures(backend.solve(trial), size_mva) for backend in backends)
        if not np.allclose(theirs, ours, rtol=0, atol=_SAME):
            return False
    return True


def _figures(readings: Readings | None, size_mva: float) -> np.ndarray:
    got = readings or Readings()
    powers = np.array([got.p_mw, got.q_mvar, got.losses_mw], dtype=float) / size_mva
    others = np.array([got.vm_min_pu, got.vm_max_pu, got.max_loading_percent], dtype=float)
    # A rating that is only a placeholder is none to us, and gives pandapower a trace of loading.
    return np.r_[powers, others / [1, 1, 100 * TOLERANCE / _SAME]]
