"""Why a grid has no operating point."""

from __future__ import annotations

import numpy as np

from quickflex_core.base.names import listing
from quickflex_core.powerflow.tolerance import advice_to_tolerate
from quickflex_core.region.interval import Interval
from quickflex_core.region.result import Status
from quickflex_core.solver.ipopt import OUT_OF_TIME

_NEGLIGIBLE = 1e-6
_LISTED = 8


def diagnose(interval: Interval) -> tuple[Status, str]:
    """After every solve has failed: "infeasible" with the limits in conflict, or else "failed"."""
    problem, setting = interval.problem, interval.setting
    grid, compiled = problem.grid, problem.compiled
    for variable in np.flatnonzero(setting.bounds.lbx > setting.bounds.ubx):
        entry = compiled.variables[variable]
        table = (
            problem.reduction.grid.buses if entry.parent_component().name == "w" else grid.elements
        )
        name = entry.name if entry.index() is None else table.ids[entry.index()]
        return "infeasible", f"{grid.name}: the limits of {name} contradict each other"

    rows, names = problem.limit_rows
    solution = interval.least_excess or problem.elastic.by_ipopt(setting)
    if solution.status == OUT_OF_TIME:
        return "failed", f"{grid.name}: the deadline came before any operating point was found"
    if solution.status == "Infeasible_Problem_Detected" or (
        not solution.ok and _collapses(interval)
    ):
        return "infeasible", (
            f"{grid.name}: the power flow has no solution, even without limits; "
            "the load is more than the grid can carry"
        )
    if not solution.ok:
        return "failed", f"{grid.name}: every solve failed (IPOPT: {solution.status})"
    excess, pull = solution.x[len(compiled.x0) :], solution.lam_g[len(compiled.constraints) :]
    if excess.max(initial=0.0) < _NEGLIGIBLE / 10:
        if len(interval.movable):
            nearest = np.round(solution.x[problem.control_variables])
            status, message = diagnose(interval.pinned(nearest))
            return status, f"{message}. The controls could mend it only between two positions"
        return "failed", f"{grid.name}: every solve failed, though the limits can be kept"

    order = np.argsort(-excess)
    is_broken = excess > min(_NEGLIGIBLE, excess.max() / 2)
    broken = {
        names[k]: f"{names[k]} {_amount(interval, names[k], rows[k], excess[k])}"
        for k in order[is_broken[order]][::-1]
    }
    worst_first = [
        broken[name] for name in dict.fromkeys(names[k] for k in order) if name in broken
    ]
    message = f"{grid.name}: no operating point keeps every limit. At best it breaks "
    message += listing(worst_first, _LISTED)
    blocking = dict.fromkeys(
        names[k] for k in np.flatnonzero(pull > 1e-4) if names[k] not in broken
    )
    if blocking:
        message += f"; easing that conflicts with {listing(list(blocking), _LISTED)}"
    elif interval.is_rigid:
        message += "; no resource can move"
    else:
        movers = "resources and controls" if len(interval.movable) else "resources"
        message += f"; the {movers} can do no more"
    return "infeasible", message + advice_to_tolerate(grid)


def _collapses(interval: Interval) -> bool:
    """Whether the power flow fails even with every resource injecting all that it can."""
    problem, bounds = interval.problem, interval.setting.bounds
    state, system = interval.setting.fresh_state[None].copy(), problem.solver.system
    elements = problem.grid.elements
    injects = elements.injection_sign[elements.resources] > 0
    for power in (problem.model.p_resource, problem.model.q_resource):
        index = problem.compiled.variable_index(power)
        state[0, system.x_position[index]] = np.where(injects, bounds.ubx[index], bounds.lbx[index])
    parameters, held = interval.setting.parameters[None].copy(), problem.chosen_slots
    return (
        problem.solver.has_kernel
        and not problem.solver.settle(interval.setting, parameters, state, held)[0]
    )


def _amount(interval: Interval, name: str, row: int, excess: float) -> str:
    """An excess over a solver's row, in the limit's own unit."""
    problem, bound = interval.problem, interval.setting.limits.d[row]
    system, kind = problem.solver.system, name.rpartition(" ")[2]
    if kind in ("vm_min", "vm_max"):
        return f"({abs(bound + excess) ** 0.5:.4f} pu against {abs(bound) ** 0.5:.4g})"
    if kind in ("loading", "rating", "unbalance"):
        # A limit with one side is on a squared magnitude.
        is_squared = np.sum(system.row_body == system.row_body[row]) == 1
        return f"({100 * (1 + excess) ** (0.5 if is_squared else 1):.1f}% of its limit)"
    if kind in ("min_p", "max_p", "min_q", "max_q", "power_factor", "q_curve"):
        return f"(by {excess * problem.grid.base_mva:.4g} {'MW' if kind[-2:] == '_p' else 'Mvar'})"
    return f"(by {excess:.4g})"
