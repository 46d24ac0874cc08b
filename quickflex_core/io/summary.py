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
from quickflex_core.powerflow.flow import power_flow
from quickflex_core.powerflow.three_phase import PhaseFlow
from quickflex_core.unbalanced.wiring import connections, phases_of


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
    numbers = (*POWER_FIELDS, "rating_mva", "min_power_factor")
    resources = [
        {
            "id": elements.ids[row],
            "kind": str(elements.kind[row]),
            "bus": grid.buses.ids[elements.bus[row]].removeprefix("bus:"),
        }
        | {
            name: float(getattr(elements, name)[row])
            for name in numbers + KINDS[elements.kind[row]].own_keys
        }
        for row in elements.resources
    ]
    for resource, row in zip(resources, elements.resources.tolist(), strict=True):
        if text := elements.q_curve[row]:
            resource["q_curve"] = [list(map(float, point.split())) for point in text.split("|")]
        if not elements.q_at_night[row]:
            resource["q_at_night"] = False
    if (network := grid.three_phase) is not None:
        wired = connections(grid)
        for resource, row in zip(resources, elements.resources.tolist(), strict=True):
            resource["phases"] = phases_of(network, wired[row])
    return {
        "name": grid.name,
        "buses": bus_count(grid),
        "branches": len(grid.branches),
        "radial": is_radial(grid),
        "pcc": grid.buses.ids[grid.pcc].removeprefix("bus:"),
        "vm_pcc_pu": grid.vm_pcc_pu,
        "infeeds": _infeeds(grid),
        "loads": int(is_load.sum()),
        "demand_mw": float(elements.p_mw[is_load].sum()),
        "elements": list(elements.ids),
        "resources": resources,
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
        {"id": each.id, "bus": grid.buses.ids[each.bus].removeprefix("bus:"), "vm_pu": vm_pu}
        | {"va_degree": each.va_degree, "in_exchange": each.in_exchange}
        for each, vm_pu in zip(grid.infeeds, magnitudes, strict=False)
    ]


def _base_case(grid: Grid) -> dict[str, Any]:
    flow = power_flow(grid)
    vm_min_pu, vm_max_pu = flow.voltage_range_pu(grid)
    by_infeed = {name: {"p_mw": p, "q_mvar": q} for name, (p, q) in flow.infeeds.items()}
    by_phase: dict[str, Any] = {}
    if isinstance(flow, PhaseFlow):
        by_phase["phases"] = {
            name: {"vm_min_pu": low, "vm_max_pu": high}
            for name, (low, high) in flow.by_phase_pu().items()
        }
        by_phase["max_unbalance_percent"] = float(flow.unbalance_percent.max(initial=0))
    return {
        "power_flow": {
            "p_mw": flow.p_mw,
            "q_mvar": flow.q_mvar,
            "losses_mw": flow.losses_mw,
            "vm_min_pu": vm_min_pu,
            "vm_max_pu": vm_max_pu,
            "max_loading_percent": 100 * float(flow.loading.max(initial=0)),
            **by_phase,
            **({"infeeds": by_infeed} if by_infeed else {}),
        },
        "violations": [asdict(found) | {"excess": found.excess} for found in flow.violations(grid)],
    }
