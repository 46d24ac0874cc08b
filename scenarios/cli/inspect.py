"""`quickflex inspect`: what was read from a grid, and its power flow."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from quickflex_core.errors import InfeasibleError, SolveError
from quickflex_scenarios.cli import common
from quickflex_scenarios.cli.common import GridArgument, GridFlags, JsonOption

if TYPE_CHECKING:
    from quickflex_core.grid.model import Grid

_MOST_ROWS = 40
_RESOURCE_COLUMNS = {
    "min_p_mw": "min P (MW)",
    "max_p_mw": "max P (MW)",
    "min_q_mvar": "min Q (Mvar)",
    "max_q_mvar": "max Q (Mvar)",
    "rating_mva": "rating (MVA)",
}


@common.with_grid_flags
def inspect(grid: GridArgument, grid_flags: GridFlags, as_json: JsonOption = False) -> None:
    """Show a grid's size, its flexible resources and its base-case power flow."""
    opened = common.open_grid(grid, grid_flags)
    facts, failure = _describe(opened), None
    try:
        facts |= _base_case(opened)
    except SolveError as error:
        facts, failure = facts | {"power_flow": None, "violations": []}, error
    if as_json:
        common.print_json(facts)
    else:
        _print_tables(facts)
    if failure:
        raise InfeasibleError(str(failure))


def _describe(grid: Grid) -> dict[str, Any]:
    from quickflex_core.grid.topology import bus_count, is_radial

    elements = grid.elements
    is_load = elements.kind == "load"
    numbers = ("p_mw", "q_mvar", *_RESOURCE_COLUMNS, "min_power_factor")
    storage = ("energy_mwh", "min_energy_mwh", "max_energy_mwh", "efficiency")
    resources = [
        {
            "id": elements.ids[row],
            "kind": str(elements.kind[row]),
            "bus": grid.buses.ids[elements.bus[row]].removeprefix("bus:"),
        }
        | {
            name: float(getattr(elements, name)[row])
            for name in numbers + (storage if elements.kind[row] == "storage" else ())
        }
        for row in elements.resources
    ]
    return {
        "name": grid.name,
        "buses": bus_count(grid),
        "branches": len(grid.branches),
        "radial": is_radial(grid),
        "pcc": grid.buses.ids[grid.pcc].removeprefix("bus:"),
        "vm_pcc_pu": grid.vm_pcc_pu,
        "loads": int(is_load.sum()),
        "demand_mw": float(elements.p_mw[is_load].sum()),
        "elements": list(elements.ids),
        "resources": resources,
        "notices": list(grid.notices),
    }


def _base_case(grid: Grid) -> dict[str, Any]:
    from quickflex_core.grid.power_flow import power_flow

    flow = power_flow(grid)
    vm_pu = flow.vm_pu[~grid.buses.auxiliary]
    return {
        "power_flow": {
            "p_mw": flow.p_mw,
            "q_mvar": flow.q_mvar,
            "losses_mw": flow.losses_mw,
            "vm_min_pu": float(vm_pu.min()),
            "vm_max_pu": float(vm_pu.max()),
            "max_loading_percent": 100 * float(flow.loading.max(initial=0)),
        },
        "violations": [asdict(found) | {"excess": found.excess} for found in flow.violations(grid)],
    }


def _print_tables(facts: dict[str, Any]) -> None:
    from quickflex_core.files.names import listing

    tables: dict[str, list[str]] = {}
    for name in facts["elements"]:
        tables.setdefault(name.partition(":")[0], []).append(name)
    rows = [
        ("buses", f"{facts['buses']}, {'radial' if facts['radial'] else 'meshed'}"),
        ("branches", str(facts["branches"])),
        ("PCC", f"bus {facts['pcc']}, at {facts['vm_pcc_pu']:.4g} pu"),
        ("demand", f"{facts['demand_mw']:.5g} MW"),
        *((f"{table}:*", listing(ids, 4)) for table, ids in tables.items()),
    ]
    common.print_table(("", ""), rows, title=facts["name"])
    if flow := facts["power_flow"]:
        loading = flow["max_loading_percent"]
        rows = [
            ("into the grid", f"{flow['p_mw']:.5g} MW, {flow['q_mvar']:.5g} Mvar"),
            ("losses", f"{flow['losses_mw']:.5g} MW"),
            ("voltage", f"{flow['vm_min_pu']:.4f} to {flow['vm_max_pu']:.4f} pu"),
            ("highest loading", f"{loading:.1f}% of its limit" if loading else "-"),
        ]
        common.print_table(("", ""), rows, title="Base-case power flow")
    broken = [
        (found["id"], unit, *(factor * found[key] for key in ("value", "limit", "excess")))
        for found in facts["violations"]
        for unit, factor in [("pu", 1.0) if found["quantity"] == "vm_pu" else ("%", 100.0)]
    ]
    _print_first(("element", "unit", "value", "limit", "beyond by"), broken, "Limits broken")
    keys = ("id", "kind", "bus", *_RESOURCE_COLUMNS)
    resources = [tuple(resource[key] for key in keys) for resource in facts["resources"]]
    _print_first((*keys[:3], *_RESOURCE_COLUMNS.values()), resources, "Flexible resources")


def _print_first(headers: tuple[str, ...], rows: list[tuple[Any, ...]], title: str) -> None:
    if len(rows) > _MOST_ROWS:
        title += f": the first {_MOST_ROWS} of {len(rows)} (--json has all)"
    if rows:
        common.print_table(headers, rows[:_MOST_ROWS], title=title)
