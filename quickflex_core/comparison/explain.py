"""Why a vertex is where it is, and what the AC power flow makes of its set points."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

from quickflex_core.base.arrays import Floats
from quickflex_core.base.modelling import pyo
from quickflex_core.comparison.result import Vertex
from quickflex_core.contract.setpoint import Setpoints
from quickflex_core.devices.control import Positions
from quickflex_core.errors import SolveError
from quickflex_core.formulations.radial import cone_slack
from quickflex_core.geometry import polygon
from quickflex_core.grid.model import Grid
from quickflex_core.powerflow.balanced import figures_of
from quickflex_core.powerflow.flow import power_flow
from quickflex_core.region.interval import Interval, Reached
from quickflex_core.region.result import Region

_VIOLATION = 1e-5
_TIGHT_PU = 1e-6


def explain(
    grid: Grid, interval: Interval, hull: Reached, formulation: str, exact: Region
) -> list[Vertex]:
    """An explanation for each vertex. The `grid` has its phases, whatever the formulation has."""
    problem, cones = interval.problem, _cone_reader(interval)
    distances = shapely.distance(polygon.to_shape(exact.vertices), shapely.points(hull.points))
    setpoints, binding = problem.setpoints(hull.states), problem.binding(hull.states)
    positions = problem.positions(hull.states)
    return [
        Vertex(
            formulation=formulation,
            p_mw=float(point[0]),
            q_mvar=float(point[1]),
            outside_mva=float(distances[row]),
            binding=tuple(binding[row]),
            **cones(hull.states[row]),
            **_replay(grid, interval, point, setpoints[row], positions[row]),
        )
        for row, point in enumerate(hull.points)
    ]


def _cone_reader(interval: Interval) -> Callable[[Floats], dict[str, Any]]:
    problem = interval.problem
    model, grid = problem.model, problem.reduction.grid
    branches = range(len(grid.branches))
    has_flows = all(hasattr(model, name) for name in ("p_series", "q_series", "w_sending"))
    has_currents = any(
        isinstance(model.component(name), pyo.Var) for name in ("current_squared", "current_scaled")
    )
    if not (branches and has_flows and has_currents):
        return lambda _: {}
    expressions = [*(cone_slack(model, k) for k in branches), *model.w_sending.values()]
    evaluate = problem.compiled.evaluator(expressions)
    impedance = grid.branches.r_pu + 1j * grid.branches.x_pu

    def read(state: Floats) -> dict[str, Any]:
        x = state[problem.solver.system.x_position]
        slack, w = evaluate(x, interval.setting.parameters).reshape(2, -1)
        false_losses = impedance * slack / w * grid.base_mva
        false_losses[np.abs(false_losses) < _TIGHT_PU * grid.base_mva] = 0.0
        # A switch may have any amount of slack to no effect, so the losses pick the branch.
        worst = int(np.abs(false_losses).argmax())
        is_loose = bool(false_losses[worst])
        return {
            "cone_branch": grid.branches.ids[worst] if is_loose else None,
            "cone_slack_mva2": float(slack[worst]) * grid.base_mva**2 if is_loose else 0.0,
            "false_losses_mw": float(false_losses.real.sum()),
            "false_losses_mvar": float(false_losses.imag.sum()),
        }

    return read


def _replay(
    grid: Grid, interval: Interval, point: Floats, setpoints: Setpoints, positions: Positions
) -> dict[str, Any]:
    try:
        flow = power_flow(grid, interval.conditions, setpoints, positions)
    except SolveError:
        return {"ac_violations": ("the power flow has no solution",)}
    figures = figures_of(flow, grid)
    return {f"ac_{name}": value for name, value in figures.items() if name != "losses_mw"} | {
        "ac_error_mva": math.dist(point, (flow.p_mw, flow.q_mvar)),
        "ac_violations": tuple(map(str, flow.violations(grid, _VIOLATION))),
    }
