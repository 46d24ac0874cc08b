"""What was read from a grid, and its base-case power flow, as plain values."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from quickflex_core.devices.elements import KINDS
from quickflex_core.errors import SolveError
from quickflex_core.grid.conditions import POWER_FIELDS, Conditions
from quickflex_core.grid.infeeds import held_voltages
from quickflex_core.grid.model import Grid
from quickflex_core.grid.topology import bus_count, is_radial
from quickflex_core.io.prepare import prepare_grid
from quickflex_core.powerflow.balanced import figures_of
from quickflex_core.powerflow.flow import power_flow
from quickflex_core.powerflow.three_phase import PhaseFlow
from quickflex_core.unbalanced.wiring import bus_name, connections, phases_of


def inspect_grid(grid: Any) -> dict[str, Any]:
    """What `quickflex inspect --json` prints, for anything that `prepare_grid` opens.

    If the base case has no solution, `power_flow` is None and `message` says why.
    """
    grid = grid if isinstance(grid, Grid) else prepare_grid(grid)
    try:
        return _describe(grid) | _base_case(grid)
    except SolveError as error:
        return _describe(grid) | {"power_flow": None, "violations": [], "message": str(error)}


def _describe(grid: Grid) -> dict[str, Any]:
    elements = grid.elements
    is_load = elements.kind == "load"
    wired = {} if grid.three_phase is None else connections(grid)

    def resource(row: int) -> dict[str, Any]:
        kind, bus = str(elements.kind[row]), bus_name(grid, elements.bus[row])
        found: dict[str, Any] = {"id": elements.ids[row], "kind": kind, "bus": bus}
        for name in (*POWER_FIELDS, "rating_mva", "min_power_factor", *KINDS[kind].own_keys):
            found[name] = float(getattr(elements, name)[row])
        if text := elements.q_curve[row]:
            found["q_curve"] = [list(map(float, point.split())) for point in text.split("|")]
        if not elements.q_at_night[row]:
            found["q_at_night"] = False
        if grid.three_phase is not None:
            found["phases"] = phases_of(grid.three_phase, wired[row])
        return found

    return {
        "name": grid.name,
        "buses": bus_count(grid),
        "branches": len(grid.branches),
        "radial": is_radial(grid),
        "pcc": bus_name(grid, grid.pcc),
        "vm_pcc_pu": grid.vm_pcc_pu,
        "infeeds": _infeeds(grid),
        "loads": int(is_load.sum()),
        "demand_mw": float(elements.p_mw[is_load].sum()),
        "elements": list(elements.ids),
        "resources": list(map(resource, elements.resources.tolist())),
        "controls": [
            {"id": x.id, "kind": x.kind, "position": x.position}
            | {"min_position": x.low, "max_position": x.high, "cost_per_step": x.cost_per_step}
            for control in grid.controls
            for x in control.members
        ],
        "notices": list(grid.notices),
    }


def _infeeds(grid: Grid) -> list[dict[str, Any]]:
    magnitudes = held_voltages(grid, Conditions.of(grid))[0].tolist()
    return [
        {"id": each.id, "bus": bus_name(grid, each.bus), "vm_pu": vm_pu}
        | {"va_degree": each.va_degree, "in_exchange": each.in_exchange}
        for each, vm_pu in zip(grid.infeeds, magnitudes, strict=False)
    ]


def _base_case(grid: Grid) -> dict[str, Any]:
    flow = power_flow(grid)
    figures = figures_of(flow, grid)
    if isinstance(flow, PhaseFlow):
        figures["phases"] = {
            name: {"vm_min_pu": low, "vm_max_pu": high}
            for name, (low, high) in flow.by_phase_pu().items()
        }
        figures["max_unbalance_percent"] = float(flow.unbalance_percent.max(initial=0))
    if flow.infeeds:
        figures["infeeds"] = {x: {"p_mw": p, "q_mvar": q} for x, (p, q) in flow.infeeds.items()}
    return {
        "power_flow": figures,
        "violations": [asdict(found) | {"excess": found.excess} for found in flow.violations(grid)],
    }
